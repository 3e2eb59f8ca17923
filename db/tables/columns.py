"""The columns that recur in the tables of funds."""

from enum import StrEnum
from typing import Any

from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Enum,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Integer,
    Numeric,
    SmallInteger,
    Table,
    Text,
    func,
)

from db.tables.base import one_of
from db.tables.market import securities


def required(name: str, *details: Any, **options: Any) -> Column[Any]:
    return Column(name, *details, nullable=False, **options)


def choice(
    name: str, choices: type[StrEnum], *, nullable: bool = False
) -> tuple[Column[Any], CheckConstraint]:
    kind = Enum(
        choices, native_enum=False, length=32, values_callable=lambda values: [str(v) for v in values]
    )
    return Column(name, kind, nullable=nullable), one_of(name, choices)


def serial_id() -> Column[int]:
    return Column("id", BigInteger, Identity(), primary_key=True)


def stamp(name: str) -> Column[Any]:
    return required(name, DateTime(timezone=True), server_default=func.clock_timestamp())


def security(**options: Any) -> Column[Any]:
    return Column("security_id", Integer, ForeignKey(securities.c.id), **options)


def conversion() -> tuple[Column[Any], ...]:
    """The unit of a price, what one of it is worth in the fund's currency, and that currency's decimals."""
    return (
        Column("currency", Text),
        required("rate", Numeric, server_default="1"),
        required("decimals", SmallInteger, server_default="2"),
    )


def foreign_money() -> tuple[Column[Any], ...]:
    return Column("currency", Text), required("amount", Numeric, server_default="0")


def day_of(parent: Table, *, key: bool = True) -> tuple[Column[Any], Column[Any], ForeignKeyConstraint]:
    return (
        required("fund_id", Integer, primary_key=key),
        required("date", Date, primary_key=key),
        ForeignKeyConstraint(["fund_id", "date"], [parent.c.fund_id, parent.c.date]),
    )
