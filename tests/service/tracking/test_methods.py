"""Two-step methods, full replication and least squares."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from schemas.errors import DataError, InfeasibleError
from schemas.settings.strategy import Strategy
from service.risk.measures import SquaredError
from service.tracking.design import design
from service.tracking.two_step import dickey_fuller
from tests.service.tracking.cases import box, clarabel, holding, market, problem_from, score


def weights_of(problem, method, **settings):
    return design(problem, Strategy(method=method, **settings)).weights


def published(seed=0, names=30):
    problem, truth = market(seed, names)
    return replace(problem, published=truth)


def test_the_largest_names_are_scaled_up_in_proportion():
    problem = published()
    expected = np.where(problem.published >= np.sort(problem.published)[-6], problem.published, 0)
    assert weights_of(problem, "two_step", holdings=6, allocation="naive") == pytest.approx(
        expected / expected.sum()
    )


def test_the_most_correlated_names_get_their_best_weights():
    problem, _ = market(1)
    correlations = np.corrcoef(problem.returns.T, problem.benchmark)[-1, :-1]
    chosen = correlations >= np.sort(correlations)[-6]
    weights = weights_of(problem, "two_step", holdings=6, selection="correlation", risk_model="sample")
    assert not weights[~chosen].any()
    best = clarabel(replace(problem, returns=problem.returns[:, chosen]), SquaredError(), box(6))
    assert score(problem, SquaredError(), weights) == pytest.approx(best, rel=1e-5)


def test_a_random_choice_follows_its_seed_and_survives_a_change_of_universe():
    problem = published(2)

    def names(of, seed):
        return set(
            np.flatnonzero(
                weights_of(of, "two_step", holdings=6, selection="random", allocation="naive", seed=seed)
            )
        )

    assert names(problem, 1) == names(problem, 1) != names(problem, 2)
    spare = min(set(range(30)) - names(problem, 1))
    assert names(replace(problem, eligible=np.arange(30) != spare), 1) == names(problem, 1)


def test_cointegration_prefers_a_tied_price_to_a_correlated_return():
    random = np.random.default_rng(3)
    index = random.normal(0, 0.01, 300)
    tied = index + np.diff(random.normal(0, 0.01, 301))
    correlated = index[:, None] + random.normal(0, 0.003, (300, 5))
    problem = problem_from(np.expm1(np.column_stack([correlated, tied])), np.expm1(index))
    assert weights_of(problem, "two_step", holdings=1, selection="cointegration")[5] == 1
    assert weights_of(problem, "two_step", holdings=1, selection="correlation")[5] == 0


def test_the_dickey_fuller_statistic_by_hand():
    # Changes (-1, 2, -1) on levels (2, 1, 3): slope -3/14, squared residuals 75/14 over two degrees.
    assert dickey_fuller(np.array([[2.0], [1], [3], [2]])) == pytest.approx(
        [-3 / 14 * np.sqrt(14 / (75 / 28))]
    )


def test_pruning_improves_on_a_poor_selection():
    problem, _ = market(4, 60)
    pruned, direct = (
        weights_of(problem, "two_step", holdings=8, selection="random", allocation=each, risk_model="sample")
        for each in ("pruned", "optimized")
    )
    assert np.count_nonzero(pruned) <= 8
    assert score(problem, SquaredError(), pruned) < 0.8 * score(problem, SquaredError(), direct)


@pytest.mark.parametrize("selection", ["weight", "correlation", "cointegration", "random"])
@pytest.mark.parametrize("allocation", ["optimized", "naive", "pruned"])
def test_two_step_methods_combine_with_limits(selection, allocation):
    problem = holding(market(5)[0], 8)
    limits = {"holdings": 8, "min_weight": 0.05, "max_weight": 0.15, "max_turnover": 0.4, "must_hold": ["S7"]}
    weights = weights_of(problem, "two_step", selection=selection, allocation=allocation, **limits)
    assert np.count_nonzero(weights) <= 8
    assert 0.05 <= weights[7] <= weights.max() <= 0.15
    assert np.abs(weights - problem.current).sum() / 2 <= 0.4 + 1e-8


def test_a_selection_that_cannot_meet_the_limits_says_so():
    problem = published(6)
    smallest = f"S{problem.published.argmin()}"
    with pytest.raises(InfeasibleError, match="selection = 'weight' cannot meet"):
        weights_of(problem, "two_step", holdings=3, groups={"tiny": {"symbols": [smallest], "min": 0.1}})


def test_full_replication_holds_the_published_weights():
    problem = published(7)
    assert weights_of(replace(problem, published=0.8 * problem.published), "full") == pytest.approx(
        problem.published
    )
    with pytest.raises(DataError, match="published weights"):
        weights_of(replace(problem, published=None), "full")


def test_full_replication_spreads_what_a_cap_or_an_exclusion_cuts_off():
    problem = replace(market(8, 5)[0], published=np.array([0.5, 0.2, 0.15, 0.05, 0.1]))
    weights = weights_of(problem, "full", max_weight=0.4, exclude=["S4"])
    assert weights == pytest.approx([0.4, 0.3, 0.225, 0.075, 0])


def test_unconstrained_least_squares_recovers_short_weights():
    problem, _ = market(9, 4)
    truth = np.array([0.9, -0.3, 0.5, -0.1])
    problem = replace(problem, benchmark=problem.returns @ truth * 1.25)
    assert weights_of(problem, "least_squares", long_only=False) == pytest.approx(truth)


@pytest.mark.parametrize(("periods", "penalty"), [(120, 0), (120, 0.005), (15, 0.001)])
def test_long_only_least_squares_agrees_with_cvxpy(periods, penalty):
    problem, _ = market(10, 60, periods)
    problem = problem_from(problem.returns[:, :25], problem.benchmark)
    amounts = cp.Variable(25, nonneg=True)
    cost = cp.sum_squares(problem.returns @ amounts - problem.benchmark) + penalty * cp.sum(amounts)
    cp.Problem(cp.Minimize(1e4 * cost)).solve(solver=cp.CLARABEL)
    weights = weights_of(problem, "least_squares", l1_penalty=penalty)
    assert weights == pytest.approx(amounts.value / amounts.value.sum(), abs=2e-5)


def test_the_l1_penalty_thins_the_portfolio_until_none_is_left():
    problem, _ = market(11)
    counts = [
        np.count_nonzero(weights_of(problem, "least_squares", l1_penalty=each)) for each in (0, 0.01, 0.025)
    ]
    assert counts[0] > counts[1] > counts[2]
    with pytest.raises(InfeasibleError, match="it must be below"):
        weights_of(problem, "least_squares", l1_penalty=1)


def test_least_squares_obeys_limits_and_frozen_names():
    problem = holding(market(12)[0], 10)
    frozen = np.arange(30) == problem.current.argmax()
    weights = weights_of(replace(problem, frozen=frozen), "least_squares", holdings=12, max_weight=0.1)
    assert weights[frozen] == problem.current[frozen]
    assert weights[~frozen].max() <= 0.1
    assert np.count_nonzero(weights) == 12
