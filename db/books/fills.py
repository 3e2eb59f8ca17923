"""The broker's fills, and what they are checked against."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from math import prod

from sqlalchemy import Connection, select

from db.books.funds import FundRow
from db.books.rows import AFTER, DAY, FUND, Finder, insert_records, shared_columns
from db.tables.accounts import fills
from db.tables.books import funds
from db.tables.market import actions, labels, prices
from db.tables.orders import orders
from schemas.books import Fill, FillState
from schemas.market import ActionType
from schemas.orders import Order, Side

_BOOKED = fills.c.state == FillState.BOOKED
_fills = Finder(fills, Fill, fills.c.fund_id == FUND, fills.c.date > AFTER, fills.c.date <= DAY, _BOOKED)


@dataclass(frozen=True, kw_only=True, slots=True)
class FillReport:
    """One version of a trade. Its corrections have the same `origin`."""

    fill: Fill
    origin: str
    state: FillState
    correction: bool


def read_fills(connection: Connection, fund: FundRow, after: date, through: date) -> list[Fill]:
    booked = _fills(connection, fund=fund.id, after=after, day=through)
    return sorted(booked, key=lambda fill: (fill.date, fill.fill_id))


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
