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
}
_LEAN: dict[str, bool | int | float | str] = {
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""Without lots the relaxation is tight and the tree small, so these cost several times what they save."""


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
    options = _OPTIONS | {"time_limit": float(seconds), "mip_abs_gap": tolerance}
    for option, setting in (options if programme.counts.any() else options | _LEAN).items():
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
    return minimise(programme.pinned(programme.integer, solution), variable).solution


def search(
    programme: Programme, variable: int, *, seconds: float, tolerance: float, start: Vector | None = None
) -> Outcome:
    """As `minimise`, but with counts of lots it first chooses the names without them, then rounds those.

    That is usually within the tolerance. If not, it is a far better start than HiGHS finds unaided.
    """
    counts = programme.counts
    if not counts.any():
        return minimise(programme, variable, seconds=seconds, tolerance=tolerance, start=start)
    choices = programme.integer & ~counts
    relaxed = minimise(
        replace(programme, integer=choices),
        variable,
        seconds=seconds / 4,
        tolerance=tolerance / 10,
        start=start,
    )
    if relaxed.solution is not None:
        names = programme.pinned(choices, relaxed.solution)
        rounded = minimise(names, variable, seconds=seconds / 4, tolerance=tolerance / 2).solution
        if rounded is not None and (start is None or rounded[variable] < start[variable]):
            start = rounded
    elif relaxed.finished:
        return relaxed
    if start is not None and start[variable] <= relaxed.bound + tolerance:
        return Outcome(solution=start, bound=relaxed.bound, finished=True)
    whole = minimise(programme, variable, seconds=seconds / 2, tolerance=tolerance, start=start)
    return replace(
        whole,
        solution=start if whole.solution is None else whole.solution,
        bound=max(whole.bound, relaxed.bound),
    )
