"""The books of one day, against amounts worked by hand."""

from decimal import Decimal

import pytest

from schemas.alerts import AlertKind
from schemas.books import Fill
from schemas.errors import DataError
from schemas.orders import Side
from tests.service.fund.scene import DAYS, ID, Fund, action, flow, market


def fill(day, side, shares, symbol, price=100, **more):
    details = {"fill_id": f"{day}{side}{symbol}", "order_id": f"order-{symbol}", "date": DAYS[day]} | more
    return Fill(security_id=ID[symbol], side=Side(side), shares=shares, price=Decimal(price), **details)


def statuses(day):
    return [(event.status.value, event.remaining) for event in day.close.order_events]


@pytest.mark.parametrize(
    ("ratio", "close", "shares", "cash"),
    [("7", 14.29, 700, "0"), ("1/3", 303, 33, "101.00"), ("1237/1000", 80, 123, "56.00")],
)
def test_a_split_gives_whole_shares_and_pays_the_fraction_at_market(ratio, close, shares, cash):
    fund = Fund(market({"A": {1: close}}, actions=[action(1, "A", "split", ratio=ratio)]), {"A": 100}, cash=1)
    fund.next()
    assert (fund.shares, fund.valuation.cash) == ({"A": shares}, 1 + Decimal(cash))


def test_a_dividend_is_paid_on_the_shares_after_a_split_of_the_same_day():
    actions = [action(1, "A", "dividend", cash="0.5"), action(1, "A", "split", ratio=2)]
    fund = Fund(market({"A": {1: 49.5}}, actions=actions), {"A": 100}, cash=1000)
    assert fund.next().close.tracking.fund_return == 0
    assert (fund.shares, fund.valuation.cash) == ({"A": 200}, 1100)


def test_a_dividend_counts_in_nav_from_the_ex_date_and_in_cash_from_the_pay_date():
    actions = [action(1, "A", "dividend", cash="2", paid=3)]
    fund = Fund(market({"A": {1: 98}}, actions=actions), {"A": 100}, cash=1000, withholding="0.15")
    values = [fund.next().close.valuation for _ in range(3)]
    assert [(v.cash, v.accrued, v.nav) for v in values] == [(1000, 170, 10970)] * 2 + [(1170, 0, 10970)]


def test_shares_bought_on_the_ex_date_get_no_dividend_and_shares_sold_keep_it():
    actions = [action(1, "A", "dividend", cash="1"), action(1, "B", "dividend", cash="3")]
    fund = Fund(market(actions=actions), {"A": 10}, cash=1, execution="manual")
    fund.next(fills=(fill(1, "SELL", 10, "A"), fill(1, "BUY", 10, "B")))
    assert (fund.shares, fund.valuation.cash) == ({"B": 10}, 11)


def test_a_price_index_is_compared_with_the_fund_without_dividends():
    scene = market({"A": {1: 98}, "INDEX": {1: 98}}, actions=[action(1, "A", "dividend", cash="2")])
    total = Fund(scene, {"A": 100}, cash=0, opening_positions="given").next().close.tracking
    price = Fund(scene, {"A": 100}, cash=0, opening_positions="given", benchmark_return="price").next()
    assert total.fund_return == 0
    assert price.close.tracking.fund_return == pytest.approx(price.close.tracking.benchmark_return)


def test_a_benchmark_that_is_a_listed_fund_splits_and_pays_dividends():
    actions = [action(1, "INDEX", "split", ratio=2), action(1, "INDEX", "dividend", cash="1")]
    day = Fund(market({"INDEX": {1: 50}}, actions=actions), {"A": 1}).next()
    assert day.close.tracking.benchmark_return == pytest.approx(0.02)


def test_a_spinoff_adds_the_new_shares_and_keeps_the_old():
    scene = market({"A": {1: 90}, "B": {1: 30}}, actions=[action(1, "A", "spinoff", ratio="1/3", into="B")])
    fund = Fund(scene, {"A": 100}, cash=1)
    fund.next()
    assert (fund.shares, fund.valuation.cash, fund.valuation.nav) == ({"A": 100, "B": 33}, 11, 10_001)


def test_a_merger_swaps_the_shares_and_pays_its_cash():
    merger = action(1, "A", "merger", ratio="3/4", cash="25", into="B")
    fund = Fund(market({"A": {1: None}}, actions=[merger]), {"A": 10, "B": 5}, cash=1)
    fund.next()
    assert (fund.shares, fund.valuation.cash) == ({"B": 12}, 1 + 250 + 50)


def test_a_delisting_that_comes_twice_pays_once_and_cancels_the_open_order():
    twice = [action(day, "A", "delisting", cash="12") for day in (1, 2)]
    fund = Fund(market({"A": {1: None}}, actions=twice), {"A": 100}, cash=1)
    fund.order("SELL", 100, "A")
    assert statuses(fund.next()) == [("cancelled", 0)]
    fund.next()
    assert (fund.shares, fund.valuation.cash) == ({}, 1201)


def test_a_reverse_split_restates_an_open_order_and_tells_the_trader():
    scene = market({"A": {1: 1000}}, actions=[action(1, "A", "split", ratio="1/10")])
    fund = Fund(scene, {"A": 95}, execution="manual")
    fund.order("SELL", 95, "A")
    day = fund.next()
    assert statuses(day) == [("restated", 9)]
    assert [(a.kind, "95 shares into 9" in a.message) for a in day.alerts] == [
        (AlertKind.ORDER_CHANGED, True)
    ]


def test_a_paper_fill_pays_slippage_and_commission_at_the_next_close():
    fund = Fund(market({"B": {1: 102}}), {"A": 1}, costs={"slippage": 0.001})
    fund.order("BUY", 300, "B")
    [made] = fund.next().close.paper_fills
    assert (made.price, made.commission) == (Decimal("102.102"), Decimal("1.50"))
    assert fund.valuation.cash == 100_000 - Decimal("30630.60") - Decimal("1.50")
    assert fund.valuation.costs == Decimal("32.10")


def test_a_buy_that_costs_exactly_the_cash_is_filled():
    fund = Fund(market(), {"A": 10}, cash=500)
    fund.order("BUY", 15, "B")
    fund.order("SELL", 10, "A")
    fund.next()
    assert (fund.shares, fund.valuation.cash) == ({"B": 15}, 0)


@pytest.mark.parametrize(("lots", "bought"), [(1, {"B": 545, "C": 364}), (100, {"B": 500, "C": 400})])
def test_paper_buys_are_cut_in_proportion_when_prices_gap_up(lots, bought):
    fund = Fund(market({"B": {1: 110}, "C": {1: 110}}, lots=lots), {"A": 1})
    fund.order("BUY", 600, "B")
    fund.order("BUY", 400, "C")
    assert ("cut", 0) in statuses(fund.next())
    assert fund.shares == {"A": 1} | bought
    assert 0 <= fund.valuation.cash < 110 * lots


def test_a_paper_order_waits_for_a_good_price():
    fund = Fund(market({"B": {1: None, 2: 101}}, suspect=[(1, "B")]), {"A": 1})
    fund.order("BUY", 10, "B")
    assert [len(fund.next().close.paper_fills) for _ in range(2)] == [0, 1]


def test_what_a_partial_fill_leaves_expires_after_order_days():
    fund = Fund(market(), {"A": 1}, execution="manual", order_days=2)
    fund.order("BUY", 10, "B")
    assert statuses(fund.next(fills=(fill(1, "BUY", 4, "B"),))) == [("partial", 6)]
    assert statuses(fund.next()) == [("expired", 0)]


def test_a_sale_of_more_than_is_left_is_cancelled():
    fund = Fund(market(), {"A": 10}, execution="manual")
    fund.order("SELL", 10, "A")
    assert statuses(fund.next(fills=(fill(1, "SELL", 3, "A", order_id=None),))) == [("cancelled", 0)]


def test_fills_that_would_leave_the_fund_short_are_refused_by_name():
    fund = Fund(market(), {"A": 10}, execution="manual")
    with pytest.raises(DataError, match="2023-06-02 leave -1 shares of A"):
        fund.next(fills=(fill(1, "SELL", 11, "A"),))


def test_flows_do_not_look_like_returns():
    fund = Fund(market({"A": {1: 110, 2: 121}}), {"A": 100}, cash=0, opening_positions="given")
    assert fund.next(transfers=(flow(1, 11_000),)).close.tracking.fund_return == pytest.approx(0.10)
    assert fund.next(transfers=(flow(2, -5_000),)).close.tracking.fund_return == pytest.approx(0.05)


def test_the_management_fee_accrues_over_calendar_days_and_is_paid_next_month():
    fund = Fund(market(), {"A": 1}, cash=36_400, management_fee="0.01", rebalance="annual")
    assert [fund.next().close.valuation.accrued for _ in range(2)] == [-1, -4]  # Friday, then Monday
    assert fund.through(20).close.valuation.cash == 36_400
    july = fund.next().close.valuation
    assert (july.cash, july.accrued) == (36_400 - 29, -3)


def test_a_suspect_price_is_carried_through_a_split_and_flagged():
    scene = market({"A": {1: None}}, actions=[action(1, "A", "split", ratio=4)], suspect=[(1, "A")])
    fund = Fund(scene, {"A": 100})
    day = fund.next()
    assert fund.valuation.nav == 110_000
    assert [(alert.kind, alert.subject) for alert in day.alerts] == [(AlertKind.SUSPECT_PRICE, "A")]


@pytest.mark.parametrize(("execution", "left"), [("paper", {}), ("manual", {"A": 100})])
def test_only_a_paper_fund_cashes_out_a_name_that_stopped_pricing(execution, left):
    fund = Fund(market({"A": {1: None}}), {"A": 100}, execution=execution, cash_out_days=3)
    assert fund.through(2).alerts[0].kind is AlertKind.STOPPED_PRICING
    assert fund.shares == {"A": 100}
    fund.next()
    assert (fund.shares, fund.valuation.nav) == (left, 110_000)


def test_a_day_without_a_benchmark_level_is_measured_with_the_next():
    fund = Fund(
        market({"A": {1: 110, 2: 121}, "INDEX": {1: None, 2: 120}}), {"A": 100}, cash=0, opening_positions="x"
    )
    thin, whole = fund.next(), fund.next()
    assert (thin.close.tracking, thin.alerts[0].kind) == (None, AlertKind.THIN_DATA)
    tracking = whole.close.tracking
    assert (tracking.fund_return, tracking.benchmark_return) == pytest.approx((0.21, 0.20))


def test_tracking_error_over_its_limit_raises_an_alert_once_there_are_enough_returns():
    zigzag = {"A": {day: 100 + day % 2 for day in range(1, 25)}}
    fund = Fund(market(zigzag), {"A": 1000}, tracking_error_limit=0.05, rebalance="annual")
    assert not fund.through(20).alerts
    assert [alert.kind for alert in fund.next().alerts] == [AlertKind.TRACKING_ERROR]
