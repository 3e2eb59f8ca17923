"""A fund with `method = "regression"`, through the same step as the daily run."""

import pytest

from tests.service.fund.scene import Fund, market

PAPER = {"min_weight": 0.01, "cost_rate": 0.01, "cost_limit": 0.005}


def regression_fund(scene, holding=None, cash=1_000_000, **settings):
    return Fund(scene, holding, cash=cash, strategy={"method": "regression", "holdings": 5} | settings)


@pytest.mark.parametrize("settings", [{}, PAPER, PAPER | {"regression": {"lots": "trades", "fixed_cost": 5}}])
def test_from_cash_to_exactly_the_names_asked_for_through_an_exit_and_a_quarter_end(settings):
    first = regression_fund(market(lots=10), **settings)
    first.through(1)
    assert len(first.shares) == 5
    leaver = min(first.shares, key=first.shares.get)

    fund = regression_fund(
        market({"INDEX": {3: 101}, "C": {3: 104}}, lots=10, leaves={leaver: 10}), **settings
    )
    fund.through(1)
    assert fund.shares == first.shares
    fund.through(22)
    assert len(fund.shares) == 5
    assert leaver not in fund.shares
    assert "blocked" not in [outcome for _, _, outcome in fund.decisions]


def test_every_name_survives_rounding_when_a_lot_is_a_tenth_of_the_fund():
    fund = regression_fund(market(lots=1000), holdings=7, regression={"approach": "max_alpha_then_beta"})
    fund.through(1)
    assert len(fund.shares) == 7


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (PAPER, "the smallest that would work is cost_limit"),
        ({"regression": {"time_limit": 1e-9}}, "no portfolio was found within regression.time_limit"),
    ],
)
def test_without_a_portfolio_the_fund_keeps_its_holdings(settings, reason):
    holding = dict.fromkeys("ABCDEFGH", 125)
    fund = regression_fund(market(), holding, cash=300, **settings)
    rebalance = fund.through(20).rebalance
    assert (rebalance.outcome.value, rebalance.orders) == ("blocked", ())
    assert reason in rebalance.explanation
    fund.through(22)
    assert fund.shares == holding
