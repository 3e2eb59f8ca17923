"""Funds and their books.

The ledger, orders, fills and transfers are facts, and are only ever added to. Valuations, positions, tracking
and order events follow from them, and a restatement writes them again.
"""

from dataclasses import fields
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Double,
    Enum,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Numeric,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from db.tables.base import finite, metadata, not_negative, one_of, positive
from db.tables.market import loads, securities
from schemas.books import EntryKind, FileState, FillState, OrderStatus, RunStatus
from schemas.metrics import TrackingMetrics
from schemas.orders import Outcome, Reason, Side


def _required(name: str, *details: Any, **options: Any) -> Column[Any]:
    return Column(name, *details, nullable=False, **options)


def _choice(
    name: str, choices: type[StrEnum], *, nullable: bool = False
) -> tuple[Column[Any], CheckConstraint]:
    kind = Enum(
        choices, native_enum=False, length=32, values_callable=lambda values: [str(v) for v in values]
    )
    return Column(name, kind, nullable=nullable), one_of(name, choices)


def _id() -> Column[int]:
    return Column("id", BigInteger, Identity(), primary_key=True)


def _now(name: str) -> Column[Any]:
    return _required(name, DateTime(timezone=True), server_default=func.clock_timestamp())


def _fund(**options: Any) -> Column[Any]:
    return _required("fund_id", Integer, ForeignKey(funds.c.id), **options)


def _security(**options: Any) -> Column[Any]:
    return Column("security_id", Integer, ForeignKey(securities.c.id), **options)


def _day_of(parent: Table, *, key: bool = True) -> tuple[Column[Any], Column[Any], ForeignKeyConstraint]:
    return (
        _required("fund_id", Integer, primary_key=key),
        _required("date", Date, primary_key=key),
        ForeignKeyConstraint(["fund_id", "date"], [parent.c.fund_id, parent.c.date]),
    )


funds = Table(
    "funds",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    _required("name", Text, unique=True),
    Column("last_day", Date),
    # Every writer locks this row and adds one, so a process can tell whether the state it holds is current.
    _required("revision", BigInteger, server_default="0"),
    # The books reflect every load up to this one. A later load that reaches into the past restates them.
    _required("seen_load", BigInteger, server_default="0"),
)

fund_settings = Table(
    "fund_settings",
    metadata,
    _id(),
    _fund(),
    _required("digest", Text),
    _required("calendar", Text),
    _required("currency", Text),
    _required("settings", JSONB),
    UniqueConstraint("fund_id", "digest"),
)

fund_days = Table(
    "fund_days",
    metadata,
    _fund(primary_key=True),
    _required("date", Date, primary_key=True),
    _required("settings_id", BigInteger, ForeignKey(fund_settings.c.id)),
    *_choice("owed", Reason, nullable=True),
    Column("next_rebalance", Date),
)

runs = Table(
    "runs",
    metadata,
    _id(),
    _required("run_id", Text),
    _required("job", Text),
    _fund(),
    Column("date", Date),
    *_choice("status", RunStatus),
    _required("reason", Text),
    _required("started_at", DateTime(timezone=True), server_default=func.now()),
    _now("finished_at"),
    Index(None, "fund_id", "date", "job", unique=True, postgresql_where=text("status <> 'failed'")),
)

restatements = Table("restatements", metadata, _id(), _fund(), _required("reason", Text), _now("restated_at"))

restated_days = Table(
    "restated_days",
    metadata,
    _required("restatement_id", BigInteger, ForeignKey(restatements.c.id), primary_key=True),
    _required("date", Date, primary_key=True),
    *(_required(name, Numeric) for name in ("nav_before", "nav_after", "cash_before", "cash_after")),
)

ledger = Table(
    "ledger",
    metadata,
    _id(),
    *_day_of(fund_days, key=False),
    *_choice("kind", EntryKind),
    _required("reference", Text),
    _required("reason", Text),
    _security(),
    _required("shares", BigInteger),
    _required("cash", Numeric(20, 2)),
    Column("pay_date", Date),
    Column("restatement_id", BigInteger, ForeignKey(restatements.c.id)),
    Column("reverses", BigInteger, ForeignKey("ledger.id"), unique=True),
    finite("cash"),
    CheckConstraint("shares <> 0 OR cash <> 0", name="moves_something"),
    CheckConstraint("shares = 0 OR security_id IS NOT NULL", name="shares_of_a_security"),
    CheckConstraint("pay_date > date", name="paid_later"),
    CheckConstraint("reverses IS NULL OR restatement_id IS NOT NULL", name="reversed_by_a_restatement"),
    UniqueConstraint(
        *("fund_id", "date", "kind", "reference", "restatement_id", "reverses"),
        name="ledger_booked_once",
        postgresql_nulls_not_distinct=True,
    ),
    Index(None, "fund_id", "pay_date", postgresql_where=text("pay_date IS NOT NULL")),
)

_AMOUNTS = ("nav", "cash", "accrued", "flow", "costs", "management_fee")
valuations = Table(
    "valuations",
    metadata,
    *_day_of(fund_days),
    *(_required(name, Numeric(20, 2)) for name in _AMOUNTS),
    _required("fund_growth", Double),
    _required("benchmark_id", Integer, ForeignKey(securities.c.id)),
    _required("benchmark_price", Numeric),
    _required("benchmark_growth", Double),
    _required("complete", Boolean),
    *map(finite, (*_AMOUNTS, "fund_growth")),
    *map(positive, ("benchmark_price", "benchmark_growth")),
)

positions = Table(
    "positions",
    metadata,
    *_day_of(fund_days),
    _security(primary_key=True),
    _required("shares", BigInteger),
    _required("price", Numeric),
    _required("priced_on", Date),
    _required("value", Numeric(20, 2)),
    CheckConstraint("shares > 0", name="never_short"),
    not_negative("price"),
    CheckConstraint("abs(value - shares * price) <= 0.005", name="value_is_shares_times_price"),
    CheckConstraint("priced_on <= date", name="no_look_ahead"),
)

tracking = Table(
    "tracking",
    metadata,
    *_day_of(fund_days),
    _required("fund_return", Double),
    _required("benchmark_return", Double),
    *(Column(field.name, Integer if field.type is int else Double) for field in fields(TrackingMetrics)),
    *map(finite, ("fund_return", "benchmark_return")),
)

rebalances = Table(
    "rebalances",
    metadata,
    _fund(primary_key=True),
    _required("date", Date, primary_key=True),
    _required("trade_date", Date),
    *_choice("reason", Reason),
    *_choice("outcome", Outcome),
    _required("explanation", Text),
    _required("nav", Numeric(20, 2)),
    _required("notes", ARRAY(Text, as_tuple=True)),
    Column("holdings", Integer),
    *(
        Column(name, Double)
        for name in ("turnover", "predicted_before", "predicted_after", "granularity_error")
    ),
    Column("solver", Text),
    Column("inputs_digest", Text),
    _required("unfinished", Boolean),
    _required("settings_id", BigInteger, ForeignKey(fund_settings.c.id)),
    _required("code_version", Text),
    _required("released", Boolean),
    Column("approved_by", Text),
    Column("approved_at", DateTime(timezone=True)),
    CheckConstraint("trade_date > date", name="trades_later"),
)

targets = Table(
    "targets",
    metadata,
    *_day_of(rebalances),
    _security(primary_key=True),
    _required("weight", Double),
    positive("weight"),
)

findings = Table(
    "findings",
    metadata,
    *_day_of(rebalances),
    _required("number", Integer, primary_key=True),
    _required("rule", Text),
    _required("subject", Text),
    _required("limit", Double),
    _required("value", Double),
    _required("passed", Boolean),
    _required("cause", Text),
)

orders = Table(
    "orders",
    metadata,
    Column("order_id", Text, primary_key=True),
    *_day_of(rebalances, key=False),
    _security(nullable=False),
    _required("symbol", Text),
    Column("name", Text),
    Column("isin", Text),
    *_choice("side", Side),
    _required("shares", BigInteger),
    _required("reference_price", Numeric),
    *(_required(f"estimated_{cost}", Numeric(20, 2)) for cost in ("commission", "fees", "slippage")),
    Column("cancelled_on", Date),
    Column("cancel_reason", Text),
    CheckConstraint("shares > 0", name="shares_positive"),
    positive("reference_price"),
    CheckConstraint("(cancelled_on IS NULL) = (cancel_reason IS NULL)", name="cancelled_for_a_reason"),
    UniqueConstraint("fund_id", "date", "security_id"),
)

order_events = Table(
    "order_events",
    metadata,
    _id(),
    _required("order_id", Text, ForeignKey(orders.c.order_id)),
    *_day_of(fund_days, key=False),
    *_choice("status", OrderStatus),
    _required("remaining", BigInteger),
    _required("reason", Text),
    CheckConstraint("remaining >= 0", name="remaining_not_negative"),
    CheckConstraint("(remaining > 0) = (status IN ('partial', 'restated'))", name="open_while_shares_remain"),
    Index(None, "order_id", "id"),
)

order_files = Table(
    "order_files",
    metadata,
    *_day_of(rebalances),
    _required("name", Text, primary_key=True),
    _required("content", LargeBinary),
    *_choice("state", FileState),
    Column("delivered_at", DateTime(timezone=True)),
    Index(None, "state", postgresql_where=text("state <> 'delivered'")),
)

fills = Table(
    "fills",
    metadata,
    _id(),
    _fund(),
    _required("fill_id", Text),
    # The fill_id of the first report of this trade, which its corrections share.
    _required("origin", Text),
    _required("correction", Boolean),
    *_choice("state", FillState),
    Column("order_id", Text, ForeignKey(orders.c.order_id), index=True),
    _required("date", Date),
    _security(nullable=False),
    *_choice("side", Side),
    _required("shares", BigInteger),
    _required("price", Numeric),
    _required("commission", Numeric(20, 2)),
    _required("fees", Numeric(20, 2)),
    # The load that last changed the row; NULL for a paper fill.
    Column("load_id", BigInteger, ForeignKey(loads.c.id)),
    CheckConstraint("shares > 0", name="shares_positive"),
    positive("price"),
    *map(not_negative, ("commission", "fees")),
    Index("fills_booked_once", "fund_id", "origin", unique=True, postgresql_where=text("state = 'booked'")),
    Index(None, "fund_id", "fill_id"),
    Index(None, "fund_id", "date"),
)

transfers = Table(
    "transfers",
    metadata,
    _id(),
    _fund(),
    _required("date", Date),
    *_choice("kind", EntryKind),
    _required("reference", Text),
    _required("reason", Text),
    _security(),
    _required("shares", BigInteger),
    _required("cash", Numeric(20, 2)),
    Column("load_id", BigInteger, ForeignKey(loads.c.id)),
    finite("cash"),
    CheckConstraint("kind IN ('opening', 'flow', 'adjustment')", name="comes_from_outside"),
    CheckConstraint("shares = 0 OR security_id IS NOT NULL", name="shares_of_a_security"),
    UniqueConstraint("fund_id", "kind", "reference"),
)

statements = Table(
    "statements",
    metadata,
    _id(),
    _fund(),
    _required("date", Date),
    _required("load_id", BigInteger, ForeignKey(loads.c.id)),
    Column("symbol", Text),
    _security(),
    _required("amount", Numeric),
    finite("amount"),
    Index(None, "fund_id", "date"),
)

breaks = Table(
    "breaks",
    metadata,
    _id(),
    _fund(),
    _required("date", Date),
    Column("symbol", Text),
    _security(),
    _required("books", Numeric),
    _required("broker", Numeric),
    _now("found_at"),
    Column("cleared_at", DateTime(timezone=True)),
    CheckConstraint("books <> broker", name="differs"),
    Index(
        "breaks_one_open",
        *("fund_id", "symbol", "security_id"),
        unique=True,
        postgresql_nulls_not_distinct=True,
        postgresql_where=text("cleared_at IS NULL"),
    ),
)
