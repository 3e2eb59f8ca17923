"""Connections to Postgres, and short words for what goes wrong with them."""

import re
import time
from collections.abc import Callable
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, Engine, create_engine
from sqlalchemy.exc import StatementError

from schemas.errors import DatabaseError, SettingsError, TracklineError
from schemas.settings.secrets import conceal, redact

OLDEST_SERVER = 15
_REVIVAL_PAUSES = (0.1, 0.4, 1.5)

# Without these, a connection through a dead network would hold a run up for hours.
_DEFAULTS = {
    "application_name": "trackline",
    "connect_timeout": "10",
    "keepalives_idle": "60",
    "keepalives_interval": "10",
    "keepalives_count": "6",
}
# Whatever the server's defaults, dates parse, floats survive as text, and a vanished host's locks are freed.
_SESSION = """
    SET timezone = 'UTC'; SET datestyle = 'ISO, YMD'; SET extra_float_digits = 1;
    SET tcp_keepalives_idle = 60; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 6
"""


def parameters(url: str) -> dict[str, str]:
    """The libpq parameters of a Postgres URL."""
    url, known = re.subn(r"^postgres(ql)?(\+\w+)?://", "postgresql://", url.strip())
    try:
        given = {key: str(value) for key, value in conninfo_to_dict(url).items()} if known else None
    except (psycopg.Error, ValueError):
        given = None
    # A bare @ or / in a password moves part of it into the host, port or database, which errors quote.
    if given is None or "@" in given.get("host", "").lstrip("@") + given.get("dbname", ""):
        raise SettingsError(
            "the database URL must look like postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
            "with any @, / or % in the password written as %40, %2F or %25"
        )
    if given.get("password") not in (None, given.get("user"), given.get("dbname")):
        conceal(given["password"])
    return _DEFAULTS | given | {"client_encoding": "UTF8"}


def connect(url: str) -> psycopg.Connection[Any]:
    given: dict[str, Any] = parameters(url)
    try:
        connection = psycopg.connect(**given)
    except psycopg.OperationalError as error:
        place = ":".join(given[key] for key in ("host", "port") if key in given) or "the default socket"
        cause = _first_line(error).rpartition("failed: ")[2]
        raise DatabaseError(redact(f"cannot connect to the database at {place}: {cause}")) from None
    if (version := connection.info.server_version // 10_000) < OLDEST_SERVER:
        connection.close()
        raise DatabaseError(f"the server runs Postgres {version}; trackline needs {OLDEST_SERVER} or later")
    connection.execute(_SESSION)
    connection.commit()
    return connection


def open_engine(url: str, *, before_connect: Callable[[], None] | None = None) -> Engine:
    """A pool that replaces dead connections. `before_connect` may bring the server back first."""

    def create() -> psycopg.Connection[Any]:
        if before_connect:
            for pause in _REVIVAL_PAUSES:
                before_connect()
                try:
                    return connect(url)
                except DatabaseError:  # a server that is dying passes for a live one for a moment
                    time.sleep(pause)
            before_connect()
        return connect(url)

    return create_engine(
        "postgresql+psycopg://",
        creator=create,
        pool_pre_ping=True,
        hide_parameters=True,
        isolation_level="READ COMMITTED",
        use_native_hstore=False,
    )


def driver(connection: Connection) -> psycopg.Connection[Any]:
    """The connection beneath SQLAlchemy's, for COPY."""
    raw = connection.connection.driver_connection
    assert isinstance(raw, psycopg.Connection)
    return raw


def is_expected(error: BaseException) -> bool:
    """Whether `error` is a fault in the surroundings or the input, as opposed to a bug."""
    cause = error.orig if isinstance(error, StatementError) else error
    return isinstance(cause, TracklineError | OSError | psycopg.OperationalError)


def describe(error: BaseException) -> str:
    """A short message for any exception, free of SQL, parameters and secrets."""
    if isinstance(error, StatementError) and error.orig is not None:
        error = error.orig
    if isinstance(error, TracklineError):
        message = str(error)
    elif isinstance(error, psycopg.Error):
        message = f"database: {error.diag.message_primary or _first_line(error)}"
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        message = f"{type(error).__name__}: {_first_line(error)}".removesuffix(": ")
    return redact(message)


def _first_line(error: BaseException) -> str:
    return " ".join(str(error).strip().partition("\n")[0].split())[:500]
