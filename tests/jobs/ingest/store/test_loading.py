from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from db.market.securities import find_security
from tests.jobs.ingest.conftest import DAYS, actions, prices

YAHOO = "date,symbol,close,adj close"


def test_good_rows_load_and_bad_ones_are_listed_with_file_and_line(loader):
    result = loader.load(prices(A=[10, -1, 11]), name="day.csv")
    assert (result.rows, result.changed, result.held) == (3, 2, 1)
    assert loader.closes("A") == [10, 11]
    assert loader.rows("SELECT file, line, reason FROM ops.quarantine") == [
        ("day.csv", 3, "close '-1' must be above zero")
    ]
    assert loader.rows("SELECT kind FROM ops.alerts") == [("rejected_input",)]


def test_a_repeat_changes_nothing_even_after_a_correction(loader):
    first = prices(A=[10, 0, 11])
    loader.load(first, prices(A=[10.5]))
    assert loader.load(first).repeated
    assert (loader.closes("A"), len(loader.held())) == ([10.5, 11], 1)
    result = loader.load(first, again=True)
    assert (loader.closes("A"), result.changed, result.held) == ([10, 11], 1, 0)


def test_the_same_bytes_can_be_two_tickers(loader):
    for name in ("AA.csv", "BB.csv"):
        loader.load("date,close\n2024-01-02,5\n", name=name)
    assert loader.closes("AA") == loader.closes("BB") == [5]


def test_a_correction_keeps_the_earlier_value_and_its_source(loader):
    loader.load(prices(A=[10, 11, 0]), name="first.csv")
    loader.load(prices(1, A=[11.25, 12]), name="second.csv")
    assert loader.rows(
        "SELECT date, field, old_value, new_value, old_file, old_line, file FROM ops.corrections"
    ) == [(DAYS[1], "close", "11", "11.25", "first.csv", 3, "second.csv")]
    assert loader.held() == []


def test_closes_keep_fifteen_digits_through_the_database(loader):
    loader.load(prices(A=["17.65999984741211", "17.1"], B=["0.000001234", "0.000001235"]))
    assert loader.rows("SELECT close FROM ops.prices WHERE symbol = 'A' ORDER BY date") == [
        (Decimal("17.6599998474121"),),
        (Decimal("17.1"),),
    ]
    assert loader.market(2).close.T.tolist() == [[17.6599998474121, 17.1], [0.000001234, 0.000001235]]


def test_text_stays_text(loader):
    loader.load('symbol,name\nNULL,"Robert\'); DROP TABLE prices; -- :x %s \\N"\nna,NULL\n', prices(NA=[5]))
    assert loader.rows("SELECT symbol, name FROM ops.securities ORDER BY name") == [
        ("na", "NULL"),
        ("NULL", "Robert'); DROP TABLE prices; -- :x %s \\N"),
    ]


def test_a_missing_split_releases_its_closes_when_it_arrives_and_holds_them_when_cancelled(loader):
    loader.load(prices(A=[100, 101, 50, 51]))
    held = [("A", DAYS[2], "split_like")]
    assert loader.held() == held
    loader.load(actions((2, "A", "split", 2)))
    assert (loader.held(), loader.closes("A")) == ([], [100, 101, 50, 51])
    loader.load(actions((2, "A", "split", "", "", "", "cancelled")))
    assert (loader.held(), loader.market(4).actions) == (held, ())


def test_a_lasting_change_of_unit_waits_in_one_entry_until_it_is_accepted(loader, cli):
    closes = [1450 + day for day in range(1, 90)]  # well past checks.reuse_days
    loader.load(
        prices(A=[14.5]), *(prices(1 + day, A=[closes[day]]) for day in range(8)), prices(9, A=closes[8:])
    )
    assert (loader.closes("A"), loader.held()) == ([14.5], [("A", DAYS[1], "unit_change")])
    assert loader.market(95).suspect[:, 0].tolist() == [False, *[True] * 94]
    first, (kind, day, message) = loader.rows("SELECT kind, date, message FROM ops.alerts ORDER BY id")
    assert (first[0], kind, day, "100x" in message) == ("rejected_input", "suspect_price", DAYS[6], True)
    assert loader.rows("SELECT sum(rows_held) FROM ops.loads") == [(89,)]
    assert "89 closes" in cli(loader.workspace, "quarantine").stdout
    assert cli(loader.workspace, "quarantine", "accept", "1").exit_code == 0
    assert (loader.closes("A"), loader.held()) == ([14.5, *closes], [])


def test_one_rejection_settles_a_run_and_brings_back_what_it_replaced(loader, cli):
    loader.load(prices(A=[10, 11, 12]), prices(A=[10, 1100, 1210, 1150, 11.4, 1150]))
    assert cli(loader.workspace, "quarantine", "reject", "--date", DAYS[1]).exit_code == 0
    assert (loader.closes("A"), loader.held()) == ([10, 11, 12, 11.4], [("A", DAYS[5], "unit_change")])


@pytest.mark.parametrize("order", [1, -1])
def test_a_spinoff_is_judged_by_the_new_companys_close_whenever_that_comes(loader, order):
    loader.load(*[actions((1, "A", "spinoff", 4, "B")), prices(A=[100, 80]), prices(1, B=[20])][::order])
    assert loader.held() == [("A", DAYS[1], "split_like"), ("A", DAYS[1], "unconfirmed")]
    loader.load(actions((1, "A", "spinoff", "1:1", "B")))
    assert loader.held() == []


def test_free_shares_of_one_day_reach_the_engine_as_one_split(loader):
    loader.load(
        prices(A=[210, 40], B=[102, 100]),
        actions((1, "A", "split", 5), (1, "A", "stock dividend", "5%"), (1, "B", "Bonus Issue", "1:50")),
    )
    assert [(each.type, each.ratio) for each in loader.market(2).actions] == [
        ("split", Fraction(21, 4)),
        ("split", Fraction(51, 50)),
    ]


def test_other_files_can_bear_out_a_crash(loader):
    loader.load(prices(A=[100, 57]))
    assert len(loader.held()) == 1
    loader.load(prices(B=[100, 88]), prices(C=[100, 91]))
    assert loader.held() == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_split_is_not_applied_to_closes_that_allow_for_it(loader, order):
    loader.load(
        *[prices(header=YAHOO, A=[25, 25.1, 25.5]), actions((1, "A", "dividend", 1), (2, "A", "split", 4))][
            ::order
        ]
    )
    assert [(each.type, each.cash) for each in loader.market(3).actions] == [("dividend", Decimal("0.25"))]
    assert loader.held() == []


def test_a_readjusted_history_leaves_the_stored_one_alone(loader):
    loader.load(prices(header=YAHOO, A=[100, 101, 102, 103]), actions((5, "A", "split", 4)))
    loader.load(prices(header=YAHOO, A=[25, 25.25, 25.5, 25.75, 26, 26.5]))
    assert loader.closes("A") == [100, 101, 102, 103, 104, 26.5]
    assert [each.ratio for each in loader.market(6).actions] == [4]
    assert loader.held() == loader.rows("SELECT * FROM ops.corrections") == []


def test_an_unexplained_readjustment_waits_for_an_operator(loader, cli):
    loader.load(prices(A=[100, 101, 102, 103]), prices(A=[99, 99.99, 100.98, 103, 104]))
    assert (loader.closes("A"), loader.held()) == ([100, 101, 102, 103, 104], [("A", DAYS[0], "readjusted")])
    assert cli(loader.workspace, "quarantine", "accept", "--symbol", "a").exit_code == 0
    assert loader.closes("A") == [99, 99.99, 100.98, 103, 104]


def test_actions_reach_the_engine_in_order(loader):
    loader.load(
        actions(
            (1, "A", "merger", 0.1111, "B", 2.5),
            (1, "A", "special dividend", 2),
            (1, "A", "dividend", 0.5),
            (1, "A", "spin-off", "1/3", "C"),
            (1, "A", "spin-off", 2, "D"),
        )
    )
    assert [row[2:] for row in loader.picture(2)["actions"]] == [
        ("dividend", None, Decimal("2.5"), None),
        ("spinoff", Fraction(1, 3), None, 2),
        ("spinoff", 2, None, 3),
        ("merger", Fraction(1111, 10_000), Decimal("2.5"), 1),
    ]


@pytest.mark.parametrize("order", [1, -1])
def test_holdings_give_membership_weights_and_sectors(loader, order):
    header = (
        "Fund Holdings as of,{}\n\nTicker,Sector,Asset Class,Weight (%)\nA,Energy,Equity,60\nUSD,,Cash,1\n"
    )
    for day, other in [(DAYS[0], "B"), (DAYS[2], "C")][::order]:
        loader.load(header.format(day) + f"{other},Utilities,Equity,39\n", symbol="X")
    assert loader.rows("SELECT symbol, start_date, end_date FROM ops.members ORDER BY 1") == [
        ("A", DAYS[0], None),
        ("B", DAYS[0], DAYS[2]),
        ("C", DAYS[2], None),
    ]
    market = loader.market(3)
    assert [security.sector for security in market.securities] == ["Energy", "Utilities", "Utilities", None]
    assert [list(each.weights.values()) for each in market.weights] == [[0.6, 0.39]] * 2
    loader.load(header.format(DAYS[2]) + "B,Utilities,Equity,39\n", symbol="X")
    assert loader.rows("SELECT symbol, end_date FROM ops.members ORDER BY 1") == [("A", None), ("B", None)]


def test_a_security_is_found_by_isin_under_any_of_its_tickers(loader):
    loader.load(
        "symbol,isin\nOLD,US0378331005\n",
        prices(OLD=[5], NEW=[None, 5]),
        actions((1, "OLD", "rename", "NEW")),
    )
    with loader.workspace.engine.connect() as connection:
        by_isin = find_security(connection, DAYS[1], isin="US0378331005")
        assert (
            by_isin == find_security(connection, DAYS[1], symbol="new") == loader.market(2).securities[0].id
        )
        assert find_security(connection, DAYS[1], symbol="OTHER") is None


def test_neither_order_nor_batching_changes_the_outcome(make_loader):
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
    at_once, daily, shuffled = make_loader(), make_loader(), make_loader()
    at_once.load(*facts, prices(**series))
    daily.load(*by_day[:9], *facts, *by_day[9:])
    shuffled.load(*random.permutation(by_name + facts + by_day[::7]).tolist())
    assert len(at_once.held()) > 10
    for other in (daily, shuffled):
        assert (other.picture(days), other.held()) == (at_once.picture(days), at_once.held())


def test_a_real_flip_between_pence_and_pounds_and_its_repair(make_loader, data_dir):
    loader = make_loader('[market]\ncalendar = "XLON"\ncurrency = "GBP"\n')
    loader.load((data_dir / "vendor/AET-L-1d-100x-error.csv").read_text(), symbol="AET")
    [(reason,)] = loader.rows("SELECT reason FROM ops.quarantine")
    assert "100x" in reason
    assert loader.closes("AET") == pytest.approx([0.1455] * 14)
    loader.load((data_dir / "vendor/AET-L-1d-100x-error-fixed.csv").read_text(), symbol="AET")
    assert (loader.closes("AET"), loader.held()) == (pytest.approx([14.55] * 23), [])


def test_a_real_holdings_file_and_a_real_split(loader, data_dir):
    for name in ("ishares_IVV_holdings.csv", "alphavantage_daily_adjusted_AAPL.csv"):
        assert loader.load((data_dir / "vendor" / name).read_text(), name=name).held == 0
    assert loader.rows("SELECT benchmark, min(start_date)::text, count(*) FROM ops.members GROUP BY 1") == [
        ("IVV", "2023-04-06", 503)
    ]
    assert loader.rows(
        "SELECT sector, round(weight::numeric, "
        "4)::float FROM ops.weights JOIN ops.securities USING (symbol) WHERE symbol = 'AAPL'"
    ) == [("Information Technology", 0.0712)]
    assert loader.rows("SELECT date::text, ratio, status FROM ops.actions") == [
        ("2000-06-21", "2/1", "applied")
    ]
