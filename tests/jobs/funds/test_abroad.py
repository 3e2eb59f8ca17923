"""A fund on three exchanges and in three currencies. The figures follow from `tests/abroad.py`."""

import csv
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from jobs.serve.timetable import Timetable
from schemas.settings.workspace import Settings
from tests.abroad import INCEPTION, RATES
from tests.live import FILL

SHARES = {"SAP.DE": 1000, "BMW.DE": 2000, "VOD.L": 4000, "BP.L": 20_000, "7203.T": 5000, "6758.T": 1000}


def by_symbol(fund, day=None):
    return {order["symbol"]: order for order in fund.sent(day)}


def test_orders_are_sized_in_the_funds_currency_and_sent_in_each_listings(make_abroad):
    fund = make_abroad('files = { formats = ["ticket", "basket", "fix"], order_type = "limit" }')
    fund("run")
    assert {symbol: shares for _, shares, symbol in fund.trades()} == SHARES
    columns = ("reference_price", "currency", "value", "exchange", "broker_symbol", "settle_date", "rate")
    assert [by_symbol(fund)["BP.L"][name] for name in columns] == (
        ["400.00", "GBX", "100000.00", "XLON", "BP.", "2024-04-26", "0.0125"]
    )
    rows = csv.DictReader(fund.file("basket.csv").splitlines())
    assert {(row["Symbol"], row["Exchange"], row["Currency"], row["LmtPrice"]) for row in rows} >= {
        ("BP.", "SMART/LSE", "GBP", "404"),
        ("7203", "SMART/TSEJ", "JPY", "3230"),
        ("SAP", "SMART/IBIS", "EUR", "101.0"),
    }
    assert "\x0155=7203\x01207=XTKS\x01" in fund.file("fix")
    assert "GBX" in fund.file("txt")


def test_nav_follows_the_rates_and_their_effect_is_kept_apart(make_abroad):
    fund = make_abroad().invest()
    assert (fund.held(), fund.cash()) == (SHARES, {"EUR": 0})
    fund.close(rates={"GBP": 0.78125, "JPY": 160}, **{"SAP.DE": 101})
    assert (fund.last("nav"), fund.last("currency_gain")) == (605_800, 4_800)
    assert fund.failing() == set()
    assert "Exchange rates made +0.80%" in (fund.workspace.reports / "f.html").read_text()


def test_each_order_trades_on_its_own_exchanges_next_day(make_abroad):
    fund = make_abroad(execution="paper", inception=date(2024, 4, 30))
    assert "to trade on 2024-05-01 and 2024-05-02" in fund("run")
    assert "to trade on 2024-05-01 and 2024-05-02" in fund.file("txt", "2024-04-30")
    fund.close(2)
    days = dict(fund.sql("SELECT symbol, date FROM ops.fills"))
    assert (days["BP.L"], days["7203.T"], days["SAP.DE"]) == ("2024-05-01", "2024-05-01", "2024-05-02")
    assert {order["symbol"]: order["trade_date"] for order in fund.sent()} == days
    assert fund.sql("SELECT date FROM ops.nav") == [("2024-04-30",), ("2024-05-02",)]


def test_a_holiday_is_neither_missing_data_nor_a_day_to_fill_on(make_abroad):
    fund = make_abroad(inception=date(2024, 5, 2))
    fund("run")
    orders = by_symbol(fund)
    assert orders["7203.T"]["trade_date"] == "2024-05-07"
    fund.fill(order for order in orders.values() if order["exchange"] != "XTKS")
    fund.close(2)
    assert fund.failing() == set()
    assert not fund.sql("SELECT 1 FROM ops.positions WHERE stale")
    fund.send(FILL, f"T,{orders['7203.T']['order_id']},2024-05-06,5000,3200")
    assert "XTKS was closed on 2024-05-06" in fund("quarantine", "list")


def test_a_purchase_waits_for_a_sale_that_cannot_happen_yet(make_abroad):
    fund = make_abroad(execution="paper")
    fund("run")
    fund.close(6)
    fund.set('strategy.exclude = ["7203.T", "6758.T"]')
    fund("orders", "request", "f")
    fund.close()
    assert {side for side, _, _ in fund.trades("2024-05-02")} == {"SELL"}
    fund.close(4)
    assert Decimal(fund.value("SELECT min(cash) FROM ops.nav")) >= 0
    assert fund.held().keys() == {"SAP.DE", "BMW.DE", "VOD.L", "BP.L"}
    assert fund.last("cash") < 100


def test_a_rate_is_carried_for_some_days_and_then_its_names_do_not_trade(make_abroad):
    fund = make_abroad().invest()
    fund.close(3, rates={"GBP": 0.8})
    assert fund.failing() == {"currencies"}
    fund("flow", "f", "--redeem", "60000")
    fund.close(rates={"GBP": 0.8})
    assert {symbol[-2:] for _, _, symbol in fund.trades(fund.today)} == {"DE", ".L"}
    fund.rates(fund.today, JPY=156.25)
    fund("run")
    assert fund.last("nav") == 544_800
    assert "currencies" not in fund.failing()


def test_an_inverted_rate_is_held_until_it_is_corrected(make_abroad):
    fund = make_abroad().invest()
    fund.close(3, rates=RATES | {"GBP": 1.25})
    assert "1 EUR for 1.25 GBP is about the inverse of 0.8" in (said := fund("quarantine", "list"))
    assert "stands for the 3 rates" in said
    assert (fund.last("nav"), fund.failing()) == (600_000, {"currencies", "quarantine"})
    for day in ("2024-04-25", "2024-04-26", "2024-04-29"):
        fund.rates(day, GBP=0.78125)
    fund("run")
    assert (fund.last("nav"), fund.failing()) == (604_800, set())
    assert fund.sql("SELECT DISTINCT symbol, old_value, new_value FROM ops.corrections") == [
        ("EUR/GBP", "1.25", "0.78125")
    ]


@pytest.mark.parametrize(("decision", "nav"), [("accept", 800_000), ("reject", 600_000)])
def test_a_person_settles_a_rate_that_has_halved(make_abroad, decision, nav):
    fund = make_abroad().invest()
    fund.close(2, rates=RATES | {"GBP": 0.4})
    fund("quarantine", decision, "1")
    fund("run")
    assert (fund.last("nav"), fund.failing()) == (nav, set())


def test_the_gate_refuses_orders_whose_rate_has_been_corrected(make_abroad):
    fund = make_abroad("require_approval = true")
    fund("run")
    fund.rates(INCEPTION, GBP=0.78)
    assert "[rate]" in fund("orders", "approve", "f", str(INCEPTION), "--by", "a person", expect=1)
    assert fund.sent() == []


def test_tokyos_close_makes_stale_only_a_list_with_orders_for_tokyo(make_abroad):
    for more, refused in (((), True), (['strategy.exclude = ["7203.T", "6758.T"]'], False)):
        fund = make_abroad("require_approval = true", *more)
        fund("run")
        fund.send("date,symbol,close", "2024-04-24,7203.T,3200")
        said = fund("orders", "approve", "f", str(INCEPTION), "--by", "a person", expect=int(refused))
        assert ("[stale]" in said) == refused


def test_a_currency_without_a_rate_or_an_unknown_exchange_is_named(make_abroad):
    fund = make_abroad()
    fund.send("symbol,exchange,currency", "BMW.DE,XSWX,CHF", "NEW,XXYZ,EUR", "OLD,XSTO,")
    said = fund("quarantine", "list")
    assert "the exchange of NEW, 'XXYZ', is not known" in said
    assert "OLD is listed on XSTO, so give its currency" in said
    assert "BMW.DE (CHF) cannot be converted to EUR" in fund("run", expect=1)


def test_a_listing_that_is_corrected_late_restates_the_books(make_abroad):
    fund = make_abroad().invest()
    fund.send("symbol,currency", "BMW.DE,GBP")
    fund("quarantine", "accept", "1")
    fund("run")
    assert fund.value("SELECT value FROM ops.positions WHERE symbol = 'BMW.DE'") == "125000.00"


def test_dividends_come_in_their_own_currency_less_their_countrys_tax(make_abroad):
    fund = make_abroad(
        "keep_balances = true", "withholding = 0.15", "withholding_by_country = { GB = 0 }", execution="paper"
    )
    fund("run")
    fund.close()
    actions = (
        "7203.T,dividend,20,",
        "BP.L,dividend,2,",
        "VOD.L,dividend,0.1,GBP",
        "SAP.DE,dividend,160,JPY",
        "BMW.DE,dividend,1,CHF",
    )
    fund.send("date,symbol,type,value,currency", *(f"2024-04-25,{row}" for row in actions))
    assert "the amount is in CHF" in fund("quarantine", "list")
    fund.close()
    assert fund.cash() == {"EUR": 0, "GBP": 800, "JPY": 0.85 * 260_000}


@pytest.mark.parametrize(
    ("cells", "cash"),
    [
        ("400,,,,", 100_000),
        ("400,GBp,8,,", 100_010),
        ("400,GBP,,,", 100_000),
        ("4,GBP,8,,", 100_010),
        ("400,GBX,8,EUR,", 100_008),
        ("400,GBX,8,,1.26", 100_810.08),
        ("400,GBX,8,,0.0126", 100_810.08),
        ("400,GBX,800,GBp,", 100_010),
    ],
)
def test_a_fill_is_understood_in_pence_or_pounds(make_abroad, cells, cash):
    fund = make_abroad()
    fund("run")
    fund.send(
        "date,symbol,side,shares,price,currency,commission,commission_currency,fx_rate",
        f"2024-04-24,BP.,BUY,20000,{cells}",
    )
    fund.close()
    assert fund.sql("SELECT symbol, price::float FROM ops.fills") == [("BP.L", "400")]
    assert fund.cash() == {"EUR": pytest.approx(600_000 - cash)}


def test_a_fill_in_another_currency_or_at_an_inverted_rate_is_held(make_abroad):
    fund = make_abroad()
    fund("run")
    fund.send(
        "date,symbol,side,shares,price,currency,fx_rate",
        "2024-04-24,BP.,BUY,1,5,EUR,",
        "2024-04-24,VOD,BUY,1,2000,,0.8",
    )
    said = fund("quarantine", "list")
    assert "the trade is in EUR, and the security is quoted in GBX" in said
    assert "fx_rate is 0.8, and one GBP was worth about 1.25 EUR" in said
    assert "cannot be accepted" in fund("quarantine", "accept", "2", expect=2)


def test_the_broker_converts_each_trade_at_the_stated_cost(make_abroad):
    fund = make_abroad(execution="paper", conversion=0.001)
    fund("run")
    fund.close()
    abroad = Decimal(fund.value("SELECT sum(value) FROM ops.positions WHERE currency <> 'EUR'"))
    assert fund.last("costs") == pytest.approx(abroad / 1000, abs=Decimal("0.03"))
    assert fund.cash().keys() == {"EUR"}


def test_a_fund_that_keeps_balances_orders_conversions_and_reconciles_by_currency(make_abroad):
    fund = make_abroad("keep_balances = true").invest()
    rows = csv.DictReader(fund.file("fx.csv").splitlines())
    assert [(row["side"], row["amount"], row["currency"], row["estimated_value"]) for row in rows] == [
        ("BUY", "160000.00", "GBP", "200000.00"),
        ("BUY", "32000000", "JPY", "200000.00"),
    ]
    assert fund.cash() == {"EUR": 400_000, "GBP": -160_000, "JPY": -32_000_000}
    assert fund.cash("settled") == {"EUR": 600_000, "GBP": 0, "JPY": 0}
    assert fund.failing() == {"currencies"}

    assert "check the amounts" in fund(
        "convert", "f", "--buy", "160000", "GBP", "--sell", "128000", "EUR", expect=2
    )
    for _ in range(2):
        fund("convert", "f", "--buy", "160000", "GBP", "--sell", "200050", "EUR")
    fund("convert", "f", "--buy", "32000000", "jpy", "--sell", "199950", "EUR")
    assert (fund.cash("amount")["EUR"], fund.last("nav"), fund.failing()) == (0, 600_000, set())

    lines = [f"2024-04-24,{symbol},{shares},," for symbol, shares in SHARES.items()]
    fund.send("date,symbol,shares,cash,currency", *lines, "2024-04-24,,,-100,EUR", "2024-04-24,,,80,GBP")
    said = fund("reconcile", "f", expect=1)
    assert "0 in GBP and the broker has 80" in said
    assert "in cash and the broker has -100" in said
    fund("adjust", "f", "--cash", "80", "--currency", "GBP", "--reason", "interest")
    assert "no break is open" in fund("adjust", "f", "--cash", "-100", "--reason", "interest")


def test_an_unreported_conversion_is_not_ordered_again(make_abroad):
    fund = make_abroad("keep_balances = true").invest()
    fund("flow", "f", "--subscribe", "60000")
    fund("orders", "request", "f")
    fund.close()
    amounts = {
        row["currency"]: float(row["amount"])
        for row in csv.DictReader(fund.file("fx.csv", fund.today).splitlines())
    }
    assert amounts == pytest.approx({"GBP": 16_000, "JPY": 3_200_000}, rel=0.01)


def test_settled_cash_alone_is_spent_if_the_fund_says_so(make_abroad):
    fund = make_abroad('orders.funding = "settled"', execution="paper", inception=date(2024, 4, 9))
    fund("run")
    fund.close(3)
    fund.set('strategy.exclude = ["SAP.DE"]')
    fund("orders", "request", "f")
    fund.close(6)
    assert float(fund.value("SELECT min(settled) FROM ops.cash")) >= 0
    days = dict(fund.sql("SELECT side, min(date) FROM ops.fills WHERE date > '2024-04-10' GROUP BY 1"))
    assert days == {"SELL": "2024-04-16", "BUY": "2024-04-18"}


def test_commissions_go_by_exchange_and_taxes_by_country(make_abroad):
    fund = make_abroad(
        'costs.taxes = ["GB"]', "costs.exchanges.XTKS.commission = { per_order = 1600 }", execution="paper"
    )
    fund("run")
    fund.close()
    paid = {
        symbol: (float(c), float(f), int(n))
        for symbol, c, f, n in fund.sql("SELECT symbol, commission, fees, shares FROM ops.fills")
    }
    assert paid["7203.T"][:2] == (1600, 0)
    assert paid["BP.L"][:2] == (0, pytest.approx(paid["BP.L"][2] * 4 * 0.005, abs=0.01))
    assert paid["SAP.DE"][:2] == (0, 0)


def test_a_fund_in_pounds_has_its_benchmark_converted_and_keeps_its_currency(make_abroad):
    fund = make_abroad('currency = "GBP"', execution="paper")
    fund("run")
    fund.close()
    fund.close(rates={"GBP": 0.82, "JPY": 160})
    assert fund.last("benchmark_growth") == pytest.approx(Decimal("1.025"))
    assert fund.last("nav") == pytest.approx(610_000, abs=5)
    fund.change('currency = "GBP"', 'currency = "JPY"')
    assert "funds.f.currency was GBP at inception" in fund("run", expect=2)


def test_a_flow_in_another_currency_is_held(make_abroad):
    fund = make_abroad()
    fund.send("date,amount,currency", "2024-04-24,1000,USD")
    assert "the flow is in USD, and the books are in EUR" in fund("quarantine", "list")


def test_the_service_waits_for_the_last_exchange_to_close():
    settings, now = (
        Settings.parse({"market": {"calendar": "XETR"}}, "test"),
        datetime(2024, 4, 24, 19, tzinfo=UTC),
    )
    assert Timetable.around(now, settings, ["XTKS"]).due_day(now) == date(2024, 4, 24)
    assert Timetable.around(now, settings, ["XTKS", "XNYS"]).due_day(now) == date(2024, 4, 23)
