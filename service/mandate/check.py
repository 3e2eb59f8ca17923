"""The last word on any design: plain arithmetic that shares no code with the solvers."""

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.limits import is_continuous
from service.mandate.limits import Mandate
from service.mandate.measure import avoidable

TOLERANCE = 1e-8


def violations(weights: Vector, mandate: Mandate, *, allow_short: bool = False) -> list[str]:
    """Every way in which the weights break the mandate."""
    if not np.isfinite(weights).all():
        return ["a weight is not a number"]
    held, traded = weights != 0, weights != mandate.current
    by_name: dict[str, Mask] = {
        "is traded though it may not be": mandate.fixed & traded,
        "must be held": mandate.required & ~held,
        "may not be held": held & (mandate.cap == 0),
    }
    if not allow_short:
        by_name["is below its floor"] = held & ((weights < mandate.floor - TOLERANCE) | (weights < 0))
        by_name["is above its cap"] = weights > mandate.cap + TOLERANCE
    found = [f"{mandate.symbols[i]} {fault}" for fault, names in by_name.items() for i in names.nonzero()[0]]

    if abs(weights.sum() - 1) > TOLERANCE:
        found.append(f"the weights sum to {weights.sum():.9f}")
    if mandate.max_names is not None and held.sum() > mandate.max_names:
        found.append(f"{held.sum()} names are held, against holdings = {mandate.max_names}")
    if mandate.max_trades is not None and traded.sum() > mandate.max_trades:
        found.append(f"{traded.sum()} names are traded, against max_trades = {mandate.max_trades}")
    turnover = np.abs(weights - mandate.current).sum() / 2
    if mandate.max_turnover is not None and turnover > mandate.max_turnover + TOLERANCE:
        found.append(f"turnover is {turnover:.6f}, against max_turnover = {mandate.max_turnover:g}")
    for limit in mandate.limits:
        level = limit.coefficients @ weights
        if not limit.lower - TOLERANCE <= level <= limit.upper + TOLERANCE:
            found.append(
                f"{limit.name} is {level:.6f}, outside {limit.lower:g} to {limit.upper:g} ({limit.setting})"
            )
    return found


def breaches(weights: Vector, mandate: Mandate) -> list[str]:
    """The continuous limits that the weights break, measured on the rules and not on the solvers' bounds."""
    rules = mandate.rules
    found = avoidable(weights, mandate.fixed, rules, TOLERANCE) if rules and rules.continuous else []
    return [str(reading) for reading in found if is_continuous(reading.rule)]
