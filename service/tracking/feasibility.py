"""Whether any portfolio obeys a mandate, decided exactly by a mixed-integer programme."""

import numpy as np

from schemas.arrays import Vector
from schemas.errors import SolverError
from service.tracking.mandate import Mandate

_SECONDS = 30.0
_INFEASIBLE = 2
_STRETCH = 1e3
"""The variables are the weights times this, which makes HiGHS's absolute tolerances that much tighter."""


def find_portfolio(mandate: Mandate, near: Vector | None = None) -> Vector | None:
    """Some weights that obey the mandate, leaning to the names in `near`; None if there are none."""
    if not mandate.plausible:
        return None
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    names = mandate.cap.nonzero()[0]
    size = len(names)
    floor, cap, current = (_STRETCH * each[names] for each in (mandate.floor, mandate.cap, mandate.current))
    rows, least, most = mandate.linear_system
    forced_trades = np.count_nonzero(mandate.current[mandate.cap == 0])
    each, total, diagonal = sparse.eye_array(size), np.ones((1, size)), sparse.diags_array

    # The variables come in four blocks: weights, purchases, whether a name is held, whether it is traded.
    constraints = [
        ([total, None, None, None], _STRETCH, _STRETCH),
        ([rows[:, names], None, None, None], _STRETCH * least, _STRETCH * most),
        ([each, None, -diagonal(floor), None], 0, np.inf),
        ([each, None, -diagonal(cap), None], -np.inf, 0),
        ([None, None, total, None], 0, mandate.name_limit),
        ([each, -each, None, None], -np.inf, current),
        ([None, total, None, None], -np.inf, _STRETCH * mandate.max_purchases),
        ([each, None, None, -diagonal(np.maximum(cap - current, 0))], -np.inf, current),
        ([each, None, None, diagonal(current)], current, np.inf),
        ([None, None, None, total], -np.inf, mandate.trade_limit - forced_trades),
    ]
    heights = [next(block.shape[0] for block in blocks if block is not None) for blocks, _, _ in constraints]
    lower, upper = (
        np.concatenate([np.broadcast_to(row[side], n) for row, n in zip(constraints, heights, strict=True)])
        for side in (1, 2)
    )
    zeros, ones = np.zeros(size), np.ones(size)
    result = milp(
        np.concatenate([zeros if near is None else -1.0 * (near[names] > 0), zeros, zeros, zeros]),
        constraints=LinearConstraint(
            sparse.block_array([blocks for blocks, _, _ in constraints]), lower, upper
        ),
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
