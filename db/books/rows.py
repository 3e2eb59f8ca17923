"""Between records and rows. A record's fields carry the names of its table's columns.

Building a statement takes longer than Postgres takes to run it, so those of the daily step are built once,
around these parameters.
"""

from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from sqlalchemy import ColumnElement, Connection, Date, Insert, Integer, Table, bindparam, select

from db.engine import driver

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")

FUND = bindparam("fund", type_=Integer)
DAY = bindparam("day", type_=Date)
AFTER = bindparam("after", type_=Date)

FEW_ROWS = 4
"""COPY is quicker than INSERT for more rows than this."""


class Finder(Generic[Record]):
    """A query for records, in the order of the primary key."""

    def __init__(self, table: Table, kind: type[Record], *where: ColumnElement[bool]) -> None:
        self._kind = kind
        columns = [table.c[name] for name in shared_columns(table, kind)]
        self._query = select(*columns).where(*where).order_by(*table.primary_key)

    def __call__(self, connection: Connection, **parameters: Any) -> list[Record]:
        return [self._kind(**row._asdict()) for row in connection.execute(self._query, parameters)]


@cache
def shared_columns(table: Table, kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind) if field.name in table.c)


def as_row(table: Table, record: "DataclassInstance", **extra: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in shared_columns(table, record.__class__)} | extra


def insert_records(
    connection: Connection, table: Table, records: Iterable["DataclassInstance"], **extra: Any
) -> None:
    insert_rows(connection, table, (as_row(table, record, **extra) for record in records))


def insert_rows(connection: Connection, table: Table, rows: Iterable[dict[str, Any]]) -> None:
    """Insert rows that have the same keys in the same order."""
    rows = list(rows)
    if len(rows) > FEW_ROWS:
        names = ", ".join(f'"{name}"' for name in rows[0])
        with driver(connection).cursor() as cursor, cursor.copy(f"COPY {table} ({names}) FROM STDIN") as copy:
            for row in rows:
                copy.write_row(tuple(row.values()))
    elif rows:
        connection.execute(_insert(table), rows)


@cache
def _insert(table: Table) -> Insert:
    return table.insert()
