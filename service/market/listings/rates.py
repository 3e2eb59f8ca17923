"""The rate between any two currencies on each day, from the pairs that are stored. Nothing looks ahead."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import pairwise

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.listings import RateHistory
from schemas.money import in_major, major

MOST_LEGS = 3
"""Enough to join a table in euros to one in dollars."""


@dataclass(frozen=True)
class RateSeries:
    """One element for each day."""

    last: Vector
    """The latest rate that passed its checks, however old; NaN before the first. It values, and no more."""
    known: Mask
    """Whether that rate is recent enough to trade on, with no later one in doubt."""
    age: Vector
    """Of its oldest leg, in calendar days."""

    def on(self, row: int) -> Decimal | None:
        return None if np.isnan(self.last[row]) else Decimal(f"{self.last[row]:.12g}")

    def then(self, other: "RateSeries") -> "RateSeries":
        return RateSeries(self.last * other.last, self.known & other.known, np.maximum(self.age, other.age))

    def or_else(self, other: "RateSeries") -> "RateSeries":
        """Each day's better rate: a known one, then a newer one, then this one."""
        better = (other.known > self.known) | ((other.known == self.known) & (other.age < self.age))
        return RateSeries(
            np.where(better, other.last, self.last),
            np.where(better, other.known, self.known),
            np.where(better, other.age, self.age),
        )


class Rates:
    def __init__(self, histories: Iterable[RateHistory], days: Sequence[date], carry_days: int) -> None:
        self._days, self._carry_days = np.array([day.toordinal() for day in days]), carry_days
        self._pairs: dict[str, dict[str, list[RateHistory]]] = defaultdict(dict)
        for history in sorted(histories, key=lambda each: (each.base, each.quote)):
            self._pairs[history.base].setdefault(history.quote, []).append(history)
            self._pairs[history.quote].setdefault(history.base, []).append(history)
        self._series: dict[tuple[str, str], RateSeries] = {}

    def between(self, unit: str, into: str) -> RateSeries:
        """What one `unit` buys of `into`. Either may be a minor unit."""
        if (unit, into) not in self._series:
            scale = self._constant(float(in_major(unit) / in_major(into)))
            same = major(unit) == major(into)
            self._series[unit, into] = scale if same else scale.then(self._cross(major(unit), major(into)))
        return self._series[unit, into]

    def _cross(self, source: str, target: str) -> RateSeries:
        """Each day takes the route with the newest known rates, and of those the shortest."""
        best, routes = self._constant(np.nan), [[source]]
        for _ in range(MOST_LEGS):
            routes = [
                [*route, step]
                for route in routes
                for step in sorted(self._pairs.get(route[-1], ()))
                if step not in route and route[-1] != target
            ]
            found = self._constant(np.nan)
            for route in (route for route in routes if route[-1] == target):
                series = self._constant(1.0)
                for start, end in pairwise(route):
                    series = series.then(self._leg(start, end))
                found = found.or_else(series)
            best = best.or_else(found)
            if best.known.all() and not best.age.any():
                break
        return best

    def _leg(self, source: str, target: str) -> RateSeries:
        best = self._constant(np.nan)
        for history in self._pairs[source][target]:
            # A row in front stands for the time before the first rate.
            days = np.array([-np.inf, *(day.toordinal() for day in history.days)])
            rates = np.array([np.nan, *history.rates])
            latest = np.searchsorted(days, self._days, side="right") - 1
            good = np.maximum.accumulate(np.where(np.isnan(rates), 0, np.arange(len(rates))))[latest]
            age = self._days - days[good]
            last = rates[good] if history.base == source else 1 / rates[good]
            best = best.or_else(RateSeries(last, (good == latest) & (age <= self._carry_days), age))
        return best

    def _constant(self, rate: float) -> RateSeries:
        missing, size = bool(np.isnan(rate)), len(self._days)
        return RateSeries(
            np.full(size, rate), np.full(size, not missing), np.full(size, np.inf if missing else 0.0)
        )
