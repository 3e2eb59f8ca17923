"""A fund whose fills come from the broker."""

from decimal import Decimal

import pytest

from tests.office import INCEPTION

MANUAL = 'execution = "manual"\n'
HEADER = "fill_id,order_id,date,shares,price,commission,status,replaces"
TRADE_DAY = "2021-05-04"


@pytest.fixture
def office(make_office):
    office = make_office(MANUAL)
    office.run(INCEPTION)
    return office


def fill(order, fill_id="F1", *, shares=None, price=None, day=TRADE_DAY, status="", replaces=""):
    shares, price = shares or order["shares"], price or order["reference_price"]
    return f"{fill_id},{order['order_id']},{day},{shares},{price},1.00,{status},{replaces}"


def fill_all(office):
    office.send(HEADER, *(fill(order, f"F{number}") for number, order in enumerate(office.orders())))


def held(office, day):
    return dict(office.sql(f"SELECT symbol, shares FROM ops.positions WHERE date = '{day}'"))


def refusals(office):
    return " ".join(
        reason for (reason,) in office.sql("SELECT reason FROM ops.quarantine WHERE status = 'held'")
    )


def test_nothing_fills_by_itself_and_unfilled_orders_expire(office):
    office.run("2021-05-05")
    assert office.sql("SELECT DISTINCT status FROM ops.orders") == [("open",)]
    office.run("2021-05-06")
    assert office.sql("SELECT DISTINCT status, open_shares FROM ops.orders") == [("expired", "0")]
    assert office.value("SELECT count(*) FROM ops.alerts WHERE kind = 'order_changed'") == "1"


def test_catching_up_issues_one_current_order_set(make_office):
    office = make_office(MANUAL)
    office.run("2021-07-02")
    assert sorted(office.files()) == ["core/2021-07-02.csv", "core/2021-07-02.txt"]
    assert "catching up" in office("explain", "core", "2021-05-28")


def test_partial_fills_add_up_and_a_repeat_is_booked_once(office):
    order = office.orders()[0]
    first, rest = (
        fill(order, shares=10),
        fill(order, "F2", shares=int(order["shares"]) - 10, day="2021-05-05"),
    )
    status = f"SELECT status FROM ops.orders WHERE order_id = '{order['order_id']}'"
    office.send(HEADER, first, first)
    office.run(TRADE_DAY)
    assert (held(office, TRADE_DAY), office.value(status)) == ({order["symbol"]: "10"}, "partial")
    office.send(HEADER, rest, first)
    office.run("2021-05-05")
    assert (held(office, "2021-05-05"), office.value(status)) == (
        {order["symbol"]: order["shares"]},
        "filled",
    )
    cash = 1_000_000 - int(order["shares"]) * Decimal(order["reference_price"]) - 2
    assert (Decimal(office.value("SELECT min(cash) FROM ops.nav")), refusals(office)) == (cash, "")


def test_a_late_fill_gives_the_books_of_a_timely_one_and_leaves_a_trail(office, make_office):
    timely = make_office(MANUAL)
    timely.run(INCEPTION)
    fill_all(timely)
    timely.run("2021-05-27"), office.run("2021-05-27")
    fill_all(office)
    timely.run("2021-05-28"), office.run("2021-05-28")
    assert (office.books(), office.files()) == (timely.books(), timely.files())
    assert office.sql("SELECT min(date), max(date), min(nav_before) FROM ops.restatements") == [
        (TRADE_DAY, "2021-05-27", "1000000.00")
    ]


def test_corrections_and_cancellations_reverse_the_ledger_in_any_order_of_rows(office):
    first, second, *_ = office.orders()
    office.send(HEADER, fill(first, shares=50), fill(second, "F2"))
    office.run("2021-05-05")
    reports = [
        fill(first, "F5", shares=30, status="corrected", replaces="F4"),
        fill(second, "F3", status="cancelled", replaces="F2"),
        fill(first, "F4", shares=40, status="corrected", replaces="F1"),
    ]
    for lines in (reports, [fill(first, shares=50), *reversed(reports), fill(second, "F2")]):
        office.send(HEADER, *lines)
        office.run("2021-05-05")
        assert (held(office, "2021-05-05"), refusals(office)) == ({first["symbol"]: "30"}, "")
    trades = office.sql(
        f"SELECT shares FROM ops.ledger WHERE kind = 'trade' AND symbol = '{first['symbol']}'"
    )
    assert sorted(int(shares) for (shares,) in trades) == [-50, 30, 50]
    assert len(office.sql("SELECT * FROM ops.fill_history")) == 4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fill_id": "F2", "shares": 10**6}, "would make it"),
        ({"shares": 11}, "status `corrected`"),
        ({"fill_id": "F2", "shares": 1, "price": 10**5}, "this fill is at 100000"),
        ({"fill_id": "F2", "shares": 1, "day": INCEPTION}, "cannot have filled on"),
        ({"fill_id": "F2", "shares": 1, "day": "2021-05-08"}, "closed on 2021-05-08"),
        ({"fill_id": "F2", "status": "cancelled", "replaces": "F9"}, "has not been loaded"),
    ],
)
def test_a_fill_that_cannot_be_right_is_quarantined(office, change, words):
    order = office.orders()[0]
    office.send(HEADER, fill(order, shares=10))
    office.send(HEADER, fill(order, **change))
    assert words in refusals(office)
    assert office.sql("SELECT fill_id, shares FROM ops.fills") == [("F1", "10")]


def test_a_trade_list_without_ids_is_matched_to_orders_and_twins_are_kept(office):
    order = office.orders()[0]
    line = f"{TRADE_DAY},{order['symbol']},BUY,5,{order['reference_price']}"
    office.send("date,symbol,side,shares,price", line, line)
    office.send("date,symbol,side,shares,price", line, line, line.replace(",5,", ",7,"))
    assert office.sql("SELECT order_id, sum(shares) FROM ops.fills GROUP BY 1") == [(order["order_id"], "17")]


def test_a_fill_without_an_order_is_checked_too(office, small_market):
    order = office.orders()[0]
    other = min(set(small_market.symbols) - {order["symbol"] for order in office.orders()})
    close = Decimal(
        office.value(f"SELECT close FROM ops.prices WHERE symbol = '{other}' AND date = '{TRADE_DAY}'")
    )
    office.send(HEADER, fill(order, shares=5))
    office.send(
        "date,symbol,side,shares,price,commission",
        f"{TRADE_DAY},{order['symbol']},BUY,5,{order['reference_price']},1",
        f"{TRADE_DAY},{other},BUY,5,{100 * close},1",
        f"{TRADE_DAY},{other},BUY,6,{close},900000",
    )
    assert all(words in refusals(office) for words in ("like fill F1 again", "closed at about", "proportion"))
    assert office.sql("SELECT fill_id FROM ops.fills") == [("F1",)]


def test_books_stuck_on_two_short_names_are_freed_by_two_adjustments(office):
    office.run(TRADE_DAY)
    orders = office.orders()[:2]
    office.send(
        "date,symbol,side,shares,price",
        *(f"{TRADE_DAY},{o['symbol']},SELL,5,{o['reference_price']}" for o in orders),
    )
    assert "cannot be short" in office.run("2021-05-05", expect=1)
    first, second = (
        ("adjust", "core", "--symbol", o["symbol"], "--shares", "5", "--reason", "found") for o in orders
    )
    assert "the adjustment is stored, but" in office(*first, expect=1)
    office(*second)
    assert "1 day booked" in office.run("2021-05-05")


def test_a_paper_fund_refuses_the_brokers_fills(make_office):
    office = make_office()
    office.run(INCEPTION)
    fill_all(office)
    assert "filled on paper" in refusals(office)


def test_a_break_locks_its_name_until_it_is_adjusted(office):
    fill_all(office)
    office.run("2021-05-27")
    positions = held(office, "2021-05-27")
    name = min(positions)
    statement = office.workspace.root / "statement.csv"
    stated = positions | {name: int(positions[name]) - 3}
    statement.write_text(
        "symbol,shares\n" + "".join(f"{symbol},{shares}\n" for symbol, shares in stated.items())
    )
    assert f"shares of {name}" in office("reconcile", "core", statement, expect=1)

    office("flow", "core", "--subscribe", "500000")
    office.run("2021-05-28")
    traded = {order["symbol"] for order in office.orders("2021-05-28")}
    assert traded
    assert name not in traded
    assert "reconciliation_break" in office("status")

    assert "no break is open" in office(
        "adjust", "core", "--symbol", name, "--shares", "-3", "--reason", "lost"
    )
    assert office.sql("SELECT symbol, status FROM ops.breaks") == [(name, "cleared")]
    assert "Nothing needs a person" in office("status")


def test_a_statement_from_the_inbox_finds_strangers_and_cash_and_a_late_fill_clears_it(office):
    order = office.orders()[0]
    cash = 1_000_000 - 10 * Decimal(order["reference_price"]) - 1
    header, line = "date,symbol,shares,cash", f"{TRADE_DAY},{order['symbol']},10,"
    office.send(header, line, f"{TRADE_DAY},STRANGER,4,", f"{TRADE_DAY},,,{cash}")
    office.run(TRADE_DAY)
    open_breaks = "SELECT coalesce(symbol, 'cash') FROM ops.breaks WHERE status = 'open'"
    assert {name for (name,) in office.sql(open_breaks)} == {order["symbol"], "STRANGER", "cash"}
    office.send(HEADER, fill(order, shares=10))
    office.run(TRADE_DAY)
    assert office.sql(open_breaks) == [("STRANGER",)]


def test_an_adjustment_that_would_go_short_is_refused_whole(office):
    symbol = office.orders()[0]["symbol"]
    assert "cannot be short" in office(
        "adjust", "core", "--symbol", symbol, "--shares", "-1", "--reason", "x", expect=1
    )
    assert office.sql("SELECT kind FROM ops.ledger") == [("opening",)]


def test_flows_are_booked_once_and_not_beyond_nav(office):
    office("flow", "core", "--subscribe", "250.50", "--date", "2021-05-08")
    assert "--id" in office("flow", "core", "--subscribe", "250.50", "--date", "2021-05-08", expect=2)
    assert "more than" in office("flow", "core", "--redeem", "10000000", expect=2)
    office.send("fund,date,amount", "core,2021-05-08,250.5", "core,2021-05-05,-1000")
    office.run("2021-05-10")
    assert office.sql("SELECT date, flow FROM ops.nav WHERE flow <> 0 ORDER BY 1") == [
        ("2021-05-05", "-1000.00"),
        ("2021-05-10", "250.50"),
    ]
    assert office.sql("SELECT DISTINCT fund_return FROM ops.tracking") in ([("0",)], [("0.0",)])
