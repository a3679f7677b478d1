"""A real MariaDB on loopback, as fixtures."""

import getpass
import os
import shutil
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from subprocess import run
from urllib.parse import urlsplit

import pytest
from processes import Background
from servers import free_port

MARIADB_PASSWORD = "m4r1a-s3cr3t"


def connect(uri):
    import pymysql

    url = urlsplit(uri)
    return pymysql.connect(
        host=url.hostname,
        port=url.port,
        user=url.username,
        password=url.password,
        database=url.path[1:] or None,
        autocommit=True,
    )


@pytest.fixture
def mariadb(shared):
    """The URI of an empty database, this test's own, on the shared server."""
    path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
    programs = [shutil.which(name, path=path) for name in ("mariadb-install-db", "mariadbd")]
    if not all(programs):
        pytest.skip("MariaDB is not installed: there is no mariadbd or mariadb-install-db")
    server = shared.address("mariadb", lambda: _server(*programs))
    database = f"tests_{os.urandom(4).hex()}"
    with closing(connect(server)) as admin:
        admin.query(f"create database {database} character set utf8mb4")
    return f"{server}/{database}"


@contextmanager
def _server(install, daemon):
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="consignflow-mariadb-") as folder:
        options = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=8M"]
        run([install, *options, "--skip-test-db", "--force"], check=True, capture_output=True)
        Path(folder, "init.sql").write_text(
            f"create user planner@'127.0.0.1' identified by '{MARIADB_PASSWORD}';\n"
            "grant all on *.* to planner@'127.0.0.1' with grant option;\n"
        )
        options += [f"--user={getpass.getuser()}", f"--init-file={folder}/init.sql"]
        options += ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        with Background([daemon, *options, "--skip-name-resolve"], Path(folder, "log")) as server:
            server.wait_for("ready for connections")
            yield f"mysql://planner:{MARIADB_PASSWORD}@127.0.0.1:{port}"
