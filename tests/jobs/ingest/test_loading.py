from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from db.market.securities import find_security
from tests.jobs.ingest.conftest import DAYS, actions, prices

YAHOO = "date,symbol,close,adj close"


def test_good_rows_load_and_bad_ones_are_listed_with_file_and_line(desk):
    result = desk.load(prices(A=[10, -1, 11]), name="day.csv")
    assert (result.rows, result.changed, result.held) == (3, 2, 1)
    assert desk.closes("A") == [10, 11]
    assert desk.rows("SELECT file, line, reason FROM ops.quarantine") == [
        ("day.csv", 3, "close '-1' must be above zero")
    ]
    assert desk.rows("SELECT kind FROM ops.alerts") == [("rejected_input",)]


def test_a_repeat_changes_nothing_even_after_a_correction(desk):
    first = prices(A=[10, 0, 11])
    desk.load(first, prices(A=[10.5]))
    assert desk.load(first).repeated
    assert (desk.closes("A"), len(desk.held())) == ([10.5, 11], 1)
    result = desk.load(first, again=True)
    assert (desk.closes("A"), result.changed, result.held) == ([10, 11], 1, 0)


def test_the_same_bytes_can_be_two_tickers(desk):
    for name in ("AA.csv", "BB.csv"):
        desk.load("date,close\n2024-01-02,5\n", name=name)
    assert desk.closes("AA") == desk.closes("BB") == [5]


def test_a_correction_keeps_the_earlier_value_and_its_source(desk):
    desk.load(prices(A=[10, 11, 0]), name="first.csv")
    desk.load(prices(1, A=[11.25, 12]), name="second.csv")
    assert desk.rows(
        "SELECT date, field, old_value, new_value, old_file, old_line, file FROM ops.corrections"
    ) == [(DAYS[1], "close", "11", "11.25", "first.csv", 3, "second.csv")]
    assert desk.held() == []


def test_closes_keep_fifteen_digits_through_the_database(desk):
    desk.load(prices(A=["17.65999984741211", "17.1"], B=["0.000001234", "0.000001235"]))
    assert desk.rows("SELECT close FROM ops.prices WHERE symbol = 'A' ORDER BY date") == [
        (Decimal("17.6599998474121"),),
        (Decimal("17.1"),),
    ]
    assert desk.market(2).close.T.tolist() == [[17.6599998474121, 17.1], [0.000001234, 0.000001235]]


def test_text_stays_text(desk):
    desk.load('symbol,name\nNULL,"Robert\'); DROP TABLE prices; -- :x %s \\N"\nna,NULL\n', prices(NA=[5]))
    assert desk.rows("SELECT symbol, name FROM ops.securities ORDER BY name") == [
        ("na", "NULL"),
        ("NULL", "Robert'); DROP TABLE prices; -- :x %s \\N"),
    ]


def test_a_missing_split_releases_its_closes_when_it_arrives_and_holds_them_when_cancelled(desk):
    desk.load(prices(A=[100, 101, 50, 51]))
    held = [("A", DAYS[2], "split_like"), ("A", DAYS[3], "split_like")]
    assert desk.held() == held
    desk.load(actions((2, "A", "split", 2)))
    assert (desk.held(), desk.closes("A")) == ([], [100, 101, 50, 51])
    desk.load(actions((2, "A", "split", "", "", "", "cancelled")))
    assert (desk.held(), desk.market(4).actions) == (held, ())


def test_a_lasting_change_of_unit_is_used_in_the_end_with_an_alert(desk):
    desk.load(prices(A=[14.5, 1451, 1452, 1453, 1454, 1455, 1456, 1457]))
    market = desk.market(8)
    assert np.nan_to_num(market.close[:, 0]).tolist() == [14.5, 0, 0, 0, 0, 0, 1456, 1457]
    assert market.suspect[:, 0].tolist() == [False, *[True] * 6, False]
    ((day, message),) = desk.rows("SELECT date, message FROM ops.alerts WHERE kind = 'suspect_price'")
    assert day == DAYS[6]
    assert "100x" in message


def test_other_files_can_bear_out_a_crash(desk):
    desk.load(prices(A=[100, 57]))
    assert len(desk.held()) == 1
    desk.load(prices(B=[100, 88]), prices(C=[100, 91]))
    assert desk.held() == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_split_is_not_applied_to_closes_that_allow_for_it(desk, order):
    desk.load(
        *[prices(header=YAHOO, A=[25, 25.1, 25.5]), actions((1, "A", "dividend", 1), (2, "A", "split", 4))][
            ::order
        ]
    )
    assert [(each.type, each.cash) for each in desk.market(3).actions] == [("dividend", Decimal("0.25"))]
    assert desk.held() == []


def test_a_readjusted_history_leaves_the_stored_one_alone(desk):
    desk.load(prices(header=YAHOO, A=[100, 101, 102, 103]), actions((5, "A", "split", 4)))
    desk.load(prices(header=YAHOO, A=[25, 25.25, 25.5, 25.75, 26, 26.5]))
    assert desk.closes("A") == [100, 101, 102, 103, 104, 26.5]
    assert [each.ratio for each in desk.market(6).actions] == [4]
    assert desk.held() == desk.rows("SELECT * FROM ops.corrections") == []


def test_an_unexplained_readjustment_waits_for_an_operator(desk, cli):
    desk.load(prices(A=[100, 101, 102, 103]), prices(A=[99, 99.99, 100.98, 103, 104]))
    assert (desk.closes("A"), desk.held()) == ([100, 101, 102, 103, 104], [("A", DAYS[0], "readjusted")])
    assert cli(desk.workspace, "quarantine", "accept", "--symbol", "a").exit_code == 0
    assert desk.closes("A") == [99, 99.99, 100.98, 103, 104]


def test_actions_reach_the_engine_in_order(desk):
    desk.load(
        actions(
            (1, "A", "merger", 0.1111, "B", 2.5),
            (1, "A", "special dividend", 2),
            (1, "A", "dividend", 0.5),
            (1, "A", "spin-off", "1/3", "C"),
            (1, "A", "spin-off", 2, "D"),
        )
    )
    assert [row[2:] for row in desk.picture(2)["actions"]] == [
        ("dividend", None, Decimal("2.5"), None),
        ("spinoff", Fraction(1, 3), None, 2),
        ("spinoff", 2, None, 3),
        ("merger", Fraction(1111, 10_000), Decimal("2.5"), 1),
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_holdings_give_membership_weights_and_sectors(desk, order):
    header = (
        "Fund Holdings as of,{}\n\nTicker,Sector,Asset Class,Weight (%)\nA,Energy,Equity,60\nUSD,,Cash,1\n"
    )
    for day, other in [(DAYS[0], "B"), (DAYS[2], "C")][::order]:
        desk.load(header.format(day) + f"{other},Utilities,Equity,39\n", symbol="X")
    assert desk.rows("SELECT symbol, start_date, end_date FROM ops.members ORDER BY 1") == [
        ("A", DAYS[0], None),
        ("B", DAYS[0], DAYS[2]),
        ("C", DAYS[2], None),
    ]
    market = desk.market(3)
    assert [security.sector for security in market.securities] == ["Energy", "Utilities", "Utilities", None]
    assert [list(each.weights.values()) for each in market.weights] == [[0.6, 0.39]] * 2
    desk.load(header.format(DAYS[2]) + "B,Utilities,Equity,39\n", symbol="X")
    assert desk.rows("SELECT symbol, end_date FROM ops.members ORDER BY 1") == [("A", None), ("B", None)]


def test_a_security_is_found_by_isin_under_any_of_its_tickers(desk):
    desk.load(
        "symbol,isin\nOLD,US0378331005\n",
        prices(OLD=[5], NEW=[None, 5]),
        actions((1, "OLD", "rename", "NEW")),
    )
    with desk.workspace.engine.connect() as connection:
        by_isin = find_security(connection, DAYS[1], isin="US0378331005")
        assert by_isin == find_security(connection, DAYS[1], symbol="new") == desk.market(2).securities[0].id
        assert find_security(connection, DAYS[1], symbol="OTHER") is None


def test_neither_order_nor_batching_changes_the_outcome(make_desk):
    random, days = np.random.default_rng(0), 32
    level = 100 * np.cumprod(random.normal(1, 0.01, (5, days)), axis=1)
    level[:, 20:] *= 0.9
    level[0, 20:] *= 0.6  # a crash within a crash
    level[1, 8:] /= 2  # an announced split
    level[2, 5:] /= 3  # an unannounced one
    level[3, 4:26] = level[3, 4]  # stale for longer than the checks first look back
    level *= random.choice([1, 100, 0.5], level.shape, p=[0.96, 0.02, 0.02])
    series = dict(zip("ABCDE", level.round(2).tolist(), strict=True))
    series["E"], series["F"] = series["E"][:12] + [None] * (days - 12), [None] * 12 + series["E"][12:]
    facts = [
        actions((8, "B", "split", 2), (12, "E", "rename", "F")),
        "benchmark,symbol,start_date,end_date\nX,E,2020-01-02,\n",
    ]
    by_day = [
        prices(day, **{symbol: closes[day : day + 1] for symbol, closes in series.items()})
        for day in range(days)
    ]
    by_name = [prices(**{symbol: closes}) for symbol, closes in series.items()]
    at_once, daily, shuffled = make_desk(), make_desk(), make_desk()
    at_once.load(*facts, prices(**series))
    daily.load(*by_day[:9], *facts, *by_day[9:])
    shuffled.load(*random.permutation(by_name + facts + by_day[::7]).tolist())
    assert len(at_once.held()) > 10
    for other in (daily, shuffled):
        assert (other.picture(days), other.held()) == (at_once.picture(days), at_once.held())


def test_a_real_flip_between_pence_and_pounds_and_its_repair(make_desk, data_dir):
    desk = make_desk('[market]\ncalendar = "XLON"\ncurrency = "GBP"\n')
    desk.load((data_dir / "vendor/AET-L-1d-100x-error.csv").read_text(), symbol="AET")
    reasons = desk.rows("SELECT reason FROM ops.quarantine")
    assert len(reasons) == 10
    assert all("100x" in reason for (reason,) in reasons)
    desk.load((data_dir / "vendor/AET-L-1d-100x-error-fixed.csv").read_text(), symbol="AET")
    assert (desk.closes("AET"), desk.held()) == (pytest.approx([14.55] * 23), [])


def test_a_real_holdings_file_and_a_real_split(desk, data_dir):
    for name in ("ishares_IVV_holdings.csv", "alphavantage_daily_adjusted_AAPL.csv"):
        assert desk.load((data_dir / "vendor" / name).read_text(), name=name).held == 0
    assert desk.rows("SELECT benchmark, min(start_date)::text, count(*) FROM ops.members GROUP BY 1") == [
        ("IVV", "2023-04-06", 503)
    ]
    assert desk.rows(
        "SELECT sector, round(weight::numeric, "
        "4)::float FROM ops.weights JOIN ops.securities USING (symbol) WHERE symbol = 'AAPL'"
    ) == [("Information Technology", 0.0712)]
    assert desk.rows("SELECT date::text, ratio, status FROM ops.actions") == [
        ("2000-06-21", "2/1", "applied")
    ]
