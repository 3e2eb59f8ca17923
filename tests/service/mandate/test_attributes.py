"""Screens, bounds on averages and active weights, in the design and in whole lots."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from schemas.errors import DataError, InfeasibleError, SettingsError, SolverError
from schemas.settings.overrides import apply_overrides
from schemas.settings.strategy import Strategy
from schemas.settings.trading import OrderSettings
from service.tracking.design import design
from service.trading.compliance import check_orders
from service.trading.sizing import Sizing, size_orders
from tests.service.mandate.test_concentration import METHODS, RULES, lawful, top_heavy
from tests.service.tracking.cases import holding, market
from tests.service.trading.requests import COSTS, FREE, make_request, weights_after


def scored(seed=0, names=36):
    problem, index = market(seed, names, 80)
    carbon = np.random.default_rng(seed).lognormal(4, 1, names).round(1)
    tobacco = tuple("Yes" if name % 9 == 0 else "no" for name in range(names))
    attributes = {"carbon": tuple(map(str, carbon)), "tobacco": tobacco}
    return replace(problem, published=index, attributes=attributes), carbon


@pytest.mark.parametrize("settings", METHODS, ids=lambda each: "-".join(map(str, each.values())))
def test_every_method_keeps_screens_averages_and_active_weights(settings):
    problem, carbon = scored()
    limits = {"Carbon": {"max_ratio": 0.8, "min": 10}, "tobacco": {"exclude": ["yes"]}}
    reach = float(problem.published[::9].max()) + 0.01
    weights = design(problem, Strategy(attributes=limits, max_active_weight=reach, **settings)).weights
    assert 10 < weights @ carbon < 0.8 * problem.published @ carbon
    assert not weights[::9].any()
    assert np.abs(weights - problem.published).max() <= reach


@pytest.mark.parametrize(
    ("limits", "held"),
    [
        ({"exclude_above": 2}, "S0 S1"),
        ({"exclude_below": 2}, "S1 S2"),
        ({"exclude_above": 2, "missing": "ignore"}, "S0 S1 S3"),
        ({"exclude_above": 2, "missing": 9}, "S0 S1"),
        ({"exclude_below": 2, "missing": 9}, "S1 S2 S3"),
        ({"include": ["1.0", "3"]}, "S0 S2"),
        ({"exclude": ["2"], "missing": "ignore"}, "S0 S2 S3"),
        ({"max": 5}, "S0 S1 S2"),
    ],
)
def test_screens_and_missing_values(limits, held):
    problem = replace(market(0, 4)[0], published=np.full(4, 0.25), attributes={"x": ("1", "2", "3", None)})
    weights = design(problem, Strategy(method="full", attributes={"x": limits})).weights
    assert [f"S{name}" for name in weights.nonzero()[0]] == held.split()


def test_a_name_that_is_ignored_counts_in_neither_average():
    problem = replace(market(0, 4)[0], published=np.full(4, 0.25), attributes={"x": ("1", "2", "6", None)})
    limits = {"x": {"max_ratio": 0.5, "missing": "ignore"}}
    weights = design(problem, Strategy(method="full", attributes=limits, headroom=0)).weights
    assert weights[:3] @ [1, 2, 6] / weights[:3].sum() == pytest.approx(1.5)
    assert weights[3] > 0


def test_what_is_misspelt_or_not_a_number_is_refused_or_noted():
    problem, _ = scored()
    with pytest.raises(DataError, match="column 'carbn'; the nearest is 'carbon'"):
        design(problem, Strategy(attributes={"carbn": {"max": 50}}))
    with pytest.raises(DataError, match="needs numbers, and S0 has 'Yes'"):
        design(problem, Strategy(attributes={"tobacco": {"max": 0}}))
    notes = design(problem, Strategy(attributes={"tobacco": {"exclude": ["yse"]}})).notes
    assert notes == ("attributes.tobacco lists yse, which no name has",)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"attributes": {"x": {}}}, "limits nothing"),
        ({"attributes": {"x": {"min": 2, "max": 1}}}, "min = 2 is above max = 1"),
        (
            {"attributes": {"x": {"max": 1, "missing": "zero"}}},
            "'zero' is not 'exclude', 'ignore' or a number",
        ),
        ({"method": "least_squares", "long_only": False, "concentration": "ric"}, "concentration cannot be"),
    ],
)
def test_settings_that_could_have_no_effect_are_refused(settings, message):
    with pytest.raises(SettingsError, match=message):
        Strategy.parse(settings, "test")


@pytest.mark.parametrize("method", ["sparse", "regression"])
def test_an_impossible_average_is_refused_with_the_nearest_that_works(method):
    problem, carbon = scored(1, 12)
    limits = {"carbon": {"max": 1}, "tobacco": {"exclude": ["maybe"]}}
    with pytest.raises(InfeasibleError, match=r"meets attributes.carbon.max = 1 \(") as refusal:
        design(problem, Strategy(method=method, holdings=4, attributes=limits, max_weight=0.25))
    nearest = float(str(refusal.value).rpartition("max = ")[2])
    assert nearest == pytest.approx(np.sort(carbon)[:4].mean(), abs=0.002)


def test_an_exclusion_beyond_the_active_weight_is_refused_with_the_nearest_that_works():
    problem, _ = scored()
    largest = int(problem.published.argmax())
    with pytest.raises(InfeasibleError, match=r"exclude \[S\d+\] together with max_active_weight") as refusal:
        design(problem, Strategy(exclude=[f"S{largest}"], max_active_weight=0.01))
    [nearest] = re.findall(r"work is max_active_weight = ([\d.]+)", str(refusal.value))
    assert float(nearest) == pytest.approx(problem.published[largest], abs=1e-4)
    design(problem, Strategy(exclude=[f"S{largest}"], max_active_weight=float(nearest)))


def request_for(problem, strategy, prices, lots, value):
    held = (problem.current * value / prices // lots * lots).astype(int)
    problem = replace(problem, current=held * prices / value)
    made = design(problem, strategy)
    request = make_request(prices, made.weights, cash=round(value - held @ prices, 2), held=held, lots=lots)
    return replace(request, mandate=made.mandate, risk=made.risk)


@pytest.mark.parametrize("seed", range(16))
def test_random_mandates_hold_in_coarse_lots(seed):
    random = np.random.default_rng(seed)
    problem, issuers = top_heavy(seed)
    carbon = random.lognormal(4, 1, 36).round(1)
    problem = replace(problem, attributes={**problem.attributes, "carbon": tuple(map(str, carbon))})
    problem = holding(problem, 20, seed) if seed % 3 else problem
    rule, ceiling = RULES[seed % 4], float(np.quantile(carbon, 0.55))
    strategy = Strategy(
        concentration=rule, holdings=int(random.integers(16, 26)), attributes={"carbon": {"max": ceiling}}
    )
    request = request_for(problem, strategy, random.uniform(10, 90, 36).round(2), 100, 1_000_000)
    orders, costs = OrderSettings(), COSTS[seed % len(COSTS)]
    sizing = size_orders(request, orders, costs)
    weights = weights_after(request, sizing.trades)
    assert lawful(rule, weights, issuers)
    assert weights @ carbon / weights.sum() <= ceiling + 1e-4
    assert weights.sum() > 0.85
    assert all(finding.passed for finding in check_orders(request, sizing, orders, costs))


def test_the_compliance_check_refuses_a_purchase_that_takes_an_issuer_over():
    request = request_for(top_heavy()[0], Strategy(concentration="ucits"), np.full(36, 100.0), 1, 1_000_000)
    request, trades = replace(request, target=np.full(36, 1 / 36), reserve=Decimal(0)), np.full(36, 260)

    def check(first, second):
        trades[:2] = first, second
        return check_orders(request, Sizing(trades=trades, granularity_error=0), OrderSettings(), FREE)

    assert all(finding.passed for finding in check(500, 500))
    with pytest.raises(SolverError, match=r"break concentration TWIN \(0.1001 against 0.1\)"):
        check(500, 501)


def held_under(column, values, limits):
    problem = replace(market(0, 4)[0], published=np.full(4, 0.25), attributes={column: values})
    return design(problem, Strategy(method="full", attributes={column: limits})).weights.nonzero()[0].tolist()


@pytest.mark.parametrize("listed", ["yes", "true", "1"])
def test_a_flag_is_screened_however_it_is_spelt(listed):
    assert held_under("coal", ("TRUE", "Y", "1", "no"), {"exclude": [listed]}) == [3]


@pytest.mark.parametrize(
    ("listed", "held"), [("Nestle SA", [2, 3]), ("s2", [0, 1, 3]), ("Other", [0, 1, 2, 3])]
)
def test_a_screen_on_issuers_takes_a_security_without_one_for_its_own(listed, held):
    assert held_under("issuer", ("Nestlé S.A.", "NESTLE,  SA", None, None), {"exclude": [listed]}) == held


def test_a_sign_tells_two_ratings_apart():
    assert held_under("rating", ("A+", "A-", "A", "a-"), {"exclude": ["A-"]}) == [0, 2]


def test_both_lists_of_a_screen_may_be_set_as_plain_text():
    given = apply_overrides({}, ["attributes.sector.include=Energy,Utilities", "attributes.x.exclude=yes"])
    assert Strategy.parse(given, "test").attributes["sector"].include == ("Energy", "Utilities")
