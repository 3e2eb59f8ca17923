"""Backups in pg_dump's custom format, which restore into any supported version of Postgres."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import psutil
from psycopg import pq
from psycopg.conninfo import make_conninfo
from sqlalchemy import Connection, inspect, literal, select, table

from db.embedded import MAJOR_VERSION, program
from db.engine import connect, parameters
from db.migrations import revisions
from db.tables.base import SCHEMA
from schemas.errors import DatabaseError, InputError

_MAGIC = b"PGDMP"
_CLEAR = f"SET lock_timeout = '30s'; DROP SCHEMA IF EXISTS ops, {SCHEMA} CASCADE"


def client(name: str, url: str) -> tuple[list[str], dict[str, str]]:
    """The command and environment for a Postgres client. The password stays out of the process list."""
    with connect(url) as connection:
        version, encrypted = connection.info.server_version // 10_000, connection.pgconn.ssl_in_use
    given, environment = parameters(url), dict(os.environ)
    if "password" in given:
        environment["PGPASSWORD"] = given.pop("password")
    # pg_dump refuses a server newer than itself; the system may have a newer one.
    path = shutil.which(name) if version > int(MAJOR_VERSION) else None
    if encrypted and not path:
        if library := _own_libpq():
            # The bundled programs' libpq has no TLS, so they get the one that has just made this connection.
            # It is given by name and folder, because LD_PRELOAD cannot hold a path with a space.
            for variable, entry in (("LD_PRELOAD", library.name), ("LD_LIBRARY_PATH", str(library.parent))):
                environment[variable] = os.pathsep.join(filter(None, (entry, environment.get(variable))))
        elif not (path := shutil.which(name)):
            raise DatabaseError(
                f"the server uses TLS, which the bundled {name} lacks here; "
                f"put the {name} of Postgres {version} or later on the PATH"
            )
    return [path or str(program(name)), f"--dbname={make_conninfo('', **given)}"], environment


def _own_libpq() -> Path | None:
    """The library behind psycopg, if the bundled programs can run on it."""
    if sys.platform != "linux" or pq.version() // 10_000 < int(MAJOR_VERSION):
        return None
    loaded = (Path(mapped.path) for mapped in psutil.Process().memory_maps())
    return next((path for path in loaded if re.match(r"libpq[-.]", path.name)), None)


def back_up(url: str, path: Path) -> None:
    """Dump one consistent snapshot while work goes on. The file appears whole or not at all."""
    if path.exists():
        raise InputError(f"{path} already exists; a backup never replaces a file")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent} to write the backup in")
    command, environment = client("pg_dump", url)
    contents = ("--format=custom", f"--schema={SCHEMA}", "--schema=ops", "--no-privileges")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder:
        draft = Path(folder) / "draft"
        draft.touch(mode=0o600)
        _run([*command, "--no-password", *contents, f"--file={draft}"], environment)
        draft.replace(path)


def restore(url: str, path: Path) -> None:
    """Replace trackline's two schemas with the backup's, in one transaction."""
    command, environment = client("psql", url)
    with tempfile.TemporaryDirectory(prefix="trackline-restore-") as folder:
        # Unpacking in full first finds a damaged file before the database is touched.
        script = Path(folder) / "restore.sql"
        _check_revision(path)
        _unpack(path, "--no-owner", "--no-privileges", "--no-tablespaces", f"--file={script}")
        _drop_newer_settings(script)
        options = ("--no-psqlrc", "--no-password", "--quiet", "--single-transaction", "--set=ON_ERROR_STOP=1")
        _run(
            [*command, *options, f"--command={_CLEAR}", f"--file={script}", "--command=ANALYZE"], environment
        )


def holds_data(connection: Connection) -> bool:
    names = set(inspect(connection).get_table_names(SCHEMA)) - {"alembic_version"}
    return any(
        connection.scalar(select(literal(True)).select_from(table(name, schema=SCHEMA)).limit(1))
        for name in names
    )


def _check_revision(path: Path) -> None:
    try:
        with path.open("rb") as file:
            is_dump = file.read(len(_MAGIC)) == _MAGIC
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    rows = (
        _unpack(path, "--data-only", f"--schema={SCHEMA}", "--table=alembic_version", "--file=-")
        if is_dump
        else ""
    )
    found = re.search(r"FROM stdin;\n(\w+)\n", rows)
    if not found:
        raise InputError(f"{path} is not a file that `trackline db backup` wrote")
    if found[1] not in revisions():
        raise DatabaseError(f"{path} has schema {found[1]}, from a newer release; install that to restore it")


def _unpack(path: Path, *options: str) -> str:
    try:
        return _run([str(program("pg_restore")), *options, str(path.resolve())])
    except DatabaseError as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from None


def _drop_newer_settings(script: Path) -> None:
    """Blank the one line of the preamble that servers before version 17 do not know."""
    line = b"\nSET transaction_timeout = 0;"
    with script.open("r+b") as file:
        preamble = file.read(4096)
        file.seek(0)
        file.write(preamble.replace(line, b"\n".ljust(len(line)), 1))


def _run(command: Sequence[str], environment: dict[str, str] | None = None) -> str:
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", check=False
    )
    if done.returncode:
        lines = done.stderr.splitlines() or [f"{Path(command[0]).name} ended with code {done.returncode}"]
        raise DatabaseError(next((line for line in lines if "error" in line.lower()), lines[0]))
    return done.stdout
