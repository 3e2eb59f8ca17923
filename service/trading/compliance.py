"""The check on a rounded order list. It shares the cost model with the rounding, and nothing else.

An order that must never be sent is refused outright. A limit of the mandate may be missed only if this module
finds for itself what put the limit out of reach.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.errors import SolverError
from schemas.market import Quote
from schemas.money import ZERO, exact
from schemas.orders import Finding, Side
from schemas.settings.trading import CostSettings, OrderSettings
from service.mandate.measure import Reading, continuous_readings, worsened
from service.trading.costs import trade_cost
from service.trading.request import Sizing, SizingRequest

TOLERANCE = 1e-6

DRIFT = "a cash trade does not mend what has drifted"
CURE = "a cure does not mend what else has drifted"
LOTS = "whole lots and min_order_value are too coarse to meet it"
RAISING = "cash had to be raised"


@dataclass(frozen=True, kw_only=True)
class _Facts:
    """The order list in weights, and what stood in its way."""

    request: SizingRequest
    before: Vector
    after: Vector
    cash: Decimal
    steps: Vector
    """The weight of each name's smallest order."""
    obstacles: dict[int, str]
    """Why a name could not reach its target today."""
    unsold: Mask
    """Names of which more could have been sold."""
    slack: float
    """How far whole lots, costs and cash that is not yet spendable can move a sum of weights."""

    @property
    def traded(self) -> Mask:
        return np.not_equal(self.after, self.before)

    @property
    def turnover(self) -> float:
        return float(np.abs(self.after - self.before).sum() / 2)

    @property
    def buying(self) -> bool:
        return bool(np.any(self.after > self.before))

    @property
    def raising(self) -> bool:
        return self.request.cash < self.request.reserve and not self.buying

    @property
    def excuse(self) -> str:
        """Why these orders need not mend a limit that drift has broken, if they need not."""
        return DRIFT if self.request.cash_only else CURE if self.request.cure else ""

    @property
    def first_obstacle(self) -> str:
        return next(iter(self.obstacles.values()), "")


def check_orders(
    request: SizingRequest, sizing: Sizing, orders: OrderSettings, costs: CostSettings
) -> tuple[Finding, ...]:
    """Measure every limit on the orders, or raise SolverError if they are not safe to send."""
    for name in np.flatnonzero(sizing.trades).tolist():
        shares, quote = int(sizing.trades[name]), request.quotes[name]
        fault = (
            _order_fault(request, name, shares, quote, orders)
            if quote and quote.price > 0
            else "has no price"
        )
        if fault:
            raise _refusal(f"the order for {shares:+,} {request.symbols[name]} {fault}")

    # Limits are measured as the settings state them, without the headroom that the rounding was given.
    facts = _facts(replace(request, mandate=request.mandate.stated or request.mandate), sizing, orders, costs)
    floors, caps = _worth_showing(list(_floors(facts))), _worth_showing(list(_caps(facts)))
    findings = (_cash(facts), *_activity(facts), *floors, *caps, *_groups(facts), *_continuous(facts))
    for finding in findings:
        if not (finding.passed or finding.cause):
            limit = f"{finding.rule} {finding.subject}".strip()
            raise _refusal(
                f"they break {limit} ({finding.value:.6g} against {finding.limit:.6g}) for no cause"
            )
    return findings


def _refusal(fault: str) -> SolverError:
    return SolverError(f"the orders failed their compliance check and were not issued: {fault}")


def _order_fault(
    request: SizingRequest, name: int, shares: int, quote: Quote, orders: OrderSettings
) -> str | None:
    closes = shares == -request.held[name]
    one_way = (shares > 0) == (request.cash >= request.reserve)
    faults = {
        "trades a frozen name": request.frozen[name] or request.mandate.fixed[name],
        "sells more than is held": -shares > request.held[name],
        "buys a name that is not in the target": shares > 0 and request.target[name] <= 0,
        "is not in whole lots": shares % request.lot_sizes[name] and not closes,
        "is below min_order_value": abs(shares) * quote.share_value < orders.min_order_value and not closes,
        "is above max_volume_share": abs(shares) > _volume_cap(orders, quote.volume),
        "goes the wrong way for a cash trade": request.cash_only and not one_way,
    }
    return next((fault for fault, found in faults.items() if found), None)


def _volume_cap(orders: OrderSettings, volume: float | None) -> float:
    if orders.max_volume_share is None or volume is None or np.isnan(volume):
        return np.inf
    return float(exact(orders.max_volume_share) * exact(volume))


def _facts(request: SizingRequest, sizing: Sizing, orders: OrderSettings, costs: CostSettings) -> _Facts:
    prices = np.array([float(quote.share_value) if quote else 0.0 for quote in request.quotes])
    before = request.held * prices / request.value
    steps = (request.lot_sizes * prices + float(orders.min_order_value)) / request.value
    involved = (request.held > 0) | (request.target > 0)
    target = np.clip(request.target, request.mandate.floor * (request.target > 0), request.mandate.cap)
    obstacles, unsold = {}, np.zeros_like(involved)
    for name in np.flatnonzero(involved).tolist():
        quote, symbol, lot = request.quotes[name], request.symbols[name], int(request.lot_sizes[name])
        gap = abs(target[name] - before[name])
        if request.frozen[name] or request.mandate.fixed[name] or quote is None or not quote.price:
            if abs(request.target[name] - before[name]) > TOLERANCE:
                obstacles[name] = f"{symbol} cannot trade today"
            continue
        held, cap = int(request.held[name]), _volume_cap(orders, quote.volume)
        if gap * request.value / prices[name] + lot / 2 > cap:
            obstacles[name] = f"max_volume_share limits the trade in {symbol}"
        largest_sale = held if held <= cap else int(cap) // lot * lot
        if largest_sale > -sizing.trades[name] and not _order_fault(
            request, name, -largest_sale, quote, orders
        ):
            unsold[name] = trade_cost(costs, Side.SELL, largest_sale, quote).cash > 0

    after = (request.held + sizing.trades) * prices / request.value
    priced = [
        trade_cost(costs, Side.BUY if shares > 0 else Side.SELL, abs(shares), quote)
        for shares, quote in zip(sizing.trades.tolist(), request.quotes, strict=True)
        if shares and quote
    ]
    paid = float(sum(cost.total for cost in priced)) / request.value
    unspendable = abs(1 - before.sum() - float(request.cash - request.reserve) / request.value)
    return _Facts(
        request=request,
        before=before,
        after=after,
        cash=sum((cost.cash for cost in priced), request.cash),
        steps=steps,
        obstacles=obstacles,
        unsold=unsold,
        slack=float(steps[involved].sum()) + paid + unspendable,
    )


def _cash(facts: _Facts) -> Finding:
    request, cash = facts.request, facts.cash
    limit = request.reserve if facts.traded.any() else ZERO
    if cash < limit and (facts.buying or cash < min(request.cash, ZERO)):
        raise _refusal(f"they would leave {cash:,} in cash, where {limit:,} must remain")
    cause = "" if cash >= limit or facts.unsold.any() else "no more can be sold today"
    return Finding(
        rule="cash_buffer",
        subject="",
        limit=float(limit),
        value=float(cash),
        passed=cash >= limit,
        cause=cause,
    )


def _activity(facts: _Facts) -> Iterator[Finding]:
    request, mandate = facts.request, facts.request.mandate
    leaving = ((request.target <= 0) | (mandate.cap <= 0)) & (facts.before > 0)
    # Exits and a lack of cash are the only things that come before these limits.
    forced = "exits from the portfolio need more" if np.all(leaving[facts.traded]) else ""
    if not forced and facts.raising:
        forced = RAISING
    if mandate.max_trades is not None:
        yield _at_most("max_trades", "", mandate.max_trades, int(facts.traded.sum()), forced)
    if mandate.max_turnover is not None:
        yield _at_most("max_turnover", "", mandate.max_turnover, facts.turnover, forced)
    if mandate.max_names is not None:
        count, staying = np.count_nonzero(facts.after), np.flatnonzero(leaving & (facts.after > 0)).tolist()
        stuck = [facts.obstacles[name] for name in staying if name in facts.obstacles]
        cause = stuck[0] if stuck and count - len(stuck) <= mandate.max_names else ""
        if facts.excuse and count <= np.count_nonzero(facts.before):
            cause = facts.excuse
        yield _at_most("holdings", "", mandate.max_names, int(count), cause)


def _floors(facts: _Facts) -> Iterator[Finding]:
    request, mandate = facts.request, facts.request.mandate
    for name in np.flatnonzero(((facts.after > 0) | mandate.required) & ~mandate.fixed).tolist():
        floor, weight = mandate.floor[name], facts.after[name]
        finding = _at_least("min_weight", request.symbols[name], floor, weight, "")
        met = finding.passed and weight > 0
        yield finding if met else replace(finding, passed=False, cause=_floor_cause(facts, name))


def _floor_cause(facts: _Facts, name: int) -> str:
    request, mandate = facts.request, facts.request.mandate
    before, after = facts.before[name], facts.after[name]
    if request.frozen[name]:
        return f"{request.symbols[name]} cannot trade today"
    if facts.excuse and after >= before and (before > 0 or after == 0):
        return facts.excuse
    if facts.obstacles and (after >= before or name in facts.obstacles):
        return facts.obstacles.get(name) or facts.first_obstacle
    if facts.raising:
        return RAISING
    no_lot_fits = mandate.cap[name] - mandate.floor[name] < facts.steps[name]
    worth_holding = mandate.required[name] or before > 0 or no_lot_fits or mandate.groups
    return _used_up(facts) or (LOTS if worth_holding and mandate.floor[name] - after <= facts.slack else "")


def _caps(facts: _Facts) -> Iterator[Finding]:
    request, mandate = facts.request, facts.request.mandate
    for name in np.flatnonzero((facts.after > 0) & ~mandate.fixed).tolist():
        finding = _at_most("max_weight", request.symbols[name], mandate.cap[name], facts.after[name], "")
        yield finding if finding.passed else replace(finding, cause=_cap_cause(facts, name))


def _cap_cause(facts: _Facts, name: int) -> str:
    request, mandate = facts.request, facts.request.mandate
    if facts.after[name] > facts.before[name]:
        return ""
    if request.frozen[name]:
        return f"{request.symbols[name]} cannot trade today"
    if facts.excuse:
        return facts.excuse
    if name in facts.obstacles and not facts.unsold[name]:
        return facts.obstacles[name]
    no_lot_fits = facts.after[name] - facts.steps[name] < mandate.floor[name] or not facts.unsold[name]
    return _used_up(facts) or (LOTS if no_lot_fits else "")


def _worth_showing(findings: list[Finding]) -> list[Finding]:
    """Every name that misses a limit; if none does, the one that comes closest."""
    limited = (finding for finding in findings if 0 < finding.limit < 1)
    closest = sorted(limited, key=lambda finding: abs(finding.value - finding.limit))[:1]
    return [finding for finding in findings if not finding.passed] or closest


def _groups(facts: _Facts) -> Iterator[Finding]:
    request = facts.request
    # A name that is left out takes at least its floor with it.
    slack = facts.slack + request.mandate.floor[(facts.after == 0) & (request.target > 0)].max(initial=0)
    for group in request.mandate.groups:
        before, after = float(group.coefficients @ facts.before), float(group.coefficients @ facts.after)
        low = after - group.lower < group.upper - after
        bound, sign = (group.lower, -1) if low else (group.upper, 1)
        causes = (
            facts.excuse if sign * (after - before) <= TOLERANCE else "",
            facts.first_obstacle,
            RAISING if low and facts.raising else "",
            _used_up(facts),
            LOTS if abs(after - bound) <= slack else "",
        )
        measure = _at_least if low else _at_most
        yield measure(group.setting, group.name, bound, after, next(filter(None, causes), ""))


def _continuous(facts: _Facts) -> Iterator[Finding]:
    rules = facts.request.mandate.rules
    if rules is None:
        return
    before = continuous_readings(facts.before, rules, TOLERANCE)
    for reading in continuous_readings(facts.after, rules, TOLERANCE):
        yield Finding(
            rule=reading.rule,
            subject=reading.subject,
            limit=reading.bound,
            value=reading.value,
            passed=not reading.breached,
            cause=_continuous_cause(facts, reading, worsened(reading, before)) if reading.breached else "",
        )


def _continuous_cause(facts: _Facts, reading: Reading, worse: bool) -> str:
    """Orders can always leave an issuer alone, so nothing excuses their adding to a concentration breach."""
    request, names = facts.request, reading.names
    if worse and reading.rule == "concentration":
        return ""
    stuck = names[(request.frozen | request.mandate.fixed)[names]]
    stuck = stuck[facts.after[stuck] > 0] if len(names) > 1 else stuck
    causes = (
        f"{request.symbols[stuck[0]]} cannot trade today" if len(stuck) else "",
        DRIFT if request.cash_only and not worse else "",
        facts.first_obstacle,
        RAISING if facts.raising else "",
        _used_up(facts),
        LOTS if reading.excess <= facts.slack else "",
    )
    return next(filter(None, causes), "")


def _used_up(facts: _Facts) -> str:
    """The limit on trading, if any, that leaves no room for one more sale and purchase."""
    mandate = facts.request.mandate
    if mandate.max_trades is not None and facts.traded.sum() + 2 > mandate.max_trades:
        return "max_trades allows no more trades"
    if mandate.max_turnover is not None and facts.turnover + facts.steps.max() > mandate.max_turnover:
        return "max_turnover allows no more trading"
    return ""


def _at_most(rule: str, subject: str, limit: float, value: float, cause: str) -> Finding:
    passed = bool(value <= limit + TOLERANCE)
    return Finding(
        rule=rule,
        subject=subject,
        limit=float(limit),
        value=float(value),
        passed=passed,
        cause="" if passed else cause,
    )


def _at_least(rule: str, subject: str, limit: float, value: float, cause: str) -> Finding:
    return replace(_at_most(rule, subject, -limit, -value, cause), limit=float(limit), value=float(value))
