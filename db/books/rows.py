"""Between records and rows. A record's fields carry the names of its table's columns."""

from collections.abc import Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import ColumnElement, Connection, Table, select

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")


def shared_columns(table: Table, kind: type["DataclassInstance"]) -> list[str]:
    return [field.name for field in fields(kind) if field.name in table.c]


def as_row(table: Table, record: "DataclassInstance", **extra: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in shared_columns(table, type(record))} | extra


def insert_rows(connection: Connection, table: Table, rows: Iterable[dict[str, Any]]) -> None:
    if rows := list(rows):
        connection.execute(table.insert(), rows)


def insert_records(
    connection: Connection, table: Table, records: Iterable["DataclassInstance"], **extra: Any
) -> None:
    insert_rows(connection, table, (as_row(table, record, **extra) for record in records))


def read_records(
    connection: Connection, table: Table, kind: type[Record], *where: ColumnElement[bool]
) -> list[Record]:
    """The matching rows, in the order of the primary key."""
    columns = [table.c[name] for name in shared_columns(table, kind)]
    query = select(*columns).where(*where).order_by(*table.primary_key)
    return [kind(**row) for row in connection.execute(query).mappings()]
