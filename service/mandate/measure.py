"""How a portfolio stands against each rule, by plain arithmetic that shares no code with the solvers.

Values and bounds are shares of NAV, but for counts and averages. Exactly at a limit passes. A limit on each
name or issuer is read for all that break it or, if none does, for the one that comes closest.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Indices, Mask, Vector
from schemas.limits import describe
from service.mandate.attributes import Average
from service.mandate.concentration import Statute
from service.mandate.rules import Rules

EXACT = 1e-12
"""The noise of adding up floats."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    rule: str
    subject: str
    value: float
    bound: float
    excess: float
    """How far the value is beyond the bound, as the least weight that must move; negative within it."""
    breached: bool
    names: Indices
    """Those that make up the value."""

    def __str__(self) -> str:
        return describe(self.rule, self.subject, self.value, self.bound)


def readings(weights: Vector, rules: Rules, tolerance: float = EXACT) -> list[Reading]:
    """Every limit on holdings. `weights` are in the unit of a design's."""
    return [*continuous_readings(weights, rules, tolerance), *_Gauge(weights, rules, tolerance).periodic()]


def continuous_readings(weights: Vector, rules: Rules, tolerance: float = EXACT) -> list[Reading]:
    return list(_Gauge(weights, rules, tolerance).continuous())


def avoidable(weights: Vector, stuck: Mask, rules: Rules, tolerance: float = EXACT) -> list[Reading]:
    """The breaches, less those that the names which are `stuck` at their weights make by themselves."""
    anyway = continuous_readings(weights * stuck, rules, tolerance)
    return [
        reading
        for reading in readings(weights, rules, tolerance)
        if reading.breached and not stuck[reading.names].all()
        if reading.rule != "concentration" or worsened(reading, anyway)
    ]


def worsened(reading: Reading, before: Iterable[Reading]) -> bool:
    """Whether a breach is new, or deeper than it was."""
    key = reading.rule, reading.subject
    excess = max((old.excess for old in before if old.breached and (old.rule, old.subject) == key), default=0)
    return reading.breached and (not excess or reading.excess > excess + 1e-9)


@dataclass(frozen=True)
class _Gauge:
    weights: Vector
    rules: Rules
    tolerance: float

    @property
    def shares(self) -> Vector:
        return self.weights / self.rules.assets

    def continuous(self) -> Iterator[Reading]:
        rules = self.rules
        if rules.statute:
            yield from self._issuers(rules.statute)
        if (limit := rules.max_active_weight) is not None:
            active = self.shares - rules.index / rules.assets
            everyone = np.ones(len(active), dtype=np.bool_)
            yield from self._each("max_active_weight", everyone, np.abs(active), np.full(len(active), limit))
        for setting, screened in rules.screens.items():
            yield from self._barred(setting, screened)
        yield from map(self._average, rules.averages)

    def periodic(self) -> Iterator[Reading]:
        """The cash buffer must not by itself take a weight below its bound, so those shrink with it."""
        rules, shares, held = self.rules, self.shares, self.weights > 0
        if rules.max_names is not None:
            yield self._read("holdings", "", int(held.sum()), rules.max_names, held.nonzero()[0])
        floor = rules.floor / rules.assets
        yield from self._each("min_weight", held & ~rules.must_hold & (floor > 0), shares, floor, sign=-1)
        yield from self._each("must_hold", rules.must_hold, shares, floor, sign=-1)
        yield from self._each("max_weight", held & (rules.cap < 1), shares, rules.cap)
        if rules.excluded.any():
            yield from self._barred("exclude", rules.excluded)
        for group in rules.groups:
            level, lower = float(group.coefficients @ shares), group.lower / rules.assets
            low = lower > 0 and (group.upper >= 1 or level - lower < group.upper - level)
            bound, sign = (lower, -1) if low else (group.upper, 1)
            yield self._read(group.setting, group.name, level, bound, group.coefficients.nonzero()[0], sign)

    def _issuers(self, statute: Statute) -> Iterator[Reading]:
        shares, listings = self.shares, defaultdict(list)
        for name in np.flatnonzero(shares).tolist():
            listings[self.rules.issuers[name]].append(name)
        held = {issuer: float(shares[names].sum()) for issuer, names in sorted(listings.items())}
        over = [issuer for issuer in held if held[issuer] > statute.cap + self.tolerance]
        for issuer in over or [max(held, key=held.__getitem__, default="")]:
            yield self._read("concentration", issuer, held.get(issuer, 0.0), statute.cap, listings[issuer])
        large = [issuer for issuer in held if held[issuer] > statute.threshold + self.tolerance]
        names = [name for issuer in large for name in listings[issuer]]
        subject = f"issuers above {statute.threshold:.0%}"
        yield self._read(
            "concentration", subject, sum(held[issuer] for issuer in large), statute.total, names
        )

    def _average(self, average: Average) -> Reading:
        known = np.isfinite(average.values)
        names = np.flatnonzero(known & (self.weights > 0))
        weights = self.weights[names]
        value = float(weights @ average.values[names] / weights.sum()) if len(names) else average.bound
        reach = float(np.abs(average.values[known] - average.bound).max()) or 1.0
        sign = (1 if average.upper else -1) / reach
        return self._read(average.setting, "", value, average.bound, known.nonzero()[0], sign)

    def _barred(self, rule: str, barred: Mask) -> Iterator[Reading]:
        if not (names := np.flatnonzero(barred & (self.weights > 0)).tolist()):
            yield self._read(rule, "", 0.0, 0.0, [])
        for name in names:
            yield self._read(rule, self.rules.symbols[name], self.shares[name], 0.0, [name])

    def _each(
        self, rule: str, among: Mask, values: Vector, bounds: Vector, sign: int = 1
    ) -> Iterator[Reading]:
        excess = np.where(among, sign * (values - bounds), -np.inf)
        closest = [int(excess.argmax())] if among.any() else []
        for name in np.flatnonzero(excess > self.tolerance).tolist() or closest:
            yield self._read(rule, self.rules.symbols[name], values[name], bounds[name], [name], sign)

    def _read(
        self,
        rule: str,
        subject: str,
        value: float,
        bound: float,
        names: Indices | Sequence[int],
        sign: float = 1,
    ) -> Reading:
        excess = float(sign * (value - bound))
        return Reading(
            rule=rule,
            subject=subject,
            value=float(value),
            bound=float(bound),
            excess=excess,
            breached=excess > self.tolerance,
            names=np.asarray(names, dtype=np.intp),
        )
