"""What in a fund's day a person should hear about."""

from collections.abc import Iterator, Mapping, Sequence

from schemas.alerts import Alert, AlertKind
from schemas.books import (
    Books,
    Entry,
    EntryKind,
    OpenOrder,
    OrderEvent,
    OrderStatus,
    Position,
    Tracking,
    Valuation,
)
from schemas.money import major
from schemas.orders import Outcome, Rebalance
from schemas.settings.fund import Execution, FundSettings
from service.market.coherence import find_discord
from service.market.members import describe_unknown, unknown_members
from service.market.view import MarketView
from service.risk.metrics import ROLLING_PERIODS
from service.trading.tariffs import tariff_notes

CONDITIONS_OF_A_CLOSE = (
    AlertKind.SUSPECT_PRICE,
    AlertKind.STOPPED_PRICING,
    AlertKind.UNPRICED_MEMBER,
    AlertKind.STALE_RATE,
    AlertKind.TRACKING_ERROR,
)
DAILY_CONDITIONS = (*CONDITIONS_OF_A_CLOSE, AlertKind.REBALANCE_BLOCKED)
"""Each complete day raises these anew while they hold, so one that it does not raise has cleared."""

FEWEST_RETURNS = 21
"""A standard deviation of fewer returns than this is too noisy to wake anyone."""
UNKNOWN_WEIGHT = 0.01
"""The share of the index that may be without prices before a person must act."""


def price_alerts(
    positions: Mapping[int, Position], view: MarketView, settings: FundSettings, complete: bool
) -> Iterator[Alert]:
    if not complete:
        message = f"{view.day} has no {settings.benchmark} level or too few prices: valued at the last ones"
        yield Alert(kind=AlertKind.THIN_DATA, message=f"{message}, and not traded", lasting=False)
        return
    if discord := find_discord(view, view.benchmark_id(settings.benchmark)):
        yield Alert(kind=AlertKind.SUSPECT_PRICE, subject=settings.benchmark, message=discord)
    for identity, position in positions.items():
        if view.is_tradable(identity):
            continue
        symbol, suspect = view.symbol(identity), view.is_suspect(identity)
        yield Alert(
            kind=AlertKind.SUSPECT_PRICE if suspect else AlertKind.STOPPED_PRICING,
            subject=symbol,
            message=f"{symbol} has {price_problem(identity, view)} on {view.day}: "
            f"valued at {position.price} as of {position.priced_on}, and not traded",
        )


def rate_alerts(books: Books, view: MarketView, settings: FundSettings) -> Iterator[Alert]:
    """For each currency of the holdings, the cash and the benchmark whose rate is too old, or in doubt."""
    fx = view.fx(settings.currency)
    units = {position.currency for position in books.positions.values() if position.currency}
    units |= {*books.balances, view.unit(view.benchmark_id(settings.benchmark))}
    for currency in sorted({major(unit) for unit in units if not fx.is_known(unit)}):
        last = fx.worth(currency)
        valued = f"valued at the last good one, {last:.6g}, and " if last else ""
        message = (
            f"{currency} has no current rate to {fx.currency} on {view.day}: "
            f"what is in it is {valued}not traded. Load the rate, or settle it in quarantine"
        )
        yield Alert(kind=AlertKind.STALE_RATE, subject=currency, message=message)


def price_problem(identity: int, view: MarketView) -> str:
    """Why a name is not tradable."""
    if view.is_disputed(identity):
        return "an action in doubt"
    return "a suspect price" if view.is_suspect(identity) else "no price"


def member_alerts(
    last: Valuation | None, positions: Mapping[int, Position], view: MarketView, benchmark_id: int
) -> Iterator[Alert]:
    """A condition if the members with no prices are known to matter. If not, news: once, and each quarter."""
    # A holding that has stopped pricing has an alert of its own.
    unknown = [
        m for m in unknown_members(view, benchmark_id) if m.lookalikes or m.security_id not in positions
    ]
    if not unknown:
        return
    matters = bool(unknown[0].lookalikes) or sum(member.weight or 0 for member in unknown) >= UNKNOWN_WEIGHT
    new_quarter = last is None or (last.date.month - 1) // 3 != (view.day.month - 1) // 3
    joined = view.newcomers(benchmark_id)
    if matters or new_quarter:
        yield Alert(kind=AlertKind.UNPRICED_MEMBER, message=describe_unknown(unknown, view), lasting=matters)
    elif new := [member for member in unknown if member.security_id in joined]:
        yield Alert(kind=AlertKind.UNPRICED_MEMBER, message=describe_unknown(new, view), lasting=False)


def action_alerts(entries: Sequence[Entry], settings: FundSettings) -> Iterator[Alert]:
    for entry in entries:
        if entry.kind is EntryKind.RIGHTS and settings.execution is Execution.MANUAL:
            message = (
                f"{entry.reason}, booked as sold for {entry.cash:,} on {entry.pay_date or entry.date}. "
                "Have the broker sell them or take them up before they lapse, and adjust for any difference"
            )
            yield Alert(kind=AlertKind.RIGHTS_ISSUE, subject=entry.reference, message=message, lasting=False)
        elif entry.kind is EntryKind.CASH_OUT and entry.shares > 0:
            yield Alert(
                kind=AlertKind.STOPPED_PRICING, subject=entry.reference, message=entry.reason, lasting=False
            )


def order_alerts(
    events: Sequence[OrderEvent], orders: Sequence[OpenOrder], settings: FundSettings
) -> Iterator[Alert]:
    """One alert for all of the day's orders that did not simply fill."""
    notable = {OrderStatus.CANCELLED, OrderStatus.EXPIRED}
    if settings.execution is Execution.MANUAL:
        notable.add(OrderStatus.RESTATED)
    symbols = {waiting.order.order_id: waiting.order.symbol for waiting in orders}
    changes = [
        f"{e.order_id} ({symbols[e.order_id]}) {e.status}: {e.reason}" for e in events if e.status in notable
    ]
    if changes:
        more = f"; and {len(changes) - 5} more in ops.orders" if len(changes) > 5 else ""
        message = "; ".join(changes[:5]) + more
        yield Alert(kind=AlertKind.ORDER_CHANGED, subject=str(events[0].date), message=message, lasting=False)


def tracking_alerts(tracking: Tracking | None, settings: FundSettings) -> Iterator[Alert]:
    limit = settings.tracking_error_limit
    if limit and tracking and tracking.metrics.periods >= FEWEST_RETURNS:
        error = tracking.metrics.rolling_tracking_error or 0
        if error > limit:
            periods = min(tracking.metrics.periods, ROLLING_PERIODS)
            message = f"tracking error over the last {periods} days is {error:.2%}; the limit is {limit:.2%}"
            yield Alert(kind=AlertKind.TRACKING_ERROR, message=message)


def rebalance_alerts(rebalance: Rebalance, settings: FundSettings) -> Iterator[Alert]:
    fund, day = rebalance.fund, rebalance.date

    def news(kind: AlertKind, message: str) -> Alert:
        return Alert(kind=kind, fund=fund, date=day, subject=str(day), message=message, lasting=False)

    if rebalance.outcome is Outcome.BLOCKED:
        yield Alert(kind=AlertKind.REBALANCE_BLOCKED, fund=fund, date=day, message=rebalance.explanation)
    if rebalance.orders:
        waiting = f"; release them with `trackline orders approve {fund} {day}`" * settings.require_approval
        yield news(
            AlertKind.NEW_ORDERS,
            f"{len(rebalance.orders)} orders to trade on {rebalance.trade_days}{waiting}",
        )
    for note in tariff_notes(rebalance.orders, settings.costs):
        yield news(AlertKind.FOREIGN_TARIFF, note)
    if missed := [finding for finding in rebalance.findings if not finding.passed]:
        limits = "; ".join(f"{f.rule} {f.subject}".strip() + f" ({f.cause})" for f in missed[:5])
        yield news(
            AlertKind.COMPLIANCE, f"the orders of {day} cannot meet {len(missed)} of the limits: {limits}"
        )
