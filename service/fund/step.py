"""The step: one fund, one trading day. The daily job stores the result; a backtest keeps it in memory."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

from schemas.books import Day, DayInputs, FundState, OpenOrder, RebalanceState
from schemas.orders import Outcome, Reason, Rebalance
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.alerts import rebalance_alerts
from service.fund.close import close_books
from service.fund.rebalance import decide
from service.fund.reconcile import disputed
from service.fund.triggers import Trigger, scheduled, triggered
from service.market.schedule import next_rebalance
from service.market.view import Market, MarketView

TakeStep = Callable[[Market, FundState, date, FundSettings, DayInputs], Day]
"""`take_step`, or something that has it run elsewhere."""


def step(state: FundState, view: MarketView, settings: FundSettings, inputs: DayInputs) -> Day:
    close = close_books(state, view, settings, inputs)
    books, valuation, rebalancing = close.books, close.valuation, state.rebalancing
    previous = state.books.valuation.date if state.books.valuation else None
    account = Account.of(books, valuation, inputs.locked | disputed(books, inputs.statement))

    trigger = scheduled(rebalancing, previous, view, settings)
    rebalance = None
    if valuation.complete and inputs.may_trade:
        trigger = trigger or triggered(rebalancing, account, view, settings)
        rebalance = decide(state, account, trigger, view, settings) if trigger else None
    if rebalance and rebalance.outcome is Outcome.BLOCKED and books.open_orders:
        rebalance = None  # the names that open orders freeze may be all that is in the way, so wait for them

    alerts = close.alerts
    if rebalance:
        alerts += tuple(rebalance_alerts(rebalance, settings))
        released = not settings.require_approval
        issued = (
            OpenOrder(order=order, remaining=order.shares, released=released) for order in rebalance.orders
        )
        books = replace(books, open_orders=(*books.open_orders, *issued))
    upcoming = next_rebalance(settings.rebalance, view.calendar, settings.inception, view.day)
    rebalancing = replace(_remember(rebalancing, trigger, rebalance), next_rebalance=upcoming)
    return Day(
        close=close,
        rebalance=rebalance,
        alerts=alerts,
        state=replace(state, books=books, rebalancing=rebalancing),
    )


def refusal_to_open(day: Day, settings: FundSettings) -> str | None:
    """Why a first day must not be booked. Settings and data can be put right while nothing rests on them."""
    if not day.close.valuation.complete:
        return f"{day.date} has no {settings.benchmark} level or too few prices: load them, or move inception"
    if day.rebalance and day.rebalance.outcome is Outcome.BLOCKED:
        return day.rebalance.explanation
    return None


def _remember(
    rebalancing: RebalanceState, trigger: Trigger | None, rebalance: Rebalance | None
) -> RebalanceState:
    if rebalance is None or rebalance.outcome is Outcome.BLOCKED:
        # A trigger is not owed: it is simply tested again the next day.
        return (
            replace(rebalancing, owed=trigger.reason) if trigger and trigger.reason.planned else rebalancing
        )
    if rebalance.target:
        rebalancing = replace(rebalancing, target=rebalance.target, target_date=rebalance.date)
    return replace(
        rebalancing,
        owed=Reason.REMAINDER if rebalance.unfinished else None,
        decided_on=rebalance.date,
        no_trade_reason=None if rebalance.orders else rebalance.reason,
    )


def take_step(market: Market, state: FundState, day: date, settings: FundSettings, inputs: DayInputs) -> Day:
    return step(state, market.on(day), settings, inputs)
