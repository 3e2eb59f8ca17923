"""Reading a fund's state at any close."""

from datetime import date

from sqlalchemy import ColumnElement, Connection, and_, exists, func, select
from sqlalchemy.dialects.postgresql import aggregate_order_by

from db.books.funds import FundRow
from db.books.rows import read_records, shared_columns
from db.tables.books import (
    fund_days,
    ledger,
    order_events,
    orders,
    positions,
    rebalances,
    targets,
    valuations,
)
from schemas.books import Agenda, Books, Entry, FundState, OpenOrder, Position, Valuation
from schemas.orders import Order, Outcome

_reversal = ledger.alias("reversal")
STANDING = and_(ledger.c.reverses.is_(None), ~exists().where(_reversal.c.reverses == ledger.c.id))
"""Ledger entries that neither reverse another nor have been reversed."""


def read_state(connection: Connection, fund: FundRow) -> FundState:
    if fund.last_day is None:
        return FundState(name=fund.name)
    return FundState(
        name=fund.name,
        books=read_books(connection, fund, fund.last_day),
        agenda=_read_agenda(connection, fund, fund.last_day),
    )


def read_books(connection: Connection, fund: FundRow, day: date) -> Books:
    """The books at the close of a booked day."""
    [valuation] = read_records(
        connection, valuations, Valuation, valuations.c.fund_id == fund.id, valuations.c.date == day
    )
    held = read_records(
        connection, positions, Position, positions.c.fund_id == fund.id, positions.c.date == day
    )
    owed = ledger.c.fund_id == fund.id, ledger.c.date <= day, ledger.c.pay_date > day, STANDING
    series = (valuations.c.fund_growth, valuations.c.benchmark_growth)
    fund_growth, benchmark_growth = connection.execute(
        select(*(func.array_agg(aggregate_order_by(column, valuations.c.date)) for column in series)).where(
            valuations.c.fund_id == fund.id, valuations.c.date <= day, valuations.c.complete
        )
    ).one()
    return Books(
        valuation=valuation,
        positions={position.security_id: position for position in held},
        unpaid=tuple(read_records(connection, ledger, Entry, *owed)),
        open_orders=read_open_orders(connection, fund, day),
        fund_growth=tuple(fund_growth or ()),
        benchmark_growth=tuple(benchmark_growth or ()),
    )


def read_open_orders(connection: Connection, fund: FundRow, day: date) -> tuple[OpenOrder, ...]:
    """The orders open at that day's close, less any that an operator has cancelled since."""
    latest = (
        select(order_events.c.remaining)
        .where(order_events.c.order_id == orders.c.order_id, order_events.c.date <= day)
        .order_by(order_events.c.id.desc())
        .limit(1)
    )
    remaining = func.coalesce(latest.scalar_subquery(), orders.c.shares)
    return _read_orders(connection, fund, remaining, orders.c.date <= day)


def read_orders_issued(connection: Connection, fund: FundRow, since: date) -> tuple[OpenOrder, ...]:
    """The orders of that day and later as they were issued, less any that an operator has cancelled."""
    return _read_orders(connection, fund, orders.c.shares, orders.c.date >= since)


def _read_orders(
    connection: Connection, fund: FundRow, remaining: ColumnElement[int], dated: ColumnElement[bool]
) -> tuple[OpenOrder, ...]:
    names = shared_columns(orders, Order)
    query = (
        select(remaining.label("remaining"), rebalances.c.released, *(orders.c[name] for name in names))
        .join_from(orders, rebalances)
        .where(orders.c.fund_id == fund.id, orders.c.cancelled_on.is_(None), dated, remaining > 0)
        .order_by(orders.c.order_id)
    )
    return tuple(
        OpenOrder(order=Order(**dict(zip(names, values, strict=True))), remaining=shares, released=released)
        for shares, released, *values in connection.execute(query)
    )


def _read_agenda(connection: Connection, fund: FundRow, day: date) -> Agenda:
    today = connection.execute(
        select(fund_days).where(fund_days.c.fund_id == fund.id, fund_days.c.date == day)
    ).one()
    traded = exists().where(orders.c.fund_id == fund.id, orders.c.date == rebalances.c.date)
    decision = connection.execute(
        select(rebalances.c.date, rebalances.c.reason, traded.label("traded"))
        .where(rebalances.c.fund_id == fund.id, rebalances.c.outcome != Outcome.BLOCKED)
        .order_by(rebalances.c.date.desc())
        .limit(1)
    ).first()
    newest = (
        select(func.max(targets.c.date)).where(targets.c.fund_id == fund.id).correlate(None).scalar_subquery()
    )
    target = connection.execute(
        select(targets).where(targets.c.fund_id == fund.id, targets.c.date == newest)
    ).all()
    return Agenda(
        owed=today.owed,
        next_rebalance=today.next_rebalance,
        decided_on=decision.date if decision else None,
        in_vain=decision.reason if decision and not decision.traded else None,
        target={row.security_id: row.weight for row in target},
        target_date=target[0].date if target else None,
    )
