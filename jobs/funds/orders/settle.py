"""Moving orders on when news ends them, or when their day passes before they have left."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.books.breaks import latest_statement_date, open_breaks
from db.books.fills import held_trades
from db.books.funds import FundRow, last_settings, owe
from db.books.lifecycle import live_orders, move_orders, settled_orders_with_news, states_of
from db.books.rebalances import read_rebalance
from db.books.state import read_open_orders
from schemas.alerts import Alert, AlertKind
from schemas.books import Close, OpenOrder
from schemas.lifecycle import Move, OrderRecord, OrderState
from schemas.orders import Reason
from schemas.settings.fund import Execution, FundSettings
from service.trading.settlement import BrokerView, next_move


def settle_orders(connection: Connection, fund: FundRow, settings: FundSettings, day: date) -> bool:
    """Judge the locked fund's live orders as at the close of `day`. Returns whether any moved."""
    paper = settings.execution is Execution.PAPER
    # A paper order can fill on any of its days, so it waits for approval until it expires.
    records = [
        r for r in live_orders(connection, fund) if not (paper and r.state is OrderState.AWAITING_APPROVAL)
    ]
    moves = _moves(connection, fund, settings, day, records)
    move_orders(connection, fund, moves)
    withdrawn = {move.order_id for move in moves if move.state is OrderState.WITHDRAWN}
    for decided, state in {(r.order.date, r.state) for r in records if r.order.order_id in withdrawn}:
        _lapse(connection, fund, decided, state)
    return bool(moves)


def review_settled(connection: Connection, fund: FundRow, settings: FundSettings, day: date) -> None:
    """Reopen the orders whose settlement new input has called into question, and then judge all."""
    records = settled_orders_with_news(connection, fund)
    move_orders(connection, fund, _moves(connection, fund, settings, day, records))
    settle_orders(connection, fund, settings, day)


def withdraw_unapproved(
    connection: Connection, fund: FundRow, close: Close, before: Sequence[OpenOrder]
) -> None:
    """Withdraw the orders that were awaiting approval, and that the day has closed."""
    ended = {event.order_id for event in close.order_events if not event.remaining}
    ended &= {waiting.order.order_id for waiting in before if not waiting.released}
    waiting = (
        key for key, state in states_of(connection, ended).items() if state is OrderState.AWAITING_APPROVAL
    )
    move_orders(connection, fund, (Move(order_id=key, state=OrderState.WITHDRAWN) for key in waiting))


def adopt_paper_orders(connection: Connection, fund: FundRow, settings: FundSettings) -> None:
    """When a fund changes to manual execution, its open orders are the broker's to report on."""
    manual = settings.execution is Execution.MANUAL
    if fund.last_day and manual and last_settings(connection, fund).execution is Execution.PAPER:
        states = states_of(
            connection, [w.order.order_id for w in read_open_orders(connection, fund, fund.last_day)]
        )
        simulated = (key for key, state in states.items() if state is OrderState.SIMULATED)
        move_orders(connection, fund, (Move(order_id=key, state=OrderState.UNSETTLED) for key in simulated))


def _moves(
    connection: Connection, fund: FundRow, settings: FundSettings, day: date, records: Sequence[OrderRecord]
) -> list[Move]:
    if not records:
        return []
    broker = BrokerView(
        statement_date=latest_statement_date(connection, fund, fund.last_day or date.min),
        breaks=open_breaks(connection, fund),
        held_trades=held_trades(connection, fund),
    )
    return [move for record in records if (move := next_move(record, day, broker, settings.order_days))]


def _lapse(connection: Connection, fund: FundRow, decided: date, state: OrderState) -> None:
    """Orders that could not be sent are decided afresh. Those that nobody approved wait for a person."""
    rebalance = read_rebalance(connection, fund, decided, cancelled=False)
    assert rebalance is not None
    approved = state is OrderState.QUEUED
    if approved and (rebalance.reason.planned or rebalance.reason is Reason.REMAINDER):
        owe(connection, fund, rebalance.reason)
    message = (
        f"the orders of {decided} expired, because they were not {'sent' if approved else 'approved'} "
        f"by the close of {rebalance.trade_date}"
    )
    news = Alert(
        kind=AlertKind.ORDER_CHANGED,
        fund=fund.name,
        date=decided,
        subject=f"{decided} withdrawn",
        message=message,
        lasting=False,
    )
    raise_alerts(connection, [news])
