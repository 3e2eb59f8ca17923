"""The surrogates, and the two ways of iterating on them."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from schemas.settings.strategy import Strategy
from service.risk.measures import TailLoss
from service.risk.model import fit_risk
from service.tracking.sparse.mm import ClosedForm, curvature_bound
from service.tracking.sparse.penalties import (
    BelowFloor,
    NameCount,
    SectorCount,
    TradeCount,
    Turnover,
    tightening,
)
from service.tracking.sparse.polish import polish
from service.tracking.sparse.qp import Programme
from service.tracking.sparse.relaxation import converge
from service.tracking.sparse.waterfilling import project
from tests.service.tracking.cases import SQUARED_MEASURES, box, clarabel, market, plain_objective, score

SIZE = 24
CURRENT = np.random.default_rng(0).dirichlet(np.ones(SIZE)) * (np.arange(SIZE) % 2) * 2
CURRENT /= CURRENT.sum()
APPROXIMATIONS = ["log", "exponential", "power"]
MEASURES = SQUARED_MEASURES | {"cvar": TailLoss(level=0.9, smoothing=0.001)}


def penalties(kind, progress):
    indicator = tightening(kind, 0.1, progress)
    return {
        "names": NameCount(price=2e-7, indicator=indicator),
        "sectors": SectorCount(
            prices=np.array([1e-8, 3e-8, 2e-8]), sectors=np.arange(SIZE) % 3, indicator=indicator
        ),
        "floor": BelowFloor(price=1e-5, floor=np.where(np.arange(SIZE) < 4, 0, 0.06), indicator=indicator),
        "turnover": Turnover(price=1e-6, current=CURRENT),
        "trades": TradeCount(price=1e-7, current=CURRENT, indicator=indicator),
    }


def pairs_of_portfolios(count=150):
    """Far apart and close together, with exact zeros and exact no-trades among them."""
    random = np.random.default_rng(1)
    for _ in range(count):
        point, other = random.dirichlet(np.full(SIZE, 0.5), 2) * (random.random((2, SIZE)) < 0.8)
        point = np.where(random.random(SIZE) < 0.2, CURRENT, point)
        yield point, point + (other - point) * random.choice([1, 0.1, 1e-3])


@pytest.mark.parametrize("kind", APPROXIMATIONS)
@pytest.mark.parametrize("name", ["names", "sectors", "floor", "turnover", "trades"])
@pytest.mark.parametrize("progress", [0, 1])
def test_each_penalty_lies_below_its_surrogate(name, kind, progress):
    penalty = penalties(kind, progress)[name]
    for point, other in pairs_of_portfolios():
        surrogate, step = penalty.majorise(point), other - point
        rise = surrogate.slope * step + surrogate.curvature * step**2 / 2
        rise += surrogate.pull * (np.abs(other - CURRENT) - np.abs(point - CURRENT))
        assert penalty.value(other) <= penalty.value(point) + rise.sum() + 1e-18


@pytest.mark.parametrize("measure", SQUARED_MEASURES)
@pytest.mark.parametrize("shrunk", [False, True])
def test_each_measure_lies_below_its_surrogate(measure, shrunk):
    problem, _ = market(2, SIZE, 15)
    objective = fit_risk(problem, Strategy()).variance if shrunk else plain_objective(problem)
    objective = objective.measured_by(SQUARED_MEASURES[measure], 0.002)
    bound = curvature_bound(objective)
    for point, other in pairs_of_portfolios():
        step = other - point
        ceiling = objective.value(point) + objective.gradient(point) @ step + bound @ step**2 / 2
        assert objective.value(other) <= ceiling + 1e-18


@pytest.mark.parametrize("measure", SQUARED_MEASURES.values(), ids=SQUARED_MEASURES)
def test_each_measure_is_the_papers(measure):
    problem, weights = market(3, SIZE)
    weights = weights[::-1]
    assert plain_objective(problem, measure).value(weights) == pytest.approx(score(problem, measure, weights))


@pytest.mark.parametrize("measure", SQUARED_MEASURES)
@pytest.mark.parametrize("kind", APPROXIMATIONS)
@pytest.mark.parametrize("cap", [1, 0.08, 1 / SIZE])
def test_mm_never_increases_its_objective(measure, kind, cap):
    problem, _ = market(4, SIZE, 40)
    solver = ClosedForm(
        plain_objective(problem, SQUARED_MEASURES[measure]), box(SIZE, upper=cap, current=CURRENT)
    )
    start = np.full(SIZE, 1 / SIZE)
    everything = penalties(kind, 0.5)
    for chosen in ([everything["names"]], list(everything.values())):
        plain = [start]
        for _ in range(25):
            plain.append(solver.step(chosen, plain[-1]))
        accelerated = [start, *(weights for weights, _ in islice(solver.descend(chosen, start), 15))]
        for path in (plain, accelerated):
            values = [solver.value(chosen, weights) for weights in path]
            assert all(later <= earlier * (1 + 1e-12) for earlier, later in pairwise(values))
            assert values[-1] < values[0] or cap == 1 / SIZE


def test_squarem_gets_further_than_as_many_plain_steps():
    problem, _ = market(5, 60, 80)
    solver, weights = ClosedForm(plain_objective(problem), box(60)), np.full(60, 1 / 60)
    accelerated = converge(solver, [], weights, 20, 0)
    for _ in range(20 * 5):
        weights = solver.step([], weights)
    assert solver.value([], accelerated) < solver.value([], weights)


def test_the_solver_path_descends_too():
    problem, _ = market(6, SIZE, 60)
    solver = Programme(plain_objective(problem), box(SIZE, current=CURRENT), tolerance=1e-8)
    path = solver.descend(list(penalties("log", 0).values()), np.full(SIZE, 1 / SIZE))
    values = [value for _, value in islice(path, 8)]
    assert all(later <= earlier * (1 + 1e-6) for earlier, later in pairwise(values))
    assert values[-1] < 0.99 * values[0]


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("penalty", [0, 0.01])
@pytest.mark.parametrize("periods", [30, 150])
def test_on_a_fixed_support_every_solver_agrees_with_clarabel(name, penalty, periods):
    problem, _ = market(7, 80, periods)
    problem = replace(problem, returns=problem.returns[:, :12])
    measure, current = MEASURES[name], np.random.default_rng(2).dirichlet(np.full(12, 3.0))
    objective, region = plain_objective(problem, measure), box(12, lower=0.02, upper=0.15, current=current)
    price = penalty * objective.unit
    turnover = [Turnover(price=price, current=current)]

    answers = {"osqp": project(Programme(objective, region, tolerance=1e-7).step(turnover, current), region)}
    if name != "cvar":
        answers["mm"] = converge(ClosedForm(objective, region), turnover, current, 500, 1e-10)
        answers["polish"] = polish(objective, region, current, price).weights
    best = clarabel(problem, measure, region, price)
    for solver, weights in answers.items():
        reached = score(problem, measure, weights) + price * np.abs(weights - current).sum()
        assert reached == pytest.approx(best, rel=1e-3), solver
        assert region.violation(weights) < 1e-10, solver


@pytest.mark.parametrize("seed", range(25))
def test_polishing_under_group_and_turnover_limits_agrees_with_clarabel(seed):
    random = np.random.default_rng(seed)
    problem, _ = market(seed, 40, int(random.choice([8, 60])))
    problem = replace(problem, returns=problem.returns[:, [0, *range(14)]])
    known, current = random.dirichlet(np.full(15, 3.0), 2)
    rows = np.vstack([np.arange(15) % 3 == np.arange(3)[:, None], random.normal(size=15) / 3])
    room = random.choice([0, 0.02], 4)
    region = box(
        15,
        lower=known / 3,
        upper=known * 2,
        current=current,
        rows=rows,
        least=rows @ known - room,
        most=rows @ known + room,
        max_purchases=np.maximum(known - current, 0).sum(),
    )
    measure = list(SQUARED_MEASURES.values())[seed % 4]
    objective = plain_objective(problem, measure)
    price = random.choice([0, 0.005]) * objective.unit

    weights = polish(objective, region, current, price).weights
    assert region.violation(weights) < 1e-10
    reached = score(problem, measure, weights) + price * np.abs(weights - current).sum()
    assert reached == pytest.approx(clarabel(problem, measure, region, price), rel=1e-4, abs=1e-11)
