"""Real Postgres for every test: one embedded server per process, or TRACKLINE_TEST_DATABASE_URL's."""

import gc
import io
import os
import secrets
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch
from urllib.parse import quote, urlencode

import pytest
import structlog
import typer
from sqlalchemy.util import LRUCache

from db import embedded
from db.engine import connect, open_engine, parameters
from db.migrations import upgrade
from jobs.workspace import Workspace

pytest_plugins = ["tests.loopback", "tests.office", "tests.live", "tests.abroad"]

gc.set_threshold(20_000)  # as the command does
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A developer's own database and webhook must never hear from the tests.
for _name in [name for name in os.environ if name.startswith("TRACKLINE_")]:
    if not _name.startswith("TRACKLINE_TEST_"):
        del os.environ[_name]


def pytest_itemcollected(item):
    if "server" in item.fixturenames:
        item.add_marker("database")


@dataclass(frozen=True)
class Server:
    admin_url: str

    def url(self, database, **changes):
        given = parameters(self.admin_url) | {"dbname": database} | changes
        return f"postgresql://?{urlencode(given, quote_via=quote)}"

    def execute(self, statement):
        with closing(connect(self.admin_url)) as connection:
            connection.autocommit = True
            connection.execute(statement)

    def create(self, template="template0"):
        name = f"trackline_test_{secrets.token_hex(6)}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return name

    def drop(self, name):
        self.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


@dataclass(frozen=True)
class Result:
    exit_code: int
    stdout: str
    stderr: str


class CompiledStatements(LRUCache):
    """SQLAlchemy's keys begin with the dialect, of which each engine has its own."""

    def __init__(self):
        super().__init__(2000)

    def get(self, key, default=None):
        return super().get(key[1:], default)

    def __setitem__(self, key, value):
        super().__setitem__(key[1:], value)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    if url := os.environ.get("TRACKLINE_TEST_DATABASE_URL"):
        yield Server(url)
        return
    cluster = embedded.locate(tmp_path_factory.mktemp("server") / ".trackline")
    try:
        embedded.start(cluster)
        running = Server(cluster.url())
        running.execute("ALTER SYSTEM SET fsync = off")
        running.execute("SELECT pg_reload_conf()")
        yield running
    finally:
        embedded.destroy(cluster)


@pytest.fixture(scope="session")
def template(server):
    name = server.create()
    engine = open_engine(server.url(name))
    try:
        upgrade(engine)
        engine.dispose()
        yield name
    finally:
        server.drop(name)


@pytest.fixture
def make_database(server, template):
    """Returns the URL of a new database: migrated, or with `empty=True` as a new server has it."""
    names = []

    def make(*, empty=False):
        names.append(server.create() if empty else server.create(template))
        return server.url(names[-1])

    yield make
    for name in names:
        server.drop(name)


@pytest.fixture
def engine(make_database):
    engine = open_engine(make_database())
    yield engine
    engine.dispose()


@pytest.fixture
def make_workspace(make_database, tmp_path_factory):
    """Returns a workspace with these settings and a database of its own."""
    made = []

    def make(toml="", *, empty=False):
        workspace = Workspace(tmp_path_factory.mktemp("workspace"), database_url=make_database(empty=empty))
        workspace.settings_file.write_text(toml, encoding="utf-8")
        workspace.inbox.mkdir()
        made.append(workspace)
        return workspace

    yield make
    for workspace in made:
        workspace.close()


@pytest.fixture(scope="session")
def cli():
    """Runs the command in this process. All runs share one parser, and their compiled statements."""
    from jobs.cli import app

    parser, compiled = typer.main.get_command(app.app), CompiledStatements()

    def sharing(*arguments, **options):
        engine = open_engine(*arguments, **options)
        engine.update_execution_options(compiled_cache=compiled)
        return engine

    def run(workspace, *arguments):
        selection = ["-C", workspace.root] if workspace else []
        url = workspace.database_url if workspace else None
        stdout, stderr = io.StringIO(), io.StringIO()
        with (
            patch.dict(os.environ, {"TRACKLINE_DATABASE_URL": url} if url else {}),
            patch.object(app, "app", parser),
            patch("jobs.workspace.open_engine", sharing),
            redirect_stdout(stdout),
            redirect_stderr(stderr),
            pytest.raises(SystemExit) as stopped,
        ):
            app.main([str(argument) for argument in (*selection, *arguments)])
        structlog.reset_defaults()
        return Result(stopped.value.code or 0, stdout.getvalue(), stderr.getvalue())

    return run


@pytest.fixture(scope="session")
def data_dir():
    """Real market data, which is not ours to publish."""
    folder = os.environ.get("TRACKLINE_TEST_DATA")
    if not folder:
        pytest.skip("TRACKLINE_TEST_DATA is not set")
    return Path(folder)
