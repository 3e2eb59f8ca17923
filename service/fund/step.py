"""The step: one fund, one trading day. The daily job stores the result; a backtest keeps it in memory."""

from dataclasses import replace

from schemas.books import Agenda, Day, DayInputs, FundState, OpenOrder
from schemas.orders import Outcome, Reason, Rebalance
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.close import close_books
from service.fund.rebalance import decide
from service.fund.triggers import Occasion, scheduled, triggered
from service.fund.watch import rebalance_alerts
from service.market.schedule import next_rebalance
from service.market.view import MarketView
from service.trading.reconcile import disputed


def step(state: FundState, view: MarketView, settings: FundSettings, inputs: DayInputs) -> Day:
    close = close_books(state, view, settings, inputs)
    books, valuation, agenda = close.books, close.valuation, state.agenda
    previous = state.books.valuation.date if state.books.valuation else None
    account = Account.of(books, valuation, inputs.locked | disputed(books, inputs.statement))

    occasion = scheduled(agenda, previous, view, settings)
    rebalance = None
    if valuation.complete and inputs.may_trade:
        occasion = occasion or triggered(agenda, account, view, settings)
        rebalance = decide(state, account, occasion, view, settings) if occasion else None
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
    agenda = replace(_remember(agenda, occasion, rebalance), next_rebalance=upcoming)
    return Day(
        close=close, rebalance=rebalance, alerts=alerts, state=replace(state, books=books, agenda=agenda)
    )


def refusal_to_open(day: Day, settings: FundSettings) -> str | None:
    """Why a first day must not be booked. Settings and data can be put right while nothing rests on them."""
    if not day.close.valuation.complete:
        return f"{day.date} has no {settings.benchmark} level or too few prices: load them, or move inception"
    if day.rebalance and day.rebalance.outcome is Outcome.BLOCKED:
        return day.rebalance.explanation
    return None


def _remember(agenda: Agenda, occasion: Occasion | None, rebalance: Rebalance | None) -> Agenda:
    if rebalance is None or rebalance.outcome is Outcome.BLOCKED:
        # A trigger is not owed: it is simply tested again the next day.
        return replace(agenda, owed=occasion.reason) if occasion and occasion.reason.planned else agenda
    if rebalance.target:
        agenda = replace(agenda, target=rebalance.target, target_date=rebalance.date)
    return replace(
        agenda,
        owed=Reason.REMAINDER if rebalance.unfinished else None,
        decided_on=rebalance.date,
        in_vain=None if rebalance.orders else rebalance.reason,
    )
