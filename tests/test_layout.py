"""The lists that must follow the folders: packages, import contracts and the README's table."""

import re
import tomllib
from collections import Counter

from support import ROOT

TOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]
FLOORS = TOOLS["setuptools"]["package-dir"]
PACKAGES = {
    ".".join((floor, *module.parent.relative_to(ROOT / folder).parts))
    for floor, folder in FLOORS.items()
    for module in (ROOT / folder).rglob("*.py")
}


def test_every_folder_of_source_is_installed():
    assert set(TOOLS["setuptools"]["packages"]) == PACKAGES


def test_every_stage_is_entered_only_through_its_init():
    stages = {name for name in PACKAGES if name.rpartition(".")[0] == "consignflow.tasks"}
    stages -= {"consignflow.tasks.calendars", "consignflow.tasks.storage"}  # shared, not stages
    guarded = [
        (contract["protected_modules"], contract["allowed_importers"])
        for contract in TOOLS["importlinter"]["contracts"]
        if contract["type"] == "protected"
    ]
    assert stages
    assert [stage for stage in stages if ([f"{stage}.*"], [stage]) not in guarded] == []


def test_the_readme_names_the_folders_that_exist():
    named = set()
    readme = (ROOT / "README.md").read_text("utf-8")
    for folder, text in re.findall(r"(?m)^\| `(\S+)/` \|(.*)", readme):
        named |= {ROOT / folder / inner for inner in ("", *re.findall(r"`(\S+)/`", text))}
    source = {path.parent for folder in FLOORS.values() for path in (ROOT / folder).rglob("*.py")}
    assert source <= named
    assert [folder for folder in named if not folder.is_dir()] == []


def test_no_two_classes_share_a_name():
    modules = [path for folder in FLOORS.values() for path in (ROOT / folder).rglob("*.py")]
    source = "\n".join(path.read_text("utf-8") for path in modules)
    names = Counter(re.findall(r"(?m)^class (\w+)", source))
    assert names
    assert [name for name, count in names.items() if count > 1] == []
