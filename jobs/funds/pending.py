"""Reading what is known at a close beyond the books."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from decimal import Decimal

from sqlalchemy import Connection

from db.books.breaks import open_breaks
from db.books.fills import held_trades, read_fills
from db.books.flows import flows_after, full_redemption, unseen_subscription
from db.books.funds import FundRow, symbols_since
from db.books.lifecycle import live_orders, states_of, unfilled_orders
from db.market.actions import announced_actions, conversions, disputed_securities
from db.market.lookups import good_closes
from schemas.books import Difference, HeldTrade, OpenOrder, Pending
from schemas.lifecycle import AT_THE_BROKER, CLOSED, OrderRecord
from schemas.market import ENDINGS, Action
from schemas.money import ZERO, cents
from schemas.orders import Order, Side
from schemas.settings.fund import Execution, FundSettings
from service.trading.settlement import remainder


def read_pending(
    connection: Connection,
    fund: FundRow,
    settings: FundSettings,
    day: date,
    trade_date: date,
    open_orders: Sequence[OpenOrder],
    trade_dates: Mapping[int, date],
) -> Pending:
    """`open_orders` are those in the books, of which some may have settled or been withdrawn."""
    sent = [record for record in live_orders(connection, fund) if record.state in AT_THE_BROKER]
    left = [remainder(record, day) for record in sent]
    states = states_of(connection, [waiting.order.order_id for waiting in open_orders])
    # A paper fund is filled at whatever price the action leaves, and must trade as its backtest does.
    manual = settings.execution is Execution.MANUAL
    breaks = tuple(open_breaks(connection, fund))
    held = _unbooked_trades(connection, fund, day, left) if manual else ()
    last_trade_date = max([trade_date, *trade_dates.values()])
    return Pending(
        unsettled=tuple(
            OpenOrder(order=order, remaining=order.shares, unsettled=True) for order in left if order.shares
        ),
        closed=frozenset(order_id for order_id, state in states.items() if state in CLOSED),
        breaks=breaks,
        held_trades=held,
        price_gap=_price_gap(connection, sent, day),
        actions=_actions_due(connection, day, last_trade_date) if manual else (),
        trade_dates=trade_dates,
        conversions=_conversions(connection, left, (*breaks, *held), day),
        disputed=frozenset(disputed_securities(connection, last_trade_date) if manual else ()),
        flows=tuple(flows_after(connection, fund, day)),
        subscribed=settings.triggers.flows and unseen_subscription(connection, fund, trade_date),
        full_redemption=full_redemption(connection, fund, day),
        symbols_since=symbols_since(connection, fund, settings.strategy.symbols),
    )


def read_unfilled(connection: Connection, fund: FundRow, day: date) -> tuple[Order, ...]:
    """What closed orders have left untraded for certain, in that day's shares."""
    left = (remainder(record, day, all_known=True) for record in unfilled_orders(connection, fund))
    return tuple(order for order in left if order.shares)


def _actions_due(connection: Connection, day: date, trade_date: date) -> tuple[Action, ...]:
    """An ending may be dated the last day of trading, and then that day's close does not show it."""
    recent = announced_actions(connection, day - timedelta(days=1), trade_date)
    return tuple(action for action in recent if action.date > day or action.type in ENDINGS)


def _unbooked_trades(
    connection: Connection, fund: FundRow, day: date, sent: Sequence[Order]
) -> tuple[HeldTrade, ...]:
    """Fills in quarantine, and those of later days that no unsettled order stands for."""
    expected = {order.order_id for order in sent}
    later = (
        HeldTrade(
            security_id=fill.security_id, cost=cents(fill.shares * fill.price) * (fill.side is Side.BUY)
        )
        for fill in read_fills(connection, fund, day, date.max)
        if fill.order_id not in expected
    )
    return (*held_trades(connection, fund), *later)


def _conversions(
    connection: Connection, sent: Sequence[Order], doubts: Sequence[Difference | HeldTrade], day: date
) -> tuple[Action, ...]:
    since = {order.security_id: order.date for order in sent}
    since |= {doubt.security_id: date.min for doubt in doubts if doubt.security_id}
    found = conversions(connection, since, day) if since else ()
    return tuple(action for action in found if action.date > since[action.security_id])


def _price_gap(connection: Connection, sent: Sequence[OrderRecord], day: date) -> Decimal:
    gap = ZERO
    buys = [record for record in sent if record.order.side is Side.BUY and record.trade_date <= day]
    for trade_date in {record.trade_date for record in buys}:
        own = [record for record in buys if record.trade_date == trade_date]
        closes = good_closes(connection, [record.order.security_id for record in own], trade_date)
        for record in own:
            rise = (closes[record.order.security_id] or ZERO) / remainder(
                record, trade_date
            ).reference_price - 1
            gap += remainder(record, day).value * max(rise, ZERO)
    return cents(gap)
