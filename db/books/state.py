"""Reading a fund's state at any close."""

from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, Connection, Result, Select, and_, exists, func, select, text
from sqlalchemy.dialects.postgresql import aggregate_order_by

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, Finder, shared_columns
from db.tables.books import balances, fund_days, ledger, positions, valuations
from db.tables.orders import order_events, orders, rebalances, targets
from schemas.books import Balance, Books, Entry, FundState, OpenOrder, Position, RebalanceState, Valuation
from schemas.orders import Order, Outcome

_reversal = ledger.alias("reversal")
STANDING = and_(ledger.c.reverses.is_(None), ~exists().where(_reversal.c.reverses == ledger.c.id))
"""Ledger entries that neither reverse another nor have been reversed."""

_valuation = Finder(valuations, Valuation, valuations.c.fund_id == FUND, valuations.c.date == DAY)
_positions = Finder(positions, Position, positions.c.fund_id == FUND, positions.c.date == DAY)
_balances = Finder(balances, Balance, balances.c.fund_id == FUND, balances.c.date == DAY)
_TO_COME = (ledger.c.pay_date > DAY) | (ledger.c.settle_date > DAY)
_to_come = Finder(ledger, Entry, ledger.c.fund_id == FUND, ledger.c.date <= DAY, _TO_COME, STANDING)
_NO_NEWS_SINCE = text("""
    ledger.kind = 'cash_out' AND ledger.shares < 0 AND NOT EXISTS (
        SELECT FROM trackline.ledger later
        WHERE later.fund_id = ledger.fund_id AND later.security_id = ledger.security_id
            AND later.kind = 'cash_out' AND later.date > ledger.date AND later.date <= :day
            AND later.reverses IS NULL AND NOT EXISTS (SELECT FROM trackline.ledger WHERE reverses = later.id)
    ) AND NOT EXISTS (
        SELECT FROM trackline.labels l JOIN trackline.tickers t ON t.id = l.ticker_id
        WHERE l.security_id = ledger.security_id AND t.last_priced > ledger.date AND EXISTS (
            SELECT FROM generate_series(1, least(t.last_priced, :day) - ledger.date) days (later)
            JOIN trackline.prices p ON (p.date, p.ticker_id) = (ledger.date + days.later, t.id)
            WHERE coalesce(p.flag, '') NOT IN ('held', 'rejected')
                AND trackline.security_on(t.id, p.date) = l.security_id))
""")
_cashed_out = Finder(
    ledger, Entry, ledger.c.fund_id == FUND, ledger.c.date <= DAY, and_(STANDING, _NO_NEWS_SINCE)
)
_GROWTH = select(
    func.array_agg(aggregate_order_by(valuations.c.fund_growth, valuations.c.date)),
    func.array_agg(aggregate_order_by(valuations.c.benchmark_growth, valuations.c.date)),
).where(valuations.c.fund_id == FUND, valuations.c.date <= DAY, valuations.c.complete)

_PLAN = select(fund_days).where(fund_days.c.fund_id == FUND, fund_days.c.date == DAY)
_TRADED = exists().where(orders.c.fund_id == FUND, orders.c.date == rebalances.c.date).label("traded")
_LAST_DECISION = (
    select(rebalances.c.date, rebalances.c.reason, _TRADED)
    .where(rebalances.c.fund_id == FUND, rebalances.c.outcome != Outcome.BLOCKED)
    .order_by(rebalances.c.date.desc())
    .limit(1)
)
_TARGET_DATE = select(func.max(targets.c.date)).where(targets.c.fund_id == FUND).correlate(None)
_TARGET = select(targets).where(targets.c.fund_id == FUND, targets.c.date == _TARGET_DATE.scalar_subquery())


def _orders(remaining: ColumnElement[int], dated: ColumnElement[bool]) -> Select[Any]:
    columns = (orders.c[name] for name in shared_columns(orders, Order))
    return (
        select(remaining.label("remaining"), rebalances.c.released, *columns)
        .join_from(orders, rebalances)
        .where(orders.c.fund_id == FUND, orders.c.cancelled_on.is_(None), dated, remaining > 0)
        .order_by(orders.c.order_id)
    )


_LAST_EVENT = (
    select(order_events.c.remaining)
    .where(order_events.c.order_id == orders.c.order_id, order_events.c.date <= DAY)
    .order_by(order_events.c.id.desc())
    .limit(1)
)
_OPEN_ORDERS = _orders(func.coalesce(_LAST_EVENT.scalar_subquery(), orders.c.shares), orders.c.date <= DAY)
_ORDERS_ISSUED = _orders(orders.c.shares, orders.c.date >= DAY)


def read_state(connection: Connection, fund: FundRow) -> FundState:
    if fund.last_day is None:
        return FundState(name=fund.name)
    return FundState(
        name=fund.name,
        books=read_books(connection, fund, fund.last_day),
        rebalancing=_read_rebalance_state(connection, fund, fund.last_day),
    )


def read_valuation(connection: Connection, fund: FundRow, day: date) -> Valuation:
    return _valuation(connection, fund=fund.id, day=day)[0]


def read_positions(connection: Connection, fund: FundRow, day: date) -> list[Position]:
    return _positions(connection, fund=fund.id, day=day)


def read_balances(connection: Connection, fund: FundRow, day: date) -> list[Balance]:
    return _balances(connection, fund=fund.id, day=day)


def read_books(connection: Connection, fund: FundRow, day: date) -> Books:
    """The books at the close of a booked day."""
    key = {"fund": fund.id, "day": day}
    fund_growth, benchmark_growth = connection.execute(_GROWTH, key).one()
    to_come = _to_come(connection, **key)
    return Books(
        valuation=read_valuation(connection, fund, day),
        positions={position.security_id: position for position in read_positions(connection, fund, day)},
        balances={balance.currency: balance for balance in read_balances(connection, fund, day)},
        unpaid=tuple(entry for entry in to_come if entry.pay_date),
        settling=tuple(entry for entry in to_come if entry.settle_date),
        cashed_out=tuple(_cashed_out(connection, **key)),
        open_orders=read_open_orders(connection, fund, day),
        fund_growth=tuple(fund_growth or ()),
        benchmark_growth=tuple(benchmark_growth or ()),
    )


def read_open_orders(connection: Connection, fund: FundRow, day: date) -> tuple[OpenOrder, ...]:
    """The orders open at that day's close, less any that an operator has cancelled since."""
    return _as_open_orders(connection.execute(_OPEN_ORDERS, {"fund": fund.id, "day": day}))


def read_orders_issued(connection: Connection, fund: FundRow, since: date) -> tuple[OpenOrder, ...]:
    """The orders of that day and later as they were issued, less any that an operator has cancelled."""
    return _as_open_orders(connection.execute(_ORDERS_ISSUED, {"fund": fund.id, "day": since}))


def _as_open_orders(rows: Result[Any]) -> tuple[OpenOrder, ...]:
    return tuple(
        OpenOrder(remaining=row.pop("remaining"), released=row.pop("released"), order=Order(**row))
        for row in map(dict, rows.mappings())
    )


def _read_rebalance_state(connection: Connection, fund: FundRow, day: date) -> RebalanceState:
    key = {"fund": fund.id, "day": day}
    plan = connection.execute(_PLAN, key).one()
    decision = connection.execute(_LAST_DECISION, key).first()
    target = connection.execute(_TARGET, key).all()
    return RebalanceState(
        owed=plan.owed,
        next_rebalance=plan.next_rebalance,
        decided_on=decision.date if decision else None,
        no_trade_reason=decision.reason if decision and not decision.traded else None,
        target={row.security_id: row.weight for row in target},
        target_date=target[0].date if target else None,
    )
