"""The gate and the account that it judges by, on cases worked by hand. Every price is 10."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import pytest

from schemas.books import Books, Difference, Entry, EntryKind, HeldTrade, OpenOrder, Pending, Position
from schemas.market import Action, ActionType
from schemas.orders import Order, Outcome, Reason, Rebalance, Side
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.gate import Knowledge, Terms, gate

DAY, TRADE, LATER = date(2024, 6, 3), date(2024, 6, 4), date(2024, 6, 5)
A, B, C = 1, 2, 3


def settings(**more):
    return FundSettings.parse({"benchmark": "X", "inception": DAY, "cash": 1} | more, "test")


def order(shares, identity=C, **more):
    side = Side.BUY if shares > 0 else Side.SELL
    fields = {"order_id": f"o{identity}", "symbol": "_ABC"[identity], "reference_price": Decimal(10)} | more
    return Order(date=DAY, security_id=identity, side=side, shares=abs(shares), **fields)


def sent(shares, identity, **more):
    return OpenOrder(order=order(shares, identity, **more), remaining=abs(shares), unsettled=True)


def cash(amount, day=TRADE, **more):
    return Entry(date=day, kind=EntryKind.FLOW, reference="", reason="", cash=Decimal(amount), **more)


def gap(identity, books, broker):
    symbol = identity and "_ABC"[identity]
    return Difference(symbol=symbol, security_id=identity, books=Decimal(books), broker=Decimal(broker))


def action(kind, identity=C, day=TRADE, ratio=None):
    return Action(date=day, security_id=identity, type=ActionType(kind), ratio=ratio and Fraction(ratio))


def account(balance=1000, *, unpaid=(), open_orders=(), fund=None, closes=None, **pending):
    """It holds 100 A and 100 B."""
    held = {i: Position(security_id=i, shares=100, price=Decimal(10), priced_on=DAY) for i in (A, B)}
    valuation = SimpleNamespace(cash=Decimal(balance), nav=Decimal(balance + 2000), benchmark_id=9)
    books = Books(valuation=valuation, positions=held, unpaid=unpaid, open_orders=open_orders)
    return Account.of(books, Pending(**pending), fund or settings(), TRADE, (closes or {C: Decimal(10)}).get)


def judge(*orders, on=None, fund=None, reason=Reason.CALENDAR, sized_on=3000, overdraft=None, **known):
    rebalance = Rebalance(
        fund="f",
        date=DAY,
        trade_date=TRADE,
        reason=reason,
        outcome=Outcome.ISSUED,
        explanation="",
        nav=Decimal(sized_on),
        overdraft=overdraft,
        orders=orders,
        notes=("earlier",),
    )
    clearance = gate(rebalance, Knowledge(account=on or account(), **known), fund or settings())
    assert clearance.applied_to(rebalance) == replace(
        rebalance, orders=clearance.orders, notes=("earlier", *clearance.notes)
    )
    for refusal in clearance.refusals:
        assert refusal.cause
        assert refusal.remedy
        assert "None" not in str(refusal)
    return clearance


def rules(*orders, **given):
    return [refusal.rule for refusal in judge(*orders, **given).refusals]


FEE, DIVIDEND = cash(-30, pay_date=LATER), cash(50, pay_date=date(2024, 7, 1))
AHEAD = settings(triggers={"flows": True})


@pytest.mark.parametrize(
    ("given", "limit"),
    [
        ({}, 100),
        ({"unpaid": (FEE, FEE, DIVIDEND)}, 94),
        ({"unpaid": (FEE, cash(20, pay_date=LATER))}, 99),
        ({"unsettled": (sent(20, A, estimated_commission=Decimal(10)),)}, 79),
        ({"unsettled": (sent(-20, A),)}, 100),
        ({"balance": 2000, "unsettled": (sent(150, A),)}, 50),
        ({"unsettled": (sent(20, A),), "price_gap": Decimal(10)}, 79),
        ({"open_orders": (OpenOrder(order=order(50, A, reference_price=Decimal(7)), remaining=20),)}, 80),
        ({"open_orders": (OpenOrder(order=order(-20, A, estimated_fees=Decimal(10)), remaining=20),)}, 120),
        ({"open_orders": (OpenOrder(order=order(50, A), remaining=50),), "closed": frozenset({"o1"})}, 100),
        ({"open_orders": (OpenOrder(order=order(50, A), remaining=50),), "unsettled": (sent(20, A),)}, 80),
        ({"breaks": (gap(None, 1000, 700),)}, 70),
        ({"breaks": (gap(None, 1000, 1300),)}, 100),
        ({"breaks": (gap(A, 100, 110), gap(B, 100, 105))}, 85),
        ({"breaks": (gap(A, 100, 90), gap(None, 1000, 990))}, 99),
        ({"breaks": (gap(A, 100, 110), gap(None, 1000, 900))}, 90),
        ({"breaks": (gap(A, 100, 130),), "unsettled": (sent(10, A), sent(10, A))}, 70),
        ({"breaks": (gap(A, 100, 110),), "unsettled": (sent(-20, A),)}, 90),
        ({"breaks": (replace(gap(A, 0, 50), security_id=None), replace(gap(A, 0, 50), security_id=7))}, 100),
        ({"breaks": (replace(gap(A, 0, 5), security_id=7),), "closes": {7: Decimal(20)}}, 90),
        ({"held_trades": (HeldTrade(security_id=None, cost=Decimal(250)),)}, 75),
        ({"flows": (cash(-300), cash(100), cash(-500, LATER))}, 80),
        ({"flows": (cash(500),)}, 100),
        ({"flows": (cash(500),), "fund": AHEAD}, 150),
        ({"flows": (cash(-500),), "fund": AHEAD}, 50),
    ],
)
def test_purchases_may_spend_exactly_the_cash_that_is_certain(given, limit):
    assert rules(order(limit), on=account(**given)) == []
    assert rules(order(limit, estimated_slippage=Decimal("0.01")), on=account(**given)) == ["cash"]


def test_a_lists_own_sales_pay_for_its_purchases_but_first_for_an_overdraft():
    swap = order(-50, A), order(50)
    assert rules(*swap, on=account(0)) == []
    assert rules(*swap, on=account(-1)) == ["cash"]
    assert rules(*swap, on=account(-300, unsettled=(sent(-30, B),))) == []
    assert rules(*swap, on=account(-301, unsettled=(sent(-30, B),))) == ["cash"]
    assert rules(*swap, on=account(0, unsettled=(sent(1, B),))) == ["cash"]
    assert rules(*swap, on=account(0, open_orders=(OpenOrder(order=order(1, B), remaining=1),))) == []
    assert rules(order(-5, A), on=account(-900)) == []


def test_a_sale_of_shares_that_are_gone_raises_nothing():
    assert account(0, unsettled=(sent(-150, A), sent(-5, C))).cash_after_orders == 1000
    assert [each.remaining for each in account(unsettled=(sent(-150, A), sent(-5, C))).open_orders] == [
        100,
        0,
    ]


def test_an_account_that_trades_ahead_counts_the_flows_of_its_trade_date():
    ahead = account(flows=(cash(500), cash(7, LATER)), fund=AHEAD)
    assert (ahead.nav, ahead.cash, ahead.expected_flow, ahead.benchmark_id) == (3500, 1500, 500, 9)
    assert str(account(fund=AHEAD).expected_flow) == "0.00"
    assert ahead.reserve(AHEAD) == Decimal("8.75")
    assert [account(full_redemption=day).winding_up for day in (None, TRADE, LATER)] == [False, True, False]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"unsettled": (sent(1, C),)}, "an unsettled order"),
        ({"open_orders": (OpenOrder(order=order(1), remaining=1),)}, "an order still open"),
        ({"breaks": (gap(C, 0, 1),), "unsettled": (sent(1, C),)}, "a reconciliation break"),
        ({"held_trades": (HeldTrade(security_id=C, cost=Decimal(0)),)}, "a fill that is not booked"),
        *(
            ({"actions": (action(kind),)}, f"a {kind} due on {TRADE}")
            for kind in ("merger", "spinoff", "delisting")
        ),
    ],
)
def test_a_frozen_name_is_refused_with_its_cause(given, cause):
    [refusal] = judge(order(1), order(-1, A), on=account(**given)).refusals
    assert (refusal.rule, refusal.cause) == ("frozen", f"o3 trades C, which has {cause}")


def test_a_split_or_a_later_merger_freezes_nothing():
    assert rules(order(1), on=account(actions=(action("split"), action("merger", day=LATER)))) == []


@pytest.mark.parametrize(("newest", "found"), [(None, []), (DAY, []), (TRADE, ["stale"]), (LATER, ["stale"])])
def test_orders_are_stale_from_the_close_of_their_trade_date(newest, found):
    assert rules(order(1), newest_close=newest) == found


def test_an_excluded_name_may_be_sold_and_a_restricted_one_may_not():
    excluded, restricted = (settings(strategy={key: ["a"]}) for key in ("exclude", "do_not_trade"))
    trades = order(1, A), order(-1, A), order(1)
    assert [rules(each, fund=excluded) for each in trades] == [["excluded"], [], []]
    assert [rules(each, fund=restricted) for each in trades] == [["excluded"], ["excluded"], []]
    assert rules(order(1), fund=excluded, terms=Terms(symbols={C: "A"})) == ["excluded"]


@pytest.mark.parametrize(
    ("close", "refused"), [("10.01", False), ("9.99", False), ("10.011", True), ("9.989", True), (None, True)]
)
def test_a_close_may_be_corrected_by_a_thousandth(close, refused):
    assert rules(order(1), closes={C: close and Decimal(close)}) == ["price"] * refused


def test_no_more_is_sold_than_is_held_and_nothing_is_traded_on_restated_shares():
    assert [rules(each) for each in (order(-100, A), order(-101, A), order(-1))] == [
        [],
        ["holdings"],
        ["holdings"],
    ]
    assert [rules(order(1), restated=frozenset({each})) for each in (A, C)] == [[], ["holdings"]]


@pytest.mark.parametrize(
    ("shares", "nav", "refused"),
    [
        (1, 2970, False),
        (1, 2969, True),
        (1, 9000, False),
        (-1, 3030, False),
        (-1, 3031, True),
        (-1, 100, False),
    ],
)
def test_nav_may_not_have_moved_against_the_orders(shares, nav, refused):
    assert rules(order(shares, A), nav=Decimal(nav)) == ["books"] * refused


def test_sales_for_cash_need_an_overdraft_that_the_broker_does_not_deny():
    def refused(balance, **pending):
        return rules(order(-1, A), reason=Reason.OVERDRAFT, on=account(balance, **pending)) == ["books"]

    assert (refused(0), refused(1), refused(-100, breaks=(gap(None, -100, 500),))) == (False, True, False)
    assert [refused(-100, breaks=(gap(B, 100, shares),)) for shares in (90, 89, 150)] == [False, True, False]
    assert not refused(-200, breaks=(gap(B, 100, 80),), unsettled=(sent(-20, B),))
    assert rules(order(1), reason=Reason.IDLE_CASH) == rules(reason=Reason.OVERDRAFT) == []


def test_a_new_break_refuses_every_order():
    [refusal] = judge(order(-1, A), new_breaks=["B", "cash"]).refusals
    assert (refusal.rule, refusal.cause.endswith("in B, cash")) == ("break", True)


def test_a_fund_that_is_wound_up_only_sells_and_only_while_it_is():
    ending = {"on": account(full_redemption=DAY), "nav": Decimal(9000)}
    assert [rules(each, **ending) for each in (order(-1, A), order(1))] == [[], ["books"]]
    assert rules(order(-1, A), reason=Reason.FULL_REDEMPTION) == ["books"]


def test_the_backstop_holds_whatever_the_cash_says():
    rich = replace(account(), cash=Decimal(10**6))
    assert rules(order(300), on=rich) == []
    assert rules(order(301), order(-100, A), on=rich) == ["backstop"]
    assert rules(order(200), order(101, A), on=rich) == ["backstop"]
    assert rules(order(-100, A, reference_price=Decimal(99)), on=rich) == []

    tight = settings(orders={"max_order": 0.2, "max_net_purchases": 0.1})
    assert [rules(order(n, A), fund=tight) for n in (-60, -61, 30, 31)] == [
        [],
        ["backstop"],
        [],
        ["backstop"],
    ]
    # After a redemption, sales are measured against what there is to sell.
    assert [rules(order(n, A), fund=tight, on=account(-2500)) for n in (-40, -41)] == [[], ["backstop"]]


@pytest.mark.parametrize(
    ("before", "ratio", "lot", "after", "price"),
    [
        (order(59), "1/10", None, 5, "100"),
        (order(50), "3/2", 10, 70, "6.666667"),
        (order(-50, A), "3/2", 10, 70, "6.666667"),
        (order(-100, A), "3/2", 100, 150, "6.666667"),
        (order(100, A), "3/2", 100, 100, "6.666667"),
        (order(9), "1/10", None, 0, None),
    ],
)
def test_a_split_restates_shares_in_whole_lots_unless_they_close_a_position(before, ratio, lot, after, price):
    own = before.security_id
    actions = (
        action("split", own, ratio=ratio),
        action("split", B, ratio=7),
        action("spinoff", own, ratio=5),
    )
    clearance = judge(before, terms=Terms(actions=actions, lot_sizes={own: lot} if lot else {}))
    assert clearance.orders == (
        (replace(before, shares=after, reference_price=Decimal(price)),) if after else ()
    )
    assert clearance.notes == (
        f"{before.symbol} splits {ratio} for 1 on {TRADE}, so {before.shares} shares become {after}",
    )


def test_a_rename_changes_the_ticker_alone():
    clearance = judge(order(1), order(1, A), terms=Terms(symbols={C: "NEW", A: "A"}))
    assert clearance.orders == (order(1, symbol="NEW"), order(1, A))
    assert clearance.notes == ("C trades as NEW, after a change of ticker",)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"on": account(breaks=(gap(C, 0, 1),))}, "[frozen]: clear that, or cancel this order"),
        ({"fund": settings(strategy={"exclude": ["C"]})}, "strategy.exclude [excluded]: cancel this order"),
        ({"fund": settings(strategy={"do_not_trade": ["C"]})}, "do_not_trade [excluded]: cancel this order"),
        ({"closes": {C: None}}, "[price]: settle that with `trackline quarantine`, or cancel this order"),
        ({"on": account(full_redemption=DAY)}, "they buy, and the fund is redeemed in full [books]"),
        ({"reason": Reason.FULL_REDEMPTION}, "the full redemption has been undone [books]"),
        (
            {"fund": settings(orders={"max_order": 0.001})},
            ": check the prices and NAV, and raise orders.max_order",
        ),
        (
            {"fund": settings(orders={"max_net_purchases": 0.001})},
            ": check the cash, and raise orders.max_net",
        ),
    ],
)
def test_a_refusal_names_its_own_next_step(given, words):
    assert words in judge(order(1), **given).explanation


def test_the_explanation_gives_one_cause_and_remedy_for_each_rule():
    explanation = judge(order(-101, A), order(-1), new_breaks=["B"]).explanation
    assert explanation == (
        "o1 sells 101 A, and the fund holds 100 (and 1 more like it) [holdings]: "
        "use `trackline orders cancel f --unsent`, then `trackline orders request f`; "
        "a reconciliation break has opened since the decision, in B [break]: "
        "see `trackline reconcile f`, and load what is missing or adjust"
    )


def test_sales_for_an_overdraft_that_has_shrunk_are_refused():
    def refused(balance):
        facts = {"reason": Reason.OVERDRAFT, "sized_on": 1500, "overdraft": Decimal(500)}
        return rules(order(-50, A), on=account(balance), **facts) == ["books"]

    assert [refused(balance) for balance in (-600, -500, -485, -484)] == [False, False, False, True]


def test_a_redemption_that_is_due_before_a_closed_exchange_reopens_is_not_spent():
    flows = (cash(-400, LATER),)
    assert account(flows=flows).cash_for_purchases == 1000
    assert account(flows=flows, trade_dates={C: LATER}).cash_for_purchases == 600
