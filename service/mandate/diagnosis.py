"""Why a mandate is impossible: the fewest settings that conflict, and the nearest values that would work."""

from collections.abc import Callable
from typing import Any

import numpy as np

from schemas.errors import InfeasibleError, SolverError
from schemas.settings.strategy import Strategy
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
    "max_weight",
    "holdings",
]
_DIGITS = 4


def explain(problem: Problem, strategy: Strategy, resolve: Callable[[Strategy], Mandate]) -> InfeasibleError:
    """The error for a strategy whose mandate, as `resolve` gives it, no portfolio obeys."""

    def works(changes: dict[str, Any]) -> bool | None:
        try:
            return find_portfolio(resolve(strategy.model_copy(update=changes))) is not None
        except InfeasibleError:
            return False
        except SolverError:
            return None

    defaults = Strategy()
    lifted: dict[str, Any] = {}
    conflict = []
    for key in _LIMITS:
        if getattr(strategy, key) != (default := getattr(defaults, key)):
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

    mandate = resolve(strategy.model_copy(update=_defaults(conflict) | lifted))
    facts = _circumstances(problem, mandate)
    if not conflict:
        return InfeasibleError(f"no portfolio is fully invested: {facts}")
    message = (
        f"no portfolio meets {' together with '.join(_state(strategy, key) for key in conflict)} ({facts})"
    )
    remedies = [
        f"{key} = {value:g}"
        for key in conflict
        if (value := _nearest(strategy, key, mandate, works)) is not None
    ]
    advice = f"the nearest that would work is {' or '.join(remedies)}" if remedies else "loosen or remove one"
    return InfeasibleError(f"{message}; {advice}")


def _defaults(keys: list[str]) -> dict[str, Any]:
    return {key: getattr(Strategy(), key) for key in keys}


def _state(strategy: Strategy, key: str) -> str:
    value = getattr(strategy, key)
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
    strategy: Strategy, key: str, mandate: Mandate, works: Callable[[dict[str, Any]], bool | None]
) -> float | None:
    """Bisect between the value given and one that surely binds no more, on a grid that prints exactly."""
    size = len(mandate.symbols)
    loosest = {
        "holdings": size,
        "max_trades": size,
        "max_turnover": 1.0,
        "max_weight": 1.0,
        "min_weight": 0.0,
        "sector_band": 1.0,
        "target_excess_return": -0.99,
    }.get(key)
    if loosest is None or not works({key: loosest}):
        return None
    scale = 1 if isinstance(loosest, int) else 10**_DIGITS

    def value(tick: int) -> float:
        return tick if scale == 1 else tick / scale

    given, good = getattr(strategy, key) * scale, round(loosest * scale)
    bad = int(np.floor(given) if good > given else np.ceil(given))
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if works({key: value(middle)}) else (good, middle)
    return value(good)
