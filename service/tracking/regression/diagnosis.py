"""Why an instance has no solution, and what would give it one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil, expm1, floor, log10
from typing import Any, TypeAlias

import numpy as np

from schemas.errors import InfeasibleError
from schemas.settings.strategy import Strategy
from service.mandate.limits import Mandate
from service.tracking.regression.highs import Outcome, search
from service.tracking.regression.instance import DUST, Instance
from service.tracking.regression.model import ALPHA_UNIT, WHOLE, Model, build
from service.tracking.regression.stages import EXACT, IN_LOTS

Change: TypeAlias = Callable[[Instance], Instance]

_LOOSEST_LIMIT = 0.9
_DIGITS = 4


def refuse_the_impossible(instance: Instance) -> None:
    """Raise an InfeasibleError if counting the names or adding up their bounds rules out any portfolio."""
    mandate = instance.mandate
    count, required, allowed = mandate.name_limit, mandate.required, mandate.cap > 0
    wanted, places = f"holdings = {count}", count - int(required.sum())
    if barred := [mandate.symbols[i] for i in (required & ~allowed).nonzero()[0]]:
        raise InfeasibleError(f"must_hold names {', '.join(barred)}, which exclude or a cap keeps out")
    if allowed.sum() < count:
        thin = np.count_nonzero(~instance.lines.known & ~allowed)
        raise InfeasibleError(
            f"{wanted} is more than the {allowed.sum()} names that can be held"
            + (f" ({thin} have returns in under half of the lookback)" if thin else "")
            + "; hold fewer"
        )
    if places < 0:
        raise InfeasibleError(
            f"{wanted} is fewer than the {required.sum()} names that must be held or cannot be traded; "
            "hold more"
        )
    if instance.costs.per_trade * count >= 1:
        raise InfeasibleError(f"regression.fixed_cost on {count} trades is more than the fund is worth")
    _refuse_impossible_weights(mandate)


def _refuse_impossible_weights(mandate: Mandate) -> None:
    count, required = mandate.name_limit, mandate.required
    optional, places = (mandate.cap > 0) & ~required, count - int(required.sum())
    least = mandate.floor[required].sum() + np.sort(mandate.floor[optional])[:places].sum()
    most = mandate.cap[required].sum() + np.sort(mandate.cap[optional])[::-1][:places].sum()
    if least <= 1 + 1e-9 and most >= 1 - 1e-9:
        return
    stuck = mandate.current[mandate.fixed & required]
    if len(stuck) == count or stuck.sum() > 1:
        raise InfeasibleError(
            f"{len(stuck)} of holdings = {count} names cannot be traded, and weigh {stuck.sum():.2%} of the "
            "fund; wait until they can, or shorten do_not_trade"
        )
    given = f", with the {stuck.sum():.2%} that cannot be traded," if len(stuck) else ""
    bound, total, advice = ("min_weight", least, "lower") if least > 1 else ("max_weight", most, "raise")
    raise InfeasibleError(
        f"holdings = {count} names at {bound}{given} weigh {total:.2%} of the fund; {advice} either"
    )


def explain(instance: Instance, strategy: Strategy, periods_per_year: float) -> InfeasibleError:
    """The error for an instance without a solution: the settings in conflict, and values that would work."""
    seconds = strategy.regression.time_limit
    remedies, conflict = [], []
    if instance.cost_limit is not None and (limit := _smallest_limit(instance, seconds)):
        conflict.append(f"cost_limit = {strategy.cost_limit:g}")
        remedies.append(limit)
    if instance.target_alpha is not None and (target := _nearest_target(instance, periods_per_year, seconds)):
        conflict.append(f"regression.excess_return = {strategy.regression.excess_return:g}")
        remedies.append(target)
    if not conflict:
        conflict = _conflict(instance, seconds)
        remedies = [f"loosen {'one of them' if len(conflict) > 1 else 'it'}", "change holdings"]
    return InfeasibleError(
        f"no portfolio of exactly {instance.mandate.name_limit} names meets "
        f"{' together with '.join(conflict) or 'the mandate'}; {', or '.join(remedies)}"
    )


def _precision(instance: Instance) -> float:
    """Finer than a stage's, since four digits of a small limit are printed."""
    return WHOLE * (IN_LOTS if instance.lots else EXACT / 100)


def _with_target(instance: Instance) -> Model:
    model = build(instance)
    if instance.target_alpha is not None:
        margin = _precision(instance) if instance.lots else 0.0
        model.programme.lower[model.alpha], model.programme.upper[model.alpha] = -margin, margin
    return model


def _smallest_limit(instance: Instance, seconds: float) -> str | None:
    """Gamma becomes a variable, since it also scales alpha."""
    model = _with_target(replace(instance, cost_limit=_LOOSEST_LIMIT))
    variable = model.gamma if instance.self_financing else model.spent
    model.programme.lower[variable] = WHOLE * (instance.cost_limit or 0)
    outcome = search(model.programme, variable, seconds=seconds, tolerance=_precision(instance))
    if outcome.solution is None:
        return None
    limit = max(outcome.solution[variable] / WHOLE, 1e-9)
    step = 10.0 ** (floor(log10(limit)) + 1 - _DIGITS)
    rounded = np.format_float_positional(ceil(limit / step - 1e-7) * step, _DIGITS, fractional=False)
    return f"the smallest {_proven(outcome)} is cost_limit = {rounded}"


def _nearest_target(instance: Instance, periods_per_year: float, seconds: float) -> str | None:
    model = build(instance)
    programme, distance = model.programme, model.programme.variable()
    programme.total((1, distance), (1, model.alpha), least=0)
    programme.total((1, distance), (-1, model.alpha), least=0)
    outcome = search(programme, distance, seconds=seconds, tolerance=_precision(instance))
    if outcome.solution is None:
        return None
    miss = outcome.solution[model.alpha] / (WHOLE * ALPHA_UNIT * (1 - instance.gamma))
    yearly = expm1(((instance.target_alpha or 0) + miss) * periods_per_year)
    reachable = (ceil if miss > 0 else floor)(yearly * 10**_DIGITS) / 10**_DIGITS
    return f"the nearest {_proven(outcome)} is regression.excess_return = {reachable:g}"


def _proven(outcome: Outcome) -> str:
    return "that would work" if outcome.finished else "found to work within the time limit"


def _conflict(instance: Instance, seconds: float) -> list[str]:
    """Lift each limit in turn, and leave it lifted if there is still no solution. The rest conflict."""
    conflict = []
    for setting, lift in _limits(instance):
        model = _with_target(lift(instance))
        outcome = search(model.programme, model.spent, seconds=seconds, tolerance=np.inf)
        if outcome.finished and outcome.solution is None:
            instance = model.instance
        else:
            conflict.append(setting)
    return conflict


def _limits(instance: Instance) -> Iterator[tuple[str, Change]]:
    """The limits that the instance has, each with the change that lifts it."""
    mandate, free = instance.mandate, ~instance.mandate.fixed

    def without(**changes: Any) -> Change:
        return lambda each: replace(each, mandate=replace(each.mandate, **changes))

    def without_group(name: str) -> Change:
        return lambda each: without(groups=tuple(g for g in each.mandate.groups if g.name != name))(each)

    if instance.lots:
        yield "regression.lots", lambda each: replace(each, lots=None)
    if instance.target_alpha is not None:
        yield "regression.excess_return", lambda each: replace(each, target_alpha=None)
    if instance.cost_limit is not None:
        yield "cost_limit", lambda each: replace(each, cost_limit=None)
    for key in ("max_trades", "max_turnover"):
        if (limit := getattr(mandate, key)) is not None:
            yield f"{key} = {limit:g}", without(**{key: None})
    for name, setting in {group.name: group.setting for group in mandate.groups}.items():
        yield f"{setting} ({name})", without_group(name)
    if (mandate.required & free).any():
        yield "must_hold", without(required=mandate.required & ~free)
    yield "min_weight", without(floor=np.where(free, np.minimum(mandate.floor, DUST), mandate.floor))
    yield "max_weight", without(cap=np.where(free & (mandate.cap > 0), 1.0, mandate.cap))
