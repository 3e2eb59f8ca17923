"""How a list of trades is judged: first by the limits it exceeds, then by tracking risk plus cost.

Cash and every limit of the mandate are sums over names. A search can therefore tabulate what each candidate
trade uses of each limit, and judge any combination of them by adding.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from schemas.arrays import Counts, Mask, Matrix, Vector
from service.trading.rounding.plans import Plan
from service.trading.rounding.position import TOLERANCE, Position

# When not every limit can be kept, the heavier gives way last. A group's excess weight counts once.
# Powers of two keep sums of cents and of trades exact.
PER_CENT, PER_TRADE, PER_TURNOVER, PER_NAME_WEIGHT = 2.0**28, 2.0**24, 2.0**22, 2.0**4
PER_ISSUER = 2.0**6

NEAR_MISS = 0.1
"""If no holding fits between a name's floor and cap, it may fall this far short of the floor and stay."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """Candidate trades and what each would do. Axes: alternative, name and, for `usage`, limit."""

    trades: Counts
    weights: Matrix
    costs: Matrix
    """As fractions of the fund."""
    usage: Matrix

    @property
    def distinct(self) -> Mask:
        """The trades that differ from the one above them."""
        return np.not_equal(np.diff(self.trades, axis=0, prepend=self.trades[:1] - 1), 0)


@dataclass(frozen=True, kw_only=True)
class Objective:
    position: Position
    aim: Vector
    risk: Matrix
    """The covariance, times the risk aversion."""
    floor: Vector
    cap: Vector
    required: Mask
    groups: Matrix
    """A column of coefficients for each upper bound, and of their negatives for each lower bound."""
    limits: Vector
    """Cash, trades, turnover, names, floors and caps, then the groups, all in their weighted units."""

    @classmethod
    def of(cls, position: Position, plan: Plan, risk_aversion: float, cash: float) -> Self:
        """`cash` is what may be spent, in cents."""
        request, names, current = position.request, position.names, position.current
        mandate = request.mandate
        floor, cap, required = _reachable_floor(position, plan), mandate.cap[names], mandate.required[names]
        members = np.array([group.coefficients[names] for group in mandate.groups]).reshape(-1, len(names))
        emphasis = np.tile([PER_ISSUER if g.setting == "concentration" else 1.0 for g in mandate.groups], 2)
        groups = np.vstack([members, -members]).T * emphasis
        bounds = np.array([g.upper for g in mandate.groups] + [-g.lower for g in mandate.groups]) * emphasis
        max_names = np.inf if mandate.max_names is None else mandate.max_names
        if request.cash_only:  # it is not asked to mend what has drifted, only to make nothing worse
            required = required & (current > 0)
            # Under limits that are watched every day, the flow itself must make nothing worse either.
            was = position.target if mandate.stated else current
            floor = np.where(current > 0, np.minimum(floor, np.maximum(current, was)), floor)
            cap = np.maximum(cap, np.minimum(current, was))
            bounds = np.maximum(bounds, np.minimum(current @ groups, was @ groups))
            max_names = max(max_names, int(np.count_nonzero(current)))
        else:  # a name that is on its way out must not keep its replacement from being bought
            max_names += int(np.sum((position.target <= 0) & (position.weights(plan.lots.low) > 0)))
        limits = [
            PER_CENT * cash,
            PER_TRADE * (np.inf if mandate.max_trades is None else mandate.max_trades),
            PER_TURNOVER * (np.inf if mandate.max_turnover is None else mandate.max_turnover + TOLERANCE),
            PER_TRADE * max_names,
            0.0,
        ]
        return cls(
            position=position,
            aim=plan.aim,
            risk=risk_aversion * position.covariance,
            floor=floor - TOLERANCE,
            cap=cap + TOLERANCE,
            required=required,
            groups=groups,
            limits=np.concatenate([limits, bounds + TOLERANCE]),
        )

    @property
    def budget(self) -> float:
        """The most that weights and costs can add up to."""
        position = self.position
        return float(position.current.sum() + self.limits[0] / PER_CENT / 100 / position.request.value)

    def tabulate(self, trades: Counts) -> Table:
        position = self.position
        spent, costs = position.curves.price(trades)
        weights = position.weights(trades)
        under = np.where((weights > 0) | self.required, np.maximum(self.floor - weights, 0), 0)
        missing = np.where(self.required & (weights == 0), TOLERANCE, 0)
        usage = np.empty((*trades.shape, len(self.limits)))
        usage[..., 0] = PER_CENT * spent
        usage[..., 1] = PER_TRADE * (trades != 0)
        usage[..., 2] = PER_TURNOVER / 2 * np.abs(trades) * position.share_weight
        usage[..., 3] = PER_TRADE * (weights > 0)
        usage[..., 4] = PER_NAME_WEIGHT * (under + missing + np.maximum(weights - self.cap, 0))
        usage[..., 5:] = weights[..., None] * self.groups
        return Table(trades=trades, weights=weights, costs=costs / 100 / position.request.value, usage=usage)

    def judge(self, trades: Counts) -> tuple[float, float]:
        """The excess over the limits, and risk plus cost. Lists compare as these pairs do."""
        table = self.tabulate(trades)
        excess = np.maximum(table.usage.sum(axis=0) - self.limits, 0).sum()
        miss = table.weights - self.aim
        return round(float(excess), 12), float(miss @ self.risk @ miss + table.costs.sum())


def _reachable_floor(position: Position, plan: Plan) -> Vector:
    """Each name's floor, lowered where insisting on it would keep a wanted name out for good."""
    floor = position.request.mandate.floor[position.names]
    highest = position.weights(position.lots.high)
    building = plan.capped & (position.gap > 0) & (highest < floor)
    near_miss = (highest < floor) & (highest >= (1 - NEAR_MISS) * floor)
    return np.where(building, 0, np.where(near_miss, highest, floor))
