"""Fills, flows and adjustments: what the broker and operators tell a fund."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from math import prod

from sqlalchemy import Connection, bindparam, func, select, union_all

from db.books.funds import FundRow
from db.books.rows import AFTER, DAY, FUND, Finder, insert_records, shared_columns
from db.tables.books import fills, funds, ledger, orders, transfers
from db.tables.market import actions, labels, loads, prices
from schemas.books import Entry, Fill, FillState
from schemas.market import ActionType
from schemas.orders import Order, Side

_BOOKED = fills.c.state == FillState.BOOKED
_fills = Finder(fills, Fill, fills.c.fund_id == FUND, fills.c.date > AFTER, fills.c.date <= DAY, _BOOKED)
_transfers = Finder(
    transfers, Entry, transfers.c.fund_id == FUND, transfers.c.date > AFTER, transfers.c.date <= DAY
)

# Any change to an action counts, if the fund has ever held or ordered the security.
_EVER_HELD = union_all(*(select(t.c.security_id).where(t.c.fund_id == FUND) for t in (ledger, orders)))
_late = union_all(
    *(
        select(table.c.date, table.c.load_id).where(
            table.c.load_id > bindparam("seen"), table.c.date <= DAY, ours
        )
        for table, ours in (
            (fills, fills.c.fund_id == FUND),
            (transfers, transfers.c.fund_id == FUND),
            (actions, actions.c.security_id.in_(_EVER_HELD)),
        )
    )
).subquery()
_LATE_INPUT = select(func.min(_late.c.date), func.array_agg(loads.c.source.distinct())).where(
    loads.c.id == _late.c.load_id
)


@dataclass(frozen=True, kw_only=True, slots=True)
class FillReport:
    """One version of a trade. Its corrections have the same `origin`."""

    fill: Fill
    origin: str
    state: FillState
    correction: bool


@dataclass(frozen=True, kw_only=True, slots=True)
class LateInput:
    first_day: date
    sources: tuple[str, ...]


def newest_load(connection: Connection) -> int:
    return int(connection.scalar(select(func.max(loads.c.id))) or 0)


def read_fills(connection: Connection, fund: FundRow, after: date, through: date) -> list[Fill]:
    booked = _fills(connection, fund=fund.id, after=after, day=through)
    return sorted(booked, key=lambda fill: (fill.date, fill.fill_id))


def read_transfers(connection: Connection, fund: FundRow, after: date, through: date) -> list[Entry]:
    return _transfers(connection, fund=fund.id, after=after, day=through)


def late_input(connection: Connection, fund: FundRow) -> LateInput | None:
    """Fills, transfers and corporate actions that were loaded after the day they belong to was booked."""
    key = {"fund": fund.id, "day": fund.last_day, "seen": fund.seen_load}
    first_day, sources = connection.execute(_LATE_INPUT, key).one()
    return LateInput(first_day=first_day, sources=tuple(sources)) if first_day else None


def find_transfer(connection: Connection, fund: FundRow, entry: Entry) -> Entry | None:
    same = (
        transfers.c.fund_id == fund.id,
        transfers.c.kind == entry.kind,
        transfers.c.reference == entry.reference,
    )
    return next(iter(Finder(transfers, Entry, *same)(connection)), None)


def add_transfers(
    connection: Connection, fund: FundRow, entries: Iterable[Entry], load_id: int | None
) -> None:
    insert_records(connection, transfers, entries, fund_id=fund.id, load_id=load_id)


def fill_history(connection: Connection, fund: FundRow, fill_id: str) -> list[FillReport]:
    """Every version of the trade that this id belongs to, oldest first."""
    ours = fills.c.fund_id == fund.id
    origin = select(fills.c.origin).where(ours, fills.c.fill_id == fill_id).correlate(None)
    rows = connection.execute(select(fills).where(ours, fills.c.origin.in_(origin)).order_by(fills.c.id))
    names = shared_columns(fills, Fill)
    return [
        FillReport(
            fill=Fill(**{name: row[name] for name in names}),
            origin=row["origin"],
            state=row["state"],
            correction=row["correction"],
        )
        for row in rows.mappings()
    ]


def add_fill(connection: Connection, fund: FundRow, report: FillReport, load_id: int) -> None:
    details = {"origin": report.origin, "state": report.state, "correction": report.correction}
    insert_records(connection, fills, [report.fill], fund_id=fund.id, load_id=load_id, **details)


def withdraw_fill(connection: Connection, fund: FundRow, origin: str, state: FillState, load_id: int) -> None:
    current = fills.c.fund_id == fund.id, fills.c.origin == origin, _BOOKED
    connection.execute(fills.update().where(*current).values(state=state, load_id=load_id))


def fills_like(connection: Connection, fund: FundRow, fill: Fill) -> list[Fill]:
    """The booked fills with the same day, security, side, shares and price."""
    same = (
        fills.c[name] == getattr(fill, name) for name in ("date", "security_id", "side", "shares", "price")
    )
    return Finder(fills, Fill, fills.c.fund_id == fund.id, _BOOKED, *same)(connection)


def recent_closes(connection: Connection, security_id: int, day: date) -> list[Decimal]:
    """The closes of the week to that day, whether or not they have passed their checks."""
    tickers = select(labels.c.ticker_id).where(labels.c.security_id == security_id)
    week = prices.c.date.between(day - timedelta(days=7), day)
    return list(connection.scalars(select(prices.c.close).where(prices.c.ticker_id.in_(tickers), week)))


def find_order(connection: Connection, order_id: str) -> tuple[str, Order] | None:
    """The order, and the name of its fund."""
    found = Finder(orders, Order, orders.c.order_id == order_id)(connection)
    name = connection.scalar(
        select(funds.c.name).where(funds.c.id == orders.c.fund_id, orders.c.order_id == order_id)
    )
    return (name, found[0]) if name else None


def latest_order(
    connection: Connection, fund: FundRow, security_id: int, side: Side, before: date
) -> Order | None:
    alike = orders.c.security_id == security_id, orders.c.side == side, orders.c.date < before
    return next(reversed(Finder(orders, Order, orders.c.fund_id == fund.id, *alike)(connection)), None)


def fills_of(connection: Connection, order: Order, *, without: str) -> list[Fill]:
    """The order's fills, leaving out the trade with that origin."""
    counted = fills.c.order_id == order.order_id, _BOOKED, fills.c.origin != without
    return Finder(fills, Fill, *counted)(connection)


def split_since(connection: Connection, order: Order, day: date) -> Fraction:
    """How many of that day's shares one of the order's has become."""
    query = select(actions.c.numerator, actions.c.denominator).where(
        actions.c.security_id == order.security_id,
        actions.c.type == ActionType.SPLIT.value,
        actions.c.date > order.date,
        actions.c.date <= day,
        ~actions.c.cancelled,
    )
    return prod((Fraction(*ratio) for ratio in connection.execute(query)), start=Fraction(1))
