"""A doubt about shares or cash lasts until evidence ends it, whatever else happens meanwhile."""

import csv

from tests.live import CASES, DAYS, PRICES


def test_a_statement_of_shares_alone_does_not_clear_a_break_in_cash(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--subscribe", "400000")
    fund.close()
    fund.statement(fund.held(), fund.last("cash") - 400_000)
    fund("orders", "request", "f")
    fund.prices()
    fund.statement(fund.held())
    fund("run")
    assert -fund.net(fund.today) < 1000
    assert "reconciliation" in fund.failing()
    assert "no break is open" in fund("adjust", "f", "--cash", "-400000", "--reason", "it never came")


def test_shares_from_a_merger_are_not_sold_while_a_sale_of_the_target_is_unsettled(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--redeem", "500000")
    fund.close()
    sales = fund.sent(fund.today)
    target, acquirer = sales[0]["symbol"], sales[1]["symbol"]
    fund.fill(sales[1:])
    fund.close()
    ratio = f"{PRICES[target]}:{PRICES[acquirer]}"
    day = DAYS[DAYS.index(fund.today) + 1]
    fund.send("date,symbol,type,value,new_symbol", f"{day},{target},merger,{ratio},{acquirer}")
    fund.close(**{target: None})
    assert fund.sent(fund.today) == []  # the cash that the sale may have raised is not raised again

    fund("flow", "f", "--redeem-all")
    fund.close(**{target: None})
    sold = {order["symbol"] for order in fund.sent() if order["trade_date"] > str(day)}
    assert sold == fund.held().keys() - {acquirer} != fund.held().keys()


def test_the_remedy_for_a_refusal_leaves_the_orders_at_the_broker_unsettled(make_live):
    fund = make_live("require_approval = true")
    fund("run")
    fund("orders", "approve", "f")
    fund.fill(fund.sent()[1:])
    fund.close()
    fund("flow", "f", "--redeem", "500000")
    fund.close()
    fund.send("date,symbol,close", *(f"{fund.today},{name},{close * 1.02}" for name, close in PRICES.items()))
    assert "`trackline orders cancel f --unsent`" in fund("orders", "approve", "f", expect=1)
    fund("orders", "cancel", "f", "--unsent")
    assert fund.states() == ["settled", "unsettled", "withdrawn"]


def test_a_late_fill_under_the_volume_cap_does_not_give_its_names_money_to_the_others(make_live):
    fund = make_live("orders.max_volume_share = 0.1", rebalance="weekly")
    history = csv.DictReader((CASES / "market/history.csv").read_text().splitlines())
    thin = (f"{row['date']},AAA,{row['close']},1500" for row in history if row["symbol"] == "AAA")
    fund.send("date,symbol,close,volume", *thin)
    fund("run")
    capped, *others = sorted(fund.sent(), key=lambda order: order["symbol"])
    assert capped["shares"] == "150"
    fund.fill(others)
    fund.prices(5)
    fund("run")
    assert fund.value(f"SELECT trigger FROM ops.rebalances WHERE date = '{fund.today}'") == "calendar"
    assert fund.trades(fund.today) == []

    fund.fill([capped])
    fund.close()
    assert fund.trades(fund.today) == [("BUY", 150, "AAA")]
