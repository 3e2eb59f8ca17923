"""When a fund trades, and what it does when it cannot."""

from dataclasses import replace
from decimal import Decimal

import pytest

from schemas.alerts import AlertKind
from schemas.books import Holding
from schemas.orders import Side
from service.market.calendar import trading_calendar
from service.market.view import Market
from tests.service.fund.scene import DAYS, HISTORY, ID, SYMBOLS, Fund, flow, market

OPENED = (0, "inception", "issued")


def first_holdings():
    return [order.symbol for order in Fund(market()).days[0].rebalance.orders]


def test_with_default_triggers_a_fund_trades_only_on_its_calendar():
    name = first_holdings()[0]
    fund = Fund(market({name: {3: 130}}, leaves={name: 5}))
    fund.next(transfers=(flow(1, 50_000),))
    orders = fund.through(25).close.books.open_orders
    assert (fund.decisions, orders) == ([OPENED, (20, "calendar", "issued")], ())
    assert name not in fund.shares
    sides = [order.side for order in fund.days[20].rebalance.orders]
    assert sides == sorted(sides, key=lambda side: side is Side.BUY)


def test_a_name_that_leaves_the_index_triggers_its_sale():
    name = first_holdings()[0]
    fund = Fund(market(leaves={name: 3}), triggers={"index_exit": True})
    fund.through(6)
    assert fund.decisions == [OPENED, (3, "index_exit", "issued")]
    assert (name in fund.shares, len(fund.shares)) == (False, 4)


def test_idle_cash_is_invested_with_buys_alone():
    fund = Fund(market(), triggers={"idle_cash": 0.02})
    fund.next()
    orders = fund.next(transfers=(flow(2, 3_000),)).rebalance.orders
    fund.through(8)
    assert fund.decisions == [OPENED, (2, "idle_cash", "issued")]
    assert {order.side for order in orders} == {Side.BUY}
    assert fund.valuation.cash < 0.01 * 103_000


def test_a_redemption_is_covered_with_sales_alone():
    fund = Fund(market())
    fund.next()
    orders = fund.next(transfers=(flow(2, -10_000),)).rebalance.orders
    fund.through(4)
    assert fund.decisions == [OPENED, (2, "overdraft", "issued")]
    assert {order.side for order in orders} == {Side.SELL}
    assert fund.valuation.cash >= 0


def test_a_slight_overdraft_waits_for_the_rebalance_which_covers_it():
    fund = Fund(market())
    fund.next()
    fund.next(transfers=(flow(2, -fund.valuation.cash - 5),))
    assert fund.through(19).close.valuation.cash == -5
    assert fund.through(21).close.valuation.cash >= 0


def test_redeeming_everything_sells_everything():
    fund = Fund(market())
    fund.next()
    fund.next(transfers=(flow(2, -fund.valuation.nav),))
    fund.through(21)
    assert (fund.shares, fund.valuation.cash) == ({}, 0)


def test_drift_fires_once_the_cooldown_is_over():
    fund = Fund(market({first_holdings()[0]: {2: 160}}), triggers={"drift": 0.05, "cooldown_days": 4})
    fund.through(12)
    assert [(day, reason) for day, reason, _ in fund.decisions] == [(0, "inception"), (4, "drift")]


def test_predicted_tracking_error_over_its_limit_triggers_a_rebalance_that_lowers_it():
    fund = Fund(market(), {"A": 1000}, cash=1, triggers={"tracking_error": 0.10})
    rebalance = fund.next().rebalance
    assert rebalance.reason == "tracking_error"
    assert rebalance.predicted_before > 0.10 > rebalance.predicted_after


def test_a_trigger_that_no_trade_can_satisfy_rests():
    fund = Fund(market({s: {1: 5000} for s in SYMBOLS}), {"A": 20}, cash=3000, triggers={"idle_cash": 0.01})
    fund.through(8)
    assert fund.decisions == [(1, "idle_cash", "skipped"), (6, "idle_cash", "skipped")]
    assert not fund.days[1].rebalance.has_file


@pytest.mark.parametrize(("leaves", "outcome"), [(False, "skipped"), (True, "issued")])
def test_a_rebalance_that_gains_too_little_is_skipped_unless_the_mandate_needs_it(leaves, outcome):
    name = first_holdings()[0]
    scene = market({name: {2: 140}}, leaves={name: 5} if leaves else None)
    fund = Fund(scene, costs={"slippage": 0.001}, triggers={"min_gain": 1e6})
    rebalance = fund.through(20).rebalance
    assert (rebalance.outcome, bool(rebalance.orders), rebalance.has_file) == (outcome, leaves, True)


def test_the_volume_cap_spreads_a_purchase_over_days():
    fund = Fund(market(volume=1000), orders={"max_volume_share": 0.1})
    fund.through(10)
    assert [reason for _, reason, _ in fund.decisions][:3] == ["inception", "remainder", "remainder"]
    assert max(order.shares for day in fund.days if day.rebalance for order in day.rebalance.orders) <= 105
    assert (fund.state.rebalancing.owed, fund.valuation.cash < 1000) == (None, True)


def test_a_blocked_rebalance_keeps_the_holdings_and_is_made_once_it_can_be():
    fund = Fund(market())
    fund.through(19)
    held, good = fund.shares, fund.settings
    fund.settings = good.model_copy(update={"strategy": good.strategy.model_copy(update={"max_weight": 0.1})})
    day = fund.next()
    assert [alert.kind for alert in day.alerts] == [AlertKind.REBALANCE_BLOCKED]
    assert "max_weight" in day.rebalance.explanation
    assert not day.rebalance.has_file
    fund.settings = good
    fund.next()
    assert fund.shares == held
    assert fund.decisions[1:] == [(20, "calendar", "blocked"), (21, "calendar", "issued")]


def test_a_fund_refuses_short_weights():
    fund = Fund(market(), strategy={"method": "least_squares", "long_only": False, "holdings": None})
    assert "cannot sell short" in fund.days[0].rebalance.explanation


def test_a_rebalance_on_a_thin_day_moves_to_the_next():
    fund = Fund(market({symbol: {20: None, 21: 100} for symbol in "ABCDE"}))
    fund.through(22)
    assert fund.decisions == [OPENED, (21, "calendar", "issued")]


def test_a_rebalance_survives_a_closure_on_its_date():
    fund = Fund(market())
    fund.through(19)
    data = fund.market.data
    keep = [row for row, day in enumerate(data.days) if day != DAYS[20]]
    days = tuple(data.days[row] for row in keep)
    data = replace(data, days=days, close=data.close[keep], volume=None, suspect=None)
    fund.market = Market(data, trading_calendar("XNYS", HISTORY[0], DAYS[-1], [DAYS[20]]), 0.8)
    fund.days.append(fund.days[-1])  # the day that did not happen
    assert fund.next().rebalance.reason == "calendar"


def test_a_missing_price_freezes_the_name_and_the_note_gives_name_and_date():
    name = first_holdings()[0]
    fund = Fund(market({name: {20: None, 21: 100}}))
    fund.through(19)
    rebalance = fund.next(transfers=(flow(20, 40_000),)).rebalance
    assert f"Not traded, with no price on 2023-06-30: {name}" in rebalance.notes
    assert rebalance.orders
    assert name not in {order.symbol for order in rebalance.orders}


def test_new_orders_do_not_repeat_those_still_open():
    fund = Fund(market(), execution="manual", rebalance="daily")
    ordered = fund.state.books.open_orders
    assert (len(ordered), fund.through(2).state.books.open_orders) == (4, ordered)
    assert not any(day.alerts for day in fund.days[1:])


def test_todays_statement_locks_a_disputed_name_before_the_decision():
    fund = Fund(market())
    fund.through(19)
    name, *others = fund.shares
    statement = tuple(Holding(symbol=s, security_id=ID[s], amount=Decimal(fund.shares[s])) for s in others)
    orders = fund.next(statement=statement, transfers=(flow(20, 40_000),)).rebalance.orders
    assert orders
    assert name not in {order.symbol for order in orders}


def test_later_prices_change_nothing_earlier():
    calm, wild = Fund(market()), Fund(market({symbol: {21: 7 * ID[symbol]} for symbol in SYMBOLS}))
    calm.through(20), wild.through(20)
    assert calm.days == wild.days
