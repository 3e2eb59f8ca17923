"""Whether any portfolio obeys a mandate, decided exactly by a mixed-integer programme."""

from collections import Counter
from math import ceil
from typing import Any

import numpy as np

from schemas.arrays import Indices, Mask, Vector
from schemas.errors import SolverError
from service.mandate.limits import Mandate

_SECONDS = 30.0
_INFEASIBLE = 2
_VARIABLES = ("weight", "bought", "held", "traded")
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

    def constraint(lower: Vector | float, upper: Vector | float, **blocks: Any) -> LinearConstraint:
        nothing = sparse.csr_array(next(iter(blocks.values())).shape)
        parts = [sparse.csr_array(blocks.get(name, nothing)) for name in _VARIABLES]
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
    zeros, ones = np.zeros(size), np.ones(size)
    result = milp(
        np.concatenate([-1.0 * wanted[names], zeros, zeros, zeros]),
        constraints=constraints,
        bounds=Bounds(
            np.concatenate([zeros, zeros, mandate.required[names], zeros]),
            np.concatenate([cap, cap, ones, ones]),
        ),
        integrality=np.repeat([0, 0, 1, mandate.max_trades is not None], size),
        options={"time_limit": _SECONDS, "mip_rel_gap": 1.0},
    )
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        raise SolverError(
            f"no portfolio within the mandate was found in {_SECONDS:.0f} s, nor proof that there is none; "
            "loosen its tightest limit"
        )
    amounts, _, held, traded = result.x.reshape(4, size)
    weights = np.zeros_like(mandate.current)
    weights[names] = np.where(held > 0.5, np.maximum(amounts / _STRETCH, 1e-12), 0)
    if mandate.max_trades is not None:
        weights[names] = np.where(traded > 0.5, weights[names], mandate.current[names])
    return weights


def _distinct_names(mandate: Mandate, wanted: Mask) -> Indices:
    """Unheld names with the same limits are interchangeable, so only as many as could be needed are kept."""
    traits = np.vstack([mandate.floor, mandate.cap, mandate.linear_system[0]]).T
    special = mandate.required | (mandate.current != 0)
    taken: Counter[bytes] = Counter()
    names = []
    for name in np.argsort(~wanted, kind="stable"):
        floor, cap = mandate.floor[name], mandate.cap[name]
        if cap > 0:
            taken[kind := traits[name].tobytes()] += not special[name]
            enough = min(mandate.name_limit, ceil(1 / (floor or cap)))
            if special[name] or taken[kind] <= enough:
                names.append(name)
    return np.sort(names)
