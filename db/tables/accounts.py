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
    Numeric,
    Table,
    Text,
    text,
)

from db.tables.base import finite, metadata, not_negative, positive
from db.tables.books import fund_id
from db.tables.columns import choice, required, security, serial_id, stamp
from db.tables.market import loads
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
    CheckConstraint("shares > 0", name="shares_positive"),
    positive("price"),
    *map(not_negative, ("commission", "fees")),
    Index("fills_booked_once", "fund_id", "origin", unique=True, postgresql_where=text("state = 'booked'")),
    Index(None, "fund_id", "fill_id"),
    Index(None, "fund_id", "date"),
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
    stamp("found_at"),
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
