"""Whether a fund trades today, and why."""

from dataclasses import dataclass
from datetime import date

from schemas.books import Agenda
from schemas.errors import DataError
from schemas.orders import Reason
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.stance import take_stance
from service.market.schedule import next_rebalance
from service.market.view import MarketView
from service.tracking.design import estimate_risk


@dataclass(frozen=True)
class Occasion:
    reason: Reason
    explanation: str


def scheduled(
    agenda: Agenda, previous: date | None, view: MarketView, settings: FundSettings
) -> Occasion | None:
    """The rebalance that the calendar calls for today, or one that is still owed."""
    if previous is None:
        return Occasion(Reason.INCEPTION, "The fund opens.")
    if agenda.owed is Reason.INCEPTION:
        return Occasion(Reason.INCEPTION, "The first portfolio could not be ordered earlier.")
    if agenda.owed is Reason.REQUEST:
        return Occasion(Reason.REQUEST, "An operator asked for it.")
    if next_rebalance(settings.rebalance, view.calendar, settings.inception, previous) == view.day:
        return Occasion(Reason.CALENDAR, "This is a date of the rebalance calendar.")
    planned = agenda.next_rebalance
    if planned and planned < view.day:
        return Occasion(
            Reason.CALENDAR, f"The rebalance of {planned} fell on a day when the exchange was closed."
        )
    if agenda.owed is Reason.CALENDAR:
        return Occasion(Reason.CALENDAR, "The last calendar rebalance could not be made on its date.")
    return None


def triggered(agenda: Agenda, account: Account, view: MarketView, settings: FundSettings) -> Occasion | None:
    """The most pressing reason to trade between calendar dates. None counts while orders are open."""
    if account.open_orders:
        return None
    if account.nav <= 0:
        sellable = any(map(view.is_tradable, account.positions.keys() - account.locked))
        return Occasion(Reason.OVERDRAFT, "Redemptions have taken the whole NAV.") if sellable else None
    if agenda.owed is Reason.REMAINDER:
        return Occasion(Reason.REMAINDER, "The volume cap left part of an earlier rebalance undone.")

    limits, nav = settings.triggers, float(account.nav)
    rested = not agenda.decided_on or agenda.decided_on <= view.calendar.before(
        view.day, limits.cooldown_days
    )
    resting = None if rested else agenda.in_vain
    cash = float(account.cash) / nav
    idle = cash - float(account.reserve(settings)) / nav

    if -cash > limits.overdraft and resting is not Reason.OVERDRAFT:
        return Occasion(Reason.OVERDRAFT, f"Cash is overdrawn by {-cash:.2%} of NAV.")
    if limits.index_exit and resting is not Reason.INDEX_EXIT:
        outside = account.positions.keys() - view.members(account.benchmark_id) - account.locked
        if leavers := sorted(view.symbol(identity) for identity in outside if view.is_tradable(identity)):
            return Occasion(Reason.INDEX_EXIT, f"No longer in the index: {', '.join(leavers)}.")
    if limits.idle_cash and idle > limits.idle_cash and resting is not Reason.IDLE_CASH:
        return Occasion(
            Reason.IDLE_CASH, f"Idle cash is {idle:.2%} of NAV; the limit is {limits.idle_cash:.2%}."
        )
    if limits.drift and rested and (drift := _drift(agenda, account)) > limits.drift:
        return Occasion(
            Reason.DRIFT, f"Weights are {drift:.2%} from their target; the limit is {limits.drift:.2%}."
        )
    if (limit := limits.tracking_error) and rested:
        try:
            stance = take_stance(account, view, settings)
            error = estimate_risk(stance.problem, settings.strategy).tracking_error(
                stance.weights(stance.held)
            )
        except DataError:
            # The rebalance meets the same fault, and records it as a block instead of stopping the books.
            return Occasion(Reason.TRACKING_ERROR, "Tracking error cannot be predicted.")
        if error > limit:
            return Occasion(
                Reason.TRACKING_ERROR, f"Predicted tracking error is {error:.2%}; the limit is {limit:.2%}."
            )
    return None


def _drift(agenda: Agenda, account: Account) -> float:
    """Half the distance between the last target and the holdings, as shares of the money in stocks."""
    values = {identity: float(position.value) for identity, position in account.positions.items()}
    total = sum(sorted(values.values())) or 1.0
    gaps = (
        abs(values.get(i, 0.0) / total - agenda.target.get(i, 0.0))
        for i in values.keys() | agenda.target.keys()
    )
    return sum(sorted(gaps)) / 2
