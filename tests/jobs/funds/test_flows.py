"""Subscriptions and redemptions."""

import re
from decimal import Decimal

import pytest

from tests.live import DAYS, PRICES

AHEAD = "triggers.flows = true"
FLOWS = "fund,date,amount,flow_id"


def moved(factor):
    return {symbol: round(price * factor, 2) for symbol, price in PRICES.items()}


def ticket_total(ticket, label):
    return Decimal(re.search(rf"{label} \(\d+\) +([\d,.]+)", ticket)[1].replace(",", ""))


def test_a_redemption_is_funded_at_once_while_a_few_shares_are_unfilled(make_live):
    fund = make_live()
    fund("run")
    part, *others = fund.sent()
    fund.fill(others), fund.fill([part], less=5)
    fund.close()
    assert f"sales on {DAYS[3]}" in fund("flow", "f", "--redeem", "600000")
    fund.close()
    assert 597_000 < fund.net(fund.today) < 601_000
    assert "AAA" not in {symbol for _, _, symbol in fund.trades(fund.today)}


def test_a_redemption_for_a_booked_day_is_funded_by_the_next_run(make_live):
    fund = make_live().invest()
    assert f"on {DAYS[2]}, if `trackline run`" in fund("flow", "f", "--redeem", "50000", "--date", fund.today)
    fund("run"), fund("run")
    assert 47_000 < fund.net(fund.today) < 51_000


def test_a_blocked_rebalance_does_not_hold_up_a_redemption(make_live):
    fund = make_live().invest()
    fund.set("strategy.max_weight = 0.05")
    fund("orders", "request", "f"), fund("flow", "f", "--redeem", "50000")
    fund.close()
    assert fund.net(fund.today) > 47_000
    assert fund.value("SELECT owed FROM ops.funds") == "request"


@pytest.mark.parametrize("execution", ["paper", "manual"])
@pytest.mark.parametrize("amount", [-600_000, 500_000])
@pytest.mark.parametrize("days_ahead", [1, 3])
def test_a_flow_that_is_known_ahead_trades_on_its_own_day(make_live, execution, amount, days_ahead):
    fund = make_live(AHEAD, execution=execution)
    fund.invest() if execution == "manual" else (fund("run"), fund.close())
    day = DAYS[1 + days_ahead]
    said = fund("flow", "f", "--subscribe" if amount > 0 else "--redeem", abs(amount), "--date", day)
    assert (f" on {day}" in said.splitlines()[-1], "warning" in said) == (True, False)
    fund("run")
    for _ in range(days_ahead + 2):
        if execution == "manual" and fund.sent(fund.today):
            fund.fill(fund.sent(fund.today))
        fund.close()
    assert {order["trade_date"] for order in fund.sent()} == {str(DAYS[1]), str(day)}
    assert (
        fund.value("SELECT bool_and(cash BETWEEN 0 AND 0.01 * nav) FROM ops.nav WHERE date > '2024-05-31'")
        == "t"
    )
    assert fund.failing() == set()


def test_a_subscription_for_tomorrow_is_in_the_preview_and_never_lies_idle_unsaid(make_live):
    fund = make_live().invest()
    assert "stays in cash until the rebalance of 2024-12-31" in fund("flow", "f", "--subscribe", "500000")
    assert 495_000 < ticket_total(fund("orders", "preview", "f"), "Purchases") < 500_000
    fund.close()
    assert (fund.failing(), fund.alerts()) == ({"cash"}, {"check_failed"})
    assert "lies idle, 34% of NAV" in fund("status")


def test_a_preview_tries_flows_and_settings_and_keeps_nothing(make_live):
    fund = make_live().invest()
    before = fund.books()
    assert (
        195_000 < ticket_total(fund("orders", "preview", "f", "--subscribe", "200000"), "Purchases") < 200_000
    )
    assert 195_000 < ticket_total(fund("orders", "preview", "f", "--redeem", "200000"), "Sales") < 201_000
    assert re.search(r"SELL +GGG", fund("orders", "preview", "f", "--set", "exclude=GGG"))
    assert "cannot be previewed" in fund("orders", "preview", "f", "--set", "cash=1", expect=2)
    assert (fund.books(), fund.sql("SELECT * FROM ops.flows")) == (before, [])


@pytest.mark.parametrize("day", [DAYS[2], DAYS[3]])
@pytest.mark.parametrize("flow_id", ["TA-1", ""])
def test_a_keyed_redemption_that_the_transfer_agent_reports_is_booked_once(make_live, day, flow_id):
    fund = make_live().invest()
    fund("flow", "f", "--redeem", "40000", "--date", DAYS[2])
    fund.send(FLOWS, f"f,{day},-40000,{flow_id}")
    fund.close(2)
    assert fund.value("SELECT sum(flow) FROM ops.nav") == "-40000.00"
    assert ("quarantine" in fund.failing()) == (bool(flow_id) or day != DAYS[2])


def test_a_twin_that_is_a_second_flow_can_be_booked(make_live):
    fund = make_live().invest()
    fund.send(FLOWS, f"f,{DAYS[2]},100,A", f"f,{DAYS[2]},100,B")
    assert "--again" in fund("flow", "f", "--subscribe", "100", expect=2)
    fund("flow", "f", "--subscribe", "100", "--again")
    fund.send(FLOWS, f"f,{DAYS[2]},100,C")
    fund("quarantine", "accept", "--date", DAYS[2])
    assert fund.value("SELECT sum(amount) FROM ops.flows") == "400.00"


def test_a_redemption_may_not_take_what_earlier_ones_have_taken(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--redeem", "600000")
    assert "more than the 400000.00" in fund("flow", "f", "--redeem", "500000", "--date", DAYS[3], expect=2)


@pytest.mark.parametrize("execution", ["paper", "manual"])
@pytest.mark.parametrize("market", [0.98, 1.02])
def test_yesterdays_whole_nav_pays_what_the_sales_bring_and_ends_at_zero(make_live, execution, market):
    fund = make_live("management_fee = 0.01", execution=execution)
    fund.invest() if execution == "manual" else (fund("run"), fund.close())
    cash, stocks = fund.last("cash"), fund.last("nav - cash - accrued")
    assert "redeemed in full" in fund("flow", "f", "--redeem", fund.last("nav"))
    fund.close(**moved(market))
    if execution == "manual":
        fund.close(2, **moved(market))
        assert fund.value("SELECT sum(flow) FROM ops.nav") == "0.00"
        fund.fill(fund.sent(DAYS[2]))
    fund.close(2, **moved(market))

    fees = Decimal(fund.value("SELECT sum(management_fee) FROM ops.nav"))
    assert (
        -Decimal(fund.value("SELECT sum(flow) FROM ops.nav")) == cash + stocks * Decimal(str(market)) - fees
    )
    assert (fund.held(), fund.last("nav"), fund.value("SELECT min(nav) FROM ops.nav")) == ({}, 0, "0.00")
    assert fund.failing() == set()
    assert "paid out" in fund("flow", "f", "--redeem", "5", expect=2)
    fund("fund", "close", "f")


def test_a_wind_up_leaves_a_name_with_a_break_and_pays_out_only_when_it_is_sold(make_live):
    fund = make_live().invest()
    shares = fund.held()
    fund.statement(shares | {"AAA": 900})
    fund("flow", "f", "--redeem-all"), fund("run")
    assert {symbol for _, _, symbol in fund.trades(fund.today)} == shares.keys() - {"AAA"}
    fund.fill(fund.sent(fund.today))
    fund.close()
    assert fund.last("nav") == 1_000_000

    fund("adjust", "f", "--symbol", "AAA", "--shares", 900 - shares["AAA"], "--reason", "lost"), fund("run")
    assert fund.trades(fund.today) == [("SELL", 900, "AAA")]
    fund.fill(fund.sent(fund.today))
    fund.close()
    assert fund.last("nav") == 0
    fund("fund", "close", "f")


def test_a_full_redemption_is_undone_by_its_opposite(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--redeem-all", "--date", DAYS[4])
    assert "a subscription of 1000000.00 undoes" in fund(
        "flow", "f", "--subscribe", "5", "--date", DAYS[5], expect=2
    )
    assert "no longer" in fund("flow", "f", "--subscribe", "1000000", "--date", DAYS[4])
    fund.close(5)
    assert (len(fund.sent()), fund.last("nav")) == (10, 1_000_000)


def test_a_redemption_of_most_of_the_fund_warns_when_it_is_loaded(make_live):
    fund = make_live(case="redeem-most")
    fund("run")
    said = fund("ingest", fund.workspace.root / "prices.csv", fund.workspace.root / "flows.csv")
    assert re.search(r"warning: .* overdraws f by about 1,18\d,\d{3}.* 9\d\.\d times", said)
    fund("run")
    assert fund.value("SELECT count(*) FROM ops.alerts WHERE kind = 'large_redemption'") == "1"


def test_the_same_redemption_traded_ahead_loses_only_what_the_market_does(make_live):
    fund = make_live(AHEAD, case="redeem-most")
    fund("ingest", fund.workspace.root / "prices.csv", fund.workspace.root / "flows.csv")
    fund("run")
    returns = fund.value("SELECT fund_return FROM ops.tracking WHERE date = '2024-06-04'")
    assert float(returns) == pytest.approx(-0.005, abs=2e-4)


def test_the_second_of_two_equal_flows_is_booked_when_it_is_accepted(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--subscribe", "100", "--date", DAYS[2])
    fund.send("fund,date,amount", *[f"f,{DAYS[2]},100"] * 2)
    fund("quarantine", "accept", "--date", DAYS[2])
    assert fund.value("SELECT sum(amount) FROM ops.flows") == "200.00"
