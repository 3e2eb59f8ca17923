from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from schemas.errors import DataError
from schemas.market import Quote
from schemas.settings.trading import CostSettings, OrderSettings
from service.trading.compliance import check_orders
from service.trading.sizing import size_orders
from tests.service.trading import exhaustive
from tests.service.trading.requests import (
    FREE,
    cash_after,
    executed,
    group,
    make_request,
    random_covariance,
    random_request,
    random_settings,
    weights_after,
)

PLAIN = OrderSettings()
BROKER = CostSettings(slippage=0)


def size(request, orders=PLAIN, costs=FREE):
    """Every list that these tests see has also passed the compliance check."""
    sizing = size_orders(request, orders, costs)
    check_orders(request, sizing, orders, costs)
    return sizing


def missed(request, orders=PLAIN, costs=FREE):
    findings = check_orders(request, size_orders(request, orders, costs), orders, costs)
    return {(finding.rule, finding.subject): finding.cause for finding in findings if not finding.passed}


def equal_fund(count, cash, **options):
    """A million in `count` equal holdings, and cash to invest or to raise."""
    covariance = random_covariance(np.random.default_rng(1), count)
    held = 20_000 // count
    return make_request(
        [50] * count, None, cash=cash, held=held, covariance=covariance, cash_only=True, **options
    )


@pytest.mark.parametrize("seed", range(150))
def test_small_cases_agree_with_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    count, most_lots = [(2, 12), (3, 6), (4, 3), (5, 1.4)][seed % 4]
    for _ in range(50):
        request = random_request(rng, count, rng.uniform(0.7, most_lots))
        orders, costs = random_settings(rng)
        best = exhaustive.best_score(request, orders, costs)
        if best is not None and np.count_nonzero(request.target) > 1:
            break
    assert missed(request, orders, costs) == {}
    assert exhaustive.score(request, orders, costs, size(request, orders, costs).trades) == pytest.approx(
        best, 1e-9
    )


@pytest.mark.parametrize("seed", range(200))
def test_any_request_gives_orders_that_can_be_sent(seed):
    rng = np.random.default_rng(seed)
    count, lots_per_name = rng.choice([3, 12, 30]), rng.choice([0.4, 2, 40, 4000])
    request, (orders, costs) = random_request(rng, count, lots_per_name), random_settings(rng)
    volumes = request.lot_sizes * lots_per_name * rng.choice([0, 3, 50, 500], count)
    quotes = [replace(quote, volume=volume) for quote, volume in zip(request.quotes, volumes, strict=True)]
    request = replace(request, quotes=quotes, frozen=rng.random(count) < rng.choice([0, 0.2]))
    request = replace(request, cash_only=request.held.any() and rng.random() < 0.3)
    orders = orders.model_copy(update={"max_volume_share": [None, 0.1][seed % 2]})

    trades = size(request, orders, costs).trades
    assert np.array_equal(trades, size_orders(request, orders, costs).trades)
    assert np.all(request.held + trades >= 0)
    assert not trades[request.frozen].any()
    assert np.all((trades % request.lot_sizes == 0) | (trades == -request.held))
    assert orders.max_volume_share is None or np.all(np.abs(trades) <= 0.1 * volumes + 1e-9)
    assert cash_after(request, trades, costs) >= (
        request.reserve if np.any(trades > 0) else min(request.cash, 0)
    )


@pytest.mark.parametrize("seed", range(25))
def test_a_large_fund_keeps_limits_that_its_target_only_just_meets(seed):
    rng = np.random.default_rng(seed)
    request, (orders, costs) = random_request(rng, 40, 500), random_settings(rng)
    assert missed(request, orders, costs) == {}
    assert size(request).granularity_error < 0.005


def test_the_monographs_example_of_granularity():
    sizing = size(make_request([120, 150], [0.6, 0.4], cash=1000))
    assert sizing.trades.tolist() == [5, 2]
    assert sizing.granularity_error == pytest.approx(0.1)


def test_a_name_too_dear_to_hold_is_replaced_by_its_twin_and_the_fund_is_warned():
    covariance = np.array([[0.09, 0.085, 0.01], [0.085, 0.09, 0.01], [0.01, 0.01, 0.09]])
    sizing = size(make_request([9000, 10, 10], [0.2, 0.4, 0.4], cash=10_000, covariance=covariance))
    assert sizing.trades.tolist() == [0, 589, 401]
    assert "not held" in sizing.notes[0]
    assert "S0" in sizing.notes[0]
    assert "too small for its mandate" in sizing.notes[1]


@pytest.mark.parametrize(("cash", "shares"), [(1001.00, 100), (1000.99, 99)])
def test_cost_may_equal_cash_exactly(cash, shares):
    assert size(make_request([10], [1], cash=cash), costs=BROKER).trades.tolist() == [shares]


def test_a_cent_that_floats_miss_on_a_vast_order_is_still_not_overspent():
    for shares in range(10**11, 10**11 + 40):
        request = make_request([0.123455], [1], cash=1, lots=shares)
        needed = request.cash - cash_after(request, np.array([shares]), CostSettings())
        request = replace(request, cash=needed - Decimal("0.01"), value=float(needed))
        assert not size(request, costs=CostSettings()).trades.any()


def test_an_overdraft_is_covered_even_if_every_name_is_at_its_target():
    request = make_request([10, 20], [0.5, 0.5], cash=0, held=[1000, 500])
    request = replace(request, cash=Decimal("-0.07"), reserve=Decimal(50))
    trades = size(request, costs=BROKER).trades
    assert 50 <= cash_after(request, trades, BROKER) < 70


def test_a_lot_is_not_sold_for_the_buffer_alone():
    request = make_request([50, 50], [0.5, 0.5], cash=20, reserve=25, held=100, lots=100)
    assert not size(request, costs=BROKER).trades.any()


def test_names_at_their_target_are_left_alone_although_they_would_hedge_the_rounding():
    request = make_request([1, 1, 700, 900], [0.25, 0.25, 0.1, 0.4], cash=800, held=[2500, 2500, 6, 0])
    assert size(request, costs=BROKER).trades.tolist() == [0, 0, -5, 4]


def test_an_exit_sells_its_odd_lot_however_small_and_other_sales_keep_theirs():
    request = make_request([10, 10, 10], [0, 0.2, 0.8], cash=0, held=[7, 1050, 0], lots=100)
    assert size(request, OrderSettings(min_order_value=500)).trades.tolist() == [-7, -800, 800]


def test_a_trade_that_costs_more_than_it_gains_is_not_made():
    request = make_request([10, 10], [0.501, 0.499], cash=1000, reserve=990, held=1000)
    assert size(request).trades.any()
    assert not size(request, costs=CostSettings(commission={"per_order": 5})).trades.any()


def test_no_order_is_below_the_minimum_value():
    request = make_request([10, 10, 10], [0.34, 0.43, 0.23], cash=0, held=[1000, 1000, 1000])
    assert size(request).trades.tolist() == [20, 290, -310]
    trades = size(request, OrderSettings(min_order_value=1000)).trades
    assert trades.tolist() == [0, pytest.approx(300, abs=10), pytest.approx(-300, abs=10)]


def test_an_equal_weight_mandate_is_held_as_nearly_as_shares_allow():
    request = make_request([31, 47, 53, 71], [0.25] * 4, cash=100_000, floor=0.25, cap=0.25)
    assert size(request).trades.tolist() == [806, 531, 471, 352]
    assert set(missed(request)) == {("min_weight", f"S{name}") for name in range(4)}


def test_a_required_name_that_the_fund_cannot_afford_is_reported():
    request = make_request([50_000, 10], [0.1, 0.9], cash=10_000, floor=0.05, required=[True, False])
    assert list(missed(request)) == [("min_weight", "S0")]


def test_a_capped_trade_converges_without_reversing_or_leaving_the_market():
    volumes, target = [2000, 1e6, 1e6, 3000, 1e6], [0, 0.1, 0.2, 0.3, 0.4]
    request = make_request(
        [100] * 5, target, cash=0, held=[4000, 4000, 2000, 0, 0], volumes=volumes, floor=0.1
    )
    request = replace(request, mandate=replace(request.mandate, max_names=4))
    orders, days = OrderSettings(max_volume_share=0.1), []
    assert missed(request, orders)[("holdings", "")] == "max_volume_share limits the trade in S0"
    while not days or days[-1].unfinished:
        days.append(size(request, orders))
        request = executed(request, days[-1].trades, FREE)
        assert request.cash < 0.001 * request.value
    trades = np.array([day.trades for day in days])
    assert len(days) == 20
    assert request.held.tolist() == [0, 1000, 2000, 3000, 4000]
    assert np.abs(trades).sum(axis=0).tolist() == [4000, 3000, 0, 3000, 4000]
    assert "S0, S3 for later days" in days[0].notes[0]


def test_a_remainder_whose_target_has_drifted_over_a_cap_obeys_the_cap():
    volumes = [1e6, 1000, 1e6]
    request = make_request(
        [10] * 3, [0.42, 0.3, 0.28], cash=0, held=[4200, 2000, 3800], volumes=volumes, cap=0.4
    )
    assert size(request, OrderSettings(max_volume_share=0.1)).trades[:2].tolist() == [-200, 100]


def test_a_name_with_no_volume_leaves_no_endless_remainder():
    request = make_request([10, 10], [0, 1], cash=0, held=100, volumes=[0.0, 1e6])
    sizing = size(request, OrderSettings(max_volume_share=0.1))
    assert not sizing.trades.any()
    assert not sizing.unfinished
    assert sizing.notes == ("max_volume_share allows less than one order in S0",)


@pytest.mark.parametrize("cash", [15_000, -15_000])
def test_a_little_cash_moves_in_a_few_trades(cash):
    request = equal_fund(40, cash, reserve=2500)
    trades = size(request, costs=BROKER).trades
    assert 1 <= np.count_nonzero(trades) <= 6
    assert np.all(trades * cash >= 0)
    assert 2500 <= cash_after(request, trades, BROKER) < 3500


@pytest.mark.parametrize("cash", [600_000, -600_000])
def test_a_large_flow_is_spread_over_every_name(cash):
    request = equal_fund(40, cash)
    assert weights_after(request, size(request, costs=BROKER).trades) == pytest.approx(1 / 40, rel=0.02)


def test_cash_is_invested_around_caps_and_full_sectors():
    full = [1] * 5 + [0] * 15
    request = equal_fund(20, 30_000, cap=0.052, groups=(group(full, upper=0.2428),))
    trades = size(request).trades
    assert missed(request) == {}
    assert cash_after(request, trades, FREE) < 1000


def test_a_redemption_beyond_the_volume_cap_raises_what_it_can_and_says_so():
    request, orders = equal_fund(4, -100_000, volumes=[1000] * 4), OrderSettings(max_volume_share=0.1)
    sizing = size(request, orders)
    assert sizing.trades.tolist() == [-100] * 4
    assert sizing.unfinished
    assert missed(request, orders) == {("cash_buffer", ""): "no more can be sold today"}


def test_a_frozen_holding_without_a_price_is_passed_over():
    request = make_request([10, 0], [1, 0], cash=1000, held=[0, 30], frozen=[False, True])
    assert size(request).trades.tolist() == [100, 0]


def test_a_wanted_name_without_a_price_is_named():
    request = make_request([10, 10], [0.5, 0.5], cash=1000)
    with pytest.raises(DataError, match="S1"):
        size_orders(replace(request, quotes=[Quote(price=Decimal(10)), None]), PLAIN, FREE)


def test_names_whose_prices_never_move_are_still_bought():
    request = make_request([100, 100], [0.5, 0.5], cash=100_000, covariance=1e-14 * np.eye(2))
    assert size(request, costs=CostSettings()).trades.tolist() == pytest.approx([500, 500], abs=1)
