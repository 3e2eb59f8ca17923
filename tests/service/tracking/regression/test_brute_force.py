"""Small instances against enumeration: of the names held and traded, or of every holding in lots."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

from schemas.errors import InfeasibleError
from service.tracking.design import design
from tests.service.tracking.regression.cases import amounts, lines, small, strategy

NAMES, HOLDINGS, FLOOR, CAP, VALUE = 5, 3, 0.05, 0.6, 1e5
BUY, SELL = 0.012, 0.007
STAGES = {
    "alpha_then_beta": ("alpha miss", "beta miss"),
    "beta_then_alpha": ("beta miss", "alpha miss"),
    "weighted": ("weighted",),
    "beta_then_max_alpha": ("beta miss", "-alpha"),
    "max_alpha_then_beta": ("-alpha", "beta miss"),
}


def rebalance(problem, limit, regression=None, **settings):
    regression = {"buy_rate": BUY, "sell_rate": SELL} | (regression or {})
    return design(
        problem,
        strategy(HOLDINGS, regression, min_weight=FLOOR, max_weight=CAP, cost_limit=limit, **settings),
    )


def programmes(problem, limit, fixed_cost, sector_cap, target):
    """The paper's model for each choice of names. Variables: holdings, G, |100 alpha| and |beta - 1|."""
    alphas, betas = (np.pad(each, (0, NAMES + 2)) / (1 - limit) for each in lines(problem))
    current, unit = problem.current, np.eye(2 * NAMES + 2)
    y, g, d, e = unit[:NAMES], unit[NAMES:-2], unit[-2], unit[-1]
    total, sector = y.sum(axis=0), y[::2].sum(axis=0)
    objectives = {
        "alpha miss": d,
        "beta miss": e,
        "weighted": 0.3 * d + e,
        "-alpha": -100 * alphas,
        "spent": g.sum(axis=0),
    }
    found = []
    for held in combinations(range(NAMES), HOLDINGS):
        keepable = [name for name in held if current[name] >= FLOOR and fixed_cost]
        for kept in (each for size in range(len(keepable) + 1) for each in combinations(keepable, size)):
            traded = np.array(
                [(name in held or current[name] > 0) and name not in kept for name in range(NAMES)]
            )
            fees = traded * fixed_cost / VALUE
            rows = [
                *(BUY * y - g),
                *(-SELL * y - g),
                g.sum(axis=0),
                *(y - CAP * total),
                sector - sector_cap * total,
            ]
            most = [*(BUY * current - fees), *(-SELL * current - fees), limit, *np.zeros(NAMES + 1)]
            rows += [100 * alphas - d, -100 * alphas - d, betas - e, -betas - e]
            most += [0, 0, 1, -1]
            if target is not None:
                rows += [100 * alphas, -100 * alphas]
                most += [100 * target, -100 * target]
            bounds = [(FLOOR, 1) if name in held else (0, 0) for name in range(NAMES)] + [(0, None)] * (
                NAMES + 2
            )
            for name in kept:
                bounds[name] = (current[name], current[name])
            found.append((rows, most, bounds))
    return objectives, total + g.sum(axis=0), found


def enumerated(problem, limit, stages, *, fixed_cost=0, sector_cap=1, target=None):
    """Each stage's optimum, or None if there is no portfolio."""
    objectives, budget, candidates = programmes(problem, limit, fixed_cost, sector_cap, target)
    optima = {}
    for stage in stages:
        earlier, reached = [objectives[each] for each in optima], [value + 1e-9 for value in optima.values()]
        results = [
            linprog(objectives[stage], rows + earlier, most + reached, [budget], [1], bounds)
            for rows, most, bounds in candidates
        ]
        candidates = [each for each, result in zip(candidates, results, strict=True) if result.success]
        if not candidates:
            return None
        optima[stage] = min(result.fun for result in results if result.success)
    return optima


def measures(alpha, beta, spent):
    misses = {"alpha miss": 100 * abs(alpha), "beta miss": abs(beta - 1)}
    return misses | {"weighted": 30 * abs(alpha) + abs(beta - 1), "-alpha": -100 * alpha, "spent": spent}


def achieved(problem, result, limit, fixed_cost=0):
    """The design's figures from its weights alone. The reported ones must be the same."""
    held = amounts(result)
    alpha, beta = (each @ held / (1 - limit) for each in lines(problem))
    trades = np.round(held - problem.current, 12)
    cost = (
        BUY * trades.clip(0).sum()
        - SELL * trades.clip(None, 0).sum()
        + np.count_nonzero(trades) * fixed_cost / VALUE
    )
    assert [result.statistics[key] for key in ("alpha", "beta", "cost")] == pytest.approx(
        [alpha, beta, cost], abs=1e-8
    )
    assert np.count_nonzero(held) == HOLDINGS
    return measures(alpha, beta, 1 - held.sum())


def assert_same(found, optima):
    assert {stage: found[stage] for stage in optima} == pytest.approx(optima, abs=3e-6)


@pytest.mark.parametrize("approach", STAGES)
@pytest.mark.parametrize(
    ("seed", "limit", "invested"), [(0, 0.002, 1), (1, 0.02, 1), (2, 0.006, 0.8), (3, 0.004, 1.2)]
)
def test_every_approach_with_cash_in_and_out(approach, seed, limit, invested):
    problem = small(seed, NAMES, invested=invested)
    prices = {"alpha_weight": 60, "beta_weight": 2} if approach == "weighted" else {}
    result = rebalance(problem, limit, {"approach": approach} | prices)
    assert_same(achieved(problem, result, limit), enumerated(problem, limit, (*STAGES[approach], "spent")))


@pytest.mark.parametrize("seed", range(6))
def test_fixed_costs_and_a_sector_limit(seed):
    problem = small(seed, NAMES, held=3 + seed % 2, value=VALUE)
    result = rebalance(problem, 0.015, {"fixed_cost": 150}, sector_limits={"A": {"max": 0.55}})
    optima = enumerated(problem, 0.015, ("alpha miss", "beta miss", "spent"), fixed_cost=150, sector_cap=0.55)
    assert_same(achieved(problem, result, 0.015, 150), optima)


@pytest.mark.parametrize("seed", range(8))
def test_a_target_for_excess_return_is_met_or_refused(seed):
    problem, settings = small(seed, NAMES), {"excess_return": 0.03}
    optima = enumerated(problem, 0.008, ("beta miss", "spent"), target=np.log(1.03) / 52)
    if optima is None:
        with pytest.raises(InfeasibleError, match=r"regression\.excess_return = 0\.03"):
            rebalance(problem, 0.008, settings)
    else:
        result = rebalance(problem, 0.008, settings)
        assert np.exp(52 * result.statistics["alpha"]) == pytest.approx(1.03)
        assert_same(achieved(problem, result, 0.008), optima)


@pytest.mark.parametrize("approach", ["alpha_then_beta", "beta_then_alpha"])
@pytest.mark.parametrize("seed", range(3))
def test_two_stages_reach_the_same_line_without_the_cost_stage(approach, seed):
    problem = small(seed, NAMES)
    result = rebalance(problem, 0.01, {"approach": approach, "minimize_cost": False})
    assert_same(achieved(problem, result, 0.01), enumerated(problem, 0.01, STAGES[approach]))


@pytest.mark.parametrize("fixed_cost", [0, 100])
@pytest.mark.parametrize("lots", ["holdings", "trades"])
@pytest.mark.parametrize("seed", range(4))
def test_lots(seed, lots, fixed_cost):
    prices, limit = np.random.default_rng(seed).uniform(40, 90, NAMES), 0.02
    problem = replace(small(seed, NAMES), value=VALUE, prices=prices, lot_sizes=np.full(NAMES, 100))
    lot = 100 * prices / VALUE
    origin = problem.current * (lots == "trades")
    steps = [origin[name] + lot[name] * np.arange(-25, 26) for name in range(NAMES)]
    menus = [[0, *each[(each >= FLOOR) & (each <= CAP)]] for each in steps]
    held = np.array(list(product(*menus)))
    held = held[np.count_nonzero(held, axis=1) == HOLDINGS]
    trades, spent = held - problem.current, 1 - held.sum(axis=1)
    cost = (
        np.maximum(BUY * trades, -SELL * trades).sum(axis=1) + (trades != 0).sum(axis=1) * fixed_cost / VALUE
    )
    held = held[(cost <= spent) & (spent <= limit) & (held.max(axis=1) <= CAP * (1 - spent))]
    every = measures(*(held @ each / (1 - limit) for each in lines(problem)), 1 - held.sum(axis=1))

    result = rebalance(problem, limit, {"lots": lots, "fixed_cost": fixed_cost})

    assert np.abs(held - amounts(result)).max(axis=1).min() < 1e-9
    found, rivals = achieved(problem, result, limit, fixed_cost), np.ones(len(held), dtype=bool)
    for stage in ("alpha miss", "beta miss", "spent"):
        assert found[stage] <= every[stage][rivals].min() + 1e-4
        rivals &= every[stage] <= found[stage] + 1e-9
