"""Whether a fund trades today, and why."""

from dataclasses import dataclass
from datetime import date

from schemas.books import RebalanceState
from schemas.errors import DataError
from schemas.orders import Reason
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.pro_forma import build_pro_forma, lookalikes_held
from service.market.schedule import next_rebalance
from service.market.view import MarketView
from service.tracking.design import estimate_risk


@dataclass(frozen=True)
class Trigger:
    reason: Reason
    explanation: str


RESEND = Trigger(Reason.RESEND, "An operator asked for what did not fill to be sent again.")
PRESSING_OVERDRAFT = 0.01
"""Above this share of NAV, sales are tried every day, even if the last attempt found none."""


def scheduled(
    rebalancing: RebalanceState, previous: date | None, view: MarketView, settings: FundSettings
) -> Trigger | None:
    """The rebalance that the calendar calls for today, or one that is still owed."""
    if previous is None:
        return Trigger(Reason.INCEPTION, "The fund opens.")
    if rebalancing.owed is Reason.INCEPTION:
        return Trigger(Reason.INCEPTION, "The first portfolio could not be ordered earlier.")
    if rebalancing.owed is Reason.REQUEST:
        return Trigger(Reason.REQUEST, "An operator asked for it.")
    if next_rebalance(settings.rebalance, view.calendar, settings.inception, previous) == view.day:
        return Trigger(Reason.CALENDAR, "This is a date of the rebalance calendar.")
    planned = rebalancing.next_rebalance
    if planned and planned < view.day:
        return Trigger(
            Reason.CALENDAR, f"The rebalance of {planned} fell on a day when the exchange was closed."
        )
    if rebalancing.owed is Reason.CALENDAR:
        return Trigger(Reason.CALENDAR, "The last calendar rebalance could not be made on its date.")
    if rebalancing.owed is Reason.RESEND:
        return RESEND
    return None


def needs_cash(
    rebalancing: RebalanceState, account: Account, view: MarketView, settings: FundSettings
) -> Trigger | None:
    """The reason to sell for cash. It waits for nothing: whatever names are free to trade are sold."""
    sellable = any(map(view.is_tradable, account.positions.keys() - account.frozen.keys()))
    if account.winding_up:
        return Trigger(Reason.FULL_REDEMPTION, "The fund is redeemed in full.") if sellable else None
    if account.nav <= 0:
        return Trigger(Reason.OVERDRAFT, "Redemptions have taken the whole NAV.") if sellable else None

    overdraft = float(account.overdraft / account.nav)
    if account.expected_flow < 0 < overdraft:
        return Trigger(Reason.FLOW, f"A redemption of {-account.expected_flow:,} leaves at the next close.")
    limit = settings.triggers.overdraft
    if _cooling_down(rebalancing, view, settings) and rebalancing.no_trade_reason is Reason.OVERDRAFT:
        limit = max(limit, PRESSING_OVERDRAFT)
    return (
        Trigger(Reason.OVERDRAFT, f"Cash is overdrawn by {overdraft:.2%} of NAV.")
        if overdraft > limit
        else None
    )


def needs_investing(account: Account, subscribed: bool, settings: FundSettings) -> Trigger | None:
    """A subscription waits for the open orders, or it would all go into the few names that are free."""
    wanted = settings.triggers.flows and subscribed and not (account.open_orders or account.winding_up)
    if wanted and account.nav > 0 and (idle := _idle(account, settings)) > settings.triggers.overdraft:
        return Trigger(Reason.FLOW, f"Subscriptions leave {idle:.2%} of NAV to invest.")
    return None


def index_changes(account: Account, view: MarketView, settings: FundSettings) -> Trigger | None:
    """Tomorrow's announced changes. Their day comes only once, so they do not wait for open orders."""
    if not settings.triggers.index_changes or account.winding_up or account.nav <= 0:
        return None
    now, ahead = view.members(account.benchmark_id), view.members_ahead(account.benchmark_id)
    changes = [
        *sorted(f"{view.symbol(identity)} joins" for identity in ahead - now),
        *sorted(f"{view.symbol(identity)} leaves" for identity in (now - ahead) & account.positions.keys()),
    ]
    if not changes:
        return None
    return Trigger(Reason.INDEX_CHANGE, f"The index changes on the trade date: {', '.join(changes)}.")


def triggered(
    rebalancing: RebalanceState, account: Account, view: MarketView, settings: FundSettings
) -> Trigger | None:
    """The most pressing reason to improve the portfolio between calendar dates, once no order is open."""
    if account.open_orders or account.winding_up or account.nav <= 0:
        return None
    if rebalancing.owed is Reason.REMAINDER:
        return Trigger(
            Reason.REMAINDER, "The volume cap, or a wait for cash, left part of a rebalance undone."
        )

    limits, idle = settings.triggers, _idle(account, settings)
    cooled_down = not _cooling_down(rebalancing, view, settings)
    fruitless = None if cooled_down else rebalancing.no_trade_reason

    if limits.index_exit and fruitless is not Reason.INDEX_EXIT:
        outside = account.positions.keys() - view.members_ahead(account.benchmark_id) - account.frozen.keys()
        outside -= lookalikes_held(account, view).keys() if outside else set()
        if leavers := sorted(view.symbol(identity) for identity in outside if view.is_tradable(identity)):
            return Trigger(Reason.INDEX_EXIT, f"No longer in the index: {', '.join(leavers)}.")
    if limits.idle_cash and idle > limits.idle_cash and fruitless is not Reason.IDLE_CASH:
        return Trigger(
            Reason.IDLE_CASH, f"Idle cash is {idle:.2%} of NAV; the limit is {limits.idle_cash:.2%}."
        )
    if limits.drift and cooled_down and (drift := _drift(rebalancing, account)) > limits.drift:
        return Trigger(
            Reason.DRIFT, f"Weights are {drift:.2%} from their target; the limit is {limits.drift:.2%}."
        )
    if (limit := limits.tracking_error) and cooled_down:
        try:
            pro_forma = build_pro_forma(account, view, settings)
            error = estimate_risk(pro_forma.problem, settings.strategy).tracking_error(
                pro_forma.weights(pro_forma.held)
            )
        except DataError:
            # The rebalance meets the same fault, and records it as a block instead of stopping the books.
            return Trigger(Reason.TRACKING_ERROR, "Tracking error cannot be predicted.")
        if error > limit:
            return Trigger(
                Reason.TRACKING_ERROR, f"Predicted tracking error is {error:.2%}; the limit is {limit:.2%}."
            )
    return None


def _cooling_down(rebalancing: RebalanceState, view: MarketView, settings: FundSettings) -> bool:
    since = view.calendar.before(view.day, settings.triggers.cooldown_days)
    return rebalancing.decided_on is not None and rebalancing.decided_on > since


def _idle(account: Account, settings: FundSettings) -> float:
    """The cash that could be invested, as a share of NAV."""
    return float((account.spendable_cash - account.reserve(settings)) / account.nav)


def _drift(rebalancing: RebalanceState, account: Account) -> float:
    """Half the distance between the last target and the holdings, as shares of the money in stocks."""
    values = {identity: float(position.value) for identity, position in account.positions.items()}
    total = sum(sorted(values.values())) or 1.0
    gaps = (
        abs(values.get(i, 0.0) / total - rebalancing.target.get(i, 0.0))
        for i in values.keys() | rebalancing.target.keys()
    )
    return sum(sorted(gaps)) / 2
