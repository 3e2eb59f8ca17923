"""The metadata that all tables share, and the kinds of column and check that recur."""

from enum import StrEnum

from sqlalchemy import CheckConstraint, MetaData

SCHEMA = "trackline"

metadata = MetaData(
    schema=SCHEMA,
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_N_name)s_fkey",
        "uq": "%(table_name)s_%(column_0_N_name)s_key",
        "ix": "%(table_name)s_%(column_0_N_name)s_idx",
        "ck": "%(table_name)s_%(constraint_name)s",
    },
)


def positive(column: str) -> CheckConstraint:
    """Above zero and finite. Postgres sorts NaN above infinity, so the upper bound excludes both."""
    return CheckConstraint(f"{column} > 0 AND {column} < 'Infinity'", name=f"{column}_positive")


def not_negative(column: str) -> CheckConstraint:
    return CheckConstraint(f"{column} >= 0 AND {column} < 'Infinity'", name=f"{column}_not_negative")


def finite(column: str) -> CheckConstraint:
    return CheckConstraint(f"abs({column}) < 'Infinity'", name=f"{column}_finite")


def one_of(column: str, choices: type[StrEnum]) -> CheckConstraint:
    values = ", ".join(f"'{choice}'" for choice in choices)
    return CheckConstraint(f"{column} IN ({values})", name=f"{column}_known")
