"""The quality of the sparse method: against enumeration, against best known values, and between settings."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from schemas.errors import DataError
from schemas.settings.strategy import Strategy
from service.risk.history import tracked
from service.risk.measures import SquaredError, TailLoss
from service.tracking.design import design
from service.tracking.sparse.moves import Ranking
from service.tracking.sparse.search import search
from service.tracking.sparse.task import Task, allocate
from tests.service.tracking.cases import box, clarabel, holding, market, panel, plain_objective, score

ETE = SquaredError()


def fitted(problem, **settings):
    return design(problem, Strategy(risk_model="sample", **settings)).weights


def best_by_enumeration(problem, count):
    """The least ETE on at most `count` names: the best support whose budget-only optimum is long."""
    active = problem.returns - problem.benchmark[:, None]
    gram, best = active.T @ active / len(active), np.inf
    for size in range(1, count + 1):
        for names in combinations(range(len(gram)), size):
            weights = np.linalg.solve(gram[np.ix_(names, names)], np.ones(size))
            if (weights > 0).all():
                best = min(best, 1 / weights.sum())
    return best


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("solver", ["mm", "osqp"])
def test_small_problems_reach_the_optimum_found_by_enumeration(seed, solver):
    problem, _ = market(seed, 14, 40)
    reached = score(problem, ETE, fitted(problem, holdings=4, solver=solver))
    assert reached == pytest.approx(best_by_enumeration(problem, 4), rel=1e-6)


def test_lambda_is_the_price_of_a_name():
    problem, _ = market(5, 11, 60)
    price = 3e-6
    weights = fitted(problem, sparsity=price)
    best = min(best_by_enumeration(problem, count) + price * count for count in range(1, 9))
    assert score(problem, ETE, weights) + price * np.count_nonzero(weights) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("approximation", ["log", "exponential", "power"])
def test_a_higher_lambda_holds_fewer_names(approximation):
    problem, _ = market(6, 60)
    counts = [
        np.count_nonzero(fitted(problem, sparsity=price, approximation=approximation))
        for price in (1e-9, 1e-7, 1e-6, 1e-2)
    ]
    assert all(more > fewer for more, fewer in pairwise(counts))
    assert counts[-1] == 1


def test_a_moves_predicted_gain_is_exact_while_no_bound_interferes():
    problem, _ = market(7, 30)
    task = Task(objective=plain_objective(problem), mandate=design(problem, Strategy(holdings=5)).mandate)
    candidate = allocate(task, (np.arange(30) < 5) / 5)
    checked = 0
    for move in Ranking(task, candidate).moves(10):
        held = candidate.weights > 0
        held[[move.leaving, move.entering]] = False, True
        trial = allocate(task, held / 5)
        if trial.names == 5:
            assert move.change == pytest.approx(trial.cost - candidate.cost, rel=1e-3)
            checked += 1
    assert checked >= 5


@pytest.mark.parametrize(
    ("name", "count", "best_known"),
    [
        ("indtrack1", 10, 1.3462e-5),
        ("indtrack2", 10, 8.0837e-6),
        ("indtrack4", 10, 1.7484e-5),
        ("indtrack6", 40, 2.7219e-6),
    ],
)
def test_the_fit_is_within_one_percent_of_the_best_known(data_dir, name, count, best_known):
    problem = panel(data_dir, name, slice(145))
    weights = fitted(problem, holdings=count)
    assert np.count_nonzero(weights) == count
    assert score(problem, ETE, weights) <= 1.01 * best_known


@pytest.mark.parametrize(("name", "count"), [("indtrack1", 5), ("indtrack4", 10)])
def test_each_measure_scores_best_on_itself(data_dir, name, count):
    problem, threshold = panel(data_dir, name, slice(145)), 0.003
    measures = {
        "ete": ETE,
        "dr": SquaredError(downside=True),
        "hete": SquaredError(threshold=threshold),
        "hdr": SquaredError(downside=True, threshold=threshold),
        "cvar": TailLoss(level=0.95, smoothing=1),
    }
    portfolios = {
        key: fitted(
            problem, holdings=count, measure=key, huber_threshold=threshold if key[0] == "h" else None
        )
        for key in measures
    }
    for key, measure in measures.items():
        scores = {other: score(problem, measure, weights) for other, weights in portfolios.items()}
        assert scores[key] <= 1.02 * min(scores.values()), (key, scores)


@pytest.mark.parametrize(
    ("settings", "measure"),
    [
        ({"measure": "dr"}, SquaredError(downside=True)),
        ({"measure": "hete", "huber_threshold": 0.001}, SquaredError(threshold=0.001)),
        ({"measure": "cvar", "cvar_level": 0.9}, TailLoss(level=0.9, smoothing=1)),
    ],
)
def test_the_final_weights_are_the_best_for_their_names(settings, measure):
    problem, _ = market(8, 20, 80)
    weights = fitted(problem, holdings=5, max_weight=0.25, **settings)
    support = replace(problem, returns=problem.returns[:, weights > 0])
    assert score(problem, measure, weights) == pytest.approx(
        clarabel(support, measure, box(5, upper=0.25)), rel=1e-4
    )


def test_the_default_huber_threshold_follows_the_scale_of_the_data():
    problem, _ = market(9, 20)
    small = replace(problem, returns=problem.returns / 64, benchmark=problem.benchmark / 64)
    weights = fitted(problem, measure="hete", holdings=5)
    assert fitted(small, measure="hete", holdings=5) == pytest.approx(weights, abs=1e-4)
    assert np.abs(weights - fitted(problem, holdings=5)).max() > 1e-3


def test_each_penalty_on_trading_buys_less_of_it():
    problem = holding(market(10, 50)[0], 12)
    turnovers = [
        np.abs(
            design(problem, Strategy(holdings=12, turnover_penalty=penalty)).weights - problem.current
        ).sum()
        for penalty in (0, 0.03, 0.2)
    ]
    trades = [
        (design(problem, Strategy(holdings=12, trade_penalty=penalty)).weights != problem.current).sum()
        for penalty in (0, 0.002, 0.01)
    ]
    assert turnovers[0] > turnovers[1] > turnovers[2]
    assert trades[0] > trades[1] > trades[2]


def test_two_trades_are_spent_on_the_best_pair():
    problem = holding(market(11, 12)[0], 6)
    current, active = problem.current, problem.returns - problem.benchmark[:, None]
    best = np.inf
    for sold in np.flatnonzero(current):
        for bought in set(range(12)) - {sold}:
            direction = active[:, bought] - active[:, sold]
            size = np.clip(-(active @ current) @ direction / (direction @ direction), 0, current[sold])
            best = min(best, np.mean((active @ current + size * direction) ** 2))
    assert score(problem, ETE, fitted(problem, max_trades=2)) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("amount", [{"holdings": 12}, {"sparsity": 3e-7}])
def test_sector_sparsity_spreads_names_evenly_or_by_the_size_of_the_sector(amount):
    problem, _ = market(12, 60)
    sectors = np.repeat([0, 1, 2], [42, 12, 6])
    problem = replace(problem, sectors=tuple(map(str, sectors)))
    plain, even, by_size = (
        np.bincount(sectors, fitted(problem, sector_sparsity=kind, **amount) > 0)
        for kind in (None, "count", "share")
    )
    assert np.ptp(even) < np.ptp(plain)
    assert even[0] / even.sum() < by_size[0] / by_size.sum()


def test_prices_are_the_past_value_of_todays_shares():
    problem, truth = market(13, 10, 60)
    assert fitted(problem, quantity="prices") == pytest.approx(truth, abs=1e-6)


def test_quantities_and_sampling_by_hand():
    problem = market(0, 1, 7)[0]
    days = np.busday_offset("2024-01-29", range(7)).tolist()
    returns = np.array([0.1, 0, 0.1, -0.5, 0, 1.0, 0.5])
    problem = replace(problem, returns=returns[:, None], dates=tuple(days))

    def series(quantity, sampling, of=problem):
        return tracked(of, quantity, sampling)[0].ravel()

    assert series("returns", "weekly") == pytest.approx([-0.395, 2.0])
    assert series("returns", "monthly") == pytest.approx([0.21, 0.5])
    assert series("log_returns", "monthly") == pytest.approx(np.log([1.21, 1.5]))
    assert series("log_prices", "monthly") == pytest.approx(np.log([1.21, 1.815]))
    assert series("prices", "monthly") == pytest.approx([1 / 1.815, 1 / 1.5])
    undated = replace(problem, dates=None, periods_per_year=156)
    assert series("returns", "weekly", undated) == pytest.approx([-0.45, 2.0])


@pytest.mark.parametrize("risk_model", ["sample", "shrunk"])
@pytest.mark.parametrize(
    "setting", [{"quantity": "log_prices"}, {"quantity": "prices"}, {"sampling": "monthly"}], ids=str
)
def test_tracking_another_quantity_fits_that_quantity_better(risk_model, setting):
    problem, _ = market(14, 40, 252)
    strategy = Strategy(holdings=6, risk_model=risk_model, **setting)
    series, benchmark = tracked(problem, strategy.quantity, strategy.sampling)
    own, plain = (
        design(problem, each).weights for each in (strategy, Strategy(holdings=6, risk_model=risk_model))
    )
    assert np.sum((series @ own - benchmark) ** 2) < np.sum((series @ plain - benchmark) ** 2)


def test_too_little_history_is_refused():
    problem, _ = market(15, 10, 30)
    with pytest.raises(DataError, match="60 returns are needed and there are 30"):
        design(problem, Strategy(lookback=60))
    with pytest.raises(DataError, match="returns in 5 of the last 30"):
        design(
            replace(problem, returns=np.where(np.arange(30)[:, None] < 25, np.nan, problem.returns)),
            Strategy(),
        )
    with pytest.raises(DataError, match="sampling = 'monthly'"):
        design(problem, Strategy(sampling="monthly"))


def test_the_default_path_imports_no_solver():
    program = (
        "import sys, numpy as np\n"
        "from schemas.settings.strategy import Strategy\n"
        "from service.tracking.design import design\n"
        "from service.problem import Problem\n"
        "x, no = np.random.default_rng(0).normal(0, 0.01, (50, 9)), np.zeros(9, bool)\n"
        "design(Problem(symbols=tuple('ABCDEFGHI'), returns=x, benchmark=x.mean(1), periods_per_year=252,\n"
        "    current=np.zeros(9), eligible=~no, frozen=no), Strategy(holdings=3))\n"
        "print({'cvxpy', 'scipy', 'highspy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("limits", [{}, {"min_weight": 0.05, "max_weight": 0.12}, {"sector_band": 0.01}])
def test_the_quick_search_near_the_index_ends_as_low_as_the_careful_one(limits):
    ratios = []
    for seed in range(5):
        quick = design(market(seed, 90)[0], Strategy(holdings=12, **limits))
        objective = quick.risk.variance
        careful = search(Task(objective=objective, mandate=quick.mandate), "mm")
        ratios.append(objective.value(quick.weights) / objective.value(careful))
    assert np.mean(ratios) < 1.01
