"""Fills, flows and adjustments: what the broker and operators tell a fund."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from math import prod

from sqlalchemy import Connection, func, select, union_all

from db.books.funds import FundRow
from db.books.rows import insert_records, read_records, shared_columns
from db.tables.books import fills, funds, ledger, orders, transfers
from db.tables.market import actions, loads
from schemas.books import Entry, Fill, FillState
from schemas.market import ActionType
from schemas.orders import Order, Side


@dataclass(frozen=True, kw_only=True, slots=True)
class FillReport:
    """One version of a trade. Its corrections have the same `origin`."""

    fill: Fill
    origin: str
    state: FillState
    correction: bool


@dataclass(frozen=True, kw_only=True, slots=True)
class LateNews:
    first_day: date
    sources: tuple[str, ...]


def newest_load(connection: Connection) -> int:
    return int(connection.scalar(select(func.max(loads.c.id))) or 0)


def read_fills(connection: Connection, fund: FundRow, after: date, through: date) -> list[Fill]:
    dated = fills.c.date > after, fills.c.date <= through
    booked = read_records(
        connection, fills, Fill, fills.c.fund_id == fund.id, fills.c.state == FillState.BOOKED, *dated
    )
    return sorted(booked, key=lambda fill: (fill.date, fill.fill_id))


def read_transfers(connection: Connection, fund: FundRow, after: date, through: date) -> list[Entry]:
    dated = transfers.c.date > after, transfers.c.date <= through
    return read_records(connection, transfers, Entry, transfers.c.fund_id == fund.id, *dated)


def late_news(connection: Connection, fund: FundRow) -> LateNews | None:
    """Fills, transfers and corporate actions that were loaded after the day they belong to was booked."""
    # Any change to an action counts, if the fund has ever held the security.
    ever_held = select(ledger.c.security_id).where(ledger.c.fund_id == fund.id)
    concerns = (
        (fills, fills.c.fund_id == fund.id),
        (transfers, transfers.c.fund_id == fund.id),
        (actions, actions.c.security_id.in_(ever_held)),
    )
    late = union_all(
        *(
            select(table.c.date, table.c.load_id).where(
                table.c.load_id > fund.seen_load, table.c.date <= fund.last_day, ours
            )
            for table, ours in concerns
        )
    ).subquery()
    query = select(func.min(late.c.date), func.array_agg(loads.c.source.distinct())).join_from(
        late, loads, loads.c.id == late.c.load_id
    )
    first_day, sources = connection.execute(query).one()
    return LateNews(first_day=first_day, sources=tuple(sources)) if first_day else None


def find_transfer(connection: Connection, fund: FundRow, entry: Entry) -> Entry | None:
    same = (
        transfers.c.fund_id == fund.id,
        transfers.c.kind == entry.kind,
        transfers.c.reference == entry.reference,
    )
    return next(iter(read_records(connection, transfers, Entry, *same)), None)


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
    current = fills.c.fund_id == fund.id, fills.c.origin == origin, fills.c.state == FillState.BOOKED
    connection.execute(fills.update().where(*current).values(state=state, load_id=load_id))


def find_order(connection: Connection, order_id: str) -> tuple[str, Order] | None:
    """The order, and the name of its fund."""
    found = read_records(connection, orders, Order, orders.c.order_id == order_id)
    name = connection.scalar(
        select(funds.c.name).where(funds.c.id == orders.c.fund_id, orders.c.order_id == order_id)
    )
    return (name, found[0]) if name else None


def latest_order(
    connection: Connection, fund: FundRow, security_id: int, side: Side, before: date
) -> Order | None:
    alike = orders.c.security_id == security_id, orders.c.side == side, orders.c.date < before
    return next(reversed(read_records(connection, orders, Order, orders.c.fund_id == fund.id, *alike)), None)


def fills_of(connection: Connection, order: Order, *, without: str) -> list[Fill]:
    """The order's fills, leaving out the trade with that origin."""
    counted = fills.c.order_id == order.order_id, fills.c.state == FillState.BOOKED, fills.c.origin != without
    return read_records(connection, fills, Fill, *counted)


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
