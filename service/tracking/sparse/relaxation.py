"""The smooth stand-in for a task, solved by MM as its penalties tighten (section 5.1.2 of the paper)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol, TypeAlias

import numpy as np

from schemas.arrays import Indices, Vector
from schemas.settings.strategy import ApproximationName
from service.mandate.region import Region
from service.risk.objective import Objective
from service.tracking.sparse.penalties import (
    BelowFloor,
    Indicator,
    NameCount,
    Penalty,
    SectorCount,
    TradeCount,
    Turnover,
    tightening,
)
from service.tracking.sparse.task import Task

_STAGES = 6
"""p reaches its tightest after this many stages. Prices go on rising for as long as a count is too high."""
_MAX_STAGES = 30
_STEPS_PER_STAGE = 2
_FIRST_PRICE = 0.5
"""As a share of the risk that a typical holding brings."""
_PRICE_GROWTH = 2.0


class Solver(Protocol):
    def descend(self, penalties: Sequence[Penalty], start: Vector) -> Iterator[tuple[Vector, float]]: ...


Engine: TypeAlias = Callable[[Objective, Region], Solver]


@dataclass(frozen=True, kw_only=True)
class _TrialPrices:
    """Stand-ins for the limits on names, trades and small weights. Each rises until its limit is near."""

    name: float
    trade: float
    floor: float


def converge(
    solver: Solver, penalties: Sequence[Penalty], start: Vector, steps: int, tolerance: float
) -> Vector:
    """Descend until a step gains less than `tolerance` of the objective, or for `steps` steps."""
    weights, previous = start, np.inf
    for weights, value in islice(solver.descend(penalties, start), steps):  # noqa: B007
        if previous - value <= tolerance * abs(value):
            break
        previous = value
    return weights


def solve_convex(task: Task, engine: Engine, start: Vector, names: Indices) -> Vector:
    """The best weights on `names`, with no regard to counts and floors."""
    region = task.mandate.relaxed_region(names)
    penalties = [Turnover(price=task.turnover_price, current=region.current)]
    weights = np.zeros_like(start)
    weights[names] = converge(engine(task.objective.on(names), region), penalties, start[names], 500, 1e-10)
    return weights


def relax(
    task: Task, engine: Engine, kind: ApproximationName, start: Vector, names: Indices, *, headroom: float
) -> Vector:
    """Sparse weights on `names` whose counts are within `headroom` times the mandate's.

    A search over lambda is slow and can skip the count it wants, so the price of a name only ever rises.
    The working set shrinks as weights reach zero.
    """
    mandate, weights = task.mandate, start.copy()
    typical = 1 / _expected_names(task)
    first = task.objective.unit * typical**2 * _FIRST_PRICE
    trial = _TrialPrices(name=first, trade=first / 8, floor=first / typical)
    solver = engine(task.objective.on(names), mandate.relaxed_region(names))
    for stage in range(_MAX_STAGES):
        indicator = tightening(kind, typical, stage / _STAGES)
        penalties = _penalties(task, names, indicator, trial)
        reached = converge(solver, penalties, weights[names], _STEPS_PER_STAGE, 1e-4)
        weights = np.zeros_like(start)
        weights[names] = reached

        too_many = np.count_nonzero(weights) > headroom * mandate.name_limit
        too_busy = np.count_nonzero(weights != mandate.current) > headroom * mandate.trade_limit + 1
        too_small = ((weights > 0) & (weights < mandate.floor / 2)).any()
        priced = task.name_price or task.trade_price or task.sector_penalty
        if not (too_many or too_busy or too_small) and (stage >= _STAGES or not priced):
            break
        trial = _TrialPrices(
            name=trial.name * (_PRICE_GROWTH if too_many else 1),
            trade=trial.trade * (_PRICE_GROWTH if too_busy else 1),
            floor=trial.floor * (_PRICE_GROWTH if too_small else 1),
        )
        alive = names[(reached > 0) | (mandate.current[names] > 0) * task.resists_trading]
        if 0 < len(alive) <= len(names) // 2 and stage > 0:
            names = alive
            solver = engine(task.objective.on(names), mandate.relaxed_region(names))
    return weights


def _expected_names(task: Task) -> float:
    """Roughly how many names the answer will have: risk falls as unit / names, and each name has a price."""
    mandate = task.mandate
    floor = float(np.median(mandate.floor[mandate.cap > 0]))
    by_price = (task.objective.unit / task.name_price) ** 0.5 / 2 if task.name_price else np.inf
    return max(min(mandate.name_limit, int(np.count_nonzero(mandate.cap)), by_price, 1 / max(floor, 1e-9)), 1)


def _penalties(task: Task, names: Indices, indicator: Indicator, trial: _TrialPrices) -> list[Penalty]:
    mandate, sector_penalty = task.mandate, task.sector_penalty
    current, floor = mandate.current[names], mandate.floor[names] * ~mandate.required[names]
    penalties: list[Penalty] = []
    if mandate.max_names is not None or task.name_price:
        penalties.append(NameCount(price=task.name_price or trial.name, indicator=indicator))
    if sector_penalty:
        penalties.append(
            SectorCount(
                prices=sector_penalty.prices, sectors=sector_penalty.sectors[names], indicator=indicator
            )
        )
    if floor.any():
        penalties.append(BelowFloor(price=trial.floor, floor=floor, indicator=indicator))
    if task.turnover_price:
        penalties.append(Turnover(price=task.turnover_price, current=current))
    if task.counts_trades:
        price = task.trade_price + (trial.trade if mandate.max_trades is not None else 0)
        penalties.append(TradeCount(price=price, current=current, indicator=indicator))
    return penalties
