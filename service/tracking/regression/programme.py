"""A mixed-integer linear programme, written a block of variables or of rows at a time."""

from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from schemas.arrays import Indices, Mask, Vector

Numbers: TypeAlias = Vector | Mask | float
Term: TypeAlias = tuple[Numbers, Indices | int]
"""Coefficients, and the variables that they multiply."""


@dataclass(kw_only=True)
class Programme:
    """lower <= x <= upper and least <= A x <= most, where A has `values` at (`rows`, `columns`)."""

    lower: Vector = field(default_factory=lambda: np.zeros(0))
    upper: Vector = field(default_factory=lambda: np.zeros(0))
    integer: Mask = field(default_factory=lambda: np.zeros(0, dtype=np.bool_))
    least: Vector = field(default_factory=lambda: np.zeros(0))
    most: Vector = field(default_factory=lambda: np.zeros(0))
    rows: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    columns: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    values: Vector = field(default_factory=lambda: np.zeros(0))

    @property
    def counts(self) -> Mask:
        """The whole numbers that are more than a yes or no."""
        return self.integer & (self.upper > 1)

    def pinned(self, variables: Mask, solution: Vector) -> Self:
        """The same programme, with these whole numbers held at their values in `solution`."""
        whole = np.rint(solution)
        return replace(
            self,
            lower=np.where(variables, whole, self.lower),
            upper=np.where(variables, whole, self.upper),
            integer=self.integer & ~variables,
        )

    def variables(
        self, count: int, lower: Numbers = 0.0, upper: Numbers = np.inf, *, integer: bool = False
    ) -> Indices:
        first = len(self.lower)
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.integer = np.append(self.integer, np.full(count, integer))
        return np.arange(first, first + count)

    def variable(self, lower: float = 0.0, upper: float = np.inf) -> int:
        return int(self.variables(1, lower, upper)[0])

    def total(self, *terms: Term, least: float = -np.inf, most: float = np.inf) -> None:
        """One row: the sum of every element of every term."""
        self._add(terms, len(self.least), least, most)

    def each(self, *terms: Term, least: Numbers = -np.inf, most: Numbers = np.inf) -> None:
        """A row for each element of the first term: the sum of the terms' elements at that place."""
        rows = len(self.least) + np.arange(np.size(terms[0][1]))
        self._add(terms, rows, np.broadcast_to(least, len(rows)), np.broadcast_to(most, len(rows)))

    def _add(self, terms: tuple[Term, ...], rows: Indices | int, least: Numbers, most: Numbers) -> None:
        self.least, self.most = np.append(self.least, least), np.append(self.most, most)
        for coefficients, variables in terms:
            values, columns, places = np.broadcast_arrays(np.atleast_1d(coefficients), variables, rows)
            used = values != 0
            self.rows = np.append(self.rows, places[used])
            self.columns = np.append(self.columns, columns[used])
            self.values = np.append(self.values, values[used])
