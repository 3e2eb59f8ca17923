"""The risk model, on simulated indices whose true weights are known."""

from dataclasses import replace

import numpy as np
import pytest

from schemas.settings.strategy import Strategy
from service.tracking.design import design, estimate_risk
from tests.service.tracking.cases import market, problem_from


def index_of(problem):
    return estimate_risk(problem, Strategy()).index


def distance(one, other):
    """The turnover between two portfolios."""
    return np.abs(one - other).sum() / 2


def past_and_future(seed, names, **options):
    problem, _ = market(seed, names, 252 + 63, **options)
    return (
        problem_from(problem.returns[:252], problem.benchmark[:252]),
        problem.returns[252:],
        problem.benchmark[252:],
    )


def realised(weights, returns, benchmark):
    values = np.append(1, np.cumprod(1 + returns, axis=0) @ weights)
    return np.sqrt(252 * np.mean((values[1:] / values[:-1] - 1 - benchmark) ** 2))


@pytest.mark.parametrize("equal_weights", [False, True])
def test_with_enough_periods_todays_weights_are_recovered(equal_weights):
    problem, truth = market(0, 40, 200, equal_weights=equal_weights)
    assert distance(index_of(problem), truth) < 1e-3


def test_a_benchmark_of_a_few_names_at_constant_weights_is_found():
    problem, _ = market(1, 50, 150)
    truth = np.zeros(50)
    truth[[3, 17, 20, 41]] = 0.4, 0.3, 0.2, 0.1
    problem = replace(problem, benchmark=problem.returns @ truth)
    assert distance(design(problem, Strategy(holdings=4)).weights, truth) < 2e-3


def test_a_name_that_is_the_benchmark_takes_the_whole_portfolio():
    problem, _ = market(2, 60, 100)
    twin = problem_from(np.column_stack([problem.returns[:, 10:], problem.benchmark]), problem.benchmark)
    assert design(twin, Strategy(holdings=5)).weights[-1] > 0.95


def test_with_more_names_than_periods_the_large_weights_are_still_found():
    problem, truth = market(3, 300, 120)
    blind = index_of(problem)
    assert np.corrcoef(blind, truth)[0, 1] > 0.85
    volumes = truth * np.random.default_rng(0).lognormal(0, 0.5, 300)
    assert distance(index_of(replace(problem, money_traded=volumes)), truth) < 0.8 * distance(blind, truth)


def test_published_weights_replace_the_estimate():
    problem, truth = market(4)
    assert index_of(replace(problem, published=truth[::-1] * 0.8)) == pytest.approx(truth[::-1])


@pytest.mark.parametrize("listed_all_along", [False, True])
def test_a_large_new_member_is_held_within_weeks(listed_all_along):
    problem, _ = market(5, 80, 252)
    newcomer = problem.benchmark + np.random.default_rng(0).normal(0, 0.015, 252)
    membership = np.ones((252, 81), dtype=bool)
    membership[:-20, -1] = False
    benchmark, weight = problem.benchmark.copy(), 0.15
    for period in range(232, 252):
        benchmark[period] += weight * (newcomer[period] - benchmark[period])
        weight *= (1 + newcomer[period]) / (1 + benchmark[period])
    returns = np.column_stack([problem.returns, newcomer])
    if listed_all_along:
        problem = problem_from(returns, benchmark, membership=membership)
    else:
        problem = problem_from(np.where(membership, returns, np.nan), benchmark)
    assert design(problem, Strategy(holdings=15)).weights[-1] == pytest.approx(weight, abs=0.04)


@pytest.mark.parametrize("risk_model", ["shrunk", "sample"])
def test_a_name_without_history_is_not_mistaken_for_a_perfect_tracker(risk_model):
    problem, _ = market(6, 60)
    returns = np.column_stack([problem.returns[:, 10:], np.full(120, np.nan)])
    weights = design(
        problem_from(returns, problem.benchmark), Strategy(holdings=10, risk_model=risk_model)
    ).weights
    assert weights[-1] < 0.1


def test_gaps_leave_the_largest_name_in_the_portfolio():
    problem, truth = market(7, 60, 252)
    returns = np.where(np.random.default_rng(0).random((252, 60)) < 0.03, np.nan, problem.returns)
    returns[100:140, truth.argmax()] = np.nan
    weights = design(replace(problem, returns=returns), Strategy(holdings=10)).weights
    assert weights[truth.argmax()] > 0.8 * truth.max()


@pytest.mark.parametrize(
    "error", [[9.0], [-0.5], [99.0, -0.99]], ids=["tenfold", "unrecorded split", "pence"]
)
def test_one_bad_price_does_not_decide_the_portfolio(error):
    problem, truth = market(8, 60, 252)
    returns, largest = problem.returns.copy(), truth.argmax()
    returns[150 : 150 + len(error), largest] = error
    clean = design(problem, Strategy(holdings=12))
    weights = design(replace(problem, returns=returns), Strategy(holdings=12)).weights
    assert weights[largest] == pytest.approx(clean.weights[largest], rel=0.15)
    assert clean.risk.tracking_error(weights) < 1.05 * clean.risk.tracking_error(clean.weights)


def test_one_bad_benchmark_return_does_not_decide_the_portfolio():
    problem, _ = market(9, 60, 252)
    benchmark = problem.benchmark + 0.3 * (np.arange(252) == 200)
    clean = design(problem, Strategy(holdings=12))
    weights = design(replace(problem, benchmark=benchmark), Strategy(holdings=12)).weights
    assert clean.risk.tracking_error(weights) < 1.05 * clean.risk.tracking_error(clean.weights)


@pytest.mark.parametrize("equal_weights", [False, True])
def test_the_default_tracks_closer_than_the_sample_fit_and_predicts_its_error(equal_weights):
    results = []
    for seed in range(4):
        problem, *future = past_and_future(seed, 100, equal_weights=equal_weights)
        default = design(problem, Strategy(holdings=12))
        sample = design(problem, Strategy(holdings=12, risk_model="sample"))
        predicted = default.risk.tracking_error(default.weights)
        results.append([realised(default.weights, *future), realised(sample.weights, *future), predicted])
    default, sample, predicted = np.mean(results, axis=0)
    assert default <= sample
    assert predicted == pytest.approx(default, rel=0.25)


def test_the_design_does_not_depend_on_the_scale_of_returns():
    problem, truth = market(10, 40)
    problem = replace(problem, published=truth, current=(np.arange(40) < 10) / 10)
    small, smaller = (
        replace(problem, returns=problem.returns * scale, benchmark=problem.benchmark * scale)
        for scale in (1e-2, 1e-3)
    )
    assert distance(*(design(each, Strategy(holdings=10)).weights for each in (small, smaller))) < 1e-3


def test_cash_adds_the_benchmarks_own_risk():
    problem, truth = market(11, 40, 252)
    risk = estimate_risk(replace(problem, published=truth), Strategy())
    volatility = problem.benchmark.std() * np.sqrt(252)
    assert risk.tracking_error(truth) < 1e-3 * volatility
    assert risk.tracking_error(0.9 * truth) == pytest.approx(0.1 * volatility, rel=0.15)


def test_the_covariance_is_positive_definite_and_is_the_one_that_designs_minimise():
    problem, truth = market(12, 40, 20)
    problem.returns[:, 1], problem.returns[:, 2] = problem.returns[:, 0], 0
    risk = estimate_risk(problem, Strategy())
    covariance, trade = risk.covariance(np.arange(40)), np.random.default_rng(0).normal(0, 0.01, 40)
    trade -= trade.mean()
    assert np.linalg.eigvalsh(covariance)[0] > 0
    before, at, after = (252 * risk.variance.value(truth + step * trade) for step in (-1, 0, 1))
    assert before - 2 * at + after == pytest.approx(2 * trade @ covariance @ trade)


@pytest.mark.parametrize("risk_model", ["shrunk", "sample"])
@pytest.mark.parametrize("measure", ["ete", "hdr", "cvar"])
@pytest.mark.parametrize("case", ["one name", "two periods", "all still", "all alike", "total loss"])
def test_degenerate_histories_still_give_a_portfolio(case, measure, risk_model):
    problem, _ = market(13, 6, 30)
    returns, benchmark = problem.returns, problem.benchmark
    returns, benchmark = {
        "one name": (returns[:, :1], benchmark),
        "two periods": (returns[:2], benchmark[:2]),
        "all still": (0 * returns, 0 * benchmark),
        "all alike": (0 * returns + benchmark[:, None], benchmark),
        "total loss": (np.where(np.eye(30, 6) > 0, -1, returns), benchmark),
    }[case]
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        result = design(
            problem_from(returns, benchmark), Strategy(holdings=3, measure=measure, risk_model=risk_model)
        )
    assert result.weights.sum() == pytest.approx(1)
    assert np.isfinite(result.risk.tracking_error(result.weights))
