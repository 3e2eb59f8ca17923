"""Funds on one exchange outside the United States: `cases/markets`, and two of `cases/events`."""

import csv
import shutil
import tomllib
from datetime import date
from decimal import Decimal

import pytest

from tests.abroad import history
from tests.live import CASES, FILL, Live


@pytest.fixture
def case(make_workspace, cli):
    def make(name, *market, last=None):
        """The case's workspace, with these lines under [market], and a history up to its closes."""
        fund = Live(make_workspace(), cli, name="core")
        root = fund.workspace.root
        shutil.copytree(CASES.parent / "markets" / name, root, dirs_exist_ok=True)
        fund.change("[market]\n", "\n".join(("[market]", *market, "")))
        fund.change("strategy = { ", "strategy = { lookback = 60, ")
        code = tomllib.loads(fund.workspace.settings_file.read_text())["market"]["calendar"]
        rows = [row for row in rows_of(root / "prices.csv") if row["symbol"] != "IDX"]
        listings = {row["symbol"]: (code, None, float(row["close"])) for row in rows}
        fund.send(*history(listings, last or date.fromisoformat(rows[0]["date"])))
        if (root / "securities.csv").exists():
            fund("ingest", root / "securities.csv")
        return fund

    return make


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def basket(fund, column, day="2024-03-04"):
    rows = rows_of(fund.workspace.orders / fund.name / f"{day}.basket.csv")
    return {row["Symbol"]: row[column] for row in rows}


def messages(fund):
    lines = (fund.workspace.orders / "core" / "2024-03-04.fix").read_text().splitlines()
    return {m["55"]: m for m in (dict(f.split("=") for f in line.split("\x01")[:-1]) for line in lines)}


def test_pence_are_a_hundredth_of_the_pounds_that_the_books_are_in(case):
    fund = case("london-pence", 'quotes = "GBX"')
    fund("run")
    orders = {order["symbol"]: order for order in fund.sent()}
    assert int(orders["AAA.L"]["shares"]) == pytest.approx(9_970, rel=0.001)
    assert int(orders["BBB.L"]["shares"]) == pytest.approx(49_850, rel=0.002)
    assert (orders["AAA.L"]["currency"], orders["AAA.L"]["fund_currency"]) == ("GBX", "GBP")
    assert (basket(fund, "Currency")["AAA.L"], basket(fund, "LmtPrice")["AAA.L"]) == ("GBP", "2520")
    assert (messages(fund)["AAA.L"]["15"], messages(fund)["AAA.L"]["44"]) == ("GBX", "2520")

    assert "held" not in fund("ingest", fund.workspace.root / "prices-marked.csv")
    fund.send("date,symbol,close", "2024-03-05,IDX,1000", "2024-03-05,CCC.L,1000")
    fund.send(FILL, f"F1,{orders['AAA.L']['order_id']},2024-03-05,100,2500")
    fund("run")
    assert (fund.last("cash"), fund.last("nav")) == (997_500, 1_000_000)


def test_a_marked_close_is_refused_while_nothing_says_that_prices_are_in_pence(case):
    fund = case("london-pence")
    fund.send(*(fund.workspace.root / "prices-marked.csv").read_text().splitlines())
    assert fund("quarantine", "list").count("is not market.currency, GBP") == 2


@pytest.mark.parametrize(
    ("form", "price", "currency"), [("unmarked", "2520", "GBP"), ("converted", "25.20", "GBP")]
)
def test_fix_gives_pence_as_the_broker_wants_them(case, form, price, currency):
    fund = case("london-pence", 'quotes = "GBX"')
    fund.change("files = { ", f'files = {{ fix_minor_units = "{form}", ')
    fund("run")
    assert (messages(fund)["AAA.L"]["44"], messages(fund)["AAA.L"]["15"]) == (price, currency)


def test_limits_in_tokyo_are_on_its_ticks(case):
    fund = case("tokyo-ticks")
    fund("run")
    assert basket(fund, "LmtPrice") == {
        "7203.T": "2901",
        "6758.T": "13250",
        "8306.T": "1559",
        "9984.T": "4350",
    }
    assert {name: message["44"] for name, message in messages(fund).items()} == basket(fund, "LmtPrice")


def test_a_security_or_the_workspace_can_have_other_ticks(case):
    fund = case("tokyo-ticks", "tick_tables.tokyo = [[0, 2], [10_000, 100]]")
    fund.send("symbol,tick_table", "7203.T,topix500", "8306.T,0.25", "9984.T,tokio")
    assert "tick_table 'tokio' is neither a tick nor one of" in fund("quarantine", "list")
    fund("run")
    assert basket(fund, "LmtPrice") == {
        "7203.T": "2901.5",
        "6758.T": "13200",
        "8306.T": "1559.25",
        "9984.T": "4352",
    }


def test_a_limit_of_151_50_yen_becomes_151(make_live):
    fund = make_live(case="tick-size")
    fund("run")
    assert basket(fund, "LmtPrice", "2024-05-31")["HHH"] == "151"


def test_a_dollar_tariff_in_yen_is_told_of_and_the_brokers_own_is_used(case):
    fund = case("tokyo-commission")
    assert "dollar tariff" in fund("orders", "preview", "core")
    fund("run")
    assert "foreign_tariff" in {kind for (kind,) in fund.sql("SELECT kind FROM ops.alerts")}

    fund = case("tokyo-commission")
    fund.set("costs = { commission = { rate = 0.0008 } }")
    fund("run")
    order = next(order for order in fund.sent() if order["symbol"] == "7203.T")
    assert Decimal(order["estimated_commission"]) == pytest.approx(
        int(order["shares"]) * Decimal("2873") * Decimal("0.0008"), rel=Decimal("0.002")
    )
    assert "." not in order["estimated_commission"] + order["value"]
    assert "foreign_tariff" not in {kind for (kind,) in fund.sql("SELECT kind FROM ops.alerts")}


def test_the_brokers_symbol_goes_out_and_is_understood_when_it_comes_back(case):
    fund = case("tokyo-broker-symbols")
    fund.send("symbol,broker_symbol", "7203.T,7203", "6758.T,6758")
    fund("run")
    assert {*basket(fund, "Symbol")} == {*messages(fund)} == {"7203", "6758", "8306.T", "9984.T"}

    closes = (fund.workspace.root / "prices.csv").read_text().replace("03-04", "03-05").splitlines()
    fund.send(*closes[:5], "2024-03-05,IDX,1000")
    fund.send("date,symbol,side,shares,price", "2024-03-05,7203,BUY,100,2873")
    fund.send("date,symbol,shares", "2024-03-05,7203,100")
    fund("run")
    assert fund.held() == {"7203.T": 100}
    assert fund.value("SELECT symbol FROM ops.orders WHERE filled_shares = 100") == "7203.T"
    assert "agrees" in fund("reconcile", "core")


def test_the_end_of_a_calendar_is_told_ahead_and_settings_extend_it(case, monkeypatch):
    monkeypatch.setattr("jobs.ingest.readers.listings.refuse_the_future", lambda rows: None)
    fund = case("calendar-ends", last=date(2026, 12, 31))
    fund.run("2026-12-30")
    assert "calendar" in fund.failing()
    assert "the known trading days end for XBOM on 2026-12-31" in fund("status")
    assert "check_failed" in fund.alerts()

    fund.change("[market]\n", "[market]\nknown_through = 2027-12-31\nclosures = [2027-01-01]\n")
    fund("ingest", fund.workspace.root / "prices.csv")
    fund("run")
    assert fund.sql("SELECT date FROM ops.nav WHERE date > '2026-12-30'") == [
        ("2026-12-31",),
        ("2027-01-04",),
    ]
    assert "calendar" not in fund.failing()


def test_a_setting_adds_a_weekend_session(make_workspace, cli):
    fund = Live(make_workspace((CASES / "weekend-session" / "trackline.toml").read_text()), cli)
    fund.send(*(CASES / "weekend-session" / "prices.csv").read_text().splitlines())
    assert "XBOM was closed" in fund("quarantine", "accept", "1", expect=2)
    fund.set("sessions = [2024-03-02]")
    fund("quarantine", "accept", "1")
    assert fund.value("SELECT count(*) FROM ops.prices") == "3"
