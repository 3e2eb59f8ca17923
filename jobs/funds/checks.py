"""The health checks of one fund. Each yields its problems with their next steps, or none if it passes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from db.health import FundFacts
from jobs.text import counted, listed
from schemas.alerts import AlertKind
from schemas.lifecycle import AT_THE_BROKER, OrderRecord, OrderState
from schemas.limits import Standing, describe
from schemas.money import ZERO, cents, exact
from schemas.orders import Order, Reason, Side
from schemas.settings.fund import Execution, FundSettings
from service.fund.alerts import FEWEST_RETURNS
from service.fund.limits.cure import is_cured
from service.fund.triggers import PRESSING_OVERDRAFT
from service.trading.settlement import missing_fills, remainder

IDLE_CASH = Decimal("0.1")
GEARING = Decimal("0.1")
"""These two are shares of NAV."""


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A fund as the checks see it."""

    facts: FundFacts
    settings: FundSettings
    now: datetime
    last_day: date | None = None
    live: Sequence[OrderRecord] = ()
    overdue: frozenset[str] = frozenset()
    """The unsettled orders that the books no longer count as open."""
    unfilled: Sequence[Order] = ()
    held_fills: int = 0
    overtaken: str | None = None
    """Why orders that have left, and have yet to trade, would not pass the gate as they are."""
    winding_up: bool = False
    breaches: Sequence[Standing] = ()
    """The limits that the last close broke, or that could not be measured."""

    @property
    def unsettled(self) -> list[OrderRecord]:
        return [record for record in self.live if record.state in AT_THE_BROKER]

    def open_value(self, side: Side) -> Decimal:
        """What the live and the open paper orders of one side are worth."""
        left = (remainder(r, self.last_day or date.min) for r in self.live if r.order.side is side)
        paper = self.facts.paper_purchases if side is Side.BUY else self.facts.paper_sales
        return cents(sum((order.value for order in left), paper))


def _run(fund: Subject) -> Iterator[str]:
    facts = fund.facts
    if facts.run_problem:
        yield facts.run_problem
    elif facts.run_due_at is None:
        yield "it has not been run yet: use `trackline run`"
    elif facts.run_due_at < fund.now:
        yield (
            f"a run was to have {'booked its next day' if fund.last_day else 'been made'} by "
            f"{facts.run_due_at:%Y-%m-%d %H:%M} UTC: see that prices arrive, "
            "and that `trackline run` or the service runs"
        )


def _calendar(fund: Subject) -> Iterator[str]:
    if fund.facts.calendar_problem:
        yield fund.facts.calendar_problem


def _currencies(fund: Subject) -> Iterator[str]:
    facts = fund.facts
    book = f"and book that with `trackline convert {facts.name}`"
    if facts.overdrawn:
        yield f"it owes {listed(facts.overdrawn)}: see that the broker has converted enough, {book}"
    elif fund.settings.execution is Execution.PAPER or not facts.balances:
        return
    elif fund.winding_up and not fund.live:
        yield f"its payout waits while it has {listed(facts.balances)}: have it all converted, {book}"
    elif facts.unconverted > max(facts.nav, ZERO) / 1000:
        yield (
            f"its own currency is overdrawn while it has {listed(facts.balances)}: "
            f"see that the broker has converted enough, {book}"
        )


def _books(fund: Subject) -> Iterator[str]:
    if sources := fund.facts.unapplied:
        yield (
            f"input for days that are booked has not been applied, from {listed(sources)}: "
            "use `trackline run`"
        )


def _prices(fund: Subject) -> Iterator[str]:
    if symbols := fund.facts.unpriced:
        yield (
            f"no good close on {fund.last_day}, or an action in doubt, for {listed(symbols)}: "
            "load what is missing, or see `trackline quarantine`"
        )


def _fills(fund: Subject) -> Iterator[str]:
    if fund.held_fills:
        yield (
            f"{counted(fund.held_fills, 'fill')} in quarantine may be true: "
            "accept or reject in `trackline quarantine`"
        )


def _reconciliation(fund: Subject) -> Iterator[str]:
    if breaks := fund.facts.breaks:
        yield (
            f"the broker's statement differs in {listed(breaks)}: see `trackline reconcile {fund.facts.name}`"
        )


def _approval(fund: Subject) -> Iterator[str]:
    for day, orders in _by_day(r.order for r in fund.live if r.state is OrderState.AWAITING_APPROVAL):
        yield f"{orders} of {day} awaiting `trackline orders approve {fund.facts.name} {day}`"


def _delivery(fund: Subject) -> Iterator[str]:
    day, refusal = fund.facts.undelivered, fund.facts.refusal
    if refusal:
        yield f"the gate holds back the orders of {day}: {refusal}"
    elif day:
        yield (
            f"the files of {day} have not reached the orders folder: see that it is writable, "
            "and use `trackline run`"
        )


def _sent_orders(fund: Subject) -> Iterator[str]:
    if fund.overtaken:
        yield f"the orders of {fund.last_day} have left, so tell the trader at once: {fund.overtaken}"


def _settlement(fund: Subject) -> Iterator[str]:
    late = (r.order for r in fund.unsettled if r.order.order_id in fund.overdue and not missing_fills(r))
    for day, orders in _by_day(late):
        yield (
            f"{orders} of {day} expired unsettled, and may have traded: load the broker's fills, report or "
            f"statement, or ask the broker and use `trackline orders settle {fund.facts.name}`"
        )
    if short := [
        f"{missing_fills(r):,} shares of {r.order.order_id}" for r in fund.unsettled if missing_fills(r)
    ]:
        yield f"the broker reports trades whose fills are not loaded, {listed(short)}: load them"


def _unfilled(fund: Subject) -> Iterator[str]:
    name = fund.facts.name
    if fund.facts.owed or fund.winding_up:
        return
    for day, orders in _by_day(fund.unfilled):
        yield (
            f"{orders} of {day} expired or ended with shares unfilled: use `trackline orders resend {name}`, "
            f"or `trackline orders cancel {name} --unfilled` to do without"
        )
    if fund.facts.paper_expired:
        yield (
            f"{counted(fund.facts.paper_expired, 'order')} expired for want of a price: "
            f"use `trackline orders request {name}`"
        )


def _rebalance(fund: Subject) -> Iterator[str]:
    facts = fund.facts
    if facts.blocked:
        yield facts.blocked
    elif facts.later_statement and not fund.live and (facts.owed or fund.winding_up or facts.cash < 0):
        yield (
            f"no order is made while the statement of {facts.later_statement} is ahead of the books: "
            "load the closes up to that day, or wait for them if its date is a slip"
        )
    elif (
        facts.owed
        and facts.owed == facts.owed_before != Reason.REMAINDER
        and not (fund.live or fund.winding_up)
    ):
        yield (
            f"a rebalance ({facts.owed}) is owed and was not made: "
            f"see `trackline explain {facts.name} {fund.last_day}`"
        )


def _cash(fund: Subject) -> Iterator[str]:
    facts, settings = fund.facts, fund.settings
    nav, expected = max(facts.nav, ZERO), facts.flows_to_come * settings.triggers.flows
    after = facts.cash - fund.open_value(Side.BUY) + fund.open_value(Side.SELL)
    tolerated = max(
        exact(max(settings.triggers.overdraft, PRESSING_OVERDRAFT)) * nav, settings.cash_tolerance
    )
    idle = max(IDLE_CASH, exact(settings.triggers.idle_cash or 0)) + exact(settings.orders.cash_buffer)
    if (shortfall := -after - max(expected, ZERO)) > tolerated and not facts.breaks:
        yield (
            f"cash is overdrawn by {shortfall:,} even if every order fills: "
            "see what keeps names from being sold, or adjust"
        )
    elif facts.cash < -max(GEARING * nav, tolerated):
        yield (
            f"cash is overdrawn by {-facts.cash:,} on a NAV of {facts.nav:,} until its sales are booked: "
            "see that they trade"
        )
    elif fund.winding_up or facts.owed or fund.unfilled or facts.breaks or fund.overtaken:
        return
    elif nav and (spare := after + min(facts.flows_to_come, ZERO)) > idle * nav:
        yield f"{spare:,} lies idle, {spare / nav:.0%} of NAV: use `trackline orders request {facts.name}`"


def _limits(fund: Subject) -> Iterator[str]:
    name, cured, left = fund.facts.name, list[str](), list[str]()
    for each in () if fund.winding_up else fund.breaches:
        if each.value is None or each.bound is None:
            yield f"a limit could not be measured on {fund.last_day}: {each.subject}"
        else:
            breach = f"{describe(each.rule, each.subject, each.value, each.bound)}, by {each.cause}"
            (cured if is_cured(each.rule, fund.settings) else left).append(breach)
    if cured:
        yield (
            f"on {fund.last_day}, {listed(cured, '; ')}: see that a cure trades, or what stops it, "
            f"with `trackline explain {name} {fund.last_day}`"
        )
    if left:
        yield (
            f"on {fund.last_day}, {listed(left, '; ')}: use `trackline orders request {name}`, "
            "or set `triggers.limits = true` to have such breaches cured"
        )


def _tracking(fund: Subject) -> Iterator[str]:
    error, limit = fund.facts.rolling_tracking_error, fund.settings.tracking_error_limit
    if error and limit and error > limit and fund.facts.periods >= FEWEST_RETURNS:
        yield f"tracking error is {error:.2%}, and the limit is {limit:.2%}: tell the portfolio manager"


@dataclass(frozen=True)
class Rule:
    problems: Callable[[Subject], Iterator[str]]
    told_by: tuple[AlertKind, ...] = ()
    """Conditions that are raised where their cause is met. While one is open, the check fails too."""
    alert: AlertKind | None = AlertKind.CHECK_FAILED
    """What a run raises if the check fails and none of those is open. None where that is told as news."""


RULES = {
    "run": Rule(_run, (AlertKind.JOB_FAILED,), alert=None),
    "calendar": Rule(_calendar),
    "books": Rule(_books, alert=None),
    "prices": Rule(_prices, (AlertKind.SUSPECT_PRICE, AlertKind.STOPPED_PRICING, AlertKind.UNPRICED_MEMBER)),
    "currencies": Rule(_currencies, (AlertKind.STALE_RATE,)),
    "fills": Rule(_fills),
    "reconciliation": Rule(_reconciliation, (AlertKind.RECONCILIATION_BREAK,)),
    "rebalance": Rule(_rebalance, (AlertKind.REBALANCE_BLOCKED,)),
    "approval": Rule(_approval, alert=None),
    "delivery": Rule(_delivery, (AlertKind.DELIVERY_FAILED,)),
    "sent_orders": Rule(_sent_orders),
    "settlement": Rule(_settlement, alert=AlertKind.UNSETTLED_ORDERS),
    "unfilled": Rule(_unfilled),
    "cash": Rule(_cash),
    "limits": Rule(_limits),
    "tracking": Rule(_tracking, (AlertKind.TRACKING_ERROR,)),
}


def _by_day(orders: Iterable[Order]) -> list[tuple[date, str]]:
    return [(day, counted(count, "order")) for day, count in sorted(Counter(o.date for o in orders).items())]
