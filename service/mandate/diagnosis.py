"""Why a mandate is impossible: the fewest settings that conflict, and the nearest values that would work."""

from collections.abc import Callable, Iterator, Mapping
from math import ceil, floor, log10
from typing import Any

import numpy as np

from schemas.errors import InfeasibleError, SolverError
from schemas.settings.attributes import BOUNDS, SCREENS
from schemas.settings.strategy import Strategy
from service.mandate.attributes import Attribute
from service.mandate.feasibility import find_portfolio
from service.mandate.limits import Mandate
from service.problem import Problem

_LIMITS = [
    "exclude",
    "must_hold",
    "do_not_trade",
    "min_weights",
    "max_weights",
    "groups",
    "sector_limits",
    "sector_band",
    "target_beta",
    "target_excess_return",
    "max_trades",
    "max_turnover",
    "min_weight",
    "max_active_weight",
    "concentration",
    "max_weight",
    "holdings",
]
_DIGITS = 4
_WIDEST_RATIO = 100.0


def explain(
    problem: Problem,
    strategy: Strategy,
    resolve: Callable[[Strategy], Mandate],
    attains: Callable[[Strategy], bool] = lambda _: True,
) -> InfeasibleError:
    """The error for a strategy whose mandate, as `resolve` gives it, no portfolio obeys.

    `attains` says whether the method, if it is not free to choose any names, meets a possible mandate.
    """

    def works(changes: dict[str, Any]) -> bool | None:
        try:
            return find_portfolio(resolve(_changed(strategy, changes))) is not None
        except InfeasibleError:
            return False
        except SolverError:
            return None

    lifted: dict[str, Any] = {}
    conflict = []
    loosest = dict(_loosest(strategy))
    for key, default in loosest.items():
        if works(lifted | {key: default}) is False:
            lifted[key] = default
        else:
            conflict.append(key)

    # A cap may be too low even for the whole universe, but it is the count that decides how high it must go.
    if (
        "max_weight" in conflict
        and "holdings" in lifted
        and strategy.max_weight * (strategy.holdings or 0) < 1
    ):
        conflict.append("holdings")

    mandate = resolve(_changed(strategy, loosest))
    facts = _circumstances(problem, mandate)
    if not conflict:
        return InfeasibleError(f"no portfolio is fully invested: {facts}")
    message = (
        f"no portfolio meets {' together with '.join(_state(strategy, key) for key in conflict)} ({facts})"
    )
    remedies = [
        f"{key} = {value:.10g}" + " with method = 'sparse'" * (not attains(_changed(strategy, {key: value})))
        for key in conflict
        if (value := _nearest(problem, strategy, key, works)) is not None
    ]
    advice = f"the nearest that would work is {' or '.join(remedies)}" if remedies else "loosen or remove one"
    return InfeasibleError(f"{message}; {advice}")


def _loosest(strategy: Strategy) -> Iterator[tuple[str, Any]]:
    """Each limit that the strategy has, with the value that lifts it. Dots lead into an attribute's table."""
    for name, limits in strategy.attributes.items():
        for key in (*SCREENS, *BOUNDS):
            if getattr(limits, key) not in (None, ()):
                yield f"attributes.{name}.{key}", type(limits).model_fields[key].default
        if limits.missing == "exclude":
            yield f"attributes.{name}.missing", "ignore"
    defaults = Strategy()
    yield from (
        (key, getattr(defaults, key)) for key in _LIMITS if getattr(strategy, key) != getattr(defaults, key)
    )


def _path(key: str) -> tuple[str, str]:
    """The attribute that a key belongs to, if any, and the key within its table."""
    name, _, inner = key.removeprefix("attributes.").rpartition(".")
    return name, inner


def _value(strategy: Strategy, key: str) -> Any:
    name, inner = _path(key)
    return getattr(strategy.attributes[name] if name else strategy, inner)


def _changed(strategy: Strategy, changes: Mapping[str, Any]) -> Strategy:
    attributes, plain = dict(strategy.attributes), {}
    for key, value in changes.items():
        name, inner = _path(key)
        if name:
            attributes[name] = attributes[name].model_copy(update={inner: value})
        else:
            plain[key] = value
    return strategy.model_copy(update=plain | {"attributes": attributes})


def _state(strategy: Strategy, key: str) -> str:
    value = _value(strategy, key)
    if isinstance(value, str):
        return f"{key} = '{value}'"
    if isinstance(value, dict | tuple):
        names = list(value)
        return f"{key} [{', '.join(names[:6])}{', ...' if len(names) > 6 else ''}]"
    return f"{key} = {value:g}"


def _circumstances(problem: Problem, mandate: Mandate) -> str:
    facts = [f"{np.count_nonzero(mandate.cap)} names can be held"]
    current = problem.current
    if frozen := float(current[problem.frozen].sum()):
        facts.append(f"{frozen:.2%} of the fund cannot trade today")
    if leaving := float(current[~problem.eligible & ~problem.frozen].sum()):
        facts.append(f"{leaving:.2%} has left the index and must be sold")
    return ", ".join(facts)


def _nearest(
    problem: Problem, strategy: Strategy, key: str, works: Callable[[dict[str, Any]], bool | None]
) -> float | None:
    """Bisect between the value given and one that surely binds no more, on a grid that prints exactly."""
    given = _value(strategy, key)
    loosest = _surely_loose(problem, strategy, key)
    if loosest is None or not works({key: loosest}):
        return None
    # An attribute has a unit of its own, so its grid follows the size of its values.
    digits = _DIGITS - 1 - floor(log10(abs(given) or abs(loosest) or 1)) if _path(key)[0] else _DIGITS
    scale = 1 if isinstance(loosest, int) else 10.0**digits

    def value(tick: int) -> float:
        return tick if scale == 1 else round(tick / scale, digits)

    good, bad = (
        (ceil(loosest * scale), floor(given * scale))
        if loosest > given
        else (floor(loosest * scale), ceil(given * scale))
    )
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if works({key: value(middle)}) else (good, middle)
    return value(good)


def _surely_loose(problem: Problem, strategy: Strategy, key: str) -> float | None:
    name, inner = _path(key)
    if not name:
        size = len(problem.symbols)
        whole = dict.fromkeys(("max_turnover", "max_weight", "max_active_weight", "sector_band"), 1.0)
        return (
            whole | {"holdings": size, "max_trades": size, "min_weight": 0.0, "target_excess_return": -0.99}
        ).get(key)
    if inner.endswith("ratio"):
        return 0.0 if inner == "min_ratio" else _WIDEST_RATIO
    if inner in ("min", "max", "exclude_below", "exclude_above"):
        values = Attribute.of(problem, name, strategy.attributes[name]).numbers
        return float(np.nanmin(values) if inner in ("min", "exclude_below") else np.nanmax(values))
    return None
