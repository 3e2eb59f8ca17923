"""The attributes of securities, and how each fund stood against its limits."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    Double,
    ForeignKey,
    Integer,
    Table,
    Text,
)

from db.tables.base import metadata
from db.tables.books import fund_days
from db.tables.columns import choice, day_of, required
from db.tables.market import loads, tickers
from schemas.limits import Cause

attributes = Table(
    "attributes",
    metadata,
    required("name", Text, primary_key=True),
    required("ticker_id", Integer, ForeignKey(tickers.c.id), primary_key=True),
    required("date", Date, primary_key=True),
    required("value", Text),
    required("load_id", BigInteger, ForeignKey(loads.c.id)),
    required("line", Integer),
)

limits = Table(
    "limits",
    metadata,
    *day_of(fund_days),
    required("number", Integer, primary_key=True),
    required("rule", Text),
    required("subject", Text),
    Column("value", Double),
    Column("bound", Double),
    Column("breached", Boolean),
    *choice("cause", Cause, nullable=True),
    CheckConstraint("(breached IS TRUE) = (cause IS NOT NULL)", name="breached_for_a_cause"),
)
