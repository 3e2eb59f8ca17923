"""Limits in a live fund: measured every day, told to a person, and cured once."""

import json
from decimal import Decimal

import pytest

from jobs.research.backtest import prepare
from service.fund.simulate import due_days, simulate
from tests.live import CASES, DAYS, PRICES, make_live  # noqa: F401

# Each of the ten names is a tenth of the index, so each of these issuers is a fifth.
PAIRS = ("symbol,issuer", "AAA,Alpha", "BBB,alpha", "CCC,Gamma", "DDD,Gamma")
RULE = 'strategy.concentration = "ucits_index"'


def breaches(live):
    rows = live.sql("SELECT date, rule, subject, cause FROM ops.limits WHERE breached ORDER BY 1, 2, 3")
    return [(DAYS.index(next(day for day in DAYS if str(day) == row[0])), *row[1:]) for row in rows]


def reasons(live):
    return [reason for (reason,) in live.sql("SELECT trigger FROM ops.rebalances ORDER BY date")]


@pytest.fixture
def paired(make_live):  # noqa: F811
    def make(*lines, **options):
        live = make_live(RULE, *lines, **options)
        live.send(*PAIRS)
        return live

    return make


def test_drift_is_recorded_fails_the_check_and_is_cured_by_a_small_trade_that_is_sent_once(paired):
    live = paired().invest()
    assert (breaches(live), live.failing()) == ([], set())
    moved = {s: round(PRICES[s] * (1.14 if s < "E" else 0.9), 2) for s in PRICES if s != "IDX"}
    live.close(**moved)
    assert breaches(live) == [(2, "concentration", "issuers above 20%", "drift")]
    assert live.failing() == {"limits"}
    cure = live.sent(DAYS[2])
    assert 0 < len(cure) <= 4
    assert all(order["symbol"] >= "E" for order in cure if order["side"] == "BUY")
    assert sum(float(order["value"]) for order in cure) < 60_000
    ticket = live("orders", "show", "f")
    assert "mends concentration" in ticket
    assert "reinvests the proceeds" in ticket
    assert "to spare" in ticket

    live.close(**moved)
    assert reasons(live) == ["inception", "breach"]
    assert len(breaches(live)) == 2
    live.fill(cure)
    live.close(**moved)
    assert len(breaches(live)) == 1, "the late fills restate the day on which they traded"
    assert live.failing() == set()
    assert live.value("SELECT count(DISTINCT date) FROM ops.limits") == "5"


def test_a_breach_by_a_trade_keeps_its_cause(paired):
    live = paired().invest()
    live.prices()
    live.send(
        "fill_id,date,symbol,side,shares,price",
        f"X1,{DAYS[2]},EEE,BUY,900,120",
        f"X2,{DAYS[2]},FFF,SELL,1700,60",
    )
    live("run")
    for (entry,) in live.sql("SELECT id FROM ops.quarantine WHERE status = 'held'"):
        live("quarantine", "accept", entry)
    live.close()
    assert [(day, cause) for day, _, _, cause in breaches(live)] == [(2, "trade"), (3, "trade")]


def test_a_name_that_cannot_trade_waits_and_needs_a_person(make_live):  # noqa: F811
    live = make_live("strategy.attributes.score = { exclude_above = 5, missing = 0 }")
    live.send("symbol,date,score", "AAA,2024-01-02,1", f"AAA,{DAYS[2]},9")
    held = live.invest().held()
    live.prices()
    live.statement(held | {"AAA": held["AAA"] + 1})
    live("run")
    assert breaches(live) == [(2, "attributes.score", "AAA", "drift")]
    assert (reasons(live), live.failing()) == (["inception"], {"limits", "reconciliation"})
    live.prices()
    live.statement(held)
    live("run")
    assert [trade for trade in live.trades(DAYS[3]) if trade[0] == "SELL"] == [("SELL", held["AAA"], "AAA")]


def test_a_cap_of_the_first_release_fails_the_check_and_is_cured_only_by_a_setting(make_live):  # noqa: F811
    live = make_live("strategy.max_weights = { AAA = 0.08 }").invest()
    live.close(AAA=110)
    assert breaches(live) == [(2, "max_weight", "AAA", "drift")]
    assert live.failing() == {"limits"}
    assert "triggers.limits = true" in live("status")
    live.close(AAA=122)
    live.close(AAA=135)
    assert reasons(live) == ["inception"]

    live.set("triggers.limits = true")
    live.close(AAA=135)
    live.fill(live.sent(live.today))
    live.close(AAA=135)
    assert reasons(live) == ["inception", "breach"]
    assert 0.07 < float(live.value(f"SELECT value FROM ops.limits WHERE date = '{live.today}'")) < 0.078
    assert live.failing() == set()


@pytest.mark.parametrize("flow", [("--subscribe", "30000"), ("--subscribe", "900000"), ("--redeem", "80000")])
def test_a_cash_trade_makes_no_breach(paired, flow):
    live = paired("triggers.flows = true").invest()
    live("flow", "f", *flow, "--date", str(DAYS[2]))
    live("run")
    live.fill(live.sent(DAYS[1]))
    live.close()
    assert reasons(live) == ["inception", "flow"]
    assert breaches(live) == []
    assert abs(live.last("cash") / live.last("nav")) < 0.01


def test_a_purchase_that_would_now_breach_is_not_sent_again(paired):
    live = paired("orders.cash_buffer = 0.05")
    live("run")
    live.fill([order for order in live.sent() if order["symbol"] not in ("AAA", "CCC", "GGG")])
    moved = {"BBB": 60, "DDD": 48, "AAA": 110, "CCC": 96, "GGG": 17}
    live.close(**moved)
    live("orders", "settle", "f", "--all", "--reason", "the broker says so")
    live("orders", "resend", "f")
    assert [symbol for _, _, symbol in live.trades(DAYS[1])] == ["AAA", "GGG"]
    assert "CCC is left out: with it, concentration" in live("orders", "show", "f")


def test_an_attribute_holds_from_its_date_and_a_name_that_fails_a_screen_is_sold(make_live):  # noqa: F811
    live = make_live(
        "strategy.attributes.carbon_intensity = { exclude_above = 500, max_ratio = 1.2 }", execution="paper"
    )
    rows = (f"{symbol};2024-01-02;{100 + n},5" for n, symbol in enumerate(PRICES) if symbol != "IDX")
    live.send("symbol;date;Carbon intensity", *rows, f"CCC;{DAYS[3]};1.200,5")
    assert live.value(f"SELECT value FROM ops.attributes WHERE date = '{DAYS[3]}'") == "1200.5"
    live("run")
    live.close(5)
    assert breaches(live) == [(3, "attributes.carbon_intensity", "CCC", "drift")]
    assert reasons(live) == ["inception", "breach"]
    assert "CCC" not in live.held()
    assert live.failing() == set()


def test_a_misspelt_attribute_stops_a_new_fund_and_fails_the_check_of_an_open_one(make_live):  # noqa: F811
    live = make_live(execution="paper")
    live.send("symbol,sector,carbon", *(f"{symbol},Any,1" for symbol in PRICES))
    live("run")
    said = live("orders", "preview", "f", "--set", "strategy.attributes.carbn.max=2", expect=1)
    assert "the nearest is 'carbon'" in said
    live.set("strategy.attributes.carbn.max = 2")
    live.close()
    assert live.failing() == {"limits"}
    assert "no securities file has a column 'carbn'" in live("status")


@pytest.mark.parametrize(("announced", "decided"), [(DAYS[1], 3), (DAYS[4], 4), ("", 4)])
def test_only_an_announced_change_is_traded_on_its_effective_day(make_live, announced, decided):  # noqa: F811
    live = make_live("triggers = { index_exit = true, index_changes = true }", execution="paper")
    start = live.value("SELECT start_date FROM ops.members WHERE symbol = 'JJJ'")
    live.send("benchmark,symbol,start_date,end_date,announced", f"IDX,JJJ,{start},{DAYS[4]},{announced}")
    live.prices(6)
    live("run")
    assert live.sql("SELECT date FROM ops.fills WHERE symbol = 'JJJ' AND side = 'SELL'") == [
        (str(DAYS[decided + 1]),)
    ]


def test_optimize_reads_issuers_and_dated_attributes(cli, tmp_path):
    securities = tmp_path / "securities.csv"
    lines = [f"{symbol},{'Alpha' * (symbol < 'E')},2020-01-01,{n}" for n, symbol in enumerate(PRICES)]
    securities.write_text(
        "\n".join(["symbol,issuer,date,score", *lines, "JJJ,,2030-01-01,0", "III,,2024-05-01,0"])
    )
    limits = ("--set", "concentration=ucits_index", "--set", "attributes.score.exclude_above=7")
    history = CASES / "market" / "history.csv"
    result = cli(
        None, "optimize", history, "--benchmark", "IDX", "--securities", securities, *limits, "--json"
    )
    weights = json.loads(result.stdout)["portfolios"][0]["weights"]
    assert sum(weights.get(symbol, 0) for symbol in ("AAA", "BBB", "CCC", "DDD")) <= 0.35
    assert {"III", "JJJ"} & {*weights} == {"III"}


@pytest.mark.parametrize(("loaded", "sold", "lot_size"), [(0, [], "1"), (2, ["AAA"], "7")])
def test_an_undated_row_does_not_pass_to_a_later_bearer_of_its_ticker(make_live, loaded, sold, lot_size):  # noqa: F811
    live = make_live("strategy.attributes.coal = { exclude = ['yes'], missing = 'ignore' }")
    live.send("symbol,lot_size,coal", "AAA,7,yes")
    with live.workspace.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE trackline.loads SET loaded_at = %s", (DAYS[loaded],))
    live.invest()
    live.send("date,symbol,type,new_symbol", f"{DAYS[2]},AAA,rename,NEW", f"{DAYS[2]},BBB,rename,AAA")
    live.close(NEW=PRICES["AAA"], AAA=PRICES["BBB"], BBB=None)
    assert [symbol for side, _, symbol in live.trades(live.today) if side == "SELL"] == sold
    lots = "SELECT lot_size FROM trackline.security_details JOIN ops.positions USING (security_id)"
    with live.workspace.engine.connect() as connection:
        found = connection.exec_driver_sql(f"{lots} WHERE symbol = 'AAA' AND date = '{live.today}'")
        assert str(found.scalar_one()) == lot_size


SCREEN = "strategy.attributes.coal = { exclude = ['yes'], missing = 'ignore' }"
NEWS = {
    "a flag": (lambda live: live.send("symbol,coal", "AAA,yes"), "attributes.coal (AAA) is"),
    "a flag of the trade date": (
        lambda live: live.send("symbol,date,coal", f"AAA,{DAYS[1]},yes"),
        "attributes.coal (AAA) is",
    ),
    "an issuer": (
        lambda live: live.send("symbol,issuer", *(f"{3 * letter},One" for letter in "ABCD")),
        "concentration (One) is",
    ),
    "a new limit": (
        lambda live: live.set("strategy.attributes.score.max_ratio = 0.5"),
        "attributes.score.max_ratio is",
    ),
    "a misspelt limit": (lambda live: live.set("strategy.attributes.scor.max = 9"), "cannot be checked"),
}


@pytest.fixture
def screened(make_live):  # noqa: F811
    def make(*lines):
        live = make_live(RULE, SCREEN, *lines)
        live.send("symbol,coal,score", *(f"{symbol},no,{n}" for n, symbol in enumerate(PRICES)))
        live("run")
        return live

    return make


@pytest.mark.parametrize("news", NEWS)
def test_orders_that_news_has_put_in_breach_are_not_released(screened, news):
    live, (tell, cause) = screened("require_approval = true"), NEWS[news]
    tell(live)
    said = live("orders", "approve", "f", expect=1)
    assert cause in said
    assert "[limits]" in said
    assert live.sent() == []


def test_news_that_breaks_no_limit_holds_nothing_up(screened):
    live = screened("require_approval = true")
    live.send("symbol,date,issuer,coal", "AAA,,Alpha,", "BBB,,Alpha,", f"CCC,{DAYS[2]},,yes")
    live.set("strategy.max_active_weight = 0.02")
    live("orders", "approve", "f")
    assert len(live.sent()) == 10
    assert "attributes.coal: no name that it bars is held" in live("orders", "show", "f")


def test_the_rest_leave_once_the_purchase_at_fault_is_cancelled(screened):
    live = screened("require_approval = true")
    live.send("symbol,coal", "AAA,yes")
    live("orders", "approve", "f", expect=1)
    live("orders", "cancel", "f", live.value("SELECT order_id FROM ops.orders WHERE symbol = 'AAA'"))
    live("orders", "approve", "f")
    assert len(live.sent()) == 9


def test_news_after_the_orders_have_left_needs_a_person(screened):
    live = screened()
    live.send("symbol,coal", "AAA,yes")
    live("run")
    assert live.failing() == {"sent_orders"}
    assert "attributes.coal (AAA)" in live("status")


@pytest.mark.parametrize(
    "fault", ["attributes.scor.max = 9", "attributes.score.max = 9", "sector_band = 0.1"]
)
def test_a_limit_that_cannot_be_measured_hides_no_other(paired, fault):
    live = paired("strategy.attributes.coal = { exclude = ['yes'] }")
    live.send("symbol,coal,score", *(f"{symbol},no,#DIV/0!" for symbol in PRICES))
    live.invest().set(f"strategy.{fault}")
    live.close(
        expect=1, **{s: round(PRICES[s] * (1.14 if s < "E" else 0.9), 2) for s in PRICES if s != "IDX"}
    )
    assert breaches(live) == [(2, "concentration", "issuers above 20%", "drift")]
    rules = live.sql(f"SELECT DISTINCT rule FROM ops.limits WHERE date = '{live.today}' ORDER BY 1")
    assert rules == [("attributes.coal",), ("concentration",), ("mandate",)]
    assert live.failing() == {"limits", "rebalance"}


def test_a_securities_file_names_its_symbols_that_have_no_prices(make_live, tmp_path):  # noqa: F811
    (file := tmp_path / "issuers.csv").write_text("symbol,issuer\nAAA,Alpha\nBBBB,Alpha\n")
    assert "no prices are stored for BBBB: check the spelling" in make_live()("ingest", file)


def test_a_backtest_equals_the_paper_fund_under_every_kind_of_limit(paired):
    live = paired(
        SCREEN,
        "strategy.attributes.score.max_ratio = 0.95",
        "strategy.max_active_weight = 0.13",
        "strategy.max_turnover = 0.3",
        "triggers = { index_changes = true, limits = true }",
        execution="paper",
    )
    live.send("symbol,coal,score,lot_size", *(f"{symbol},no,{n},10" for n, symbol in enumerate(PRICES)))
    live.send("symbol,date,coal", f"EEE,{DAYS[4]},yes")
    start = live.value("SELECT start_date FROM ops.members WHERE symbol = 'JJJ'")
    live.send("benchmark,symbol,start_date,end_date,announced", f"IDX,JJJ,{start},{DAYS[8]},{DAYS[3]}")
    live.send("date,symbol,type,value,new_symbol", f"{DAYS[6]},AAA,rename,,NEW", f"{DAYS[6]},HHH,split,2,")
    live("run")
    live.close()
    moved = {s: round(PRICES[s] * (1.14 if s < "E" else 0.9), 2) for s in PRICES if s != "IDX"}
    live.close(4, **moved)
    live.close(4, **moved | {"AAA": None, "NEW": moved["AAA"], "HHH": moved["HHH"] / 2})
    assert {"breach", "index_change"} <= set(reasons(live))
    assert not {"EEE", "JJJ"} & live.held().keys()

    market, [case] = prepare(live.workspace, "f", [live.workspace.settings.funds["f"]], None)
    days = simulate("f", market, case.settings, due_days(market, case.settings, None))
    assert [(str(day.date), day.close.valuation.nav, day.close.valuation.cash) for day in days] == [
        (day, Decimal(nav), Decimal(cash))
        for day, nav, cash in live.sql("SELECT date, nav, cash FROM ops.nav ORDER BY date")
    ]
