"""What is left of an order and what settles it, on cases worked by hand."""

from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from schemas.books import Difference, HeldTrade
from schemas.lifecycle import MOVES, Ending, Move, OrderRecord, OrderReport, OrderState, SettledBy
from schemas.orders import Order, Side
from service.trading.settlement import BrokerView, missing_fills, next_move, remainder

DAYS = [date(2024, 6, 3) + timedelta(days) for days in range(400)]
ORDER = Order(
    order_id="o",
    date=DAYS[0],
    security_id=1,
    symbol="A",
    side=Side.BUY,
    shares=100,
    reference_price=Decimal(10),
    estimated_commission=Decimal(10),
    estimated_fees=Decimal(20),
    estimated_slippage=Decimal(30),
)


def record(state="unsettled", by=None, *, order=ORDER, sent_shares=None, reports=(), **dated):
    """Each of `dated` maps the number of a day to shares or a ratio."""
    changes = {name: tuple((DAYS[day], amount) for day, amount in own.items()) for name, own in dated.items()}
    return OrderRecord(
        order=order,
        trade_date=DAYS[1],
        state=OrderState(state),
        settled_by=by and SettledBy(by),
        sent_shares=sent_shares,
        reports=reports,
        **changes,
    )


def report(ending, filled=None, reason=""):
    return OrderReport(order_id="o", date=DAYS[1], ending=Ending(ending), filled=filled, reason=reason)


def gap(identity, books, broker):
    return Difference(
        symbol=identity and "S", security_id=identity, books=Decimal(books), broker=Decimal(broker)
    )


def outcome(record, day=5, *, stated=None, order_days=3, **broker):
    view = BrokerView(statement_date=None if stated is None else DAYS[stated], **broker)
    move = next_move(record, DAYS[day], view, order_days)
    if move is None:
        return None
    assert (move.order_id, move.state in MOVES[record.state]) == ("o", True)
    assert (move.state is OrderState.SETTLED) == (move.settled_by is not None)
    return move.settled_by or move.state


@pytest.mark.parametrize(
    ("given", "day", "shares", "price"),
    [
        ({"fills": {1: 30, 2: 20, 3: 5}}, 2, 50, 10),
        ({"fills": {1: 130}}, 1, 0, 10),
        ({"fills": {1: 30, 2: 40}, "splits": {2: Fraction(2)}}, 2, 100, 5),
        ({"splits": {2: Fraction(2)}}, 1, 100, 10),
        ({"fills": {1: 1}, "splits": {2: Fraction(1, 4), 3: Fraction(2)}}, 3, 48, 20),
        ({"sent_shares": 20, "splits": {1: Fraction(1, 4)}}, 0, 100, 10),
        ({"sent_shares": 20, "splits": {1: Fraction(1, 4)}, "fills": {1: 5}}, 1, 15, 40),
        ({"sent_shares": 20, "splits": {1: Fraction(1, 4), 2: Fraction(2)}}, 2, 40, 20),
        ({"other_trades": {1: 30}}, 2, 100, 10),
    ],
)
def test_what_is_left_counts_fills_and_splits_in_their_order(given, day, shares, price):
    left = remainder(record(**given), DAYS[day])
    assert (left.shares, left.reference_price) == (shares, price)
    costs = left.estimated_commission, left.estimated_fees, left.estimated_slippage
    assert costs == tuple(left.value * rate / 100 for rate in (1, 2, 3))


def test_what_is_unfilled_for_certain_allows_for_later_fills_and_adjustments():
    assert remainder(record(fills={1: 10, 4: 20}, other_trades={2: 30}), DAYS[2], all_known=True).shares == 40


def test_time_settles_nothing():
    assert outcome(record(fills={1: 99}), day=399) is None


@pytest.mark.parametrize(("state", "fate"), [("awaiting_approval", "approved"), ("queued", "sent")])
def test_an_order_that_has_not_left_is_withdrawn_at_the_close_of_its_trade_date(state, fate):
    assert outcome(record(state), day=0) is None
    assert next_move(record(state), DAYS[1], BrokerView(), 3) == Move(
        order_id="o", state=OrderState.WITHDRAWN, reason=f"it was not {fate} by the close of {DAYS[1]}"
    )


def test_only_the_folder_moves_an_order_that_is_being_sent():
    assert outcome(record("sending", reports=(report("operator"),)), stated=4) is None


def test_fills_settle_once_their_day_is_booked_and_a_split_alone_does_not():
    assert [outcome(record(fills={1: 60, 2: 40}), day) for day in (1, 2)] == [None, "fills"]
    assert outcome(record(splits={1: Fraction(1, 1000)})) is None
    assert next_move(record(fills={1: 100}), DAYS[1], BrokerView(), 3).reason == ""


@pytest.mark.parametrize("ending", ["cancelled", "rejected", "done_for_day", "expired", "operator"])
def test_a_report_settles_once_the_fills_that_it_counts_are_booked(ending):
    by, told = "operator" if ending == "operator" else "broker", (report("expired", 1), report(ending, 40))
    assert outcome(record(reports=(report(ending),))) == by
    assert outcome(record(reports=told, fills={1: 39})) is None
    assert outcome(record(reports=told, fills={1: 30}, other_trades={2: 10})) == by
    assert [outcome(record(reports=told, fills={2: 40}), day) for day in (1, 2)] == [None, by]


def test_missing_fills_are_the_most_that_was_reported_less_what_is_known():
    told = report("done_for_day", 40), report("cancelled", 25), report("operator")
    assert [missing_fills(record(reports=told, fills={1: n})) for n in (15, 50)] == [25, 0]
    assert missing_fills(record()) == 0


def test_the_reason_is_kept():
    reasons = [
        next_move(record(reports=told), DAYS[5], BrokerView(statement_date=DAYS[2]), 3).reason
        for told in (
            (report("done_for_day"),),
            (report("rejected", 0, "halted"),),
            (report("operator", None, "x"),),
            (),
        )
    ]
    assert reasons == [
        "the broker reported it done for day on 2024-06-04",
        "the broker reported it rejected on 2024-06-04: halted",
        "x",
        "the statement of 2024-06-05 agrees with the books",
    ]


@pytest.mark.parametrize(("identity", "expected"), [(1, None), (2, "operator")])
def test_a_held_fill_of_its_name_outweighs_anyones_word(identity, expected):
    held = [HeldTrade(security_id=identity, cost=Decimal(0))]
    assert outcome(record(reports=(report("operator"),)), stated=4, held_trades=held) == expected


@pytest.mark.parametrize(
    ("stated", "order_days", "fills", "settles"),
    [
        (0, 1, {}, False),
        (1, 1, {1: 5}, True),
        (1, 2, {}, False),
        (2, 2, {}, True),
        (2, 3, {2: 5}, False),
        (3, 3, {2: 5}, True),
    ],
)
def test_a_statement_must_postdate_the_trading(stated, order_days, fills, settles):
    assert outcome(record(fills=fills), stated=stated, order_days=order_days) == (
        "statement" if settles else None
    )


@pytest.mark.parametrize(
    ("side", "difference", "settles"),
    [
        (Side.BUY, gap(1, 0, 100), False),
        (Side.BUY, gap(2, 900, 0), True),
        (Side.BUY, gap(None, 1000, 500), True),
        (Side.BUY, gap(None, 1000, 499), False),
        (Side.BUY, gap(None, 1000, 2000), True),
        (Side.SELL, gap(None, 1000, 2000), False),
        (Side.SELL, gap(None, 1000, 0), True),
    ],
)
def test_a_statement_must_show_no_trace_of_the_order(side, difference, settles):
    found = outcome(record(order=replace(ORDER, side=side)), stated=4, breaks=[difference])
    assert found == ("statement" if settles else None)


@pytest.mark.parametrize(
    ("by", "given", "reopens"),
    [
        ("fills", {"fills": {1: 100}}, False),
        ("fills", {"fills": {1: 60}}, True),
        ("broker", {"reports": (report("cancelled", 0),)}, False),
        ("broker", {"reports": (report("cancelled", 40),)}, True),
        ("operator", {"reports": (report("operator"), report("done_for_day", 40))}, True),
        ("operator", {"reports": (report("operator"),), "fills": {1: 100}}, True),
        ("statement", {}, False),
        ("upgrade", {"fills": {1: 5}}, False),
    ],
)
def test_a_settled_order_is_judged_anew_when_its_ground_has_changed(by, given, reopens):
    assert outcome(record("settled", by, **given)) == ("unsettled" if reopens else None)
