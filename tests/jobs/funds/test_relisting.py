"""Listings that change, rightly or by mistake, under a fund's holdings and orders."""

import pytest

from tests.abroad import INCEPTION

APPROVE = ("orders", "approve", "f", str(INCEPTION), "--by", "a person")


@pytest.mark.parametrize("day", ["", "2024-04-25"])
def test_pounds_for_pence_in_a_securities_file_make_no_fund_trade(make_abroad, day):
    fund = make_abroad().invest()
    fund.send("symbol,currency,sector,date", f"VOD.L,GBP,Phones,{day}", f"BP.L,GBX,Oil,{day}")
    fund.close()
    assert (fund.last("nav"), len(fund.sent()), fund.failing()) == (600_000, 6, {"quarantine"})
    assert "booked VOD.L in GBX, and this row says GBP" in fund("quarantine", "list")
    assert fund.sql("SELECT symbol FROM ops.securities WHERE sector IS NOT NULL") == [("BP.L",)]

    fund.send("symbol,currency,sector,date", f"VOD.L,GBX,Phones,{day}")
    fund("run")
    assert fund.failing() == set()


@pytest.mark.parametrize("row", ["BP.L,XLON,GBP,2024-04-24", "BMW.DE,XSWX,EUR,"])
def test_no_order_leaves_for_a_listing_that_has_changed(make_abroad, row):
    fund = make_abroad("require_approval = true")
    fund("run")
    fund.send("symbol,exchange,currency,date", row)
    assert "[listing]" in fund(*APPROVE, expect=1)
    assert fund.sent() == []


def test_a_new_ticker_needs_its_symbol_at_the_broker(make_abroad):
    fund = make_abroad("require_approval = true")
    fund("run")
    fund.send("date,symbol,type,value", "2024-04-24,VOD.L,rename,VDF.L")
    assert "VDF.L, which has had no broker_symbol" in fund(*APPROVE, expect=1)
    fund.send("symbol,broker_symbol", "VDF.L,VDF")
    fund(*APPROVE)
    assert {order["symbol"]: order["broker_symbol"] for order in fund.sent()}["VDF.L"] == "VDF"
