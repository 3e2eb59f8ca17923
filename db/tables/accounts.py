"""What the broker reports of a fund's account, and where the books disagree."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    ForeignKey,
    Index,
    Integer,
    Numeric,
    Table,
    Text,
    UniqueConstraint,
    text,
)

from db.tables.base import finite, metadata, not_negative, positive
from db.tables.books import fund_id
from db.tables.columns import choice, required, security, serial_id, stamp
from db.tables.market import loads, quarantine, securities
from db.tables.orders import orders
from schemas.books import FillState
from schemas.orders import Side

fills = Table(
    "fills",
    metadata,
    serial_id(),
    fund_id(),
    required("fill_id", Text),
    # The fill_id of the first report of this trade, which its corrections share.
    required("origin", Text),
    required("correction", Boolean),
    *choice("state", FillState),
    Column("order_id", Text, ForeignKey(orders.c.order_id), index=True),
    required("date", Date),
    security(nullable=False),
    *choice("side", Side),
    required("shares", BigInteger),
    required("price", Numeric),
    required("commission", Numeric(20, 2)),
    required("fees", Numeric(20, 2)),
    # The load that last changed the row; NULL for a paper fill.
    Column("load_id", BigInteger, ForeignKey(loads.c.id)),
    # How many earlier trades had the same origin: an id need only be unique within its day.
    required("reuse", Integer, server_default="0"),
    # A second id, by which a Flex report names the trade that it cancels.
    Column("trade_id", Text),
    Column("account", Text),
    Column("charged_in", Text),
    Column("fx_rate", Numeric),
    CheckConstraint("shares > 0", name="shares_positive"),
    positive("price"),
    finite("commission"),
    not_negative("fees"),
    Index(
        "fills_booked_once",
        *("fund_id", "origin", "reuse"),
        unique=True,
        postgresql_where=text("state = 'booked'"),
    ),
    Index(None, "fund_id", "origin", postgresql_where=text("load_id IS NOT NULL")),
    Index(None, "fund_id", "trade_id", postgresql_where=text("trade_id IS NOT NULL")),
    Index(None, "fund_id", "fill_id"),
    Index(None, "fund_id", "date"),
)
# Whose each fill in quarantine is, where that is known, and what it would do if it were true.
held_fills = Table(
    "held_fills",
    metadata,
    Column("entry_id", BigInteger, ForeignKey(quarantine.c.id), primary_key=True),
    fund_id(),
    Column("security_id", Integer, ForeignKey(securities.c.id, ondelete="SET NULL")),
    required("cost", Numeric),
    not_negative("cost"),
)
# The ids that an order has gone by at the broker, each in place of an older one.
order_replacements = Table(
    "order_replacements",
    metadata,
    Column("new_id", Text, primary_key=True),
    Column("order_id", Text, ForeignKey(orders.c.order_id), primary_key=True),
    required("old_id", Text),
    required("date", Date),
    required("load_id", BigInteger, ForeignKey(loads.c.id)),
)
# The totals that have been put on an order's fills, kept so that a resend is known.
order_charges = Table(
    "order_charges",
    metadata,
    serial_id(),
    required("order_id", Text, ForeignKey(orders.c.order_id)),
    required("date", Date),
    Column("report_id", Text),
    Column("commission", Numeric(20, 2)),
    Column("fees", Numeric(20, 2)),
    required("load_id", BigInteger, ForeignKey(loads.c.id)),
    UniqueConstraint(
        *("order_id", "date", "report_id", "commission", "fees"),
        name="order_charges_told_once",
        postgresql_nulls_not_distinct=True,
    ),
)
statements = Table(
    "statements",
    metadata,
    serial_id(),
    fund_id(),
    required("date", Date),
    required("load_id", BigInteger, ForeignKey(loads.c.id)),
    Column("symbol", Text),
    security(),
    required("amount", Numeric),
    Column("currency", Text),
    finite("amount"),
    Index(None, "fund_id", "date"),
)
breaks = Table(
    "breaks",
    metadata,
    serial_id(),
    fund_id(),
    required("date", Date),
    Column("symbol", Text),
    security(),
    required("books", Numeric),
    required("broker", Numeric),
    Column("currency", Text),
    stamp("found_at"),
    Column("cleared_at", DateTime(timezone=True)),
    CheckConstraint("books <> broker", name="differs"),
    Index(
        "breaks_one_open",
        *("fund_id", "symbol", "security_id", "currency"),
        unique=True,
        postgresql_nulls_not_distinct=True,
        postgresql_where=text("cleared_at IS NULL"),
    ),
)
