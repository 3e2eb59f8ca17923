"""Funds and their books.

The ledger, orders, fills and transfers are facts, and are only ever added to. Valuations, positions, tracking
and order events follow from them, and a restatement writes them again.
"""

from dataclasses import fields
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Numeric,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB

from db.tables.base import finite, metadata, not_negative, positive
from db.tables.columns import choice, conversion, day_of, foreign_money, required, security, serial_id, stamp
from db.tables.market import loads, securities
from schemas.books import EntryKind, RunStatus
from schemas.metrics import TrackingMetrics
from schemas.orders import Reason


def fund_id(**options: Any) -> Column[Any]:
    return required("fund_id", Integer, ForeignKey(funds.c.id), **options)


funds = Table(
    "funds",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    required("name", Text, unique=True),
    Column("last_day", Date),
    # Every writer locks this row and adds one, so a process can tell whether the state it holds is current.
    required("revision", BigInteger, server_default="0"),
    # The books reflect every load up to this one. A later load that reaches into the past restates them.
    required("seen_load", BigInteger, server_default="0"),
    Column("closed_on", Date),
    # Who allowed it to open on an account that another fund uses.
    Column("confirmed_by", Text),
    # What the last run left: when the next must have come, and why the fund is behind or stopped.
    Column("run_due_at", DateTime(timezone=True)),
    Column("run_problem", Text),
    Column("calendar_problem", Text),
    # The first release opened it, so it keeps that release's forecast unless `strategy.history` is set.
    required("legacy_forecast", Boolean, server_default="false"),
)

fund_settings = Table(
    "fund_settings",
    metadata,
    serial_id(),
    fund_id(),
    required("digest", Text),
    required("calendar", Text),
    required("currency", Text),
    Column("quotes", Text),  # the market's unit of prices, if it is not the fund's currency
    required("settings", JSONB),
    UniqueConstraint("fund_id", "digest"),
)

fund_days = Table(
    "fund_days",
    metadata,
    fund_id(primary_key=True),
    required("date", Date, primary_key=True),
    required("settings_id", BigInteger, ForeignKey(fund_settings.c.id)),
    *choice("owed", Reason, nullable=True),
    Column("next_rebalance", Date),
)

runs = Table(
    "runs",
    metadata,
    serial_id(),
    required("run_id", Text),
    required("job", Text),
    fund_id(),
    Column("date", Date),
    *choice("status", RunStatus),
    required("reason", Text),
    required("started_at", DateTime(timezone=True), server_default=func.now()),
    stamp("finished_at"),
    Index(None, "fund_id", "date", "job", unique=True, postgresql_where=text("status <> 'failed'")),
)

restatements = Table(
    "restatements", metadata, serial_id(), fund_id(), required("reason", Text), stamp("restated_at")
)

restated_days = Table(
    "restated_days",
    metadata,
    required("restatement_id", BigInteger, ForeignKey(restatements.c.id), primary_key=True),
    required("date", Date, primary_key=True),
    *(required(name, Numeric) for name in ("nav_before", "nav_after", "cash_before", "cash_after")),
)

ledger = Table(
    "ledger",
    metadata,
    serial_id(),
    *day_of(fund_days, key=False),
    *choice("kind", EntryKind),
    required("reference", Text),
    required("reason", Text),
    security(),
    required("shares", BigInteger),
    required("cash", Numeric(20, 2)),
    Column("pay_date", Date),
    *foreign_money(),
    Column("settle_date", Date),
    Column("restatement_id", BigInteger, ForeignKey(restatements.c.id)),
    Column("reverses", BigInteger, ForeignKey("ledger.id"), unique=True),
    finite("cash"),
    CheckConstraint("shares <> 0 OR cash <> 0 OR amount <> 0", name="moves_something"),
    CheckConstraint("amount = 0 OR currency IS NOT NULL", name="amount_of_a_currency"),
    CheckConstraint("shares = 0 OR security_id IS NOT NULL", name="shares_of_a_security"),
    CheckConstraint("pay_date > date", name="paid_later"),
    CheckConstraint("reverses IS NULL OR restatement_id IS NOT NULL", name="reversed_by_a_restatement"),
    UniqueConstraint(
        *("fund_id", "date", "kind", "reference", "restatement_id", "reverses"),
        name="ledger_booked_once",
        postgresql_nulls_not_distinct=True,
    ),
    Index(None, "fund_id", "pay_date", postgresql_where=text("pay_date IS NOT NULL")),
    Index(None, "fund_id", "settle_date", postgresql_where=text("settle_date IS NOT NULL")),
    Index("ledger_cash_outs_idx", "fund_id", postgresql_where=text("kind = 'cash_out'")),
)

_AMOUNTS = ("nav", "cash", "accrued", "flow", "costs", "management_fee")
valuations = Table(
    "valuations",
    metadata,
    *day_of(fund_days),
    *(required(name, Numeric(20, 2)) for name in _AMOUNTS),
    required("fund_growth", Double),
    required("benchmark_id", Integer, ForeignKey(securities.c.id)),
    required("benchmark_price", Numeric),
    required("benchmark_growth", Double),
    required("complete", Boolean),
    required("currency_gain", Numeric(20, 2), server_default="0"),
    *map(finite, (*_AMOUNTS, "fund_growth")),
    *map(positive, ("benchmark_price", "benchmark_growth")),
)

positions = Table(
    "positions",
    metadata,
    *day_of(fund_days),
    security(primary_key=True),
    required("shares", BigInteger),
    required("price", Numeric),
    required("priced_on", Date),
    required("value", Numeric(20, 2)),
    required("holiday", Boolean, server_default="false"),
    *conversion(),
    CheckConstraint("shares > 0", name="never_short"),
    not_negative("price"),
    CheckConstraint(
        "abs(value - shares * price * rate) <= CASE decimals WHEN 0 THEN 0.5 ELSE 0.005 END",
        name="value_is_shares_times_price",
    ),
    CheckConstraint("priced_on <= date", name="no_look_ahead"),
)

balances = Table(
    "balances",
    metadata,
    *day_of(fund_days),
    required("currency", Text, primary_key=True),
    required("amount", Numeric),
    required("value", Numeric(20, 2)),
)

tracking = Table(
    "tracking",
    metadata,
    *day_of(fund_days),
    required("fund_return", Double),
    required("benchmark_return", Double),
    *(Column(field.name, Integer if field.type is int else Double) for field in fields(TrackingMetrics)),
    *map(finite, ("fund_return", "benchmark_return")),
)


transfers = Table(
    "transfers",
    metadata,
    serial_id(),
    fund_id(),
    required("date", Date),
    *choice("kind", EntryKind),
    required("reference", Text),
    required("reason", Text),
    security(),
    required("shares", BigInteger),
    required("cash", Numeric(20, 2)),
    *foreign_money(),
    Column("load_id", BigInteger, ForeignKey(loads.c.id)),
    # A full redemption, or the flow that undoes one. Neither is booked: the payout is a transfer of its own.
    required("in_full", Boolean, server_default=text("false")),
    Index(None, "fund_id", "date"),
    finite("cash"),
    CheckConstraint("kind IN ('opening', 'flow', 'adjustment', 'conversion')", name="comes_from_outside"),
    CheckConstraint("shares = 0 OR security_id IS NOT NULL", name="shares_of_a_security"),
    UniqueConstraint("fund_id", "kind", "reference"),
)

predictions = Table(
    "predictions",
    metadata,
    *day_of(fund_days),
    *(required(name, Double) for name in ("tracking_error", "low", "high")),
)
