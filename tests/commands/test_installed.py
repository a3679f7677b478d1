"""The package outside its checkout: from a wheel, from a git URL, and where nothing is writable."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from support import ROOT

UV = os.environ.get("UV") or shutil.which("uv")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not UV, reason="uv is not installed")]
FLOORS = ("flows", "tasks", "schemas", "model")


@pytest.fixture(autouse=True)
def only_what_is_installed(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy, as building leaves files behind."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("src", *FLOORS):
        built = shutil.ignore_patterns("*.egg-info", "__pycache__")
        shutil.copytree(ROOT / name, folder / name, ignore=built)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(UV, "build", "--wheel", "--out-dir", folder, shutil.copytree(checkout, folder / "source"))
    return next(folder.glob("*.whl"))


def install(requirement, folder):
    """Into a new environment that borrows only our dependencies. Returns its site-packages."""
    call(UV, "venv", "--python", sys.executable, folder)
    call(UV, "pip", "install", "--python", folder, "--no-deps", requirement, cwd=folder)
    site = next(folder.glob("lib/*/site-packages"))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return site


def test_the_wheel_holds_only_consignflow(wheel):
    tops = {name.partition("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"consignflow"}


def test_from_a_git_url_beside_the_users_own_flows(checkout, tmp_path):
    call("git", "init", cwd=checkout)
    call("git", "add", ".", cwd=checkout)
    call("git", "-c", "user.name=t", "-c", "user.email=t@t", "commit", "-m", "t", cwd=checkout)
    site = install(f"git+{checkout.as_uri()}", tmp_path / "env")
    assert not any((site / name).exists() for name in FLOORS)
    for name in FLOORS:
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    command = tmp_path / "env" / "bin" / "consignflow"
    call(command, "example", "d", cwd=tmp_path)
    options = ("--input", "d", "--output", "o", "--no-prefect")
    assert "20,018.67" in call(command, "run", *options, cwd=tmp_path)


def test_from_a_wheel_where_neither_it_nor_home_is_writable(wheel, tmp_path):
    site = install(wheel, tmp_path / "env")
    # Permissions would not stop root; a file in a folder's place stops everyone.
    for package in (site / "consignflow").rglob("__init__.py"):
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    unset = ("PREFECT_HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    command, options = (
        tmp_path / "env" / "bin" / "consignflow",
        {"cwd": tmp_path, "env": environment},
    )
    call(command, "example", "d", **options)
    assert "20,018.67" in call(command, "run", "--input", "d", "--output", "o", **options)
