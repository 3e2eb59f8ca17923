"""A strategy's limits on one day's universe, defined once for the design, the rounding and the checks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.errors import DataError, SettingsError
from schemas.settings.strategy import Strategy
from service.mandate.attributes import Attribute, Average
from service.mandate.concentration import STATUTES, Statute, name_issuers
from service.problem import Problem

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
class Rules:
    """What the holdings must obey, with no regard to what can trade. Vectors have one element a symbol."""

    symbols: tuple[str, ...]
    assets: float
    """NAV, in the unit of the weights."""
    floor: Vector
    """The least weight of a name if it is held."""
    cap: Vector
    must_hold: Mask
    excluded: Mask
    max_names: int | None
    groups: tuple[Limit, ...]
    screens: Mapping[str, Mask]
    """For each attribute's setting, the names that it keeps out."""
    averages: tuple[Average, ...]
    index: Vector
    """The weights that `max_active_weight` measures from."""
    max_active_weight: float | None
    statute: Statute | None
    issuers: tuple[str, ...]

    @property
    def continuous(self) -> bool:
        """Whether there are limits that bind at every close, and not just when the fund rebalances."""
        return bool(self.statute or self.screens) or self.max_active_weight is not None


def define(problem: Problem, strategy: Strategy, index: Vector | None) -> Rules:
    """`index` are the benchmark's weights. Only a strategy with relative limits needs them."""
    symbols = problem.symbols
    floor = _by_symbol(symbols, strategy.min_weights, strategy.min_weight)
    cap = _by_symbol(symbols, strategy.max_weights, strategy.max_weight)
    must_hold = named(symbols, strategy.must_hold) & problem.eligible
    attributes = [Attribute.of(problem, name, limits) for name, limits in strategy.attributes.items()]
    # Published weights may still list a name that has left.
    members = np.zeros(len(symbols)) if index is None else index * problem.eligible
    members /= members.sum() or 1
    return Rules(
        symbols=symbols,
        assets=problem.assets,
        floor=np.where(must_hold & (floor == 0), np.minimum(TOKEN_WEIGHT, cap), floor),
        cap=cap,
        must_hold=must_hold,
        excluded=named(symbols, strategy.exclude),
        max_names=strategy.holdings,
        groups=(*_sector_limits(problem, strategy, index), *_group_limits(symbols, strategy)),
        screens={attribute.setting: attribute.screened for attribute in attributes},
        averages=tuple(average for attribute in attributes for average in attribute.averages(members)),
        index=members,
        max_active_weight=strategy.max_active_weight,
        statute=STATUTES[strategy.concentration] if strategy.concentration else None,
        issuers=name_issuers(symbols, problem.attributes.get("issuer")) if strategy.concentration else (),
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


def _sector_limits(problem: Problem, strategy: Strategy, index: Vector | None) -> list[Limit]:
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
        assert index is not None
        weights = {sector: float(mask @ index / index.sum()) for sector, mask in members.items()}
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
