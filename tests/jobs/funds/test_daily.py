"""The daily run through the command, on real Postgres."""

import json
import shutil
from pathlib import Path

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from db.invariants import violations
from jobs.funds.orders import delivery
from tests.office import FUND, INCEPTION

END = "2021-06-03"
BUSY = "management_fee = 0.004\ntriggers = {idle_cash = 0.0005, drift = 0.02, cooldown_days = 2}\n"


def rows(market, kind):
    header, *lines = next(file for file in market.files if file.stem == kind).read_text().splitlines()
    return header, lines


def deliver(office, market, kind, keep, name=None):
    header, lines = rows(market, kind)
    if kept := [line for line in lines if keep(line)]:
        (office.workspace.inbox / f"{name or kind}.csv").write_text("\n".join([header, *kept]))


def test_day_by_day_catch_up_and_a_repeat_give_the_same_books_and_bytes(make_office, small_market):
    at_once, daily = make_office(BUSY), make_office(BUSY, market=False)
    at_once.run(END)
    books, files = at_once.books(), at_once.files()

    for kind in ("weights", "securities", "members"):
        deliver(daily, small_market, kind, lambda line: True)
    previous = ""
    for day in (str(day) for day in small_market.days if INCEPTION <= str(day) <= END):
        for kind in ("prices", "actions"):
            deliver(
                daily, small_market, kind, lambda line, a=previous, b=day: a < line[:10] <= b, f"{kind}-{day}"
            )
        assert f"1 day booked, through {day}" in daily("run")
        previous = day
    assert len({row[2] for row in books[5]}) >= 3, "triggers should have fired"
    assert (daily.books(), daily.files()) == (books, files)

    for file in small_market.files:
        shutil.copy2(file, at_once.workspace.inbox)
    assert "0 days booked" in at_once.run(END)
    assert (at_once.books(), at_once.files()) == (books, files)


def test_changing_prices_after_a_day_changes_nothing_up_to_it(make_office, small_market):
    plain, changed = make_office(), make_office()
    header, lines = rows(small_market, "prices")
    cells = [line.split(",") for line in lines]
    for number, row in enumerate(cells):
        if row[0] > "2021-05-28":
            row[2] = f"{float(row[2]) * (0.8 + number % 7 / 10):.2f}"
    (changed.workspace.inbox / "prices.csv").write_text("\n".join([header, *map(",".join, cells)]))
    plain("run"), changed("run")

    early = "SELECT date, symbol, shares, value FROM ops.positions WHERE date {} '2021-05-28' ORDER BY 1, 2"
    assert plain.sql(early.format("<=")) == changed.sql(early.format("<="))
    assert plain.sql(early.format(">")) != changed.sql(early.format(">"))
    assert plain.files()["core/2021-05-28.csv"] == changed.files()["core/2021-05-28.csv"]


def test_each_day_logs_one_tracking_event_with_its_context(make_office, cli):
    office = make_office()
    events = [
        json.loads(line)
        for line in cli(office.workspace, "run", "--through", "2021-05-07").stderr.splitlines()
    ]
    days = [event for event in events if event["event"] == "fund.tracking"]
    assert [event["trading_day"][-2:] for event in days] == ["03", "04", "05", "06", "07"]
    assert {(event["fund"], event["job"], event["run_id"]) for event in days} == {
        ("core", "daily", office.value("SELECT DISTINCT run_id FROM ops.runs"))
    }
    assert days[-1]["tracking_error"] == float(
        office.value("SELECT tracking_error FROM ops.tracking WHERE periods = 4")
    )


@pytest.mark.parametrize(
    ("old", "new", "code", "words"),
    [
        ("holdings", "holding", 2, ["'holding'", "'holdings'"]),
        ('"SIMX"', '"SIMY"', 1, ["benchmark SIMY has no levels"]),
        (INCEPTION, "2021-01-06", 1, ["history"]),
        (INCEPTION, "2020-06-01", 1, ["too little history", "2021-01-04"]),
        ("holdings = 6", "holdings = 6, max_weight = 0.02", 1, ["holdings", "max_weight"]),
        ("cash = 1_000_000", 'cash = 5\nopening_positions = "none.csv"', 2, ["none.csv"]),
    ],
)
def test_a_fund_that_cannot_open_says_why_books_nothing_and_opens_once_mended(
    make_office, old, new, code, words
):
    office = make_office()
    office.change(old, new)
    message = office.run(END, expect=code)
    assert all(word in message for word in words), message
    assert (office.sql("SELECT * FROM ops.nav"), office.files()) == ([], {})
    office.change(new, old)
    office.run(END)
    assert office.sql("SELECT status FROM ops.rebalances") == [("issued",)] * 2
    assert "Nothing needs a person" in office("status")


def test_a_run_without_prices_says_so(make_office):
    assert "no prices are loaded" in make_office(market=False)("run", expect=1)


def test_a_fund_waits_for_a_benchmark_level_that_is_late(make_office, small_market):
    office = make_office()
    deliver(office, small_market, "prices", lambda line: "SIMX" not in line or line[:10] <= "2021-05-05")
    assert "SIMX has no level from 2021-05-06 on" in office.run("2021-05-07", expect=1)
    deliver(office, small_market, "prices", lambda line: "SIMX" in line, "levels")
    assert "2 days booked" in office.run("2021-05-07")


def test_one_funds_failure_does_not_stop_another(make_office):
    office = make_office(f"[funds.other]{FUND}")
    office.change('[funds.core]\nbenchmark = "SIMX"', '[funds.core]\nbenchmark = "NONE"')
    office.run(END, expect=1)
    core, other = json.loads(office("status", "--json"))["funds"]
    assert (core["last_day"], other["last_day"], other["next_rebalance"]) == (None, END, "2021-06-30")
    assert "NONE" in core["attention"][0]
    assert other["nav"] == float(office.value(f"SELECT nav FROM ops.nav WHERE date = '{END}'"))


def test_a_blocked_rebalance_is_stored_fails_the_run_and_clears(make_office):
    office = make_office()
    office.run("2021-05-27")
    office.change("holdings = 6", "holdings = 6, max_weight = 0.1")
    assert "max_weight" in office.run("2021-05-28", expect=1)
    assert "rebalance_blocked" in office("status")
    office.change("max_weight = 0.1", "max_weight = 0.2")
    office.run("2021-06-01")
    assert office.sql("SELECT date, status FROM ops.rebalances ORDER BY 1")[1:] == [
        ("2021-05-28", "blocked"),
        ("2021-06-01", "issued"),
    ]
    assert "strategy.max_weight from 0.1 to 0.2" in office("explain", "core", "2021-06-01")
    assert "against 20.00%, by drift" in office("status")
    assert office.sql('SELECT "check" FROM ops.health WHERE NOT ok') == [("limits",)]


@pytest.mark.parametrize(("old", "new"), [("1_000_000", "2_000_000"), (INCEPTION, "2021-05-04")])
def test_a_change_that_would_rewrite_the_past_is_refused(make_office, old, new):
    office = make_office()
    office.run("2021-05-05")
    office.change(old, new)
    assert "rewrite the past" in office.run(END, expect=2)
    assert office.value("SELECT max(date) FROM ops.nav") == "2021-05-05"


def test_a_late_dividend_is_restated_under_the_settings_of_its_day(make_office):
    late, timely = make_office("withholding = 0.1"), make_office("withholding = 0.1")
    late.run("2021-05-12"), timely.run(INCEPTION)
    dividend = "date,symbol,type,value", f"2021-05-10,{late.orders()[0]['symbol']},special_dividend,0.5"
    timely.send(*dividend)
    timely.run("2021-05-12")
    late.send(*dividend)
    for office in (late, timely):
        office.change("0.1", "0.3")
        office.run(END)
    assert (late.books(), late.files()) == (timely.books(), timely.files())
    assert late.sql("SELECT min(date), max(date) FROM ops.restatements WHERE nav_after > nav_before") == [
        ("2021-05-10", "2021-05-12")
    ]


def test_a_late_split_restates_the_paper_order_that_was_waiting_for_a_price(make_office, small_market):
    office = make_office(market=False)
    deliver(office, small_market, "prices", lambda line: line[:10] <= INCEPTION)
    deliver(office, small_market, "actions", lambda line: line[:10] <= INCEPTION)
    office("run")
    order = office.orders()[0]
    header, lines = rows(small_market, "prices")

    def send_closes(day):
        cells = [line.split(",") for line in lines if line.startswith(day)]
        for row in cells:
            row[2] = f"{float(row[2]) / 4:.2f}" if row[1] == order["symbol"] else row[2]
        office.send(header, *map(",".join, cells))

    send_closes("2021-05-04")
    office("run")
    office.send("date,symbol,type,value", f"2021-05-04,{order['symbol']},split,4")
    send_closes("2021-05-05")
    office("run")
    filled = int(office.value(f"SELECT shares FROM ops.fills WHERE symbol = '{order['symbol']}'"))
    assert filled == pytest.approx(4 * int(order["shares"]), rel=0.1)


def test_a_corrected_price_restates_its_day_and_leaves_the_orders(make_office):
    office = make_office()
    office.run("2021-05-12")
    files, order = office.files(), office.orders()[0]
    office.send("date,symbol,close", f"2021-05-10,{order['symbol']},{order['reference_price']}")
    office.run("2021-05-12")
    assert office.sql("SELECT date FROM ops.restatements WHERE nav_before <> nav_after") == [("2021-05-10",)]
    assert office.files() == files


def test_a_fund_opens_with_positions_from_a_file(make_office, small_market):
    office = make_office('opening_positions = "opening.csv"')
    symbol = small_market.symbols[0]
    (office.workspace.root / "opening.csv").write_text(f"symbol,shares\n{symbol},1000\n")
    office.run("2021-05-04")
    close = float(
        office.value(f"SELECT close FROM ops.prices WHERE symbol = '{symbol}' AND date = '{INCEPTION}'")
    )
    assert float(office.value(f"SELECT nav FROM ops.nav WHERE date = '{INCEPTION}'")) == pytest.approx(
        1e6 + 1000 * close
    )


def test_a_collected_file_is_not_written_again_even_after_a_crash(make_office, monkeypatch):
    office = make_office("files = {formats = []}")
    real = delivery.move_files

    def crash_after_the_rename(connection, fund, day, names, state):
        if names and state == "delivered":
            raise KeyboardInterrupt
        real(connection, fund, day, names, state)

    with monkeypatch.context() as patch:
        patch.setattr(delivery, "move_files", crash_after_the_rename)
        office.run(INCEPTION, expect=130)
    (office.workspace.orders / "core" / f"{INCEPTION}.csv").unlink()
    office.run(INCEPTION)
    assert (office.files(), office.value("SELECT status FROM ops.order_files")) == ({}, "delivered")


def test_files_wait_while_their_folder_cannot_be_written(make_office):
    office = make_office()
    Path(office.workspace.orders).write_text("in the way")
    assert "stays queued" in office.run(END, expect=1)
    office.workspace.orders.unlink()
    office.run(END)
    assert sorted(name for name in office.files() if name.endswith(".csv")) == [
        "core/2021-05-03.csv",
        "core/2021-05-28.csv",
    ]
    assert "Nothing needs a person" in office("status")


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE trackline.ledger SET cash = cash + 1",
        "DELETE FROM trackline.ledger",
        "UPDATE trackline.orders SET shares = 1",
        "UPDATE trackline.fills SET price = 1",
        "UPDATE trackline.positions SET shares = -shares, value = -value",
        "UPDATE trackline.valuations SET nav = 'NaN'",
        "INSERT INTO trackline.ledger (fund_id, date, kind, reference, reason, shares, cash)"
        " SELECT fund_id, date, kind, reference, reason, 0, cash FROM trackline.ledger",
    ],
)
def test_postgres_refuses_a_bad_state(make_office, statement):
    office = make_office()
    office.run("2021-05-04")
    with (
        office.workspace.engine.connect() as connection,
        pytest.raises(DBAPIError, match=r"append-only|violates"),
    ):
        connection.execute(text(statement))


def test_each_invariant_notices_its_own_damage(make_office):
    office = make_office()
    office.run("2021-05-05")
    copy = "INSERT INTO trackline.ledger"
    copy += " (fund_id, date, kind, reference, reason, shares, cash, restatement_id, reverses)"
    restatement = "INSERT INTO trackline.restatements (fund_id, reason) SELECT id, '' FROM trackline.funds; "
    entry = "SELECT fund_id, date, kind, reference, '', 0, 1, (SELECT id FROM trackline.restatements), {}"
    entry += " FROM trackline.ledger WHERE kind = 'opening'"
    damages = {
        "cash is not": "UPDATE trackline.valuations SET cash = cash + 1, accrued = -1",
        "cash plus accrued is not": "UPDATE trackline.valuations SET accrued = 1, nav = nav + 1",
        "NAV is not": "UPDATE trackline.valuations SET nav = nav + 1",
        "a position did not": "DELETE FROM trackline.positions WHERE date = '2021-05-05'",
        "are not the fills": "UPDATE trackline.fills SET state = 'cancelled'",
        "booked twice": f"{restatement}{copy} {entry.format('NULL')}",
        "does not undo": f"{restatement}{copy} {entry.format('id')}",
        "no run": "DELETE FROM trackline.runs",
        "last booked day": "UPDATE trackline.funds SET last_day = last_day + 1",
        "no order file": "DELETE FROM trackline.order_files",
    }
    for words, damage in damages.items():
        with office.workspace.engine.connect() as connection:  # rolls back
            connection.exec_driver_sql(damage)
            assert any(words in violation for violation in violations(connection)), words
