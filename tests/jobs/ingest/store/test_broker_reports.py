"""What becomes of the broker's rows: corrections, quarantine, accounts, endings and orders."""

from datetime import date
from pathlib import Path

import pytest

from db import migrations
from jobs.ingest.readers.direct import read_rows
from jobs.ingest.store.context import LoadContext, records
from jobs.ingest.store.routing import own_rows
from jobs.workspace import Workspace
from schemas.errors import InputError
from tests.jobs.brokers.account import AAA, BBB, TUESDAY, WEDNESDAY, office, opened, report  # noqa: F401

# ruff: noqa: F811

HEADER = "fill_id,order_id,date,shares,price,status,replaces"
TRADES = "account,date,symbol,side,shares,price"
STATEMENT = "account,date,symbol,shares"
OURS, THEIRS = f"U1,{TUESDAY},AAA,BUY,10,50", f"U2,{TUESDAY},BBB,BUY,20,25"


def fill(shares, fill_id="F1", status="", replaces="", *, price=50, day=TUESDAY, order=AAA):
    return f"{fill_id},{order},{day},{shares},{price},{status},{replaces}"


def endings(office):
    return office.rows("SELECT order_id, ending, filled_shares, reason FROM ops.order_reports ORDER BY 1, 2")


def statement(office):
    return office.rows("SELECT symbol, amount FROM trackline.statements ORDER BY 1")


# Corrections


def test_a_fill_corrected_back_in_the_same_bytes_stands_and_that_is_said(office):
    office.load(HEADER, fill(100))
    results = [office.load(HEADER, fill(shares, status="corrected")) for shares in (49, 50, 49, 49)]
    assert office.shares() == {"AAA": 49}
    assert "corrected back to 49" in results[2].notes[0]
    assert [result.repeated for result in results] == [False, False, False, True]


def test_a_correction_with_its_own_id_is_applied_once(office):
    office.load(HEADER, fill(100))
    for shares, name in ((49, "C1"), (50, "C2"), (49, "C1")):
        office.load(HEADER, fill(shares, name, "corrected", "F1"), again=True)
    assert office.shares() == {"AAA": 50}
    office.load(HEADER, fill(49, "C3", "corrected", "F1"))
    assert office.shares() == {"AAA": 49}


def test_a_log_that_grows_is_followed_and_an_old_copy_of_it_is_not(office):
    log = [fill(100), *(fill(shares, status="corrected") for shares in (49, 50, 49))]
    office.load(HEADER, *log[:3])
    assert "for a resend" in office.load(HEADER, *log[:2]).notes[0]
    assert office.shares() == {"AAA": 50}
    assert [office.load(HEADER, *log, again=True).changed for _ in range(2)] == [1, 0]
    assert office.shares() == {"AAA": 49}


def test_a_held_correction_does_not_undo_a_later_one(office):
    office.load(HEADER, fill(100), fill(900, "F2"))
    office.load(HEADER, fill(200, status="corrected"))
    office.load(HEADER, fill(90, "C1", "corrected", "F1"), fill(900, "F2", "cancelled"))
    assert (office.shares(), ["corrected since" in reason for reason in office.held()]) == (
        {"AAA": 90},
        [True],
    )


def test_outside_fix_an_id_on_another_day_is_a_doubt_only_for_the_same_security(office):
    office.load(HEADER, fill(100))
    office.load(HEADER, fill(100, day=WEDNESDAY), fill(5, day=WEDNESDAY, order=BBB, price=25))
    assert (office.shares(), len(office.held())) == ({"AAA": 100, "BBB": 5}, 1)


# Quarantine


def test_an_overfill_and_each_twin_can_be_accepted(office):
    office.load(HEADER, fill(1000), fill(1000, "F2"), fill(5, "F3", order=BBB, price=25))
    office.load("date,symbol,side,shares,price", *[f"{TUESDAY},BBB,BUY,5,25"] * 2)
    assert office.at_stake() == [("AAA", 50_000), ("BBB", 125), ("BBB", 125)]
    for _ in range(3):
        office.decide("accept")
    assert (office.shares(), office.held(), office.at_stake()) == ({"AAA": 2000, "BBB": 15}, [], [])


@pytest.mark.parametrize(
    ("news", "standing"),
    [
        (fill(600, "X", "cancelled", "F1"), [("F2", 600)]),
        (fill(600, "X", "cancelled", "F2"), [("F1", 600)]),
        (fill(400, "F2", "corrected"), [("F1", 600), ("F2", 400)]),
        (fill(400, "F2"), [("F1", 600), ("F2", 400)]),
    ],
)
def test_an_overfill_leaves_quarantine_when_the_broker_explains_it(office, news, standing):
    office.load(HEADER, fill(600), fill(600, "F2"))
    result = office.load(HEADER, news)
    assert office.rows("SELECT fill_id, shares FROM ops.fills ORDER BY 1") == standing
    assert (office.held(), result.changed, result.held) == ([], 1, 0)


def test_a_changed_repeat_stays_held_when_the_first_report_comes_again(office):
    for shares in (10, 11, 10):
        result = office.load(HEADER, fill(shares), again=True)
    assert (office.shares(), len(office.held()), result.changed) == ({"AAA": 10}, 1, 0)
    office.decide("accept")
    assert office.shares() == {"AAA": 11}


def test_the_copy_of_a_busted_fill_does_not_bring_it_back_nor_does_a_rejected_one(office):
    office.load(HEADER, fill(600), fill(500, "F2"))
    office.decide("reject")
    office.load("date,symbol,side,shares,price", f"{TUESDAY},AAA,BUY,600,50")
    office.load(HEADER, fill(600, status="cancelled"))
    assert (office.shares(), len(office.held())) == ({}, 1)


def test_unreadable_fills_are_at_stake_until_they_come_whole(office):
    whole = report("17=9|150=F|55=AAA|54=1|32=100|31=50")
    office.load(whole[:-9])
    office.load(HEADER, fill(20, order=BBB, price=""), fill(20, "F2", "cancelled", order=BBB, price=25))
    assert office.at_stake() == [("AAA", 5000), ("BBB", 500), ("BBB", 0)]
    office.load(whole), office.load(HEADER, fill(20, order=BBB, price=25))
    assert office.at_stake() == [("BBB", 0)]


def test_fills_that_were_held_before_the_upgrade_are_at_stake_too(office):
    office.load(HEADER, fill(2000), fill("many", "F2", order=BBB))
    office.load("date,symbol,side,shares,price", f"{TUESDAY},CCC,BUY,600,100", f"{TUESDAY},ZZZ,SELL,1,5")
    script = (Path(migrations.__file__).parent / "versions/0002/20_brokers.sql").read_text()
    office.rows(
        "DELETE FROM trackline.held_fills;" + script[script.index("INSERT INTO trackline.held_fills") :]
    )
    assert set(office.at_stake()) == {("AAA", 100_000), ("BBB", 0), ("CCC", 60_000), (None, 0)}


def test_a_log_without_line_breaks_holds_the_right_message(office):
    office.load(report("17=1|150=F|32=5000|31=50") + report("17=2|150=F|32=10|31=50"))
    assert (office.shares(), office.at_stake()) == ({"AAA": 10}, [("AAA", 250_000)])


def test_the_overfill_check_counts_in_the_shares_of_the_order(office):
    office.load(HEADER, fill(400), fill(1200, "F2", price=25, day=WEDNESDAY))
    assert len(office.held()) == 1
    office.load("date,symbol,type,value", f"{WEDNESDAY},AAA,split,2")
    assert (office.shares(), office.held()) == ({"AAA": 1600}, [])
    office.load(HEADER, fill(2, "F3", price=25, day=WEDNESDAY))
    assert "would make it 1001;" in office.held()[0]


# Accounts


@pytest.mark.parametrize("options", [{}, {"fund": "core"}])
def test_another_accounts_trade_is_never_booked_here(office, options):
    office.configure('files.account = "U1"')
    office.load(TRADES, OURS, THEIRS, **options)
    assert "no fund has account U2" in office.decide("accept", expect=2)
    assert (office.shares(), len(office.held()), office.at_stake()) == ({"AAA": 10}, 1, [])
    office.configure('files.account = "U1"', other='files.account = "u2"')
    office.decide("accept")
    assert (office.shares(), office.shares("other")) == ({"AAA": 10}, {"BBB": 20})


def test_statements_and_flows_go_to_the_fund_of_their_account(office):
    office.configure('files.account = "U1"', other='files.account = "U2"')
    office.load(
        STATEMENT, *(f"U{n},{TUESDAY},{name},{n}" for n in (1, 2, 3) for name in ("AAA", "BBB")), fund="core"
    )
    office.load("Account Number,date,amount", *(f"U{n},{TUESDAY},{n}" for n in (1, 2, 3)), fund="core")
    for table, amount, times in (("statements", "amount", 2), ("transfers", "cash", 1)):
        query = f"SELECT name, {amount} FROM trackline.{table} x JOIN trackline.funds f ON f.id = fund_id"
        assert office.rows(f"{query} WHERE date = '{TUESDAY}' ORDER BY 1") == sorted(
            [("core", 1), ("other", 2)] * times
        )
    assert len(office.held()) == 2


def test_a_fund_that_states_no_account_takes_only_one(office):
    office.load(TRADES, OURS, THEIRS, f",{TUESDAY},CCC,BUY,1,100", fund="core")
    assert (office.shares(), len(office.held()), office.at_stake()) == ({}, 3, [])
    office.load(TRADES, OURS)
    office.load(TRADES, THEIRS.replace("20,", "21,"))
    assert (office.shares(), len(office.held())) == ({"AAA": 10}, 3)


def test_a_held_fill_of_the_only_account_is_the_funds(office):
    office.load(TRADES, OURS.replace(",10,", ",2000,"))
    assert office.at_stake() == [("AAA", 100_000)]


def test_an_order_id_does_not_overrule_the_account(office):
    office.configure('files.account = "U1"', other='files.account = "U2"')
    office.load(*(report(f"1=U{n}|17={n}|150=F|32={n}|31=50") for n in (1, 2, 3)))
    assert (office.shares(), office.shares("other"), len(office.held())) == ({"AAA": 1}, {}, 2)


def test_two_funds_on_one_account_are_told_apart_by_order_or_by_name(office):
    office.configure('files.account = "U1"', other='files.account = "U1"')
    office.load(report("1=U1|17=1|150=F|32=1|31=50"))
    office.load(TRADES, OURS)
    assert "share account U1" in office.held()[0]
    office.load(TRADES, OURS, fund="other")
    assert (office.shares(), office.shares("other"), office.held()) == ({"AAA": 1}, {"AAA": 10}, [])


def test_one_funds_rows_are_picked_from_a_statement(office):
    (path := office.workspace.root / "positions.csv").write_text(
        "account,symbol,shares\nU1,AAA,1\nU2,AAA,2\n"
    )

    def pick():
        settings = Workspace(office.workspace.root).settings
        with office.workspace.engine.begin() as connection:
            load = LoadContext(connection=connection, settings=settings, load_id=0, default_fund="core")
            return [row["shares"] for row in own_rows(load, "core", records(read_rows(path, "positions")))]

    with pytest.raises(InputError, match=r"line 2.*set files\.account"):
        pick()
    office.configure('files.account = "U2"')
    assert pick() == [2]


@pytest.mark.parametrize(
    "bad", [f"U1,{TUESDAY},BBB,many", "U1,,BBB,2", f"U1,{TUESDAY},BBB,2,000", "U1,Tue,BBB,2"]
)
def test_a_statement_with_a_bad_row_is_held_whole_until_it_comes_again(office, bad):
    good = [f"U1,{TUESDAY},AAA,1", f"U1,{TUESDAY},CCC,3"]
    office.load(STATEMENT, good[0], bad, good[1])
    assert any("incomplete without line 3" in reason for reason in office.held())
    for (entry,) in office.rows("SELECT id FROM ops.quarantine"):
        office("quarantine", "accept", entry, expect=2)
    assert statement(office) == []
    office.load(STATEMENT, *good, f"U1,{TUESDAY},BBB,2")
    assert (statement(office), office.held()) == ([("AAA", 1), ("BBB", 2), ("CCC", 3)], [])


def test_another_accounts_bad_row_spoils_nothing_and_a_held_statement_is_accepted_whole(office):
    office.configure('files.account = "U9"')
    office.load(STATEMENT, f"U2,{TUESDAY},AAA,many", f"U1,{TUESDAY},AAA,1", f"U1,{TUESDAY},CCC,3")
    office.decide("reject")
    office.configure('files.account = "U1"')
    office.decide("accept")
    assert statement(office) == [("AAA", 1), ("CCC", 3)]


# Orders


def test_fix_endings_are_stored_once_with_their_quantity_and_text(office):
    log = [
        report("150=3|39=3|14=400"),
        report("150=B|39=B|14=400"),
        report("150=8|39=8|14=0|58=halted", order=BBB),
    ]
    assert [office.load(*log, again=True).changed for _ in range(2)] == [2, 0]
    assert endings(office) == [(AAA, "done_for_day", 400, None), (BBB, "rejected", 0, "halted")]


def test_only_the_end_of_an_orders_latest_id_is_its_end(office):
    office.load(
        report("150=4|39=4"),
        report(f"41={AAA}|150=5|39=0", order="R1"),
        report("41=R1|150=8|39=8", order="R2"),
    )
    assert (endings(office), office.held()) == ([], [])
    office.load(report("41=R1|150=4|39=4|14=0", order="C1"))
    assert endings(office) == [(AAA, "cancelled", 0, None)]


def test_a_list_of_statuses_ends_orders_and_a_cancelled_fill_is_still_a_bust(office):
    office.load(HEADER, fill(100), fill(100, status="cancelled"))
    assert (office.shares(), endings(office)) == ({}, [])
    rows = (
        f"{AAA},{TUESDAY},Cancelled,0",
        f"{BBB},{TUESDAY},Done for day,",
        f"{BBB},{TUESDAY},Pending Cancel,",
    )
    result = office.load("order_id,date,status,Filled Quantity", *rows)
    assert result.notes == ("skipped 1 row with neither a trade nor an ending (line 4)",)
    assert endings(office) == [(AAA, "cancelled", 0, None), (BBB, "done_for_day", None, None)]
    office.load(HEADER, fill(100, "", "expired"))
    assert "a row of its own" in office.held()[0]


@pytest.mark.parametrize(
    ("state", "day", "order"),
    [
        ("unsettled", date(2024, 3, 18), AAA),
        ("settled", date(2024, 3, 18), None),
        ("withdrawn", TUESDAY, None),
    ],
)
def test_a_fill_without_an_id_goes_to_an_unsettled_order_however_old(office, state, day, order):
    office.set_state(AAA, state)
    office.load("date,symbol,side,shares,price", f"{day},AAA,BUY,5,50")
    assert office.rows("SELECT order_id FROM ops.fills") == [(order,)]


@pytest.mark.parametrize("state", ["awaiting_approval", "queued", "withdrawn"])
def test_news_of_an_order_that_never_left_is_held(office, state):
    office.set_state(AAA, state)
    office.load(HEADER, fill(5), f",{AAA},{TUESDAY},,,expired,")
    assert (["never left" in reason for reason in office.held()], office.at_stake()) == (
        [True] * 2,
        [("AAA", 250)],
    )
    office.decide("accept")
    assert (office.shares(), endings(office)) == ({"AAA": 5}, [])


def test_a_fill_may_name_either_ticker_of_a_restated_order(office):
    office.rows(f"UPDATE trackline.orders SET sent_symbol = 'NEW' WHERE order_id = '{AAA}'")
    office.load(*(report(f"17={name}|150=F|55={name}|32=1|31=50") for name in ("AAA", "NEW", "BBB")))
    assert (office.shares(), len(office.held())) == ({"AAA": 2}, 1)
