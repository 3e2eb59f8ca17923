"""The step: one fund, one trading day. The daily job stores the result; a backtest keeps it in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

from schemas.books import Day, DayInputs, FundState, OpenOrder, Pending, RebalanceState
from schemas.limits import Standing
from schemas.orders import Outcome, Reason, Rebalance
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.alerts import rebalance_alerts
from service.fund.books.close import close_books
from service.fund.books.reconcile import disputed
from service.fund.limits.cure import needs_cure
from service.fund.limits.watch import check_limits
from service.fund.rebalance import decide
from service.fund.triggers import Trigger, index_changes, needs_cash, needs_investing, scheduled, triggered
from service.market.schedule import next_rebalance
from service.market.view import Market, MarketView

TakeStep = Callable[[Market, FundState, date, FundSettings, DayInputs], Day]
"""`take_step`, or something that has it run elsewhere."""


def step(state: FundState, view: MarketView, settings: FundSettings, inputs: DayInputs) -> Day:
    close = close_books(state, view, settings, inputs)
    previous = state.books.valuation.date if state.books.valuation else None
    state, pending = replace(state, books=close.books), inputs.pending
    if inputs.statement:
        breaks = disputed(close.books, inputs.statement, settings.cash_tolerance, view.fx(settings.currency))
        if all(line.symbol for line in inputs.statement):  # it says nothing of cash
            breaks += tuple(gap for gap in pending.breaks if gap.symbol is None)
        pending = replace(pending, breaks=breaks)

    limits = check_limits(close, view, settings, pending.symbols_since)
    due = scheduled(state.rebalancing, previous, view, settings)
    rebalance = None
    if close.valuation.complete and inputs.may_trade:
        rebalance = choose_trade(state, due, view, settings, pending, limits=limits)

    upcoming = next_rebalance(settings.rebalance, view.calendar, settings.inception, view.day)
    rebalancing = replace(remember(state.rebalancing, due, rebalance), next_rebalance=upcoming)
    issued = (
        OpenOrder(order=order, remaining=order.shares, released=not settings.require_approval)
        for order in (rebalance.orders if rebalance else ())
    )
    books = replace(close.books, open_orders=(*close.books.open_orders, *issued))
    return Day(
        close=close,
        limits=limits,
        rebalance=rebalance,
        alerts=(*close.alerts, *(rebalance_alerts(rebalance, settings) if rebalance else ())),
        state=replace(state, books=books, rebalancing=rebalancing),
    )


def choose_trade(
    state: FundState,
    due: Trigger | None,
    view: MarketView,
    settings: FundSettings,
    pending: Pending,
    *,
    limits: Sequence[Standing] = (),
    flows_only: bool = False,
) -> Rebalance | None:
    """The decision at the close that `state` has reached. `due` is the rebalance that is planned for it."""
    account = Account.of(
        state.books, pending, settings, view.calendar.after(view.day), view.close, view.fx(settings.currency)
    )
    raising = needs_cash(state.rebalancing, account, view, settings)
    curing = needs_cure(limits, account, view, settings, pending)
    trigger = None if account.winding_up else due
    if trigger is None and not flows_only:
        trigger = index_changes(account, view, settings)
    if trigger is None and not flows_only:
        trigger = triggered(state.rebalancing, account, view, settings)
        # The rest of a rebalance raises cash as it goes, and so does a planned one. No other comes first.
        trigger = raising if raising and trigger and trigger.reason is not Reason.REMAINDER else trigger
    trigger = trigger or raising or needs_investing(account, pending.subscribed, settings)
    # A new portfolio cures a breach as it goes, and a cure raises cash. Any other trade waits for the cure.
    designs = (
        trigger and not trigger.reason.partial and trigger.reason not in (Reason.REMAINDER, Reason.RESEND)
    )
    in_order = (trigger, curing, raising) if designs else (curing, trigger, raising)
    decisions = (
        decide(state, account, each, view, settings, pending) for each in dict.fromkeys(in_order) if each
    )
    if (rebalance := next(decisions, None)) is None:
        return None
    if not rebalance.orders:
        rebalance = next((other for other in decisions if other.orders), rebalance)
    # The names that open orders freeze may be all that is in the way, so wait for them.
    waits = rebalance.outcome is Outcome.BLOCKED or not (rebalance.orders or rebalance.reason.planned)
    return None if waits and account.open_orders else rebalance


def refusal_to_open(day: Day, settings: FundSettings) -> str | None:
    """Why a first day must not be booked. Settings and data can be put right while nothing rests on them."""
    if not day.close.valuation.complete:
        return f"{day.date} has no {settings.benchmark} level or too few prices: load them, or move inception"
    if day.rebalance and day.rebalance.outcome is Outcome.BLOCKED:
        return day.rebalance.explanation
    return None


def remember(rebalancing: RebalanceState, due: Trigger | None, rebalance: Rebalance | None) -> RebalanceState:
    """A planned rebalance is owed until it is made. Any other trigger is simply tested again the next day."""
    owed = due.reason if due else rebalancing.owed
    if rebalance is None or rebalance.outcome is Outcome.BLOCKED:
        return replace(rebalancing, owed=owed)
    if rebalance.target:
        rebalancing = replace(rebalancing, target=rebalance.target, target_date=rebalance.date)
    still_owed = owed if rebalance.reason.partial else None
    return replace(
        rebalancing,
        owed=still_owed or (Reason.REMAINDER if rebalance.unfinished else None),
        decided_on=rebalance.date,
        no_trade_reason=None if rebalance.orders else rebalance.reason,
    )


def take_step(market: Market, state: FundState, day: date, settings: FundSettings, inputs: DayInputs) -> Day:
    return step(state, market.on(day), settings, inputs)
