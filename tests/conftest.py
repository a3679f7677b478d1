import os
import tempfile

import pytest

# Set before anything imports Prefect or an AWS client: tests talk to loopback only.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_"))]:
    del os.environ[name]
_PREFECT_HOME = tempfile.TemporaryDirectory(prefix="consignflow-prefect-")
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_HOME=_PREFECT_HOME.name,
    AWS_EC2_METADATA_DISABLED="true",
)

pytest.register_assert_rewrite("support")
pytest_plugins = ["servers"]

from support import assert_same_tables, paper_tables, planned, run, write_tables  # noqa: E402


@pytest.fixture
def tables():
    return paper_tables()


@pytest.fixture
def example(tmp_path, tables):
    return write_tables(tmp_path / "in", tables)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def clean_output(tmp_path_factory):
    """A run on the paper's example in plain Parquet, to compare other runs with. Read only."""
    folder = tmp_path_factory.mktemp("clean")
    result = run(write_tables(folder / "in", paper_tables()), folder / "out", "--sensitivity")
    assert result.exit_code == 0, result.output
    return folder / "out"


@pytest.fixture
def assert_clean(out, clean_output):
    """Asserts that an input gives the results of the clean one, and only the expected warnings."""

    def check(source, *warnings):
        assert set(planned(source, out)["code"]) == set(warnings)
        assert_same_tables(out, clean_output)

    return check
