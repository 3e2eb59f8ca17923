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
from schemas.money import ZERO, exact
from schemas.orders import Finding, Side
from schemas.settings.trading import CostSettings, OrderSettings
from service.trading.costs import trade_cost
from service.trading.request import Sizing, SizingRequest

TOLERANCE = 1e-6

DRIFT = "a cash trade does not mend what has drifted"
LOTS = "whole lots and min_order_value are too coarse to meet it"
RAISING = "cash had to be raised"


@dataclass(frozen=True, kw_only=True)
class _Facts:
    """The order list in weights, and what stood in its way."""

    request: SizingRequest
    before: Vector
    after: Vector
    steps: Vector
    """The weight of each name's smallest order."""
    obstacles: dict[int, str]
    """Why a name could not reach its target today."""
    slack: float
    """How far whole lots, costs and cash that is not yet spendable can move a sum of weights."""

    @property
    def traded(self) -> Mask:
        return np.not_equal(self.after, self.before)

    @property
    def turnover(self) -> float:
        return float(np.abs(self.after - self.before).sum() / 2)

    @property
    def raising(self) -> bool:
        """The fund was short of cash, and the list does not fill its hole by buying."""
        return self.request.cash < self.request.reserve and not np.any(self.after > self.before)


def check_orders(
    request: SizingRequest, sizing: Sizing, orders: OrderSettings, costs: CostSettings
) -> tuple[Finding, ...]:
    """Measure every limit on the orders, or raise SolverError if they are not safe to send."""
    cash, paid = request.cash, ZERO
    for name in np.flatnonzero(sizing.trades).tolist():
        shares, quote = int(sizing.trades[name]), request.quotes[name]
        if quote is None or quote.price <= 0:
            raise _refusal(f"{request.symbols[name]} has no price")
        if fault := _order_fault(request, name, shares, quote.price, quote.volume, orders):
            raise _refusal(f"the order for {shares:+,} {request.symbols[name]} {fault}")
        cost = trade_cost(costs, Side.BUY if shares > 0 else Side.SELL, abs(shares), quote)
        cash, paid = cash + cost.cash, paid + cost.total

    facts = _facts(request, sizing, orders, paid)
    findings = (_cash(facts, sizing, cash, orders), *_activity(facts), *_names(facts), *_groups(facts))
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
    request: SizingRequest,
    name: int,
    shares: int,
    price: Decimal,
    volume: float | None,
    orders: OrderSettings,
) -> str | None:
    closes = shares == -request.held[name]
    one_way = (shares > 0) == (request.cash >= request.reserve)
    faults = {
        "trades a frozen name": request.frozen[name] or request.mandate.fixed[name],
        "sells more than is held": -shares > request.held[name],
        "buys a name that is not in the target": shares > 0 and request.target[name] <= 0,
        "is not in whole lots": shares % request.lot_sizes[name] and not closes,
        "is below min_order_value": abs(shares) * price < orders.min_order_value and not closes,
        "is above max_volume_share": abs(shares) > _volume_cap(orders, volume),
        "goes the wrong way for a cash trade": request.cash_only and not one_way,
    }
    return next((fault for fault, found in faults.items() if found), None)


def _volume_cap(orders: OrderSettings, volume: float | None) -> float:
    if orders.max_volume_share is None or volume is None or np.isnan(volume):
        return np.inf
    return float(exact(orders.max_volume_share) * exact(volume))


def _facts(request: SizingRequest, sizing: Sizing, orders: OrderSettings, paid: Decimal) -> _Facts:
    prices = np.array([float(quote.price) if quote else 0.0 for quote in request.quotes])
    before = request.held * prices / request.value
    steps = (request.lot_sizes * prices + float(orders.min_order_value)) / request.value
    involved = (request.held > 0) | (request.target > 0)
    obstacles = {}
    for name in np.flatnonzero(involved & (prices > 0)).tolist():
        quote, symbol = request.quotes[name], request.symbols[name]
        wanted = (request.target[name] - before[name]) * request.value / prices[name]
        rounded = abs(wanted) + request.lot_sizes[name] / 2
        if request.frozen[name] or request.mandate.fixed[name]:
            if abs(request.target[name] - before[name]) > TOLERANCE:
                obstacles[name] = f"{symbol} cannot trade today"
        elif quote and rounded > _volume_cap(orders, quote.volume):
            obstacles[name] = f"max_volume_share limits the trade in {symbol}"
    unspendable = abs(1 - before.sum() - float(request.cash - request.reserve) / request.value)
    return _Facts(
        request=request,
        before=before,
        after=(request.held + sizing.trades) * prices / request.value,
        steps=steps,
        obstacles=obstacles,
        slack=float(steps[involved].sum()) + float(paid) / request.value + unspendable,
    )


def _cash(facts: _Facts, sizing: Sizing, cash: Decimal, orders: OrderSettings) -> Finding:
    request = facts.request
    limit = request.reserve if sizing.trades.any() else ZERO
    finding = Finding(
        rule="cash_buffer", subject="", limit=float(limit), value=float(cash), passed=cash >= limit
    )
    if finding.passed:
        return finding
    if np.any(sizing.trades > 0) or cash < min(request.cash, ZERO):
        raise _refusal(f"they would leave {cash:,} in cash, where {limit:,} must remain")
    for name, quote in enumerate(request.quotes):
        if quote and not (request.frozen[name] or request.mandate.fixed[name]):
            most = min(request.held[name], _volume_cap(orders, quote.volume))
            left = (most + sizing.trades[name]) * float(quote.price) / request.value
            if left > facts.steps[name] + TOLERANCE and left * request.value > limit - cash:
                return finding
    return replace(finding, cause="no more can be sold today")


def _activity(facts: _Facts) -> Iterator[Finding]:
    request, mandate = facts.request, facts.request.mandate
    leaving = (request.target <= 0) & (facts.before > 0)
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
        if request.cash_only and count <= np.count_nonzero(facts.before):
            cause = DRIFT
        yield _at_most("holdings", "", mandate.max_names, int(count), cause)


def _names(facts: _Facts) -> Iterator[Finding]:
    """Every name that misses its floor or cap; if none does, the one that comes closest."""
    request, mandate, after = facts.request, facts.request.mandate, facts.after
    names = np.flatnonzero(((after > 0) | mandate.required) & ~mandate.fixed)
    floors = [
        _at_least("min_weight", request.symbols[name], mandate.floor[name], after[name], "")
        if after[name] > 0
        else Finding(
            rule="min_weight",
            subject=request.symbols[name],
            limit=float(mandate.floor[name]),
            value=0.0,
            passed=False,
        )
        for name in names
    ]
    caps = [
        _at_most("max_weight", request.symbols[name], mandate.cap[name], after[name], "") for name in names
    ]
    for findings in (floors, caps):
        missed = [
            (name, finding)
            for name, finding in zip(names.tolist(), findings, strict=True)
            if not finding.passed
        ]
        yield from (replace(finding, cause=_name_cause(facts, name, finding)) for name, finding in missed)
        set_limits = [finding for finding in findings if 0 < finding.limit < 1]
        if set_limits and not missed:
            yield min(set_limits, key=lambda finding: abs(finding.value - finding.limit))


def _name_cause(facts: _Facts, name: int, finding: Finding) -> str:
    request, mandate = facts.request, facts.request.mandate
    change, miss = facts.after[name] - facts.before[name], abs(finding.value - finding.limit)
    over = finding.rule == "max_weight"
    if over and change > 0:
        return ""
    if request.frozen[name]:
        return f"{finding.subject} cannot trade today"
    if name in facts.obstacles:
        return facts.obstacles[name]
    if request.cash_only and (over or change >= 0) and (facts.before[name] > 0 or change == 0):
        return DRIFT
    if cause := _shared_cause(facts, lacks_weight=not over):
        return cause
    no_lot_fits = mandate.cap[name] - mandate.floor[name] < facts.steps[name]
    short_of_cash = not over and (mandate.required[name] or facts.before[name] > 0)
    return (
        LOTS if (no_lot_fits and miss <= facts.steps[name]) or (short_of_cash and miss <= facts.slack) else ""
    )


def _groups(facts: _Facts) -> Iterator[Finding]:
    for group in facts.request.mandate.groups:
        before, after = float(group.coefficients @ facts.before), float(group.coefficients @ facts.after)
        lacks_weight = after - group.lower < group.upper - after
        bound, measure = (group.lower, _at_least) if lacks_weight else (group.upper, _at_most)
        if facts.request.cash_only and abs(after - bound) <= abs(before - bound) + TOLERANCE:
            cause = DRIFT
        else:
            cause = _shared_cause(facts, lacks_weight=lacks_weight)
        if not cause and abs(after - bound) <= facts.slack:
            cause = LOTS
        yield measure(group.setting, group.name, bound, after, cause)


def _shared_cause(facts: _Facts, *, lacks_weight: bool) -> str:
    """What can put any weight out of reach."""
    mandate = facts.request.mandate
    if facts.obstacles:
        return next(iter(facts.obstacles.values()))
    if lacks_weight and facts.raising:
        return RAISING
    if mandate.max_trades is not None and facts.traded.sum() >= mandate.max_trades - 1:
        return "max_trades allows no more trades"
    if mandate.max_turnover is not None and facts.turnover + facts.steps.max() >= mandate.max_turnover:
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
