"""Flex reports and FIX logs as brokers write them, each with the books that it should lead to."""

from decimal import Decimal
from pathlib import Path

import pytest

from tests.jobs.brokers.account import AAA, BBB, TUESDAY, WEDNESDAY, report

CASES = Path(__file__).with_name("cases")
FLEX = (
    "Symbol,Buy/Sell,Quantity,TradePrice,IBCommission,TradeDate,TradeID,IBExecID,OrigTradeID,"
    "OrderReference,LevelOfDetail"
)
BOUGHT = "AAA,BUY,100,50,-1,20240305,501,0001.01,,,EXECUTION"
BUST = "AAA,BUY (Ca.),-100,50,1,20240305,,,501,,EXECUTION"
POSITIONS = "ReportDate,Symbol,Quantity,LevelOfDetail"
FILL = "17=1001|150=F|55=AAA|54=1|32=100|31=50"
RIGHT = {
    "fix-calculated-commission": ({"AAA": 100}, "194995.50"),
    "fix-cancel-of-reused-id": ({"AAA": 100}, "194999.00"),
    "fix-negative-commission": ({"AAA": 100}, "195000.20"),
    "fix-replaced-order": ({"AAA": 160}, "191998.00"),
    "fix-reused-exec-id": ({"AAA": 100, "BBB": 200}, "189998.00"),
    "fix-reused-id-clears-quarantine": ({"BBB": 200}, "194999.00"),
    "flex-basket-tag": ({"AAA": 100}, "194999.00"),
    "flex-cancelled-trade": ({}, "200000.00"),
    "flex-order-and-executions": ({"AAA": 200}, "189990.00"),
    "flex-rebate": ({"AAA": 100, "BBB": 200, "CCC": 50}, "184998.20"),
    "flex-share-class": ({"BRK.B": 10}, "195999.00"),
    "flex-summary-and-lots": ({"AAA": 200}, "189999.00"),
}


def lines(case, name):
    return (CASES / case / name).read_bytes().splitlines()


def charges(office):
    return [
        str(amount)
        for (amount,) in office.rows("SELECT commission FROM ops.fills ORDER BY date, symbol, fill_id")
    ]


@pytest.mark.parametrize("case", sorted(folder.name for folder in CASES.iterdir()))
def test_each_case_gives_the_right_books_and_is_no_news_a_second_time(office, case):
    files, (positions, cash) = sorted((CASES / case).iterdir()), RIGHT[case]
    for file in files:
        office.load(file)
    assert {
        (result.changed, result.held) for result in (office.load(file, again=True) for file in files)
    } == {(0, 0)}
    assert office.close() == (positions, Decimal(cash))
    assert ["UNKNOWN" in reason for reason in office.held()] == [True] * case.endswith("quarantine")
    assert (
        office.rows("SELECT * FROM ops.fills WHERE order_id IS NULL")
        == office.rows("SELECT * FROM ops.breaks")
        == []
    )


@pytest.mark.parametrize("turns", [(0, 1, 1), (1, 0), (0, 1, 0)])
def test_a_calculated_commission_may_come_late_early_or_twice(office, turns):
    messages = lines("fix-calculated-commission", "reports.fix")
    for turn in turns:
        office.load(messages[turn], again=True)
    assert (charges(office), office.held()) == (["4.50"], [])


def test_a_calculated_commission_is_a_total_and_an_old_one_resent_changes_nothing(office):
    first, second = (report(f"17=B{total}|150=B|39=B|14=200|12={total}") for total in (4.5, 5))
    office.load(report(f"{FILL}|12=1"), report(f"{FILL}|12=1".replace("1001", "1002")), first)
    assert charges(office) == ["1.00", "3.50"]
    office.load(second), office.load(first)
    assert charges(office) == ["1.00", "4.00"]


def test_a_cancel_sent_a_day_later_withdraws_the_fill_that_it_describes(office):
    for name in ("1-tuesday.fix", "2-wednesday.fix"):
        office.load(CASES / "fix-reused-exec-id" / name)
    office.load(report("17=1002|19=1001|150=H|55=AAA|54=1|60=20240306-15:00:00"))
    assert (office.shares(), office.held()) == ({"BBB": 200}, [])


def test_a_cancel_waits_for_its_own_fill_and_leaves_a_namesake_alone(office):
    fill, cancel = lines("fix-cancel-of-reused-id", "2-wednesday.fix")
    office.load(report(FILL)), office.load(cancel)
    assert (office.shares(), len(office.held())) == ({"AAA": 100}, 1)
    office.load(fill)
    assert (office.shares(), office.held()) == ({"AAA": 100}, [])


def test_one_order_may_reuse_an_id_and_a_possible_duplicate_is_booked_once(office):
    office.load(report(FILL), report(FILL, WEDNESDAY), report(f"43=Y|{FILL}"))
    office.load(report("17=7|19=1001|150=G|32=90|31=50"))
    assert office.rows("SELECT shares FROM ops.fills ORDER BY date") == [(90,), (100,)]


def test_a_correction_without_a_trade_date_leaves_the_fill_on_its_day(office):
    office.load(report(FILL), report("17=7|19=1001|150=G|32=90|31=50|60=20240306-15:00:00", None))
    assert office.rows("SELECT date::text, shares FROM ops.fills") == [(TUESDAY, 90)]


def test_another_funds_fill_with_the_same_id_clears_nothing(office):
    office.configure(other="")
    office.load(report(FILL, order="UNKNOWN"), fund="core")
    office.load("fill_id,date,symbol,side,shares,price", f"1001,{TUESDAY},AAA,BUY,100,50", fund="other")
    assert (office.shares("other"), len(office.held())) == ({"AAA": 100}, 1)


@pytest.mark.parametrize("turns", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0)])
def test_replacements_and_their_fills_may_come_in_any_order_of_files(office, turns):
    messages = lines("fix-replaced-order", "reports.fix")
    for turn in turns:
        office.load(messages[turn])
    assert office.rows("SELECT order_id, sum(shares) FROM ops.fills GROUP BY 1") == [(AAA, 160)]
    assert office.held() == []


def test_two_orders_may_be_replaced_under_one_id(office):
    office.load(report(f"41={AAA}|150=5", order="R1"), report(f"41={BBB}|150=5", WEDNESDAY, "R1"))
    office.load(report(FILL, WEDNESDAY, "R1"), report("17=2|150=F|55=BBB|32=7|31=25", WEDNESDAY, "R1"))
    assert office.rows("SELECT order_id, shares FROM ops.fills ORDER BY 1") == [(AAA, 100), (BBB, 7)]


@pytest.mark.parametrize(
    "files",
    [
        [[BUST, BOUGHT]],
        [[BUST], [BOUGHT]],
        [["AAA,SELL,-100,50,-1,20240305,501,0001.01,,,"], ["AAA,SELL (Ca.),100,50,1,20240305,502,,501,,"]],
        [[BOUGHT], [BUST.replace("501", "")]],
        [[BOUGHT.replace("501", "")], [BUST], [BUST, BUST]],
    ],
    ids=["same file", "bust first", "sale", "no OrigTradeID", "no TradeID"],
)
def test_a_flex_bust_finds_its_trade_and_spoils_no_other(office, files):
    for rows in files:
        office.load(FLEX, *rows, "BBB,BUY,200,25,-1,20240305,600,0002.01,,,EXECUTION")
    assert (office.shares(), charges(office), office.held()) == ({"BBB": 200}, ["1.00"], [])


@pytest.mark.parametrize(
    "rows",
    [
        [BOUGHT, BUST, "AAA,BUY,90,50,-1,20240305,502,0001.02,501,,EXECUTION"],
        [BOUGHT, "AAA,BUY,90,50,-1,20240305,502,0001.02,501,,EXECUTION", BUST],
        [BOUGHT, BUST, BOUGHT.replace("100", "90")],
        [
            f"AAA,BUY,{shares},50,-1,20240305,,0000e0d5.65e6a1b2.01.0{n},,,"
            for n, shares in ((1, 100), (2, 90))
        ],
    ],
    ids=["bust then correction", "correction then bust", "same ids again", "next execution id"],
)
def test_a_flex_correction_stands_row_by_row_and_as_a_report_that_grows(office, rows):
    for end in range(1, len(rows) + 1):
        office.load(FLEX, *rows[:end])
    assert office.load(FLEX, *rows, again=True).changed == 0
    assert (office.shares(), office.held()) == ({"AAA": 90}, [])


def test_an_orders_total_books_alone_but_never_beside_its_executions(office):
    header, total, *executions = lines("flex-order-and-executions", "trades.csv")
    office.load(header, total)
    office.load(header, *executions)
    assert (office.shares(), len(office.held())) == ({"AAA": 200}, 2)


def test_a_total_after_its_executions_is_known_and_other_levels_are_counted_as_skipped(office):
    header, total, *executions = lines("flex-order-and-executions", "trades.csv")
    result = office.load(
        header, *executions, ",,200,,,,,,,,ASSET_SUMMARY", "AAA,BUY,80,49,,20240201,,,,,CLOSED_LOT"
    )
    assert result.notes == ("skipped 2 rows giving the same shares at another level of detail (lines 4, 5)",)
    office.load(header, total)
    assert (office.shares(), office.held()) == ({"AAA": 200}, [])


def test_rebates_keep_their_sign_even_alone_or_after_a_wait(office):
    office.load(CASES / "flex-rebate/trades.csv")
    office.load(FLEX, "CCC,BUY,500,100,0.3,20240305,504,0004.01,,,EXECUTION")
    office.decide("accept")
    assert charges(office) == ["1.00", "-0.20", "1.00", "-0.30"]


@pytest.mark.parametrize(
    ("rows", "breaks"), [(("120,LOT", "80,LOT"), []), (("190,SUMMARY", "200,LOT"), [(200, 190)])]
)
def test_lots_alone_are_summed_and_a_true_difference_is_a_break(office, rows, breaks):
    office.load(CASES / "flex-summary-and-lots/1-trades.csv")
    assert office.load(POSITIONS, *(f"20240305,AAA,{row}" for row in rows)).changed
    office.close()
    assert office.rows("SELECT books, broker FROM trackline.breaks") == breaks


def test_another_spelling_does_not_let_shares_count_twice_and_an_undated_statement_is_read(office):
    office.load(POSITIONS, "20240305,BRK B,200,SUMMARY", "2024-03-05,brk.b,200,Lot")
    assert office.rows("SELECT amount FROM trackline.statements") == [(200,)]
    office.load("Symbol,Quantity,LevelOfDetail", "AAA,5,SUMMARY", "AAA,5,LOT")
    assert office.rows("SELECT cells ->> 'statement_rows' FROM ops.quarantine") == [("1",)]


def test_open_positions_are_known_with_all_their_columns(office):
    header = "ClientAccountID,Symbol,ReportDate,Quantity,MarkPrice,PositionValue,Side,LevelOfDetail,Weight"
    result = office.load(header, "U1,BRK/B,20240305,10,400,4000,Long,SUMMARY,0.0")
    assert (result.kind, office.rows("SELECT amount FROM trackline.statements WHERE security_id > 0")) == (
        "positions",
        [(10,)],
    )
