"""The smooth part of what a design minimises: a measure on past periods, plus a model's variance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from service.risk.measures import Measure, SquaredError

_DAMPING = 0.02


@dataclass(frozen=True, kw_only=True)
class Objective:
    """trust * measure(e[:periods]) + |e[periods:]|^2 + sum(specific * (w - centre)^2) + constant.

    Here e = target - w @ loadings. Its first elements are the shortfalls in past periods, and the rest are
    the exposures to a risk model's factors. The papers' objective has only the former.
    """

    loadings: Matrix
    """A row for each name."""
    target: Vector
    periods: int
    specific: Vector
    centre: Vector
    unit: float
    """The objective of holding one typical name alone. Prices and tolerances are multiples of it."""
    measure: Measure = field(default_factory=SquaredError)
    trust: float = 1.0
    constant: float = 0.0

    def errors(self, weights: Vector) -> Vector:
        return self.target - weights @ self.loadings

    def value(self, weights: Vector) -> float:
        errors, active = self.errors(weights), weights - self.centre
        exposures = errors[self.periods :]
        past = self.measure.value(errors[: self.periods]) if self.periods else 0.0
        return (
            self.trust * past
            + float(exposures @ exposures + (self.specific * active) @ active)
            + self.constant
        )

    def gradient(self, weights: Vector) -> Vector:
        errors = self.errors(weights)
        slopes = 2 * errors
        if self.periods:
            slopes[: self.periods] = self.trust * self.measure.slope(errors[: self.periods])
        return 2 * self.specific * (weights - self.centre) - self.loadings @ slopes

    def curvatures(self, weights: Vector) -> Vector:
        """c such that the Hessian is about loadings diag(c) loadings' + 2 diag(specific)."""
        if self.measure.quadratic:
            return self.greatest_curvatures
        past = self.measure.curvature(self.errors(weights)[: self.periods])
        curvatures = self.greatest_curvatures.copy()
        # Periods where the measure is linear keep a little curvature, so that a Newton step stays finite.
        curvatures[: self.periods] = self.trust * np.maximum(past, _DAMPING * max(past.mean(), 1 / len(past)))
        return curvatures

    def hessian(self, weights: Vector) -> Matrix:
        scaled = self.loadings * np.sqrt(self.curvatures(weights))
        hessian = scaled @ scaled.T
        hessian.flat[:: len(weights) + 1] += 2 * self.specific
        return hessian

    @cached_property
    def greatest_curvatures(self) -> Vector:
        """An upper bound on the curvatures of any SquaredError."""
        curvatures = np.full(len(self.target), 2.0)
        curvatures[: self.periods] *= self.trust / max(self.periods, 1)
        return curvatures

    @cached_property
    def squared_loadings(self) -> Matrix:
        return self.loadings**2

    def on(self, names: Indices) -> Self:
        """The same function of the weights of `names`, with every other weight at zero."""
        specific, centre = self.specific[names], self.centre[names]
        unheld = self._cost_of_nothing - float(specific @ centre**2)
        return replace(
            self,
            loadings=self.loadings[names],
            specific=specific,
            centre=centre,
            constant=self.constant + unheld,
        )

    def measured_by(self, measure: Measure, deviation: float) -> Self:
        """Change from ETE to `measure`, and count the model's variance at the measure's own rate."""
        rate = measure.variance_rate(deviation)
        scale = np.where(np.arange(len(self.target)) < self.periods, 1.0, np.sqrt(rate))
        return replace(
            self,
            measure=measure,
            loadings=self.loadings * scale,
            target=self.target * scale,
            specific=self.specific * rate,
            unit=self.unit * rate,
            constant=self.constant * rate,
        )

    @cached_property
    def _cost_of_nothing(self) -> float:
        return float(self.specific @ self.centre**2)


def pro_rata(weights: Vector) -> Objective:
    """sum((w - weights)^2 / weights): on any set of names, it is least when they are scaled up alike."""
    return Objective(
        loadings=np.zeros((len(weights), 0)),
        target=np.zeros(0),
        periods=0,
        specific=1 / np.maximum(weights, 1e-7),
        centre=weights,
        unit=float(np.count_nonzero(weights)),
    )
