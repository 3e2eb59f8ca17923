"""Money that changes currency: for flows, in a broker's reports, and with no rate at all."""

import csv

import pytest


def conversions(fund, *columns):
    rows = csv.DictReader(fund.file("fx.csv", fund.today).splitlines())
    return {row["currency"]: (row["side"], float(row["amount"]), *map(row.get, columns)) for row in rows}


def invested(make_abroad, *lines, **more):
    fund = make_abroad("keep_balances = true", *lines, **more).invest()
    fund("convert", "f", "--buy", "160000", "GBP", "--sell", "200000", "EUR")
    fund("convert", "f", "--buy", "32000000", "JPY", "--sell", "200000", "EUR")
    return fund


def test_a_full_redemption_orders_its_conversions_and_says_that_it_waits_for_them(make_abroad):
    fund = invested(make_abroad)
    fund("flow", "f", "--redeem-all", "--date", "2024-04-25")
    fund.close()
    assert conversions(fund, "settle_date") == {
        "GBP": ("SELL", 160_000, "2024-04-30"),
        "JPY": ("SELL", 32_000_000, "2024-05-01"),
    }
    fund.fill(fund.sent(fund.today))
    fund.close()
    assert fund.failing() == {"currencies"}
    assert "its payout waits while it has 160000.00 GBP" in fund("status")
    fund("convert", "f", "--sell", "160000", "GBP", "--buy", "200000", "EUR")
    fund("convert", "f", "--sell", "32000000", "JPY", "--buy", "200000", "EUR")
    fund.close()
    assert (fund.last("nav"), fund.failing()) == (0, set())


def test_sales_ahead_of_a_redemption_are_converted_once(make_abroad):
    fund = invested(make_abroad, "triggers.flows = true")
    fund("flow", "f", "--redeem", "300000", "--date", "2024-04-26")
    fund.close()
    ordered = conversions(fund)
    assert (ordered["GBP"][1], ordered["JPY"][1]) == pytest.approx((80_000, 16_000_000), rel=0.01)
    fund.fill(fund.sent(fund.today))
    fund.close()
    assert "its own currency is overdrawn" in fund("status")

    fund("flow", "f", "--redeem", "30000", "--date", "2024-04-30")
    fund.close()
    worth = {"GBP": 1.25, "JPY": 1 / 160}
    assert sum(amount * worth[each] for each, (_, amount) in conversions(fund).items()) < 30_000


def test_a_paper_fund_delivers_no_currency_before_its_sales_settle(make_abroad):
    fund = make_abroad("keep_balances = true", execution="paper")
    fund("run")
    fund.close()
    fund("flow", "f", "--redeem", "300000", "--date", "2024-04-25")
    fund.close(6)
    assert not fund.sql("SELECT date FROM ops.cash WHERE currency = 'JPY' AND settled < 0")


def test_a_conversion_dated_far_ahead_is_refused(make_abroad):
    fund = make_abroad("keep_balances = true").invest()
    deal = ("--buy", "160000", "GBP", "--sell", "200000", "EUR", "--date", "2025-04-24")
    assert "check the date" in fund("convert", "f", *deal, expect=2)


@pytest.mark.parametrize(
    ("tags", "cost"),
    [
        ("12=800|13=3|479=GBX|136=1|137=400|138=GBP|", 100_510),
        ("12=8|13=3|479=EUR|136=1|137=500|138=EUR|", 100_508),
        ("120=EUR|155=1.26|156=M|", 100_800),
        ("120=EUR|155=78.125|156=D|", 102_400),
        ("120=GBP|155=0.01|", 100_000),
    ],
)
def test_fix_gives_charges_in_any_currency_and_the_brokers_rate(make_abroad, tags, cost):
    fund = make_abroad()
    fund("run")
    body = f"35=8|17=E1|150=F|55=BP.|54=1|32=20000|31=400|15=GBX|75=20240424|{tags}".replace("|", "\x01")
    head = f"8=FIX.4.4\x019={len(body)}\x01{body}"
    (log := fund.workspace.root / "log.fix").write_text(f"{head}10={sum(head.encode()) % 256:03}\x01\n")
    fund("ingest", log)
    fund.close()
    assert fund.cash() == {"EUR": 600_000 - cost}


def test_a_fund_whose_own_currency_has_no_rate_says_so(make_abroad):
    said = make_abroad('currency = "CHF"')("run", expect=1)
    assert "rate" in said
    assert "TypeError" not in said
