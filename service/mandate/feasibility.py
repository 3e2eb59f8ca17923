"""Whether any portfolio obeys a mandate, decided exactly by a mixed-integer programme."""

from collections import Counter
from math import ceil
from typing import Any

import numpy as np

from schemas.arrays import Indices, Mask, Vector
from schemas.errors import SolverError
from service.mandate.concentration import Concentration
from service.mandate.limits import Mandate

_SECONDS = 30.0
_INFEASIBLE = 2
_VARIABLES = ("weight", "bought", "held", "traded", "large", "counted")
"""The last two are for issuers: whether one is above the threshold, and its weight if it is."""
_STRETCH = 1e3
"""The variables are the weights times this, which makes HiGHS's absolute tolerances that much tighter."""


def find_portfolio(mandate: Mandate, near: Vector | None = None) -> Vector | None:
    """Some weights that obey the mandate, leaning to the names in `near`; None if there are none."""
    if not mandate.plausible:
        return None
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    wanted = np.zeros(len(mandate.symbols), dtype=np.bool_) if near is None else near > 0
    names = _distinct_names(mandate, wanted)
    size = len(names)
    floor, cap, current = (_STRETCH * each[names] for each in (mandate.floor, mandate.cap, mandate.current))
    rows, least, most = mandate.linear_system
    forced_trades = np.count_nonzero(mandate.current[mandate.cap == 0])
    each, total, diagonal = sparse.eye_array(size), np.ones((1, size)), sparse.diags_array

    rule = mandate.concentration
    issuers, issuer_of = np.unique(rule.issuer_of[names] if rule else names[:0], return_inverse=True)
    widths = dict(zip(_VARIABLES, [size] * 4 + [len(issuers)] * 2, strict=True))

    def constraint(lower: Vector | float, upper: Vector | float, **blocks: Any) -> LinearConstraint:
        height = next(iter(blocks.values())).shape[0]
        parts = [sparse.csr_array(blocks.get(name, (height, widths[name]))) for name in _VARIABLES]
        return LinearConstraint(sparse.hstack(parts), lower, upper)

    constraints = [
        constraint(_STRETCH, _STRETCH, weight=total),
        constraint(_STRETCH * least, _STRETCH * most, weight=rows[:, names]),
        constraint(0, np.inf, weight=each, held=-diagonal(floor)),
        constraint(-np.inf, 0, weight=each, held=-diagonal(cap)),
        constraint(0, mandate.name_limit, held=total),
        constraint(-np.inf, current, weight=each, bought=-each),
        constraint(-np.inf, _STRETCH * mandate.max_purchases, bought=total),
        constraint(-np.inf, current, weight=each, traded=-diagonal(np.maximum(cap - current, 0))),
        constraint(current, np.inf, weight=each, traded=diagonal(current)),
        constraint(-np.inf, mandate.trade_limit - int(forced_trades), traded=total),
    ]
    if rule:
        owns, own = (
            sparse.csr_array((np.ones(size), (issuer_of, np.arange(size)))),
            sparse.eye_array(len(issuers)),
        )
        threshold = _STRETCH * rule.threshold[issuers]
        small = {"weight": owns, "counted": -own, "large": diagonal(threshold)}
        constraints += [
            constraint(-np.inf, threshold, **small),
            # This adds nothing but a tight relaxation: a place among the holdings is either large or small.
            constraint(-np.inf, 0, **small, held=-diagonal(threshold) @ owns),
            constraint(-np.inf, 0, counted=own, large=-diagonal(_STRETCH * rule.cap[issuers])),
            constraint(-np.inf, _STRETCH * rule.total, counted=np.ones((1, len(issuers)))),
        ]
    zeros, ones, more = np.zeros(size), np.ones(size), np.zeros(2 * len(issuers))
    result = milp(
        np.concatenate([-1.0 * wanted[names], zeros, zeros, zeros, more]),
        constraints=constraints,
        bounds=Bounds(
            np.concatenate([zeros, zeros, mandate.required[names], zeros, more]),
            np.concatenate([cap, cap, ones, ones, np.repeat([1, np.inf], len(issuers))]),
        ),
        integrality=np.repeat([0, 0, 1, mandate.max_trades is not None, 1, 0], list(widths.values())),
        options={"time_limit": _SECONDS, "mip_rel_gap": 1.0},
    )
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        raise SolverError(
            f"no portfolio within the mandate was found in {_SECONDS:.0f} s, nor proof that there is none; "
            "loosen its tightest limit"
        )
    amounts, _, held, traded = result.x[: 4 * size].reshape(4, size)
    weights = np.zeros_like(mandate.current)
    weights[names] = np.where(held > 0.5, np.maximum(amounts / _STRETCH, 1e-12), 0)
    if mandate.max_trades is not None:
        weights[names] = np.where(traded > 0.5, weights[names], mandate.current[names])
    return weights


def _distinct_names(mandate: Mandate, wanted: Mask) -> Indices:
    """Unheld names with the same limits are interchangeable, so only as many as could be needed are kept."""
    traits = np.vstack([mandate.floor, mandate.cap, mandate.linear_system[0]]).T
    special = mandate.required | (mandate.current != 0)
    if rule := mandate.concentration:
        special |= _share_an_issuer(rule)
    taken: Counter[bytes] = Counter()
    names = []
    for name in np.argsort(~wanted, kind="stable"):
        floor, cap = mandate.floor[name], mandate.cap[name]
        if cap > 0:
            taken[kind := traits[name].tobytes()] += not special[name]
            part = min(floor or cap, rule.threshold.min() if rule else 1)
            enough = min(mandate.name_limit, ceil(1 / part))
            if special[name] or taken[kind] <= enough:
                names.append(name)
    return np.sort(names)


def _share_an_issuer(rule: Concentration) -> Mask:
    return np.bincount(rule.issuer_of)[rule.issuer_of] > 1
