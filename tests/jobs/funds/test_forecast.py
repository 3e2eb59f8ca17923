"""A fund's history, and the prediction that it stores each day."""

import json

import pytest

from jobs.demo.market import write_market

PREDICTIONS = "SELECT date, predicted_tracking_error, low, high FROM ops.predictions ORDER BY date"
DECISIONS = "SELECT date, predicted_tracking_error, inputs_digest FROM ops.rebalances ORDER BY date"
SAME_AS_THE_TICKET = """
SELECT r.predicted_tracking_error_before, p.predicted_tracking_error
FROM ops.rebalances r JOIN ops.predictions p USING (fund, date) WHERE trigger = 'calendar'
"""


def test_each_day_has_a_prediction_near_that_of_a_fresh_fit_and_the_report_shows_it(make_office):
    office = make_office()
    office("run")
    rows = office.sql(PREDICTIONS)
    assert [(day,) for day, *_ in rows] == office.sql("SELECT date FROM ops.nav ORDER BY date")
    assert all(float(low) < float(error) < float(high) for _, error, low, high in rows)
    pairs = office.sql(SAME_AS_THE_TICKET)
    assert len(pairs) == 2
    assert [float(carried) for _, carried in pairs] == pytest.approx([float(f) for f, _ in pairs], rel=0.15)

    sentence = "should show {:.2%} over the next 63 days, and probably {:.2%} to {:.2%}"
    office("backtest", "core", "--report")
    for page in ("core.html", "core.backtest.html"):
        assert sentence.format(*map(float, rows[-1][1:])) in (office.workspace.reports / page).read_text()


def test_runs_that_load_different_spans_of_a_longer_market_store_the_same_bytes(make_office):
    offices = at_once, by_steps = make_office(market=False), make_office(market=False)
    for office in offices:
        write_market(office.workspace.inbox, names=20, days=330, faults=False)
        office.change("inception = 2021-05-03", "inception = 2021-12-28")
        office.change("lookback = 60", "lookback = 40, history = 90")
    at_once.run("2022-04-05")
    for day in ("2021-12-31", "2022-01-03", "2022-03-30", "2022-03-31", "2022-04-01", "2022-04-05"):
        by_steps.run(day)
    assert len(at_once.sql(PREDICTIONS)) == 69
    assert at_once.books() == by_steps.books()


def test_a_new_fund_uses_all_of_a_history_shorter_than_five_years(make_office):
    def predicted(*history):
        sets = [part for each in history for part in ("--set", f"history={each}")]
        return json.loads(office("backtest", "core", "--json", *sets))["predicted_tracking_error"]

    office = make_office()
    office.run("2021-05-03")
    assert predicted() == predicted(1260) == predicted(130) != predicted(60)


def test_a_fund_of_the_first_release_keeps_its_forecast_everywhere_until_history_is_set(make_office):
    old, stated = make_office(), make_office()
    stated.change("lookback = 60", 'lookback = 60, history = "legacy"')
    with old.workspace.engine.begin() as connection:  # as the migration leaves it
        connection.exec_driver_sql(
            "INSERT INTO trackline.funds (name, legacy_forecast) VALUES ('core', true)"
        )

    def outcome(office):
        office.run("2021-06-03")
        symbol, close = office.sql("SELECT symbol, price FROM ops.positions WHERE date = '2021-06-01'")[0]
        before = office.sql(PREDICTIONS)
        office.send("date,symbol,close", f"2021-06-01,{symbol},{float(close) * 1.02:.2f}")
        office.send("fund,date,amount", "core,2021-06-02,50000")
        office.run("2021-06-04")
        assert office.sql(PREDICTIONS)[: len(before)] != before  # restated
        shown = office("orders", "preview", "core"), office("backtest", "core", "--json")
        return office.sql(PREDICTIONS), office.sql(DECISIONS), shown

    kept = outcome(old)
    assert kept == outcome(stated)
    old.change("lookback = 60", "lookback = 60, history = 1260")
    assert old("backtest", "core", "--json") != kept[-1][-1]
