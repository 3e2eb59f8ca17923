"""Majorisation-minimisation through a solver, for any convex measure and any linear limits.

Algorithms 1 (LAIT) and 3 (LAITH) of Benidis, Feng and Palomar (2018). Only the penalties are majorised. The
quadratic programme is compiled once; each iteration changes its parameters and starts OSQP from its last
solution. cvxpy is slow to import, so import this module only when it is needed.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from schemas.arrays import Vector
from schemas.errors import SolverError
from service.mandate.region import Region
from service.risk.measures import TailLoss
from service.risk.objective import Objective
from service.tracking.sparse.penalties import Penalty, majorise


class Programme:
    """Minimises an objective plus penalties over a region.

    OSQP's tolerances are absolute, and a tracking objective is near 1e-7, where it stops almost at once. So
    the variables are the weights times `stretch`, and the objective is in `unit`s; both are then near one.
    """

    def __init__(
        self, objective: Objective, region: Region, *, tolerance: float = 1e-3, interior: bool = False
    ) -> None:
        """`interior` takes Clarabel instead, since OSQP is slow to settle a linear programme."""
        size = len(region.lower)
        self.objective, self.region, self.tolerance, self.interior = objective, region, tolerance, interior
        self.stretch = float(min(size, 50))
        self.unit = objective.unit / self.stretch**2
        self.amounts = cp.Variable(size)
        self.slope = cp.Parameter(size)
        self.root_curvature = cp.Parameter(size, nonneg=True)
        self.pull = cp.Parameter(size, nonneg=True)

        cost = self._tracking() + self.slope @ self.amounts
        cost += cp.sum_squares(cp.multiply(self.root_curvature, self.amounts)) / 2
        constraints = self._constraints()
        if region.invested:
            bought = cp.Variable(size, nonneg=True)
            constraints.append(bought >= self.amounts - self.stretch * region.current)
            cost += self.pull @ (2 * bought - self.amounts)  # |x| = 2 max(x, 0) - x
            if region.max_purchases < np.inf:
                constraints.append(cp.sum(bought) <= self.stretch * region.max_purchases)
        else:
            cost += self.pull @ self.amounts
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def descend(self, penalties: Sequence[Penalty], start: Vector) -> Iterator[tuple[Vector, float]]:
        """Ever better weights, each with its penalised objective."""
        weights = start
        while True:
            weights = self.step(penalties, weights)
            yield weights, self.objective.value(weights) + sum(each.value(weights) for each in penalties)

    def step(self, penalties: Sequence[Penalty], weights: Vector) -> Vector:
        """One iteration of Algorithm 1 or 3."""
        surrogate = majorise(penalties, weights)
        scale = np.full_like(weights, 1 / (self.unit * self.stretch))
        self.slope.value = (surrogate.slope - surrogate.curvature * weights) * scale
        self.root_curvature.value = np.sqrt(surrogate.curvature * scale / self.stretch)
        self.pull.value = surrogate.pull * scale
        return self._snap(self._solve() / self.stretch)

    def _solve(self) -> Vector:
        options: dict[str, Any] = {"solver": cp.CLARABEL} if self.interior else _osqp_options(self.tolerance)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # it is polished and checked
                self.problem.solve(**options)
        except cp.SolverError as error:
            raise SolverError(f"the solver failed: {error}") from error
        if self.amounts.value is None or not np.isfinite(self.amounts.value).all():
            raise SolverError(f"the solver found no portfolio: {self.problem.status}")
        return np.asarray(self.amounts.value, dtype=np.float64)

    def _snap(self, weights: Vector) -> Vector:
        """A solver leaves dust where the true answer is no holding or no trade."""
        region, dust = self.region, self.tolerance / self.stretch * 3
        weights = np.where(np.abs(weights - region.rest) < dust, region.rest, weights)
        return np.where(weights < region.lower + dust, region.lower, np.minimum(weights, region.upper))

    def _tracking(self) -> cp.Expression:
        objective, periods = self.objective, self.objective.periods
        loadings, target = objective.loadings.T / self.stretch, objective.target
        root = np.sqrt(objective.specific / self.unit)
        cost = cp.sum_squares(cp.multiply(root / self.stretch, self.amounts) - root * objective.centre)
        if not objective.measure.quadratic:
            cost += objective.trust * self._measure(target[:periods] - loadings[:periods] @ self.amounts)
        first = 0 if objective.measure.quadratic else periods
        if first < len(target):
            root = np.sqrt(objective.greatest_curvatures[first:] / (2 * self.unit))
            squares = np.column_stack([loadings[first:], target[first:]]) * root[:, None]
            if squares.shape[0] > squares.shape[1]:
                squares = np.asarray(
                    np.linalg.qr(squares, mode="r")
                )  # the same sum of squares from fewer rows
            cost += cp.sum_squares(squares[:, :-1] @ self.amounts - squares[:, -1])
        return cost

    def _measure(self, shortfalls: cp.Expression) -> cp.Expression:
        measure, periods = self.objective.measure, self.objective.periods
        if isinstance(measure, TailLoss):
            at_risk = cp.Variable()
            excess = cp.sum(cp.pos(shortfalls / measure.smoothing - at_risk))
            return (at_risk + excess / (periods * (1 - measure.level))) * (measure.smoothing / self.unit)
        size = np.sqrt(self.unit * periods)
        errors = cp.pos(shortfalls / size) if measure.downside else shortfalls / size
        if measure.threshold == np.inf:
            return cp.sum_squares(errors)
        return cp.sum(cp.huber(errors, measure.threshold / size))

    def _constraints(self) -> list[cp.Constraint]:
        region, amounts, stretch = self.region, self.amounts, self.stretch
        constraints = [
            cp.sum(amounts) == stretch,
            amounts >= stretch * region.lower,
            amounts <= stretch * region.upper,
        ]
        if len(region.rows):
            levels = region.rows @ amounts
            constraints += [levels >= stretch * region.least, levels <= stretch * region.most]
        return constraints


def _osqp_options(tolerance: float) -> dict[str, Any]:
    return {
        "solver": cp.OSQP,
        "warm_start": True,
        "eps_abs": tolerance,
        "eps_rel": tolerance,
        "max_iter": int(40 / np.sqrt(tolerance)),
        "adaptive_rho_interval": 50,  # left to itself it may follow the clock, and two runs would differ
        "polishing": False,
    }
