"""The check is given order lists written by hand, most of them wrong."""

import numpy as np
import pytest

from schemas.errors import SolverError
from schemas.settings.trading import CostSettings, OrderSettings
from service.trading.compliance import check_orders
from service.trading.sizing import Sizing
from tests.service.trading.requests import FREE, group, make_request

RIGHT = [-2000, -1000, 3000, 0]


def check(trades, orders=None, costs=FREE, **options):
    """A fund of 100,000 that moves from 20%, 50%, 30%, 0% to 0%, 40%, 60%, 0%."""
    options = {"cash": 0, "held": [2000, 5000, 3000, 0], "lots": 10, "volumes": [1e5] * 4} | options
    request = make_request([10] * 4, [0, 0.4, 0.6, 0], **options)
    sizing = Sizing(trades=np.array(trades), granularity_error=0.0)
    return check_orders(request, sizing, OrderSettings(**orders or {}), costs)


def test_every_limit_that_is_set_is_measured():
    limits = {"floor": 0.1, "cap": 0.7, "max_names": 2, "max_trades": 3, "max_turnover": 0.3}
    findings = check(RIGHT, groups=(group([0, 1, 0, 0], 0.35, 0.6),), **limits)
    assert all(finding.passed and not finding.cause for finding in findings)
    assert {(f.rule, f.subject): (f.limit, round(f.value, 9)) for f in findings} == {
        ("cash_buffer", ""): (0, 0),
        ("max_trades", ""): (3, 3),
        ("max_turnover", ""): (0.3, 0.3),
        ("holdings", ""): (2, 2),
        ("min_weight", "S1"): (0.1, 0.4),
        ("max_weight", "S2"): (0.7, 0.6),
        ("sectors", "sector Energy"): (0.35, 0.4),
    }


@pytest.mark.parametrize(
    ("trades", "options", "message"),
    [
        ([-2010, -1000, 3000, 0], {}, "S0 sells more than is held"),
        ([-2000, -1000, 2990, 10], {}, "S3 buys a name that is not in the target"),
        ([-2000, -1000, 2995, 0], {}, "S2 is not in whole lots"),
        ([-2000, -1000, 3010, 0], {}, "would leave -100.00 in cash"),
        (RIGHT, {"costs": CostSettings(slippage=0)}, "would leave -30.00 in cash"),
        (RIGHT, {"cash": 100, "reserve": 100.01}, "100.01 must remain"),
        (RIGHT, {"frozen": [False, True, False, False]}, "S1 trades a frozen name"),
        (RIGHT, {"orders": {"min_order_value": 10_001}}, "S1 is below min_order_value"),
        (RIGHT, {"orders": {"max_volume_share": 0.025}}, "S2 is above max_volume_share"),
        (RIGHT, {"cash_only": True}, "wrong way"),
        (RIGHT, {"max_trades": 2}, "max_trades"),
        (RIGHT, {"max_turnover": 0.29}, "max_turnover"),
        (RIGHT, {"cap": 0.59}, "max_weight S2"),
        (RIGHT, {"floor": 0.41}, "min_weight S1"),
        (RIGHT, {"groups": (group([0, 1, 0, 0], lower=0.45),)}, "sector Energy"),
        (RIGHT, {"groups": (group([0, 0, 1, 0], upper=0.55),)}, "sector Energy"),
        ([-2000, -5000, 7000, 0], {"floor": 0.1, "required": [0, 1, 0, 0]}, "min_weight S1"),
        ([0, -1000, 1000, 0], {"max_names": 2}, "holdings"),
        ([0, 0, 0, 0], {"cap": [0, 1, 1, 0]}, "max_weight S0"),
        ([0, 0, 0, 0], {"cash": -500}, "cash_buffer"),
        ([0, 0, 0, 0], {"cash": -50_000, "frozen": [True, True, False, True]}, "cash_buffer"),
    ],
)
def test_a_wrong_list_is_refused(trades, options, message):
    with pytest.raises(SolverError, match=message):
        check(trades, **options)


@pytest.mark.parametrize(
    ("trades", "options", "rule", "cause"),
    [
        ([0, -1000, 1000, 0], {"max_names": 2, "frozen": [1, 0, 0, 0]}, "holdings", "S0 cannot trade"),
        (
            [-500, 0, 500, 0],
            {"cap": [0, 1, 1, 0], "orders": {"max_volume_share": 0.005}},
            "max_weight",
            "in S0",
        ),
        ([-2000, 0, 0, 0], {"max_turnover": 0.05}, "max_turnover", "exits"),
        (RIGHT, {"lots": 1000, "groups": (group([0, 1, 0, 0], 0.42, 0.48),)}, "sectors", "whole lots"),
        ([0, 0, 100, 0], {"cash": 1000, "cash_only": True, "cap": 0.45}, "max_weight", "drifted"),
        ([0, 0, 0, 0], {"cash": -500, "frozen": True}, "cash_buffer", "no more can be sold"),
    ],
)
def test_a_limit_out_of_reach_is_reported_with_its_cause(trades, options, rule, cause):
    (finding,) = (finding for finding in check(trades, **options) if not finding.passed)
    assert finding.rule == rule
    assert cause in finding.cause


@pytest.mark.parametrize(
    ("trades", "options", "message"),
    [
        # The volume cap on one name is no excuse for an overdone sale of another.
        ([-500, -4900, 500, 0], {"floor": 0.1, "volumes": [5000, 1e6, 1e6, 1e6]}, "min_weight S1"),
        # Nor is it one for doing nothing.
        ([0, 0, 0, 0], {"cap": [0, 1, 1, 0], "volumes": [5000, 1e6, 1e6, 1e6]}, "max_weight S0"),
    ],
)
def test_an_obstacle_excuses_only_what_it_causes(trades, options, message):
    with pytest.raises(SolverError, match=message):
        check(trades, orders={"max_volume_share": 0.1}, **options)
