"""What a design must obey today: the rules as the solvers take them, given what is held and can trade."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from schemas.errors import DataError
from schemas.settings.strategy import Strategy
from service.mandate.concentration import Concentration
from service.mandate.region import Region
from service.mandate.rules import Limit, Rules, define, named
from service.problem import Problem
from service.risk.history import filled_returns
from service.risk.model import RiskModel


@dataclass(frozen=True, kw_only=True)
class Mandate:
    """What a portfolio must obey. Vectors have one element for each symbol."""

    symbols: tuple[str, ...]
    current: Vector
    floor: Vector
    """The least weight of a name if it is held."""
    cap: Vector
    """Zero for a name that may not be held."""
    required: Mask
    """Names that must be held."""
    fixed: Mask
    """Names that keep their current weight, which is then both their floor and their cap."""
    max_names: int | None = None
    groups: tuple[Limit, ...] = ()
    """Limits on sectors, lists of names, issuers and the averages of attributes."""
    targets: tuple[Limit, ...] = ()
    """Limits on beta and excess return, which bind the design but not the rounded orders."""
    max_turnover: float | None = None
    """One-way. None for a first investment, as is max_trades."""
    max_trades: int | None = None
    concentration: Concentration | None = None
    """No method takes this as it is: `split` turns it into caps and groups first."""
    rules: Rules | None = None
    """What the rest was made from, for the checks."""
    stated: "Mandate | None" = None
    """If headroom or continuous limits have narrowed the bounds: the mandate as it was before."""

    @property
    def limits(self) -> tuple[Limit, ...]:
        return self.groups + self.targets

    @property
    def invested(self) -> bool:
        return bool(np.any(self.current))

    @property
    def name_limit(self) -> int:
        return len(self.symbols) if self.max_names is None else self.max_names

    @property
    def trade_limit(self) -> int:
        return len(self.symbols) if self.max_trades is None else self.max_trades

    @cached_property
    def max_purchases(self) -> float:
        """The turnover limit as a limit on buying: purchases exceed sales by the cash to be invested."""
        if self.max_turnover is None:
            return np.inf
        return self.max_turnover + (1 - float(self.current.sum())) / 2

    @cached_property
    def keepable(self) -> Mask:
        """Names that are held now, at a weight that they may keep."""
        return (self.current > 0) & (self.current >= self.floor) & (self.current <= self.cap)

    @cached_property
    def linear_system(self) -> tuple[Matrix, Vector, Vector]:
        """The limits as least <= rows w <= most, with each row scaled to at most one and finite bounds."""
        rows = np.array([limit.coefficients for limit in self.limits]).reshape(-1, len(self.symbols))
        scale = np.abs(rows).max(axis=1)
        scale[scale == 0] = 1
        least = np.array([limit.lower for limit in self.limits]) / scale
        most = np.array([limit.upper for limit in self.limits]) / scale
        return rows / scale[:, None], np.clip(least, -2, 2), np.clip(most, -2, 2)

    @property
    def plausible(self) -> bool:
        """False if simple arithmetic shows that no portfolio can obey."""
        places = self.name_limit - np.count_nonzero(self.required)
        if places < 0 or not self.cap[self.required].all() or self.floor[self.required].sum() > 1 + 1e-9:
            return False
        if self.concentration and self.concentration.within(self.cap).capacity(self.name_limit) < 1 - 1e-9:
            return False
        room = self.cap[self.required].sum() + np.sort(self.cap[~self.required])[::-1][:places].sum()
        return bool(room >= 1 - 1e-9)

    def confined(self, names: Mask) -> Self:
        """The same mandate, with nothing held outside `names`."""
        return replace(self, floor=self.floor * names, cap=self.cap * names)

    def bounded(self, floor: Vector | float = 0.0, cap: Vector | float = np.inf) -> Self:
        """With these bounds too on the names that can trade. One that is left no room may not be held."""
        floor = np.where(self.fixed, self.floor, np.maximum(self.floor, floor))
        cap = np.where(self.fixed, self.cap, np.minimum(self.cap, cap))
        fits = floor <= cap + 1e-12
        return replace(self, floor=np.minimum(floor, cap) * fits, cap=cap * fits)

    def requiring(self, names: Mask) -> Self:
        return replace(self, required=names, stated=self.stated and self.stated.requiring(names))

    def without_total(self) -> Self:
        """A relaxation of the concentration rule to its cap, on each name alone."""
        assert self.concentration
        caps = self.concentration.cap[self.concentration.issuer_of]
        return replace(self.bounded(cap=caps), concentration=None)

    def split(self, large: Mask) -> Self:
        """The concentration rule as caps and groups, if only the `large` issuers may pass its threshold."""
        rule = self.concentration
        assert rule
        ceilings = np.where(large, rule.cap, rule.threshold)
        capped = self.bounded(cap=ceilings[rule.issuer_of])
        room = rule.exposures(capped.cap)
        rows = [
            (f"issuer {rule.issuers[issuer]}", rule.issuer_of == issuer, ceilings[issuer])
            for issuer in np.flatnonzero(room > ceilings + 1e-12)
        ]
        if np.minimum(room, ceilings)[large].sum() > rule.total:
            rows.append(("the large issuers", large[rule.issuer_of], rule.total))
        groups = (
            Limit(name=name, setting="concentration", coefficients=1.0 * names, lower=0.0, upper=float(upper))
            for name, names, upper in rows
        )
        return replace(capped, groups=(*self.groups, *groups), concentration=None)

    def split_near(self, weights: Vector) -> Self:
        """The split that suits these weights best. Without a concentration rule, the mandate itself."""
        if self.concentration is None:
            return self
        rule = self.concentration.within(self.cap)
        return self.split(rule.nearest_split(weights, self.floor * self.required, self.name_limit))

    def relaxed_region(self, names: Indices) -> Region:
        """Any of `names` may go unheld unless it is required, so the others' floors do not apply."""
        return self._region(names, self.floor[names] * self.required[names], self.cap[names])

    def held_region(self, names: Indices, kept: Mask | None = None) -> Region:
        """All of `names` are held, and those that are `kept` trade only if their bounds demand it."""
        lower, upper = self.floor[names], self.cap[names]
        if kept is not None:
            rest = np.clip(self.current[names], lower, upper)
            lower, upper = np.where(kept, rest, lower), np.where(kept, rest, upper)
        return self._region(names, lower, upper)

    def _region(self, names: Indices, lower: Vector, upper: Vector) -> Region:
        rows, least, most = self.linear_system
        return Region(
            lower=lower,
            upper=upper,
            current=self.current[names],
            rows=rows[:, names],
            least=least,
            most=most,
            max_purchases=self.max_purchases,
        )


def resolve(problem: Problem, strategy: Strategy, risk: RiskModel) -> Mandate:
    """Apply the limits that bind a rebalance to today's holdings. `guard` adds the continuous ones."""
    rules, current = define(problem, strategy, risk.index), problem.current
    allowed = problem.eligible & ~rules.excluded & (rules.floor <= rules.cap)
    fixed = problem.frozen | named(problem.symbols, strategy.do_not_trade)
    invested = bool(current.any())
    return Mandate(
        symbols=problem.symbols,
        current=current,
        floor=np.where(fixed, current, rules.floor * allowed),
        cap=np.where(fixed, current, rules.cap * allowed),
        required=np.where(fixed, current > 0, rules.must_hold),
        fixed=fixed,
        max_names=rules.max_names,
        groups=rules.groups,
        targets=_targets(problem, strategy),
        max_turnover=_turnover_limit(strategy.max_turnover, current) if invested else None,
        max_trades=strategy.max_trades if invested else None,
        rules=rules,
    )


def _turnover_limit(limit: float | None, current: Vector) -> float | None:
    """A flow that alone would break the limit is treated like a first investment, and not counted."""
    flow = abs(1 - float(current.sum())) / 2
    return limit + flow if limit is not None and flow > limit + 1e-10 else limit


def _targets(problem: Problem, strategy: Strategy) -> tuple[Limit, ...]:
    """A portfolio's beta and mean excess return are linear in its weights."""
    targets = []
    if (beta := strategy.target_beta) is not None:
        swings = problem.benchmark - problem.benchmark.mean()
        if not np.ptp(problem.benchmark):
            raise DataError("target_beta needs a benchmark that moves, and this one has a constant return")
        betas = swings @ filled_returns(problem) / (swings @ swings)
        targets.append(Limit(name="beta", setting="target_beta", coefficients=betas, lower=beta, upper=beta))
    if (yearly := strategy.target_excess_return) is not None:
        excess = filled_returns(problem).mean(axis=0) - problem.benchmark.mean()
        targets.append(
            Limit(
                name="mean excess return",
                setting="target_excess_return",
                coefficients=excess,
                lower=(1 + yearly) ** (1 / problem.periods_per_year) - 1,
                upper=np.inf,
            )
        )
    return tuple(targets)
