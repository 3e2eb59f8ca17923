"""A fund's subscriptions and redemptions, as they were keyed or loaded."""

from dataclasses import dataclass
from datetime import date

from sqlalchemy import ColumnElement, Connection, exists, select

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, Finder, shared_columns
from db.tables.books import transfers
from db.tables.market import loads
from db.tables.orders import rebalances
from schemas.books import Entry, EntryKind
from schemas.orders import Outcome

KEYED = "trackline flow"
"""The source of a flow that an operator typed in."""

_OURS = transfers.c.fund_id == FUND, transfers.c.kind == EntryKind.FLOW
_SUBSCRIPTION = ~transfers.c.in_full & (transfers.c.cash > 0)
_LAST_IN_FULL = (
    select(transfers.c.date, transfers.c.cash)
    .where(*_OURS, transfers.c.in_full)
    .order_by(transfers.c.id.desc())
    .limit(1)
)
_to_come = Finder(transfers, Entry, *_OURS, transfers.c.date > DAY, ~transfers.c.in_full)


@dataclass(frozen=True, kw_only=True, slots=True)
class StoredFlow:
    entry: Entry
    keyed: bool
    in_full: bool


def find_flows(
    connection: Connection, fund: FundRow, reference: str, first: date, last: date
) -> list[StoredFlow]:
    """Those that have this reference, or a date in this span."""
    query = (
        select(transfers, loads.c.source)
        .join(loads)
        .where(*_OURS, (transfers.c.reference == reference) | transfers.c.date.between(first, last))
        .order_by(transfers.c.id)
    )
    return [
        StoredFlow(
            entry=Entry(**{name: getattr(row, name) for name in shared_columns(transfers, Entry)}),
            keyed=row.source == KEYED,
            in_full=row.in_full,
        )
        for row in connection.execute(query, {"fund": fund.id})
    ]


def flows_after(connection: Connection, fund: FundRow, day: date) -> list[Entry]:
    return _to_come(connection, fund=fund.id, day=day)


def full_redemption(connection: Connection, fund: FundRow, day: date) -> date | None:
    """The day of the full redemption, unless it has been undone or a subscription has followed by `day`."""
    last = connection.execute(_LAST_IN_FULL, {"fund": fund.id}).first()
    if last is None or last.cash > 0:
        return None
    followed = _any(connection, fund, _SUBSCRIPTION, transfers.c.date > last.date, transfers.c.date <= day)
    return None if followed else last.date


def paid_out(connection: Connection, fund: FundRow, since: date) -> date | None:
    """The first day from `since` on which the fund paid out the proceeds of a full redemption."""
    query = select(transfers.c.date).where(*_OURS, transfers.c.load_id.is_(None), transfers.c.date >= since)
    day: date | None = connection.scalar(query.order_by(transfers.c.date).limit(1), {"fund": fund.id})
    return day


def unseen_subscription(connection: Connection, fund: FundRow, through: date) -> bool:
    """Whether a subscription dated by then came after the last decision, or lay beyond its trade date."""
    seen = (
        exists()
        .where(
            rebalances.c.fund_id == FUND,
            rebalances.c.outcome != Outcome.BLOCKED,
            rebalances.c.trade_date >= transfers.c.date,
            rebalances.c.decided_at > loads.c.loaded_at,
        )
        .correlate(transfers, loads)
    )
    return _any(
        connection, fund, _SUBSCRIPTION, transfers.c.date <= through, loads.c.id == transfers.c.load_id, ~seen
    )


def _any(connection: Connection, fund: FundRow, *conditions: ColumnElement[bool]) -> bool:
    return (
        connection.scalar(select(transfers.c.id).where(*_OURS, *conditions).limit(1), {"fund": fund.id})
        is not None
    )
