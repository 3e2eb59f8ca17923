"""An order that has left stays committed until someone says what became of it."""

from itertools import product

import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from schemas.lifecycle import CLOSED, FIRST_STATES, MOVES, OrderState
from tests.live import DAYS, FILL


def test_sales_whose_fills_are_late_are_sent_once(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--redeem", "600000")
    fund.close()
    sales = fund.sent(fund.today)
    assert 597_000 < fund.net(fund.today) < 601_000

    fund.close(12)
    assert [order for order in fund.sent() if order["side"] == "SELL"] == sales
    assert "expired unsettled" in fund.states("status, state")
    assert "unsettled_orders" in fund.alerts()

    fund.fill(sales)
    fund("run")
    assert fund.states("status, state, settled_by") == ["filled settled fills"]
    assert (fund.failing(), fund.alerts()) == (set(), set())
    assert 0 <= fund.last("cash") < 3000


def test_a_weekly_fund_without_its_first_fills_does_not_buy_again(make_live):
    fund = make_live(rebalance="weekly")
    fund("run")
    first = fund.sent()
    fund.close(2, AAA=95)
    assert fund.failing() == set()
    fund.close(8, AAA=95)
    assert (fund.sent(), fund.failing()) == (first, {"settlement"})
    [row] = [line.split() for line in fund("status").splitlines() if line.startswith("f ")]
    assert row[4:7] == ["1,000,000.00", f"{-fund.net():,}", "10"]
    assert "may have traded" in fund("orders", "resend", "f", expect=2)


def test_an_operators_word_settles_and_one_command_sends_the_rest(make_live):
    fund = make_live()
    fund("run")
    part, none, *others = fund.sent()
    fund.fill(others), fund.fill([part], less=7)
    fund.close(4)
    assert "7 AAA unfilled" in fund(
        "orders", "settle", "f", "--all", "--reason", "rang the broker", "--by", "ops"
    )
    assert fund.failing() == {"unfilled"}

    fund("orders", "resend", "f")
    assert fund.trades(fund.today) == [("BUY", 7, "AAA"), ("BUY", int(none["shares"]), "BBB")]
    assert "unsettled" in fund("orders", "resend", "f", expect=2)
    assert fund.sql("SELECT DISTINCT ending, reason FROM ops.order_reports") == [
        ("operator", "ops: rang the broker")
    ]
    fund.fill(fund.sent(fund.today))
    fund.close()
    assert "left unfilled" in fund("orders", "resend", "f", expect=2)
    assert fund.failing() == set()


def test_a_resend_waits_for_the_next_close_if_that_is_stored_and_keeps_within_cash(make_live):
    fund = make_live()
    fund("run")
    fund.close(3)
    fund("orders", "settle", "f", "--all", "--reason", "lost")
    fund.prices(AAA=120)
    assert "at the next" in fund("orders", "resend", "f")
    fund("run")
    assert len(fund.sent(fund.today)) == 10
    assert 990_000 < -fund.net(fund.today) <= 997_500
    assert "cash covers" in fund("orders", "show", "f")


def test_what_did_not_fill_can_be_given_up(make_live):
    fund = make_live()
    fund("run")
    fund.fill(fund.sent(), less=1)
    fund.close(3)
    assert "no open orders" in fund("orders", "cancel", "f", "--all")
    fund("orders", "settle", "f", "--all", "--reason", "done")
    assert fund("orders", "cancel", "f", "--unfilled").count("Cancelled") == 10
    assert fund.failing() == set()


def test_a_statement_settles_only_what_it_postdates_and_agrees_with(make_live):
    fund = make_live()
    fund("run")
    traded = fund.sent()[0]
    for day in DAYS[:2]:
        fund.statement({}, 1_000_000, day)
    fund.close()
    assert fund.states() == ["unsettled"]

    fund.statement({"AAA": traded["shares"]}, day=DAYS[2])
    fund.close()
    assert fund.sql("SELECT symbol FROM ops.orders WHERE state = 'unsettled'") == [("AAA",)]
    assert "expired settled statement" in fund.states("status, state, settled_by")

    # Shares that were adjusted in have been bought, though they have no fill.
    fund(
        "adjust",
        "f",
        "--symbol",
        "AAA",
        "--shares",
        traded["shares"],
        "--cash",
        f"-{traded['value']}",
        "--reason",
        "x",
    )
    fund("orders", "resend", "f")
    assert [symbol for _, _, symbol in fund.trades(fund.today)] == [
        order["symbol"] for order in fund.sent(DAYS[0])[1:]
    ]


def test_a_bust_unsettles_the_order_that_its_fill_had_settled(make_live):
    fund = make_live().invest()
    fund.close(4)
    [(fill_id, order_id, day)] = fund.sql(
        "SELECT fill_id, order_id, date FROM ops.fills WHERE symbol = 'AAA'"
    )
    fund.send(f"{FILL},status", f"{fill_id},{order_id},{day},,,cancelled")
    assert fund.failing() == {"books"}
    fund("orders", "request", "f")
    fund.close()
    assert fund.value(f"SELECT state FROM ops.orders WHERE order_id = '{order_id}'") == "unsettled"
    assert "AAA" not in {symbol for _, _, symbol in fund.trades(fund.today)}
    assert -fund.net(fund.today) < 1000
    assert fund.failing() == {"settlement"}


def test_cash_that_a_statement_says_is_gone_is_not_spent_again(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--subscribe", "400000")
    fund.close()
    fund.statement(fund.held(), fund.last("cash") - 400_000)
    fund("orders", "request", "f")
    fund.close()
    assert -fund.net(fund.today) < 1000
    assert "kept back" in fund("orders", "show", "f")
    assert "reconciliation" in fund.failing()


def test_a_portfolio_that_the_broker_holds_is_not_bought_again_even_on_an_operators_word(make_live):
    fund = make_live(rebalance="weekly")
    fund("run")
    first = fund.sent()
    fund.close(2)
    fund("orders", "cancel", "f", "--all")
    fund.statement({order["symbol"]: order["shares"] for order in first[1:]})
    fund.close(2)
    fund.prices()
    fund.cli(fund.workspace, "run")
    assert -fund.net(fund.today) <= 1_000_000 - sum(float(order["value"]) for order in first[1:])


def test_purchases_do_not_rest_on_sales_that_are_unsettled(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--redeem", "50000")
    fund.close()
    fund("flow", "f", "--subscribe", "50000")
    fund("orders", "request", "f")
    fund.close()
    assert -fund.net(fund.today) <= fund.last("cash")


def test_a_fund_that_turns_manual_waits_for_the_broker_on_its_open_orders(make_live):
    fund = make_live(execution="paper", rebalance="weekly")
    fund("run")
    fund.change('"paper"', '"manual"')
    fund.close(5)
    assert (len(fund.sent()), fund.states()) == (10, ["unsettled"])


def test_postgres_allows_the_moves_of_the_life_cycle_and_no_others(make_live):
    fund = make_live()
    fund("run")
    change = "SET state = :state, settled_by = :by, closed_on = :on"
    update = text(f"UPDATE trackline.orders {change}")
    copy = text("""
        INSERT INTO trackline.orders
        SELECT (jsonb_populate_record(o, jsonb_build_object(
            'order_id', 'new', 'security_id', (SELECT benchmark_id FROM trackline.valuations),
            'state', CAST(:state AS text), 'settled_by', CAST(:by AS text), 'closed_on', CAST(:on
                AS date)))).*
        FROM trackline.orders o LIMIT 1
    """)

    def allowed(connection, statement, state):
        given = {
            "state": state,
            "by": "fills" if state == "settled" else None,
            "on": DAYS[0] if state in CLOSED else None,
        }
        try:
            with connection.begin_nested():
                connection.execute(statement, given)
        except IntegrityError:
            return False
        return True

    def put(connection, state):
        connection.execute(text("ALTER TABLE trackline.orders DISABLE TRIGGER next_state"))
        assert allowed(connection, update, state)
        connection.execute(text("ALTER TABLE trackline.orders ENABLE TRIGGER next_state"))

    for old, new in product(OrderState, repeat=2):
        with fund.workspace.engine.connect() as connection:
            put(connection, old)
            assert allowed(connection, update, new) == (new is old or new in MOVES[old]), (old, new)
            assert allowed(connection, copy, new) == (new in FIRST_STATES)


@pytest.mark.parametrize(
    "change", ["state = 'settled', closed_on = date", "settled_by = 'fills'", "closed_on = date"]
)
def test_postgres_settles_no_order_without_saying_by_what(make_live, change):
    fund = make_live()
    fund("run")
    with fund.workspace.engine.connect() as connection, pytest.raises(IntegrityError):
        connection.execute(text(f"UPDATE trackline.orders SET {change}"))


def test_a_partial_fill_is_taken_off_the_open_order_from_one_run_to_the_next(make_live):
    fund = make_live()
    fund("run")
    order = fund.sent()[0]
    for day, shares in ((1, 100), (2, 200)):
        fund.send(FILL, f"P{day},{order['order_id']},{DAYS[day]},{shares},100")
        fund.close()
    left = int(order["shares"]) - 300
    assert fund.value("SELECT open_shares FROM ops.orders WHERE symbol = 'AAA'") == str(left)
    assert f"{-fund.net() - 30_000:,}" in fund("status")
    assert f"BUY {left} AAA" in fund("orders", "cancel", "f", order["order_id"])


def test_a_fund_does_not_turn_to_paper_while_its_orders_are_at_the_broker(make_live):
    fund = make_live()
    fund("run")
    fund.change('"manual"', '"paper"')
    assert "cannot become paper" in fund.close(expect=2)
    assert fund.sql("SELECT * FROM ops.fills") == []


def test_the_brokers_fill_of_an_order_that_was_filled_on_paper_is_held(make_live):
    fund = make_live(execution="paper")
    fund("run"), fund.close()
    fund.change('"paper"', '"manual"')
    fund.fill(fund.sent())
    assert fund.value("SELECT count(*) FROM ops.quarantine WHERE reason LIKE '%filled on paper%'") == "10"


def test_fills_under_a_mistyped_account_outweigh_an_operators_word(make_live):
    fund = make_live('files.account = "U12"')
    fund("run")
    fund.send("date,symbol,side,shares,price,account", f"{DAYS[1]},AAA,BUY,998,100,U21")
    fund.close()
    for command in (("settle", "f", "--all", "--reason", "x"), ("cancel", "f", "--all")):
        assert "may be a fill of these orders" in fund("orders", *command, expect=1)
    assert (fund.states("status, state"), fund.sql("TABLE ops.order_reports")) == (["open unsettled"], [])


def test_fills_that_wait_in_the_inbox_are_loaded_before_anything_is_sent_again(make_live):
    fund = make_live()
    fund("run"), fund.close()
    rows = (
        f"I{o['symbol']},{o['order_id']},{DAYS[1]},{o['shares']},{o['reference_price']}" for o in fund.sent()
    )
    (fund.workspace.inbox / "fills.csv").write_text("\n".join([FILL, *rows]))
    assert "1 file in inbox/" in fund("status")
    assert "no unsettled orders" in fund("orders", "settle", "f", "--all", "--reason", "x")
    assert "left unfilled" in fund("orders", "resend", "f", expect=2)


def test_a_report_counts_fills_that_must_be_loaded_unless_the_broker_takes_them_back(make_live):
    fund = make_live()
    fund("run")
    order, *others = fund.sent()
    fund.fill(others)
    fund.send("order_id,date,status,filled", f"{order['order_id']},{DAYS[1]},done_for_day,500")
    fund.close()
    assert "500 shares of f-20240531-0001" in fund("status")
    assert "outweighs your word" in fund("orders", "settle", "f", "--all", "--reason", "x", expect=1)

    fund.send(FILL, f"B1,{order['order_id']},{DAYS[1]},500,100"), fund("run")
    assert "expired settled broker" in fund.states("status, state, settled_by")
    fund.send(f"{FILL},status", f"B1,{order['order_id']},{DAYS[1]},,,cancelled"), fund("run")
    fund("orders", "resend", "f")
    assert fund.trades(fund.today) == [("BUY", int(order["shares"]), "AAA")]


def test_nothing_is_sold_for_a_purchase_that_the_books_have_twice_and_the_broker_once(make_live):
    fund = make_live().invest()
    fund.statement(fund.held(), fund.last("cash"))
    fund("adjust", "f", "--symbol", "AAA", "--shares", "998", "--cash", "-99800", "--reason", "twice")
    fund("run"), fund.close()
    assert (len(fund.sent()), "reconciliation" in fund.failing()) == (10, True)


@pytest.mark.parametrize(("day", "words"), [("2199-06-03", "in the future"), ("2024-07-03", "long after")])
def test_a_misdated_statement_or_fill_is_held_and_stops_nothing(make_live, day, words):
    fund = make_live().invest()
    fund.statement(fund.held(), day=day)
    fund.send("date,symbol,side,shares,price", f"{day},AAA,SELL,5,100")
    assert [words in reason for (reason,) in fund.sql("SELECT reason FROM ops.quarantine")] == [True, True]
    fund("flow", "f", "--redeem", "50000"), fund.close()
    assert fund.net(fund.today) > 45_000


def test_a_trade_that_a_statement_of_a_later_day_holds_up_needs_a_person(make_live):
    fund = make_live().invest()
    fund.statement(fund.held(), day=DAYS[5])
    fund("orders", "request", "f"), fund.close()
    assert f"the statement of {DAYS[5]} is ahead" in fund("status")
