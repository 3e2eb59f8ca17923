"""The combinatorial problem of a design, and a portfolio's standing in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from service.mandate.limits import Mandate
from service.risk.objective import Objective
from service.tracking.sparse.active_set import Solution
from service.tracking.sparse.polish import breach_cost, polish

SEARCH_TOLERANCE = 1e-3
"""The relative gain at which Newton's method stops while names are still being compared."""


@dataclass(frozen=True, kw_only=True)
class SectorPenalty:
    """The sum over sectors of price * (names held - quota)^2. With no quotas it is (3.34) or (3.35)."""

    sectors: Indices
    """Each name's sector, as an index into the other two."""
    prices: Vector
    quotas: Vector

    def surplus(self, held: Mask) -> Vector:
        return np.bincount(self.sectors[held], minlength=len(self.prices)) - self.quotas

    def cost(self, held: Mask) -> float:
        return float(self.prices @ self.surplus(held) ** 2)


@dataclass(frozen=True, kw_only=True)
class Task:
    """Minimise the objective plus the prices of names and trades, within the mandate."""

    objective: Objective
    mandate: Mandate
    name_price: float = 0.0
    sector_penalty: SectorPenalty | None = None
    turnover_price: float = 0.0
    """For each unit of |w - current|_1."""
    trade_price: float = 0.0
    far_from_quadratic: bool = False
    """Whether a quadratic model is a poor guide to the objective, so that more moves must be tried."""
    near_index: bool = False
    """Whether the search may count on the best names being mostly the index's largest, and hurry."""

    @property
    def counts_trades(self) -> bool:
        return self.trade_price > 0 or self.mandate.max_trades is not None

    @property
    def convex(self) -> bool:
        """Whether there is no choice of names to make."""
        mandate = self.mandate
        counts_names = self.name_price > 0 or self.sector_penalty is not None
        limits_names = mandate.name_limit < np.count_nonzero(mandate.cap)
        has_floors = bool(mandate.floor[~mandate.required].any())
        return not (counts_names or limits_names or has_floors or self.counts_trades)

    @property
    def plain(self) -> bool:
        """Whether only a number of holdings, bounds and a price on turnover are in play."""
        mandate = self.mandate
        limited = mandate.limits or mandate.max_turnover is not None or self.counts_trades
        return not (limited or self.name_price or self.sector_penalty)

    def couplings(self, weights: Vector) -> tuple[Matrix, Vector]:
        """The Hessian without its specific part: the rows of the names held, and the whole diagonal."""
        objective, held = self.objective, weights.nonzero()[0].tolist()
        loadings, curvatures = objective.loadings, objective.curvatures(weights)
        if not objective.measure.quadratic:
            return (loadings[held] * curvatures) @ loadings.T, objective.squared_loadings @ curvatures
        rows, diagonal = self._constant_couplings
        if new := [name for name in held if name not in rows]:
            rows.update(zip(new, (loadings[new] * curvatures) @ loadings.T, strict=True))
        return np.array([rows[name] for name in held]), diagonal

    @cached_property
    def _constant_couplings(self) -> tuple[dict[int, Vector], Vector]:
        """A quadratic's rows are kept as they are met, since few names change between rankings."""
        loadings, curvatures = self.objective.loadings, self.objective.greatest_curvatures
        return {}, np.einsum("ij,ij,j->i", loadings, loadings, curvatures)

    @property
    def resists_trading(self) -> bool:
        return self.turnover_price > 0 or self.counts_trades or self.mandate.max_turnover is not None


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A portfolio whose weights are the best for its names."""

    weights: Vector
    solution: Solution
    names: int
    trades: int
    excess: int
    """Names and trades beyond the mandate's counts."""
    breach: float
    """The charge for missing any other limit."""
    cost: float
    """Objective, prices and breach together."""

    @property
    def feasible(self) -> bool:
        return not self.excess and not self.breach

    @property
    def rank(self) -> tuple[int, float]:
        return self.excess, self.cost


def allocate(
    task: Task,
    start: Vector,
    *,
    held: Mask | None = None,
    released: int | None = None,
    tolerance: float = SEARCH_TOLERANCE,
    to_beat: float = np.inf,
) -> Candidate:
    """Polish the weights of the names `held`, by default those in `start`.

    Where trades are counted, a name that `start` does not trade stays untraded unless it is `released`.
    """
    mandate = task.mandate
    names = ((start > 0 if held is None else held) | mandate.required).nonzero()[0]
    kept = (start == mandate.current)[names] & (names != released) if task.counts_trades else None
    objective, region = task.objective.on(names), mandate.held_region(names, kept)
    sold = task.turnover_price * float(mandate.current.sum() - region.current.sum())
    solution = polish(
        objective, region, start[names], task.turnover_price, tolerance=tolerance, to_beat=to_beat - sold
    )
    weights = np.zeros_like(start)
    weights[names] = solution.weights

    count, trades = int(np.count_nonzero(weights)), int(np.count_nonzero(weights != mandate.current))
    breach = breach_cost(objective, region, solution.weights)
    prices = task.name_price * count + task.trade_price * trades
    prices += task.turnover_price * float(np.abs(weights - mandate.current).sum())
    prices += task.sector_penalty.cost(weights > 0) if task.sector_penalty else 0.0
    return Candidate(
        weights=weights,
        solution=solution,
        names=count,
        trades=trades,
        excess=max(count - mandate.name_limit, 0) + max(trades - mandate.trade_limit, 0),
        breach=breach,
        cost=objective.value(solution.weights) + prices + breach,
    )
