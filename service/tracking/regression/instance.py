"""One rebalance in the paper's terms. Every amount is a fraction of C, the fund's value before costs."""

from dataclasses import dataclass, replace
from math import log1p

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.errors import DataError
from schemas.settings.strategy import Strategy
from service.mandate.limits import Mandate
from service.problem import Problem
from service.tracking.regression.statistics import Lines, fit_lines

DEFAULT_FLOOR = 0.1
"""The floor of a name that has none, as a part of an equal weight. At zero it could count and not be held."""
DUST = 1e-5
"""The least weight that counts as a holding."""


@dataclass(frozen=True, kw_only=True)
class Costs:
    buy_rate: float
    sell_rate: float
    per_trade: float

    def of(self, trades: Vector) -> float:
        """The true cost of these changes in holdings."""
        rates = np.where(trades > 0, self.buy_rate, self.sell_rate)
        return float(rates @ np.abs(trades) + self.per_trade * np.count_nonzero(trades))


@dataclass(frozen=True, kw_only=True)
class Lots:
    """A name that is held is held in the amount `odd` plus a whole number of times `size`."""

    size: Vector
    odd: Vector

    def above(self, amounts: Vector) -> Vector:
        """The least holdings in whole lots that are at least `amounts`."""
        return self.odd + self.size * np.maximum(np.ceil((amounts - self.odd) / self.size - 1e-7), 0)

    def below(self, amounts: Vector) -> Vector:
        return np.maximum(self.odd + self.size * np.floor((amounts - self.odd) / self.size + 1e-7), 0)


@dataclass(frozen=True, kw_only=True)
class Instance:
    mandate: Mandate
    """With a positive floor on every name, and exactly `name_limit` names to hold."""
    lines: Lines
    costs: Costs
    cost_limit: float | None
    """Gamma."""
    target_alpha: float | None = None
    lots: Lots | None = None

    @property
    def self_financing(self) -> bool:
        """Whether costs come out of the holdings (equation 6), and not out of cash beside them.

        Equation 9 needs a limit to stand in for the cost. And once holdings that have paid it are scaled
        back to one, every weight has moved, which a limit on the number of trades cannot allow.
        """
        return self.cost_limit is not None and self.mandate.max_trades is None

    @property
    def gamma(self) -> float:
        """The part of the fund that equation 9 takes to be spent."""
        return (self.cost_limit or 0.0) if self.self_financing else 0.0

    @property
    def pinned(self) -> Mask:
        """Names whose floor equals their cap. Their weight is set, so their amount falls with the cost."""
        mandate = self.mandate
        pinned: Mask = (mandate.floor == mandate.cap) & (mandate.cap > 0) & ~mandate.fixed
        return pinned & self.self_financing

    @property
    def least_amounts(self) -> Vector:
        """The paper's epsilon, rounded up to a lot."""
        mandate = self.mandate
        tradable = max(1 - float(mandate.current[mandate.fixed].sum()), DUST)
        least = mandate.floor * np.where(self.pinned, max(1 - self.gamma / tradable, DUST), 1)
        return np.where(mandate.fixed, least, self.lots.above(least)) if self.lots else least

    def regression_weights(self, holdings: Vector) -> Vector:
        """Equation 9: the weights behind alpha and beta. They sum to one only if all of gamma is spent."""
        return holdings / (1 - self.gamma)

    def weights(self, holdings: Vector) -> Vector:
        """The holdings scaled to sum to one. Names that may not trade keep their weight."""
        fixed = self.mandate.fixed
        if not self.self_financing or not holdings[~fixed].any():
            return holdings
        return np.where(fixed, holdings, holdings * (1 - holdings[fixed].sum()) / holdings[~fixed].sum())


def pose(problem: Problem, strategy: Strategy, mandate: Mandate) -> Instance:
    settings, lines = strategy.regression, fit_lines(problem)
    costs = Costs(
        buy_rate=strategy.cost_rate if settings.buy_rate is None else settings.buy_rate,
        sell_rate=strategy.cost_rate if settings.sell_rate is None else settings.sell_rate,
        per_trade=settings.fixed_cost and settings.fixed_cost / _value(problem, "regression.fixed_cost"),
    )
    yearly = settings.excess_return
    mandate = _with_floors(_without_newcomers(mandate, lines), problem)
    return Instance(
        mandate=mandate,
        lines=lines,
        costs=costs,
        cost_limit=_cost_limit(strategy.cost_limit, costs, mandate),
        target_alpha=None if yearly is None else log1p(yearly) / problem.periods_per_year,
        lots=_lots(problem, mandate, on_trades=settings.lots == "trades") if settings.lots else None,
    )


def _without_newcomers(mandate: Mandate, lines: Lines) -> Mandate:
    """A name whose line is only assumed looks like the perfect tracker, so it is not bought by choice."""
    owed = np.where(mandate.required | (mandate.current > 0), np.maximum(mandate.current, mandate.floor), 0)
    return replace(mandate, cap=np.where(lines.known, mandate.cap, np.minimum(mandate.cap, owed)))


def _with_floors(mandate: Mandate, problem: Problem) -> Mandate:
    """Floors high enough that each name chosen is really held. Those added here never force a trade."""
    equal = 1 / mandate.name_limit
    least = np.where(mandate.floor > 0, 0, DEFAULT_FLOOR * equal)
    if problem.value and problem.prices is not None and problem.lot_sizes is not None:
        least = np.fmax(least, np.minimum(problem.lot_sizes * problem.prices / problem.value, equal))
    least = np.where(mandate.current > 0, np.minimum(least, np.maximum(mandate.current, DUST)), least)
    return replace(mandate, floor=np.minimum(np.maximum(mandate.floor, least), mandate.cap))


def _cost_limit(limit: float | None, costs: Costs, mandate: Mandate) -> float | None:
    """A first investment that would break the limit by itself is not counted against it."""
    if limit is None or mandate.invested:
        return limit
    unavoidable = (costs.buy_rate + mandate.name_limit * costs.per_trade) / (1 + costs.buy_rate)
    return limit + unavoidable if limit < unavoidable < 1 - limit else limit


def _lots(problem: Problem, mandate: Mandate, *, on_trades: bool) -> Lots:
    value = _value(problem, "regression.lots")
    if problem.prices is None or problem.lot_sizes is None:
        raise DataError("regression.lots needs lot sizes; supply a securities file with a lot_size column")
    size = np.nan_to_num(problem.lot_sizes * problem.prices / value, nan=1)
    count = mandate.current / size
    uneven = on_trades & (np.abs(count - np.rint(count)) > 1e-6)
    return Lots(size=size, odd=np.where(uneven, mandate.current % size, 0))


def _value(problem: Problem, setting: str) -> float:
    if not problem.value:
        raise DataError(f"{setting} needs the fund's value; give it with --value")
    return problem.value
