"""Market data.

Facts are stored under the ticker they arrived with. Which security a ticker meant on a day is worked out from
them and kept in `labels`, so a rename or a reused ticker never moves a price, whenever it becomes known.
"""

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
from sqlalchemy.dialects.postgresql import ARRAY, DATEMULTIRANGE, JSONB

from db.tables.base import metadata, not_negative, one_of, positive
from schemas.inputs import Basis, Fault, Flag, Kind, Review

loads = Table(
    "loads",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("source", Text, nullable=False),
    Column("digest", Text, index=True),
    Column("kind", Text),
    Column("basis", Text, nullable=False, server_default=Basis.RAW.value),
    Column("rows", Integer, nullable=False, server_default="0"),
    Column("changed", Integer, nullable=False, server_default="0"),
    Column("held", Integer, nullable=False, server_default="0"),
    Column("notes", ARRAY(Text), nullable=False, server_default="{}"),
    Column("loaded_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    *(Column(f"rows_{outcome}", Integer) for outcome in ("stored", "known", "held", "skipped")),
    Column("unused_columns", ARRAY(Text), nullable=False, server_default="{}"),
    Column("layout", Text),
    Column("lenient", Boolean, nullable=False, server_default="false"),  # made when time confirmed a level
    one_of("kind", Kind),
    one_of("basis", Basis),
)

tickers = Table(
    "tickers",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("symbol", Text, nullable=False),
    Column("key", Text, nullable=False, unique=True),  # the symbol in capitals
    # Each close covers its day and checks.reuse_days after it, so every hole is a possible change of issuer.
    Column("covered", DATEMULTIRANGE, nullable=False, server_default="{}"),
    Column("last_priced", Date),
    CheckConstraint("symbol <> ''", name="symbol_given"),
)

profiles = Table(
    "profiles",
    metadata,
    Column("ticker_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("name", Text),
    Column("sector", Text),
    Column("isin", Text, index=True),
    Column("lot_size", Integer),
    Column("load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer, nullable=False),
    CheckConstraint("lot_size > 0", name="lot_size_positive"),
)

securities = Table(
    "securities",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    # The id stays with whichever security had this ticker on this day: that of its first close to be loaded.
    Column("anchor_ticker_id", ForeignKey(tickers.c.id), nullable=False, index=True),
    Column("anchor_date", Date),
    Column("anchor_load_id", ForeignKey(loads.c.id), nullable=False),
    # Set when the books already refer to a security that turns out to be another under a new name.
    Column("successor_id", ForeignKey("securities.id")),
    Column("succeeded_on", Date),
    CheckConstraint("(successor_id IS NULL) = (succeeded_on IS NULL)", name="succession_dated"),
)

labels = Table(
    "labels",
    metadata,
    Column("ticker_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("start_date", Date, primary_key=True),
    Column("security_id", ForeignKey(securities.c.id), nullable=False),
    Column("symbol", Text, nullable=False),
    Column("retired_on", Date),  # the first day after a rename, merger or delisting gave the ticker up
    UniqueConstraint("security_id", "start_date"),
    CheckConstraint("retired_on > start_date", name="dates_in_order"),
)

# No foreign keys: Postgres checks them row by row, which would take longer than the rest of a load.
prices = Table(
    "prices",
    metadata,
    Column("date", Date, primary_key=True),
    Column("ticker_id", Integer, primary_key=True),
    Column("load_id", BigInteger, nullable=False),
    Column("volume", BigInteger),
    Column("line", Integer, nullable=False),
    Column("close", Numeric, nullable=False),
    Column("bid", Numeric),
    Column("ask", Numeric),
    Column("flag", Text),
    positive("close"),
    positive("bid"),
    positive("ask"),
    CheckConstraint("volume >= 0", name="volume_not_negative"),
    CheckConstraint("bid <= ask", name="quote_not_crossed"),
    one_of("flag", Flag),
    Index("prices_flagged_idx", "date", postgresql_where=text("flag IS NOT NULL")),
)

# The days between which a load changed a ticker's past closes or their flags. Funds restate from these.
revisions = Table(
    "revisions",
    metadata,
    Column("load_id", ForeignKey(loads.c.id), primary_key=True),
    Column("ticker_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("first_day", Date, nullable=False),
    Column("last_day", Date, nullable=False),
    CheckConstraint("last_day >= first_day", name="dates_in_order"),
)

actions = Table(
    "actions",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("ticker_id", ForeignKey(tickers.c.id), nullable=False),
    Column("date", Date, nullable=False, index=True),
    Column("type", Text, nullable=False),
    Column("new_ticker_id", ForeignKey(tickers.c.id)),
    Column("numerator", BigInteger),
    Column("denominator", BigInteger),
    Column("cash", Numeric),
    Column("currency", Text),
    Column("pay_date", Date),
    Column("cancelled", Boolean, nullable=False),
    Column("flag", Text),
    Column("security_id", ForeignKey(securities.c.id), index=True),
    Column("source_load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer, nullable=False),
    Column("load_id", ForeignKey(loads.c.id), nullable=False, index=True),  # of the latest change of any kind
    CheckConstraint(
        "CASE WHEN type IN ('split', 'bonus', 'stock_dividend') THEN numerator IS NOT NULL"
        " WHEN type IN ('dividend', 'special_dividend', 'return_of_capital', 'delisting')"
        " THEN cash IS NOT NULL"
        " WHEN type = 'rights' THEN numerator IS NOT NULL AND cash IS NOT NULL"
        " WHEN type IN ('spinoff', 'merger') THEN numerator IS NOT NULL AND new_ticker_id IS NOT NULL"
        " ELSE type = 'rename' AND new_ticker_id IS NOT NULL END",
        name="complete",
    ),
    CheckConstraint(
        "(numerator IS NULL) = (denominator IS NULL) AND numerator > 0 AND denominator > 0",
        name="ratio_positive",
    ),
    CheckConstraint("pay_date >= date", name="dates_in_order"),
    not_negative("cash"),
    one_of("flag", Flag),
    Index(
        "actions_moving_tickers_idx",
        "date",
        postgresql_where=text("type IN ('rename', 'spinoff', 'merger', 'delisting')"),
    ),
    Index(
        "actions_once_idx",
        "ticker_id",
        "date",
        "type",
        text("(CASE WHEN type = 'spinoff' THEN new_ticker_id ELSE 0 END)"),
        unique=True,
    ),
)

rates = Table(
    "rates",
    metadata,
    Column("base", Text, primary_key=True),
    Column("quote", Text, primary_key=True),
    Column("date", Date, primary_key=True),
    Column("rate", Numeric, nullable=False),
    Column("flag", Text),
    Column("source_load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer, nullable=False),
    Column("load_id", ForeignKey(loads.c.id), nullable=False, index=True),  # of the latest change of any kind
    positive("rate"),
    CheckConstraint("base <> quote", name="two_currencies"),
    one_of("flag", Flag),
)

members = Table(
    "members",
    metadata,
    Column("benchmark_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("ticker_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("start_date", Date, primary_key=True),
    Column("from_holdings", Boolean, primary_key=True),
    Column("end_date", Date),
    Column("announced", Date),
    Column("end_announced", Date),
    Column("load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer, nullable=False),
    CheckConstraint("end_date >= start_date", name="dates_in_order"),
)

weights = Table(
    "weights",
    metadata,
    Column("benchmark_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("date", Date, primary_key=True),
    Column("ticker_id", ForeignKey(tickers.c.id), primary_key=True),
    Column("weight", Double, nullable=False),
    Column("from_holdings", Boolean, nullable=False),
    Column("load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer, nullable=False),
    not_negative("weight"),
)

corrections = Table(
    "corrections",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("ticker_id", ForeignKey(tickers.c.id)),
    Column("pair", Text),
    Column("date", Date),
    Column("field", Text, nullable=False),
    Column("old_value", Text),
    Column("new_value", Text),
    Column("old_load_id", ForeignKey(loads.c.id), nullable=False),
    Column("old_line", Integer, nullable=False),
    Column("load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer),
    one_of("kind", Kind),
    CheckConstraint("(ticker_id IS NULL) <> (pair IS NULL)", name="of_a_ticker_or_a_pair"),
)

quarantine = Table(
    "quarantine",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("fingerprint", Text, nullable=False, unique=True),  # a bad row sent every day is listed once
    Column("load_id", ForeignKey(loads.c.id), nullable=False),
    Column("line", Integer, nullable=False),
    Column("kind", Text, nullable=False),
    Column("date", Date),
    Column("symbol", Text),
    Column("fault", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("rows", JSONB, nullable=False),
    Column("status", Text, nullable=False, server_default=Review.HELD.value),
    Column("closed_by", ForeignKey(loads.c.id)),
    Column("note", Text),
    one_of("kind", Kind),
    one_of("fault", Fault),
    one_of("status", Review),
    CheckConstraint("(status = 'held') = (closed_by IS NULL)", name="closed_by_a_load"),
    Index("quarantine_held_idx", "date", postgresql_where=text("status = 'held'")),
)
