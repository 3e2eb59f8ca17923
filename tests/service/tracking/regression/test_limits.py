"""Limits obeyed, impossible ones explained, gaps in the data, and stages that run out of time."""

import re
from dataclasses import replace

import highspy
import numpy as np
import pytest

from schemas.errors import DataError, InfeasibleError, SettingsError, SolverError
from schemas.settings.strategy import Strategy
from service.mandate.check import violations
from service.mandate.limits import resolve
from service.tracking.design import design, estimate_risk
from service.tracking.regression import stages
from service.tracking.regression.highs import Outcome, search
from tests.service.tracking.regression.cases import amounts, lines, small, strategy

PAPER = {"min_weight": 0.01, "cost_rate": 0.01, "cost_limit": 0.005}


def random_case(seed):
    random = np.random.default_rng(seed)

    def sometimes(**settings):
        return settings if random.random() < 0.3 else {}

    problem = small(
        seed,
        names=12,
        held=int(random.choice([0, 4, 5, 5, 6])),
        invested=random.choice([1, 1, 0.9, 1.05]),
        eligible=random.random(12) > 0.1,
        frozen=random.random(12) < 0.1,
        value=1e6,
        prices=random.uniform(10, 90, 12),
        lot_sizes=np.full(12, 10),
    )
    settings = (
        sometimes(min_weight=0.08)
        | sometimes(max_weight=0.3)
        | sometimes(min_weights={"S7": 0.15}, max_weights={"S7": 0.15})
        | sometimes(must_hold=["S7"])
        | sometimes(exclude=["S2"])
        | sometimes(do_not_trade=["S1"])
        | sometimes(max_turnover=0.3)
        | sometimes(max_trades=4)
        | sometimes(sector_band=0.05)
        | sometimes(groups={"odd": {"symbols": ["S1", "S9"], "min": 0.2, "max": 0.4}})
        | ({"cost_limit": 0.008} if seed % 3 else {})
    )
    regression = sometimes(fixed_cost=200) | sometimes(approach="beta_then_max_alpha")
    if "cost_limit" in settings and not settings.keys() & {"max_trades", "min_weights"}:
        regression |= sometimes(lots="trades")
    return problem, strategy(5, regression, cost_rate=0.01, **settings)


def test_random_mandates_are_obeyed_or_refused():
    solved = 0
    for problem, settings in map(random_case, range(100)):
        try:
            result = design(problem, settings)
        except InfeasibleError:
            continue
        solved += 1
        assert violations(result.weights, resolve(problem, settings, result.risk)) == []
        assert np.count_nonzero(result.weights) == 5
        if settings.cost_limit and problem.current.any():
            assert result.statistics["cost"] <= settings.cost_limit + 1e-9
    assert solved >= 75


def test_with_only_holdings_set_the_weights_themselves_have_alpha_zero_and_beta_one():
    problem = small(1, names=30, held=8)
    result = design(problem, strategy(10))
    alphas, betas = lines(problem)
    assert (alphas @ result.weights, betas @ result.weights) == pytest.approx((0, 1), abs=1e-8)
    assert np.sort(result.weights)[-10] >= 0.01 - 1e-9
    assert result.statistics["cost"] == pytest.approx(0.001 * np.abs(result.weights - problem.current).sum())
    assert np.array_equal(result.weights, design(problem, strategy(10)).weights)


@pytest.mark.parametrize("settings", [{}, {"cost_rate": 0}, {"max_trades": 0}])
def test_a_portfolio_that_is_on_target_is_left_alone(settings):
    problem = small(2, names=30, held=0)
    problem = replace(problem, current=design(problem, strategy(10)).weights)
    assert np.array_equal(design(problem, strategy(10, **settings)).weights, problem.current)


def test_a_first_investment_is_the_tie_that_tracks_well():
    problem = small(3, names=40, held=0)
    tied = design(replace(problem, current=np.full(40, 1e-4)), strategy(12, {"minimize_cost": False}))
    chosen = design(problem, strategy(12))
    for result in (tied, chosen):
        assert (result.statistics["alpha"], result.statistics["beta"]) == pytest.approx((0, 1), abs=1e-8)
    assert chosen.risk.tracking_error(chosen.weights) < 0.7 * chosen.risk.tracking_error(tied.weights)


@pytest.mark.parametrize(("limit", "noted"), [(0.005, True), (0.01, False)])
def test_a_first_investment_is_exempt_from_a_limit_that_it_could_not_meet(limit, noted):
    result = design(small(4, names=20, held=0), strategy(6, **PAPER | {"cost_limit": limit}))
    assert result.statistics["cost"] == pytest.approx(0.01 / 1.01)
    assert any("not counted" in note for note in result.notes) == noted


def test_a_limit_far_above_the_cost_distorts_beta_and_says_so():
    problem = small(4, names=20)
    result = design(problem, strategy(6, cost_limit=0.1))
    assert result.statistics["beta"] == pytest.approx(1)
    assert lines(problem)[1] @ result.weights == pytest.approx(0.9, abs=1e-3)
    assert "the weights' own is 0.900" in result.notes[-1]


def test_equal_floors_and_caps_give_equal_weights_whatever_the_cost():
    result = design(
        small(5, names=10), strategy(4, min_weight=0.25, max_weight=0.25, cost_rate=0.01, cost_limit=0.02)
    )
    assert result.weights[result.weights > 0] == pytest.approx([0.25] * 4)


def test_a_fund_that_is_wholly_frozen_stays_as_it_is():
    problem = small(5, frozen=np.ones(6, dtype=bool))
    assert np.array_equal(design(problem, strategy(**PAPER)).weights, problem.current)


def test_a_name_is_fitted_on_the_returns_it_has_and_not_bought_on_too_few():
    problem = small(6, names=6)
    returns = problem.returns.copy()
    returns[:20, 0] = returns[:45, 4] = returns[:, 5] = np.nan
    result = design(replace(problem, returns=returns), strategy(4))
    alphas, betas = lines(problem)
    betas[0], alphas[0] = np.polyfit(np.log1p(problem.benchmark[20:]), np.log1p(returns[20:, 0]), 1)
    assert result.weights.nonzero()[0].tolist() == [0, 1, 2, 3]
    assert result.statistics["beta"] == pytest.approx(betas @ result.weights)
    with pytest.raises(InfeasibleError, match=r"the 4 names that can be held \(2 have returns in under half"):
        design(replace(problem, returns=returns), strategy(5))


def test_a_name_without_history_is_held_only_as_far_as_it_must_be():
    problem = small(6)
    problem.returns[:, 5] = np.nan
    result = design(problem, strategy(4, must_hold=["S5"], **PAPER))
    assert result.weights[5] == pytest.approx(0.01)
    assert "for want of history: S5" in result.notes[-1]


@pytest.mark.parametrize("regression", [{}, {"excess_return": 0.02}, {"fixed_cost": 50}])
def test_the_smallest_cost_limit_is_reported(regression):
    problem = small(7, names=12, held=6, value=1e5)

    def attempt(limit):
        return design(problem, strategy(4, regression, **PAPER | {"cost_limit": limit}))

    with pytest.raises(InfeasibleError, match=r"meets cost_limit = 0\.0001") as refusal:
        attempt(0.0001)
    smallest = float(re.search(r"smallest that would work is cost_limit = ([\d.]+\d)", str(refusal.value))[1])
    assert attempt(smallest).statistics["cost"] <= smallest
    with pytest.raises(InfeasibleError):
        attempt(smallest * 0.998)


@pytest.mark.parametrize("wanted", [5.0, -0.9])
def test_the_nearest_excess_return_is_reported(wanted):
    problem = small(8, names=12)
    with pytest.raises(InfeasibleError) as refusal:
        design(problem, strategy(3, {"excess_return": wanted}, **PAPER))
    nearest = float(
        re.search(r"nearest that would work is regression.excess_return = (\S+)", str(refusal.value))[1]
    )
    assert design(problem, strategy(3, {"excess_return": nearest}, **PAPER)).statistics["gap"] == 0
    with pytest.raises(InfeasibleError):
        design(problem, strategy(3, {"excess_return": nearest + np.sign(wanted) * 2e-4}, **PAPER))


@pytest.mark.parametrize(
    ("holdings", "settings", "message"),
    [
        (7, {}, "holdings = 7 is more than the 6 names"),
        (2, {"do_not_trade": ["S0", "S1", "S2"]}, "holdings = 2 is fewer than the 3 names"),
        (4, {"min_weight": 0.3}, "at min_weight weigh 120.00%"),
        (4, {"max_weight": 0.2}, "at max_weight weigh 80.00%"),
        (3, {"must_hold": ["S4"], "exclude": ["S4"]}, "must_hold names S4"),
        (5, {"max_trades": 2, "max_weight": 0.9}, "exactly 5 names meets max_trades = 2;"),
        (5, {"max_turnover": 0.1, "min_weight": 0.1}, "meets max_turnover = 0.1 together with min_weight;"),
        (
            4,
            {"sector_limits": {"A": {"min": 0.9}}, "max_weight": 0.28},
            r"sector_limits \(sector A\) together with max_w",
        ),
    ],
)
def test_an_impossible_mandate_is_refused_by_name(holdings, settings, message):
    with pytest.raises(InfeasibleError, match=message):
        design(small(9), strategy(holdings, **settings))


@pytest.mark.parametrize(
    ("fields", "regression", "message"),
    [
        ({}, {"fixed_cost": 5}, "fixed_cost needs the fund's value"),
        ({}, {"lots": "trades"}, "lots needs the fund's value"),
        ({"value": 1e6}, {"lots": "trades"}, "lots needs lot sizes"),
        ({"benchmark": np.full(60, 0.001)}, {}, "needs a benchmark that moves"),
    ],
)
def test_missing_inputs_are_named(fields, regression, message):
    with pytest.raises(DataError, match=message):
        design(small(0, **fields), strategy(3, regression, **PAPER))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "sparse", "cost_limit": 0.01}, "cost_limit cannot be used"),
        ({"method": "sparse", "regression": {"time_limit": 5}}, "regression cannot be used"),
        ({"solver": "mm"}, "solver cannot be used"),
        ({"target_beta": 1}, "target_beta cannot be used"),
        ({"target_excess_return": 0.02}, "set regression.excess_return"),
        ({"cost_rate": 0.01, "regression": {"buy_rate": 0, "sell_rate": 0}}, "cost_rate cannot be used"),
        ({"regression": {"lots": "trades"}}, "lots needs cost_limit"),
        (
            {"regression": {"lots": "trades"}, "cost_limit": 0.01, "max_trades": 3},
            "max_trades cannot be used",
        ),
        ({"regression": {"alpha_weight": 3}}, "unless approach = 'weighted'"),
        ({"regression": {"approach": "weighted", "alpha_weight": 0, "beta_weight": 0}}, "both zero"),
        ({"regression": {"approach": "weighted", "excess_return": 0.1}}, "excess_return fixes alpha"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(settings, message):
    with pytest.raises(SettingsError, match=message):
        Strategy.parse({"method": "regression", "holdings": 3} | settings, "test")


def test_holdings_that_cannot_trade_and_leave_cash_idle_are_named_as_the_cause():
    with pytest.raises(InfeasibleError, match=r"3 of holdings = 3 names cannot be traded, and weigh 90\.00%"):
        design(small(9, invested=0.9, frozen=np.arange(6) < 3), strategy(3))


def test_a_fixed_cost_beyond_the_fund_is_refused():
    with pytest.raises(InfeasibleError, match="fixed_cost on 3 trades is more than the fund is worth"):
        design(small(9, value=100.0), strategy(3, {"fixed_cost": 50}))


def test_an_earlier_user_of_highs_with_more_threads_does_no_harm():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.minimize(other.addBinary())
    assert np.count_nonzero(design(small(0), strategy(3)).weights) == 3


def test_no_portfolio_within_the_time_limit_is_an_error():
    with pytest.raises(SolverError, match=r"no portfolio was found within regression\.time_limit"):
        design(small(0, names=200, held=30), strategy(20, {"time_limit": 1e-9}, **PAPER))


@pytest.mark.parametrize("leaves", ["nothing", "zeros"])
def test_a_stage_that_times_out_keeps_the_last_checked_portfolio(monkeypatch, leaves):
    problem, settings = small(1, names=20, held=5), strategy(5, {"approach": "max_alpha_then_beta"}, **PAPER)
    best = design(problem, settings).statistics

    def only_the_first_stage(programme, variable, *, start, **limits):
        if start is None:
            return search(programme, variable, **limits)
        return Outcome(solution=None if leaves == "nothing" else 0 * start, bound=0.0, finished=False)

    monkeypatch.setattr(stages, "search", only_the_first_stage)
    result = design(problem, settings)
    assert violations(result.weights, resolve(problem, settings, estimate_risk(problem, settings))) == []
    assert lines(problem)[0] @ amounts(result) / 0.995 == pytest.approx(best["alpha"], abs=1e-8)
    assert result.statistics["gap"] == 1
    assert re.search(r"the cost stage stopped short.* gap of 100\.00%", result.notes[-1])
