"""Storing a decision, and making one after its close has been booked."""

from dataclasses import replace
from datetime import date
from functools import cache
from importlib.metadata import version

import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.books.funds import (
    FundRow,
    owe,
    store_settings,
    touch_fund,
)
from db.books.lifecycle import record_terms
from db.books.order_files import queue_files
from db.books.rebalances import forget_idle_decision, read_rebalance, store_rebalance
from db.books.since import newest_close
from db.books.state import read_open_orders, read_state, read_valuation
from jobs.funds.orders.clearance import read_terms
from jobs.funds.orders.rendering import order_files
from jobs.funds.pending import read_pending, read_unfilled
from schemas.books import Books
from schemas.lifecycle import OrderState
from schemas.orders import Outcome, Rebalance
from schemas.settings.fund import Execution, FundSettings
from schemas.settings.workspace import Settings
from service.fund.alerts import rebalance_alerts
from service.fund.gate import restate
from service.fund.step import choose_trade, remember
from service.fund.triggers import Trigger
from service.market.view import Market

log = structlog.get_logger()


def may_trade(
    connection: Connection, fund: FundRow, settings: FundSettings, trade_date: date, as_of: date | None
) -> bool:
    """Whether orders for that day would be in time. A replay knows no close after `as_of`."""
    if settings.execution is Execution.PAPER:
        return True
    return min(newest_close(connection, fund) or date.min, as_of or date.max) < trade_date


def store_decision(
    connection: Connection,
    settings: Settings,
    fund: FundRow,
    rebalance: Rebalance,
    books: Books,
    as_of: date | None,
) -> None:
    """Its files are queued unless it needs approval. They reach the folder after this transaction commits."""
    own = settings.fund(fund.name)
    state = released_state(own)
    if own.require_approval and rebalance.orders:
        state = OrderState.AWAITING_APPROVAL
    newest = newest_close(connection, fund) if as_of else None
    store_rebalance(
        connection,
        fund,
        rebalance,
        state,
        settings_id=store_settings(connection, fund, own, settings.market),
        code_version=code_version(),
        replayed_to=newest if newest and as_of and newest > as_of else None,
    )
    if rebalance.orders:
        terms = read_terms(connection, rebalance.orders, own, rebalance.date, rebalance.trade_date)
        orders, notes = restate(rebalance.orders, terms, books.positions)
        if notes:
            record_terms(connection, fund, rebalance.date, orders, notes)
            rebalance = replace(rebalance, orders=orders, notes=(*rebalance.notes, *notes))
    if rebalance.has_file and state is not OrderState.AWAITING_APPROVAL:
        queue_files(connection, fund, rebalance.date, order_files(connection, settings, fund, rebalance))


def released_state(settings: FundSettings) -> OrderState:
    return OrderState.QUEUED if settings.execution is Execution.MANUAL else OrderState.SIMULATED


def can_still_decide(
    connection: Connection, fund: FundRow, settings: FundSettings, trade_date: date, as_of: date | None
) -> bool:
    """A close has one order file at most, and none once the next close is known."""
    earlier = read_rebalance(connection, fund, fund.last_day, cancelled=True)
    return not (earlier and earlier.has_file) and may_trade(connection, fund, settings, trade_date, as_of)


def decide_now(
    connection: Connection,
    settings: Settings,
    fund: FundRow,
    market: Market,
    *,
    due: Trigger | None = None,
    as_of: date | None = None,
) -> Rebalance | None:
    """Decide at the locked fund's last close, for `due` or for flows that came after it was booked.

    The decision is stored only if it has orders.
    """
    own, day = fund.complete(settings.fund(fund.name)), fund.last_day
    if day is None or day not in market.days:
        return None
    view, open_orders = market.on(day), read_open_orders(connection, fund, day)
    trade_date = market.calendar.after(day)
    pending = read_pending(connection, fund, own, day, trade_date, open_orders, view.trade_dates())
    news = pending.flows or pending.subscribed or pending.full_redemption or pending.unsettled
    if not (due or news or read_valuation(connection, fund, day).cash < 0):
        return None
    if not can_still_decide(connection, fund, own, view.first_trade_date, as_of):
        return None

    state = read_state(connection, fund)
    pending = replace(pending, unfilled=read_unfilled(connection, fund, day) if due else ())
    rebalance = choose_trade(state, due, view, own, pending, flows_only=True)
    if rebalance and rebalance.orders:
        forget_idle_decision(connection, fund, day)
        store_decision(connection, settings, fund, rebalance, state.books, as_of)
        owe(connection, fund, remember(state.rebalancing, due, rebalance).owed)
        raise_alerts(connection, rebalance_alerts(rebalance, own))
        touch_fund(connection, fund)
        log_decision(rebalance)
    return rebalance


def log_decision(rebalance: Rebalance) -> None:
    (log.warning if rebalance.outcome is Outcome.BLOCKED else log.info)(
        f"rebalance.{rebalance.outcome}",
        reason=rebalance.reason,
        explanation=rebalance.explanation,
        orders=len(rebalance.orders),
        turnover=rebalance.turnover,
        predicted_tracking_error=rebalance.predicted_after,
        notes=rebalance.notes,
    )


@cache
def code_version() -> str:
    return version("trackline")


def past_day_warning(rebalance: Rebalance) -> str:
    return (
        f"the orders of {rebalance.date} are for {rebalance.trade_date}, a past day whose close is stored: "
        "this is a replay, so do not send them"
    )
