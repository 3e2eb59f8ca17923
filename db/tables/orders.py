"""Rebalances, their orders and files, and what became of them."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Numeric,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY

from db.tables.base import metadata, positive
from db.tables.books import fund_days, fund_id, fund_settings
from db.tables.columns import choice, conversion, day_of, required, security, serial_id, stamp
from db.tables.market import loads
from schemas.books import FileState, OrderStatus
from schemas.lifecycle import Ending, OrderState, SettledBy
from schemas.orders import Outcome, Reason, Side

rebalances = Table(
    "rebalances",
    metadata,
    fund_id(primary_key=True),
    required("date", Date, primary_key=True),
    required("trade_date", Date),
    *choice("reason", Reason),
    *choice("outcome", Outcome),
    required("explanation", Text),
    required("nav", Numeric(20, 2)),
    Column("overdraft", Numeric(20, 2)),
    required("notes", ARRAY(Text, as_tuple=True)),
    Column("holdings", Integer),
    *(
        Column(name, Double)
        for name in ("turnover", "predicted_before", "predicted_after", "granularity_error")
    ),
    Column("solver", Text),
    Column("inputs_digest", Text),
    required("unfinished", Boolean),
    required("settings_id", BigInteger, ForeignKey(fund_settings.c.id)),
    required("code_version", Text),
    required("released", Boolean),
    Column("approved_by", Text),
    Column("approved_at", DateTime(timezone=True)),
    stamp("decided_at"),
    # The newest close that was stored when a replay decided; NULL for a decision about the present.
    Column("replayed_to", Date),
    # Why the gate last held the orders back.
    Column("refusal", Text),
    # How the gate restated the orders for their trade date.
    Column("sent_notes", ARRAY(Text, as_tuple=True)),
    CheckConstraint("trade_date > date", name="trades_later"),
)
targets = Table(
    "targets",
    metadata,
    *day_of(rebalances),
    security(primary_key=True),
    required("weight", Double),
    positive("weight"),
)
findings = Table(
    "findings",
    metadata,
    *day_of(rebalances),
    required("number", Integer, primary_key=True),
    required("rule", Text),
    required("subject", Text),
    required("limit", Double),
    required("value", Double),
    required("passed", Boolean),
    required("cause", Text),
)
orders = Table(
    "orders",
    metadata,
    Column("order_id", Text, primary_key=True),
    *day_of(rebalances, key=False),
    security(nullable=False),
    required("symbol", Text),
    Column("name", Text),
    Column("isin", Text),
    *choice("side", Side),
    required("shares", BigInteger),
    required("reference_price", Numeric),
    *(required(f"estimated_{cost}", Numeric(20, 2)) for cost in ("commission", "fees", "slippage")),
    Column("cancelled_on", Date),
    Column("cancel_reason", Text),
    *choice("state", OrderState),
    *choice("settled_by", SettledBy, nullable=True),
    Column("state_reason", Text),
    # The last day that was booked when it settled or was withdrawn. Any later decision knew of that.
    Column("closed_on", Date),
    # What the file says, where the gate restated the order for a rename or a split.
    Column("sent_symbol", Text),
    Column("sent_shares", BigInteger),
    Column("sent_price", Numeric),
    Column("motive", Text),
    *(Column(name, Double) for name in ("weight_before", "weight_after", "index_weight")),
    Column("exchange", Text),
    *conversion(),
    *(Column(name, Date) for name in ("priced_on", "trade_date", "settle_date")),
    CheckConstraint("shares > 0", name="shares_positive"),
    positive("reference_price"),
    CheckConstraint("(cancelled_on IS NULL) = (cancel_reason IS NULL)", name="cancelled_for_a_reason"),
    CheckConstraint("(state = 'settled') = (settled_by IS NOT NULL)", name="settled_by_something"),
    CheckConstraint("(state IN ('settled', 'withdrawn')) = (closed_on IS NOT NULL)", name="closed_on_a_day"),
    UniqueConstraint("fund_id", "date", "security_id"),
    Index("orders_live_idx", "fund_id", postgresql_where=text("closed_on IS NULL AND state <> 'simulated'")),
    Index(
        "orders_unfilled_idx",
        "fund_id",
        postgresql_where=text(
            "closed_on IS NOT NULL AND cancelled_on IS NULL AND settled_by IS DISTINCT FROM 'fills'"
        ),
    ),
)

order_reports = Table(
    "order_reports",
    metadata,
    serial_id(),
    required("order_id", Text, ForeignKey(orders.c.order_id)),
    required("date", Date),
    *choice("ending", Ending),
    Column("filled", BigInteger),
    required("reason", Text),
    required("load_id", BigInteger, ForeignKey(loads.c.id)),
    CheckConstraint("filled >= 0", name="filled_not_negative"),
    UniqueConstraint(
        *("order_id", "date", "ending", "filled"),
        name="order_reports_told_once",
        postgresql_nulls_not_distinct=True,
    ),
)
order_events = Table(
    "order_events",
    metadata,
    serial_id(),
    required("order_id", Text, ForeignKey(orders.c.order_id)),
    *day_of(fund_days, key=False),
    *choice("status", OrderStatus),
    required("remaining", BigInteger),
    required("reason", Text),
    CheckConstraint("remaining >= 0", name="remaining_not_negative"),
    CheckConstraint("(remaining > 0) = (status IN ('partial', 'restated'))", name="open_while_shares_remain"),
    Index(None, "order_id", "id"),
)
order_files = Table(
    "order_files",
    metadata,
    *day_of(rebalances),
    required("name", Text, primary_key=True),
    required("content", LargeBinary),
    *choice("state", FileState),
    Column("delivered_at", DateTime(timezone=True)),
    Index(None, "state", postgresql_where=text("state IN ('pending', 'staged')")),
)
