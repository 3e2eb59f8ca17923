import csv
import io
import json

import pytest


@pytest.fixture
def office(make_office):
    office = make_office("management_fee = 0.005")
    office("run")
    return office


def backtest(office, *arguments):
    return json.loads(office("backtest", "core", "--json", *arguments))


def test_a_backtest_gives_the_live_funds_figures_and_writes_nothing(office, tmp_path):
    books, files = office.books(), office.files()
    result = backtest(office, "--daily", tmp_path / "days.csv")
    [live] = office.sql("SELECT tracking_error, beta, mdte FROM ops.tracking ORDER BY date DESC LIMIT 1")
    assert (result["tracking_error"], result["beta"], result["mdte"]) == tuple(map(float, live))
    assert result["costs"] == float(office.value("SELECT sum(costs) FROM ops.nav")) > 0
    turnover = office.value("SELECT avg(turnover) FROM ops.rebalances WHERE trigger = 'calendar'")
    assert result["turnover"] == pytest.approx(float(turnover))
    sources = sum(result[f"from_{source}"] for source in ("selection", "costs", "fees", "cash"))
    assert sources == pytest.approx(result["cumulative_difference"])
    days = [
        (row["date"], float(row["nav"]))
        for row in csv.DictReader(io.StringIO((tmp_path / "days.csv").read_text()))
    ]
    assert days == [(day, float(nav)) for day, nav in office.sql("SELECT date, nav FROM ops.nav ORDER BY 1")]
    assert (result["final_nav"], office.books(), office.files()) == (days[-1][1], books, files)

    [row] = csv.DictReader(io.StringIO(office("backtest", "core", "--csv")))
    assert float(row["tracking_error"]) == result["tracking_error"]
    assert f"{result['final_nav']:,.2f}" in office("backtest", "core")


def test_settings_and_dates_can_be_changed_for_one_run(office):
    usual = backtest(office)
    assert backtest(office, "--set", "holdings=15")["tracking_error"] < usual["tracking_error"]
    assert backtest(office, "--set", "strategy.holdings=6") == usual
    assert backtest(office, "--set", "costs.commission=none", "--set", "costs.slippage=0")["costs"] == 0
    short = backtest(office, "--from", "2021-05-15", "--to", "2021-06-01", "--set", "rebalance=weekly")
    assert (short["from"], short["to"], short["rebalances"]) == ("2021-05-17", "2021-06-01", 3)


def test_what_cannot_be_simulated_is_refused_by_name(office):
    refusals = {
        ("--set", "holding=5"): (2, "the nearest valid name is 'holdings'"),
        ("--set", "execution=manual"): (2, "makes no difference"),
        ("--set", "max_weight=0.01"): (1, "max_weight"),
        ("--from", "2021-01-08"): (1, "too little history"),
        ("--from", "2030-01-02"): (1, "no prices to simulate on"),
        ("--to", "2021-01-08"): (2, "must be after"),
    }
    for arguments, (code, words) in refusals.items():
        assert words in office("backtest", "core", *arguments, expect=code)
