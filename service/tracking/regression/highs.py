"""Minimise one variable of a programme with HiGHS."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.arrays import Vector
from schemas.errors import SolverError
from service.tracking.regression.programme import Programme

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-8,
    # The relaxation is tight and the trees are small, so restarts and sub-problems cost more than they save.
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    solution: Vector | None
    bound: float
    """No solution has a lower value."""
    finished: bool
    """False if time ran out. Otherwise the solution is optimal, or none exists."""


def minimise(
    programme: Programme,
    variable: int,
    *,
    seconds: float = np.inf,
    tolerance: float = 0.0,
    start: Vector | None = None,
) -> Outcome:
    """Stop once the value is within `tolerance` of the best possible, or after `seconds`."""
    import highspy

    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, setting in (_OPTIONS | {"time_limit": float(seconds), "mip_abs_gap": tolerance}).items():
        solver.setOptionValue(option, setting)
    size = len(programme.lower)
    order = np.argsort(programme.columns, kind="stable")
    solver.passModel(
        size,
        len(programme.least),
        len(order),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        (np.arange(size) == variable).astype(np.float64),
        programme.lower,
        programme.upper,
        programme.least,
        programme.most,
        np.searchsorted(programme.columns[order], np.arange(size)).astype(np.int32),
        programme.rows[order].astype(np.int32),
        programme.values[order],
        programme.integer.astype(np.int32),
    )
    if start is not None:
        solver.setSolution(size, np.arange(size, dtype=np.int32), start)
    # HiGHS refuses to run if an earlier user in this thread asked for another number of threads.
    highspy.Highs.resetGlobalScheduler(True)
    solver.run()

    status, statuses, info = solver.getModelStatus(), highspy.HighsModelStatus, solver.getInfo()
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return Outcome(solution=None, bound=np.inf, finished=True)
    if status not in (statuses.kOptimal, statuses.kTimeLimit):
        raise SolverError(f"HiGHS stopped with the status '{solver.modelStatusToString(status)}'")
    # After a time-out there is always a vector, which need not be a solution.
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return Outcome(
        solution=np.array(solver.getSolution().col_value) if found else None,
        bound=max(info.mip_dual_bound, programme.lower[variable]),
        finished=status == statuses.kOptimal,
    )


def polish(programme: Programme, variable: int, solution: Vector) -> Vector | None:
    """The best solution with the same whole numbers, made exactly whole; None if there is then none."""
    whole = np.rint(solution)
    pinned = replace(
        programme,
        lower=np.where(programme.integer, whole, programme.lower),
        upper=np.where(programme.integer, whole, programme.upper),
        integer=np.zeros_like(programme.integer),
    )
    return minimise(pinned, variable).solution
