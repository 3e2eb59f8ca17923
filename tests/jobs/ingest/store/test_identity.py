from datetime import date
from itertools import permutations

import pytest

from tests.jobs.ingest.conftest import DAYS, actions, prices

MEMBERS = "benchmark,symbol,start_date,end_date\n"
LONG_AGO = date(2020, 1, 2)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_rename_is_a_new_label_whatever_comes_first(loader, order):
    files = [prices(OLD=[10, 11]), prices(2, NEW=[12, 13]), actions((2, "OLD", "rename", "NEW"))]
    loader.load(*(files[index] for index in order))
    picture = loader.picture(4)
    assert (picture["labels"], picture["close"]) == ([["OLD", "NEW"]], [[10, 11, 12, 13]])
    assert loader.rows("SELECT symbol FROM ops.prices ORDER BY date") == [
        ("OLD",),
        ("OLD",),
        ("NEW",),
        ("NEW",),
    ]
    assert loader.rows("SELECT count(*) FROM trackline.securities") == [(1,)]


def test_the_id_stays_with_the_security_that_was_priced_first(loader):
    loader.load("symbol,name\nNEW,Renamed\n", prices(200, OLD=[10, 11]))
    first = loader.rows("SELECT DISTINCT security_id FROM ops.prices")
    loader.load(prices(202, NEW=[12]), actions((202, "OLD", "rename", "NEW")), prices(OLD=[9]))
    assert loader.rows("SELECT DISTINCT security_id FROM ops.prices WHERE close > 9") == first
    assert loader.rows("SELECT security_id FROM ops.prices WHERE close = 9") != first
    loader.load(prices(OLD=[9.5 + day / 1000 for day in range(200)]))
    assert loader.rows("SELECT security_id FROM ops.securities WHERE name = 'Renamed'") == first


def test_a_rename_is_checked_like_any_other_day(loader):
    loader.load(prices(OLD=[10, 11], NEW=[None, None, 1100]), actions((2, "OLD", "rename", "NEW")))
    assert loader.held() == [("NEW", DAYS[2], "unit_change")]
    loader.load(actions((2, "OLD", "rename", "", "", "", "cancelled")))
    assert (loader.held(), loader.picture(3)["labels"]) == ([], [["NEW"], ["OLD"]])


def test_a_history_given_wholly_under_the_new_ticker_stays_whole(loader):
    loader.load(prices(NEW=[10, 11, 12]), actions((2, "OLD", "rename", "NEW")))
    assert loader.picture(3)["close"][0] == [10, 11, 12]


def test_two_companies_can_swap_tickers(loader):
    loader.load(prices(A=[10, 500], B=[501, 11]), actions((1, "A", "rename", "B"), (1, "B", "rename", "A")))
    assert (loader.picture(2)["close"], loader.held()) == ([[10, 11], [501, 500]], [])


@pytest.mark.parametrize("order", [1, -1])
def test_a_ticker_passes_to_a_new_issuer_after_a_delisting(loader, order):
    loader.load(
        *[
            prices(A=[10, 11, None, None, 300, 301]),
            actions((2, "A", "delisting", 11)),
            f"{MEMBERS}X,A,{LONG_AGO},\n",
        ][::order]
    )
    picture = loader.picture(6)
    assert picture["close"][:2] == [[10, 11, 0, 0, 0, 0], [0, 0, 0, 0, 300, 301]]
    assert (picture["actions"][0][1], picture["members"], loader.held()) == (0, [(0, LONG_AGO, date.max)], [])


def test_a_ticker_passes_to_a_new_issuer_after_a_long_gap_unless_renamed_to_itself(loader):
    loader.load(
        prices(A=[10, 11]), prices(100, A=[12]), f"{MEMBERS}X,A,{LONG_AGO},{DAYS[2]}\nX,A,{DAYS[99]},\n"
    )
    picture = loader.picture(101)
    assert picture["labels"] == [["A"], ["A"], ["X"]]
    assert (1, DAYS[100], date.max) in picture["members"]
    loader.load(actions((100, "A", "rename", "A")))
    assert loader.picture(101)["labels"] == [["A", "A"], ["X"]]


def test_a_spinoff_may_take_a_ticker_that_was_given_up(loader):
    loader.load(
        prices(A=[10], P=[90] * 20),
        actions((1, "A", "delisting", 10), (19, "P", "spinoff", 1, "A")),
        prices(20, A=[30]),
    )
    picture = loader.picture(21)
    assert picture["close"][picture["actions"][1][-1]][20] == 30


@pytest.mark.parametrize(
    ("merged_on", "order"), [(2, (0, 1, 2)), (2, (2, 1, 0)), (2, (1, 0, 2)), (3, (0, 2, 1))]
)
def test_an_acquirer_may_take_its_targets_ticker(loader, order, merged_on):
    files = [
        prices(A=[80, 81], T=[40, 41, 82, 83, 84]),
        actions((merged_on, "T", "merger", 0.5, "A")),
        actions((2, "A", "rename", "T")),
    ]
    loader.load(*(files[index] for index in order))
    picture = loader.picture(5)
    assert (picture["labels"], loader.held()) == ([["A", "T"], ["T"]], [])
    assert picture["close"] == [[80, 81, 82, 83, 84], [40, 41, 0, 0, 0]]
    assert picture["actions"] == [(DAYS[merged_on], 1, "merger", 0.5, None, 0)]


def test_a_security_in_the_books_is_merged_rather_than_dropped(loader):
    loader.load(prices(OLD=[10, 11]), prices(2, NEW=[12]))
    with loader.workspace.engine.begin() as connection:
        connection.exec_driver_sql(
            "CREATE TABLE held (id integer REFERENCES trackline.securities); "
            "INSERT INTO held SELECT id FROM trackline.securities"
        )
    loader.load(actions((2, "OLD", "rename", "NEW")))
    picture = loader.picture(4)
    assert (picture["labels"], picture["actions"]) == (
        [["NEW"], ["OLD", "NEW"]],
        [(DAYS[3], 0, "merger", 1, None, 1)],
    )
