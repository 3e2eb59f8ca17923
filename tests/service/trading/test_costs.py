from decimal import Decimal

import numpy as np
import pytest

from schemas.errors import SettingsError
from schemas.market import Quote
from schemas.orders import Side
from schemas.settings.trading import CostSettings
from service.trading.costs import CostCurves, trade_cost
from tests.service.trading.requests import COSTS


@pytest.mark.parametrize(
    ("commission", "shares", "price", "expected"),
    [
        ("interactive_brokers", 100, "25", "1.00"),
        ("interactive_brokers", 1000, "25", "5.00"),
        ("interactive_brokers", 1000, "0.25", "2.50"),
        ("interactive_brokers", 2, "10", "0.20"),
        ("interactive_brokers", 201, "25", "1.00"),
        ("interactive_brokers", 203, "25", "1.02"),
        ("none", 1000, "25", "0.00"),
        ({"per_order": "4.95"}, 7, "25", "4.95"),
        ({"rate": "0.001", "minimum": 3, "maximum": 29}, 10, "25", "3.00"),
        ({"rate": "0.001", "minimum": 3, "maximum": 29}, 400, "25", "10.00"),
        ({"rate": "0.001", "minimum": 3, "maximum": 29}, 4000, "25", "29.00"),
        ({"per_order": 2, "per_share": "0.01", "rate": "0.001"}, 100, "50", "8.00"),
    ],
)
def test_commission(commission, shares, price, expected):
    settings = CostSettings(commission=commission, slippage=0)
    assert trade_cost(settings, Side.BUY, shares, Quote(price=Decimal(price))).commission == Decimal(expected)


@pytest.mark.parametrize("shares", [2, 150, 1000, 40_000])
@pytest.mark.parametrize("price", [0.05, 0.6, 1, 80])
def test_the_monograph_preset_is_its_equation(shares, price):
    settings = CostSettings(commission="monograph", slippage=0)
    cost = trade_cost(settings, Side.SELL, shares, Quote(price=Decimal(str(price))))
    assert float(cost.commission) == pytest.approx(max(1, 0.005 * shares * min(price, 1)))


def test_fees_fall_on_their_own_side_and_every_cost_leaves_the_cash():
    settings = CostSettings(
        buy_fees={"rate": "0.005"}, sell_fees={"per_share": "0.0002", "maximum": 8}, slippage=0.001
    )
    buy, sell = (trade_cost(settings, side, 1000, Quote(price=Decimal(50))) for side in (Side.BUY, Side.SELL))
    assert (buy.price, buy.slippage, buy.fees) == (Decimal("50.05"), 50, Decimal("250.25"))
    assert (sell.price, sell.slippage, sell.fees) == (Decimal("49.95"), 50, Decimal("0.20"))
    assert (buy.cash, sell.cash) == (Decimal("-50305.25"), Decimal("49944.80"))


@pytest.mark.parametrize(
    ("bid", "ask", "price"),
    [(99.9, 100.1, "100.10"), (100.1, 99.9, "100.03"), (None, 100.1, "100.03"), (np.nan, np.nan, "100.03")],
)
def test_half_the_spread_replaces_the_set_rate_when_the_quotes_are_sound(bid, ask, price):
    quote = Quote(price=Decimal(100), bid=bid, ask=ask)
    assert trade_cost(CostSettings(), Side.BUY, 10, quote).price == Decimal(price)


def test_impact_grows_with_the_root_of_the_size_and_never_takes_the_whole_price():
    settings = CostSettings(slippage=0, impact=0.5)
    quote = Quote(price=Decimal(100), volume=1e6, volatility=0.02)
    prices = [trade_cost(settings, Side.SELL, shares, quote).price for shares in (10_000, 40_000, 10**12)]
    assert prices == [Decimal("99.9"), Decimal("99.8"), 50]
    assert trade_cost(settings, Side.SELL, 10_000, Quote(price=Decimal(100), volume=0.0)).price == 100


@pytest.mark.parametrize("settings", COSTS)
def test_the_arrays_agree_with_the_decimals_to_the_cent(settings):
    rng = np.random.default_rng(0)
    quotes = [
        Quote(price=Decimal(f"{price:.{rng.choice([2, 4])}f}"), volume=1e6, volatility=0.02)
        for price in np.geomspace(0.05, 3000, 30)
    ]
    trades = (rng.choice([-1, 1], (60, 30)) * 10 ** rng.uniform(0, 4, (60, 30))).astype(np.int64)
    spent, paid = CostCurves.of(settings, quotes).price(trades)
    for (row, name), shares in np.ndenumerate(trades):
        cost = trade_cost(settings, Side.BUY if shares > 0 else Side.SELL, abs(int(shares)), quotes[name])
        assert (spent[row, name], paid[row, name]) == (-100 * cost.cash, 100 * cost.total)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"commission": "ib"}, "no preset 'ib'.*interactive_brokers"),
        ({"commission": {"per_shares": 1}}, "nearest valid name is 'per_share'"),
        ({"commission": {"minimum": 5, "maximum": 1}}, "minimum 5 is above maximum 1"),
        ({"sell_fees": {"rate": -0.1}}, "sell_fees.rate"),
        ({"slippage": 5}, "slippage"),
    ],
)
def test_faulty_costs_are_refused_by_name(values, message):
    with pytest.raises(SettingsError, match=message):
        CostSettings.parse(values, "trackline.toml")
