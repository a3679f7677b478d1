"""A link that leads nowhere is an error where it bears a table's name or is one of its parts."""

import pytest
from support import run


@pytest.mark.parametrize(
    "name", ["current_policies.csv", "lines/part-1.parquet", "consignflow.toml"]
)
@pytest.mark.parametrize("loop", [False, True])
def test_a_dead_link_is_named(example, out, name, loop):
    (example / "lines").mkdir()
    (example / "lines.parquet").rename(example / "lines/part-0.parquet")
    (example / name).unlink(missing_ok=True)
    (example / name).symlink_to(example / (name if loop else "gone"))
    result = run(example, out)
    assert result.exit_code == 2, result.output
    assert name in result.stderr
    assert "the link cannot be followed" in result.stderr
