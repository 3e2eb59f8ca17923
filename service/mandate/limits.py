"""A strategy's limits for one problem, as arrays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from schemas.errors import DataError, SettingsError
from schemas.settings.strategy import Strategy
from service.mandate.region import Region
from service.problem import Problem
from service.risk.history import filled_returns
from service.risk.model import RiskModel

TOKEN_WEIGHT = 0.001
"""The floor of a name that must be held and has no other."""
UNCLASSIFIED = "unclassified"


@dataclass(frozen=True, kw_only=True)
class Limit:
    """lower <= coefficients . weights <= upper. A sector's or a group's coefficients are ones and zeros."""

    name: str
    """What is limited, as in "sector Energy"."""
    setting: str
    """The strategy key that asks for it."""
    coefficients: Vector
    lower: float
    upper: float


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
    """Limits on sectors and on lists of names."""
    targets: tuple[Limit, ...] = ()
    """Limits on beta and excess return, which bind the design but not the rounded orders."""
    max_turnover: float | None = None
    """One-way. None for a first investment, as is max_trades."""
    max_trades: int | None = None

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
        room = self.cap[self.required].sum() + np.sort(self.cap[~self.required])[::-1][:places].sum()
        return bool(room >= 1 - 1e-9)

    def confined(self, names: Mask) -> Self:
        """The same mandate, with nothing held outside `names`."""
        return replace(self, floor=self.floor * names, cap=self.cap * names)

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
    """Apply the strategy's limits to today's universe and holdings."""
    symbols, current = problem.symbols, problem.current
    floor = _by_symbol(symbols, strategy.min_weights, strategy.min_weight)
    cap = _by_symbol(symbols, strategy.max_weights, strategy.max_weight)
    required = named(symbols, strategy.must_hold) & problem.eligible
    floor = np.where(required & (floor == 0), np.minimum(TOKEN_WEIGHT, cap), floor)
    allowed = problem.eligible & ~named(symbols, strategy.exclude) & (floor <= cap)
    fixed = problem.frozen | named(symbols, strategy.do_not_trade)
    invested = bool(current.any())
    return Mandate(
        symbols=symbols,
        current=current,
        floor=np.where(fixed, current, floor * allowed),
        cap=np.where(fixed, current, cap * allowed),
        required=np.where(fixed, current > 0, required),
        fixed=fixed,
        max_names=strategy.holdings,
        groups=(*_sector_limits(problem, strategy, risk), *_group_limits(symbols, strategy)),
        targets=_targets(problem, strategy),
        max_turnover=_turnover_limit(strategy.max_turnover, current) if invested else None,
        max_trades=strategy.max_trades if invested else None,
    )


def named(symbols: tuple[str, ...], names: Collection[str]) -> Mask:
    if not names:
        return np.zeros(len(symbols), dtype=np.bool_)
    wanted = {name.upper() for name in names}
    return np.array([symbol.upper() in wanted for symbol in symbols], dtype=np.bool_)


def unknown_symbols(symbols: tuple[str, ...], strategy: Strategy) -> dict[str, list[str]]:
    """For each setting, the symbols that it mentions and that are not in the universe."""
    known = {symbol.upper() for symbol in symbols}
    mentioned = strategy.symbol_lists
    unknown = {key: [name for name in names if name.upper() not in known] for key, names in mentioned.items()}
    return {key: names for key, names in unknown.items() if names}


def sector_names(problem: Problem, setting: str) -> list[str]:
    """Each symbol's sector, for a `setting` that cannot do without them."""
    if problem.sectors is None or not any(problem.sectors):
        raise DataError(
            f"{setting} needs sectors, and none are known; supply a securities file with a sector column"
        )
    return [sector or UNCLASSIFIED for sector in problem.sectors]


def _by_symbol(symbols: tuple[str, ...], values: Mapping[str, float], default: float) -> Vector:
    given = {symbol.upper(): value for symbol, value in values.items()}
    return np.array([given.get(symbol.upper(), default) for symbol in symbols], dtype=np.float64)


def _turnover_limit(limit: float | None, current: Vector) -> float | None:
    """A flow that alone would break the limit is treated like a first investment, and not counted."""
    flow = abs(1 - float(current.sum())) / 2
    return limit + flow if limit is not None and flow > limit + 1e-10 else limit


def _sector_limits(problem: Problem, strategy: Strategy, risk: RiskModel) -> list[Limit]:
    if not strategy.sector_limits and strategy.sector_band is None:
        return []
    sectors = np.array(sector_names(problem, "sector_limits" if strategy.sector_limits else "sector_band"))
    members = {str(sector): (sectors == sector).astype(np.float64) for sector in np.unique(sectors)}
    if unknown := sorted(strategy.sector_limits.keys() - members.keys()):
        raise SettingsError(f"sector_limits names '{unknown[0]}', but the sectors are {', '.join(members)}")
    ranges = [
        ("sector_limits", sector, each.min, each.max) for sector, each in strategy.sector_limits.items()
    ]
    if (band := strategy.sector_band) is not None:
        weights = {sector: float(mask @ risk.index / risk.index.sum()) for sector, mask in members.items()}
        ranges += [("sector_band", sector, max(at - band, 0), at + band) for sector, at in weights.items()]
    return [
        Limit(
            name=f"sector {sector}", setting=setting, coefficients=members[sector], lower=lower, upper=upper
        )
        for setting, sector, lower, upper in ranges
    ]


def _group_limits(symbols: tuple[str, ...], strategy: Strategy) -> list[Limit]:
    return [
        Limit(
            name=f"group {name}",
            setting="groups",
            coefficients=named(symbols, group.symbols).astype(np.float64),
            lower=group.min,
            upper=group.max,
        )
        for name, group in strategy.groups.items()
    ]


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
