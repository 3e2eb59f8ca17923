"""The limits that bind at every close, added to a mandate with headroom for the drift that will follow."""

from dataclasses import replace

import numpy as np

from service.mandate.attributes import Average
from service.mandate.concentration import Concentration
from service.mandate.limits import Mandate
from service.mandate.rules import Limit, Rules


def guard(mandate: Mandate, headroom: float, *, every_limit: bool = False) -> Mandate:
    """`headroom` is a share of each limit; half of it for a sum, which drifts less than its parts.

    With `every_limit`, those that otherwise bind only a rebalance get headroom too.
    """
    rules = mandate.rules
    if rules is None or not (rules.continuous or every_limit):
        return mandate
    narrow = _narrowed(mandate, headroom) if every_limit else mandate
    for screened in rules.screens.values():
        narrow = narrow.bounded(cap=np.where(screened, 0, np.inf))
    if rules.max_active_weight is not None:
        narrow = _near_index(narrow, rules, rules.max_active_weight, headroom)
    concentration, stuck = None, mandate.current * mandate.fixed
    if statute := rules.statute:
        concentration = Concentration.of(
            statute, rules.issuers, stuck, assets=rules.assets, headroom=headroom
        )
    return replace(
        narrow,
        groups=(*narrow.groups, *(_as_limit(average, headroom) for average in rules.averages)),
        concentration=concentration,
        stated=mandate.stated or mandate,
    )


def tolerating_drift(mandate: Mandate) -> Mandate:
    """What has drifted beyond a limit need not be mended, only made no worse."""
    current, held = mandate.current, mandate.current > 0
    levels = [float(group.coefficients @ current) for group in mandate.groups]
    return replace(
        mandate,
        floor=np.where(held, np.minimum(mandate.floor, current), mandate.floor),
        cap=np.maximum(mandate.cap, current),
        required=mandate.required & held,
        max_names=mandate.max_names and max(mandate.max_names, int(held.sum())),
        groups=tuple(
            replace(group, lower=min(group.lower, level), upper=max(group.upper, level))
            for group, level in zip(mandate.groups, levels, strict=True)
        ),
        stated=mandate,
    )


def _narrowed(mandate: Mandate, headroom: float) -> Mandate:
    """No range loses more than that share of its width."""
    width = mandate.cap - mandate.floor
    floor = mandate.floor + headroom * np.minimum(mandate.floor, width / 2)
    cap = mandate.cap - headroom * np.minimum(mandate.cap, width / (1 + (mandate.floor > 0))) * (
        mandate.cap < 1
    )
    groups = []
    for group in mandate.groups:
        span = group.upper - group.lower
        lower = group.lower + headroom / 2 * min(group.lower, span)
        groups.append(
            replace(group, lower=lower, upper=group.upper - headroom / 2 * span * (group.upper < 1))
        )
    return replace(mandate.bounded(floor, cap), groups=tuple(groups))


def _near_index(mandate: Mandate, rules: Rules, limit: float, headroom: float) -> Mandate:
    """A name that its other bounds leave no room for headroom goes without, and the rest keep theirs."""
    roomy = limit * (1 - headroom)
    fits = (rules.index - roomy <= mandate.cap) & (rules.index + roomy >= mandate.floor)
    reach = np.where(fits, roomy, limit)
    needed = (rules.index - reach > 1e-12) & ~mandate.fixed
    bounded = mandate.bounded(rules.index - reach, rules.index + reach)
    return replace(bounded, required=mandate.required | needed)


def _as_limit(average: Average, headroom: float) -> Limit:
    """An average is at most its bound if the weighted distances from that bound sum to zero or less.

    The unit is a typical name's distance, since that is what makes the average drift.
    """
    distances = np.nan_to_num(average.values - average.bound) * (1 if average.upper else -1)
    sizes = np.abs(distances[distances != 0])
    distances /= np.median(sizes) if len(sizes) else 1
    # Where the best names only just meet the bound, as with a bound of zero, there is no headroom to have.
    margin = headroom / 2 * min(1, max(-distances.min(), 0)) * np.isfinite(average.values)
    coefficients = distances + margin
    return Limit(
        name="the average",
        setting=average.setting,
        coefficients=coefficients,
        lower=2 * min(float(coefficients.min()), 0) - 1,
        upper=0.0,
    )
