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
    # Prefect waits 2 to 60 s between these, which would be most of a test's time.
    PREFECT_RUNNER_POLL_FREQUENCY="1",
    PREFECT_LOGGING_TO_API_BATCH_INTERVAL="0.5",
    PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="10",
    PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS="1",
    PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL="1",  # below 1, the server spins
    PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL="0.5",
    PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
)
# The workers already fill the cores. Polars keeps two threads, or no test could see them race.
os.environ.setdefault("POLARS_MAX_THREADS", "2")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("support", "processes", "warehouses")
pytest_plugins = ["selection", "sharing", "servers", "warehouses", "mariadb_server"]

from support import (  # noqa: E402
    MIXED_SETTINGS,
    assert_same_tables,
    invoke,
    mixed_network,
    paper_tables,
    planned,
    write_tables,
)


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
    planned(write_tables(folder / "in", paper_tables()), folder / "out", "--sensitivity")
    return folder / "out"


@pytest.fixture(scope="session")
def mixed_input(tmp_path_factory):
    return write_tables(tmp_path_factory.mktemp("mixed"), mixed_network(), settings=MIXED_SETTINGS)


@pytest.fixture(scope="session")
def mixed_output(tmp_path_factory, mixed_input):
    output = tmp_path_factory.mktemp("mixed-output")
    planned(mixed_input, output, "--sensitivity")
    return output


@pytest.fixture
def assert_clean(out, clean_output):
    """Asserts that an input gives the results of the clean one, and only the expected warnings."""

    def check(source, *warnings):
        assert set(planned(source, out)["code"]) == set(warnings)
        assert_same_tables(out, clean_output)

    return check


@pytest.fixture(scope="session")
def stores_output(tmp_path_factory):
    """The second example, planned."""
    folder = tmp_path_factory.mktemp("stores")
    assert invoke("example", folder / "in", "--kind", "stores").exit_code == 0
    planned(folder / "in", folder / "out")
    return folder / "out"
