"""The read-only role, and queries that cannot write."""

from collections.abc import Iterator
from contextlib import closing, suppress

import psycopg
from psycopg.adapt import AdaptersMap
from psycopg.types.string import TextLoader
from sqlalchemy import Connection, text
from sqlalchemy.exc import IntegrityError, ProgrammingError

from db.engine import connect
from schemas.errors import InputError

READER = "trackline_reader"

_ROLE_EXISTS = text(f"SELECT to_regrole('{READER}') IS NOT NULL")


def grant_reader(connection: Connection) -> None:
    """Let the reader role see `ops`, creating the role if the server allows that.

    The role has no password, so it cannot log in over a network until an administrator gives it one.
    """
    if not connection.scalar(_ROLE_EXISTS):
        # We may lack CREATEROLE, or another database on this server may be creating the role right now.
        with suppress(ProgrammingError, IntegrityError), connection.begin_nested():
            connection.execute(text(f"CREATE ROLE {READER} LOGIN"))
            connection.execute(text(f"ALTER ROLE {READER} SET default_transaction_read_only = on"))
            connection.execute(text(f"GRANT {READER} TO CURRENT_USER"))
    if connection.scalar(_ROLE_EXISTS):
        connection.execute(text(f"GRANT USAGE ON SCHEMA ops TO {READER}"))
        connection.execute(text(f"GRANT SELECT ON ALL TABLES IN SCHEMA ops TO {READER}"))


def select(url: str, query: str) -> Iterator[tuple[str | None, ...]]:
    """The column names of one query, then its rows as Postgres prints them.

    No guard depends on reading the query. A cursor can be declared only for a single SELECT, the transaction
    is read-only and never committed, and it runs as the reader wherever the login may take that role.
    """
    with closing(connect(url)) as connection:
        connection.read_only = True
        connection.execute("SET LOCAL search_path = ops; SET LOCAL cursor_tuple_fraction = 1")
        with suppress(psycopg.ProgrammingError, psycopg.DataError), connection.transaction():
            connection.execute(f"SET LOCAL ROLE {READER}")
        cursor = connection.cursor("query")
        _load_as_text(cursor.adapters)
        cursor.itersize = 10_000
        try:
            cursor.execute(query.encode(errors="replace"))
            rows = cursor.fetchmany(cursor.itersize)
            yield tuple(column.name for column in cursor.description or ())
            yield from rows
            yield from cursor
        except psycopg.Error as error:
            if connection.broken or error.sqlstate is None:
                raise
            raise InputError(_explain(error)) from None
        finally:
            cursor.close()


def _load_as_text(adapters: AdaptersMap) -> None:
    for kind in adapters.types:
        for oid in (kind.oid, kind.array_oid):
            adapters.register_loader(oid, TextLoader)


def _explain(error: psycopg.Error) -> str:
    if isinstance(error, psycopg.DataError):
        return f"the query failed: {error.diag.message_primary}"
    advice = error.diag.message_hint or "Give one SELECT on the views of schema ops; nothing can be changed."
    return f"the query was refused: {error.diag.message_primary}. {advice}"
