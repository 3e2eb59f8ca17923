"""Every way out leads through the gate, which judges by what is known at that moment."""

from pathlib import Path

import pytest

from jobs.daily import run_daily
from jobs.funds.orders import delivery
from tests.live import DAYS, PRICES

APPROVAL = "require_approval = true"
ACTION = "date,symbol,type,value,new_symbol"
NEWS = {
    "break": (lambda fund: fund.statement({"AAA": 5}), "[break]"),
    "cash break": (lambda fund: fund.statement({}, 400_000), "[cash]"),
    "corrected close": (lambda fund: fund.send("date,symbol,close", f"{DAYS[0]},GGG,22"), "[price]"),
    "close in doubt": (lambda fund: fund.send("date,symbol,close", f"{DAYS[0]},GGG,2000"), "in doubt"),
    "next close": (lambda fund: fund.prices(), "[stale]"),
    "weeks": (lambda fund: fund.prices(15), "[stale]"),
    "next statement": (lambda fund: fund.statement({}, 1_000_000, DAYS[1]), "[stale]"),
    "exclusion": (lambda fund: fund.set('strategy.exclude = ["ggg"]'), "[excluded]"),
    "restriction": (lambda fund: fund.set('strategy.do_not_trade = ["GGG"]'), "[excluded]"),
    "merger": (lambda fund: fund.send(ACTION, f"{DAYS[1]},GGG,merger,0.2,AAA"), "a merger due"),
    "redemption": (lambda fund: fund("flow", "f", "--redeem", "300000"), "[cash]"),
    "full redemption": (lambda fund: fund("flow", "f", "--redeem-all"), "redeemed in full"),
    "late trade": (
        lambda fund: fund("adjust", "f", "--symbol", "GGG", "--shares", "9", "--reason", "x"),
        "[holdings]",
    ),
    "later trade": (
        lambda fund: fund.send("date,symbol,side,shares,price", f"{DAYS[1]},GGG,SELL,5,20"),
        "[frozen]",
    ),
    "backstop": (lambda fund: fund.set("orders.max_order = 0.05"), "[backstop]"),
}


def block(fund):
    Path(fund.workspace.orders).write_text("in the way")


@pytest.mark.parametrize("news", NEWS)
def test_approval_is_refused_after_contrary_news(make_live, news):
    fund, (happen, words) = make_live(APPROVAL), NEWS[news]
    fund("run")
    happen(fund)
    assert words in fund("orders", "approve", "f", expect=1)
    assert (fund.files(), fund.states()) == ({}, ["awaiting_approval"])


@pytest.mark.parametrize("news", ["break", "corrected close", "exclusion"])
def test_a_retry_and_an_export_are_refused_alike(make_live, news, tmp_path):
    fund, (happen, words) = make_live(), NEWS[news]
    block(fund)
    fund("run", expect=1)
    fund.workspace.orders.unlink()
    happen(fund)
    assert words in fund("run", expect=1)
    assert words in fund("orders", "export", "f", "--to", tmp_path, expect=1)
    assert (fund.files(), list(tmp_path.iterdir())) == ({}, [])
    assert "delivery" in fund.failing()
    assert "check_failed" in fund.alerts()


@pytest.mark.parametrize("news", ["exclusion", "redemption", "corrected close"])
def test_orders_that_have_left_need_a_person_when_the_gate_would_now_refuse_them(make_live, news):
    fund = make_live()
    fund("run")
    NEWS[news][0](fund)
    assert "sent_orders" in fund.failing()


def test_orders_pass_once_the_cause_of_their_refusal_is_gone(make_live):
    fund = make_live(APPROVAL)
    fund("run")
    fund.statement({"AAA": 5})
    fund("orders", "approve", "f", expect=1)
    fund.statement({}, 1_000_000)
    fund.send("date,symbol,close", f"{DAYS[0]},AAA,100.01")
    assert "warning" not in fund("orders", "approve", "f")
    assert (len(fund.sent()), fund.states()) == (10, ["unsettled"])


def test_orders_that_nobody_approved_expire_with_their_trade_date(make_live):
    fund = make_live(APPROVAL)
    fund("run")
    fund.close()
    assert (fund.states("status, state"), fund.failing()) == (["expired withdrawn"], {"unfilled"})
    assert "nothing to approve" in fund("orders", "approve", "f", expect=2)
    assert "orders approve f" in fund("orders", "resend", "f")
    fund("orders", "approve", "f")
    assert [order["trade_date"] for order in fund.sent()] == [str(DAYS[2])] * 10


def test_after_a_week_without_its_folder_only_the_current_file_is_delivered(make_live):
    fund = make_live(rebalance="weekly")
    block(fund)
    fund("run", expect=1)
    fund.close(5, expect=1)
    fund.workspace.orders.unlink()
    fund("run")
    assert sorted(fund.files()) == [f"f/{fund.today}.csv", f"f/{fund.today}.txt"]
    assert fund.states("status, state") == ["expired withdrawn", "open unsettled"]
    assert (fund.failing(), fund.alerts()) == (set(), set())


def test_no_order_is_decided_while_the_index_lags_the_stocks(make_live):
    fund = make_live()
    fund.prices(7, IDX=None)
    assert "has no level" in fund("run", expect=1)
    assert "has no level" in fund.run("2024-06-11", expect=1)
    assert (fund.files(), "run" in fund.failing()) == ({}, True)
    fund.send("date,symbol,close", *(f"{day},IDX,1000" for day in DAYS[1:8]))
    fund("run")
    assert {order["trade_date"] for order in fund.sent()} == {str(DAYS[8])}


def test_a_replay_warns_and_the_service_is_no_replay(make_live):
    replayed, served = make_live(APPROVAL), make_live()
    replayed.prices(3), served.prices(3)
    assert "a past day" in replayed.run(DAYS[0])
    assert "a past day" in replayed("orders", "approve", "f")
    run_daily(served.workspace, through=DAYS[0], replay=False)
    assert (len(replayed.sent()), served.files()) == (10, {})


def test_a_replay_goes_stale_with_closes_that_come_after_it(make_live):
    fund = make_live(APPROVAL)
    fund.prices(3)
    fund.run(DAYS[0])
    fund.prices()
    assert "[stale]" in fund("orders", "approve", "f", expect=1)


@pytest.mark.parametrize(
    ("case", "expected"),
    [("split-on-trade-date", ("GGG", "599", "200.00")), ("rename-on-trade-date", ("NEW", "5999", "20.00"))],
)
@pytest.mark.parametrize("known", ["at the decision", "at the approval"])
def test_an_order_is_written_in_the_terms_of_its_trade_date(make_live, case, expected, known):
    fund = make_live(APPROVAL * (known == "at the approval"), case=case)
    steps = [("ingest", fund.workspace.root / "actions.csv"), ("run",)]
    for step in steps if known == "at the decision" else [*reversed(steps), ("orders", "approve", "f")]:
        fund(*step)
    [order] = [order for order in fund.sent() if order["side"] == "BUY" and int(order["shares"]) > 100]
    assert (order["symbol"], order["shares"], order["reference_price"]) == expected
    assert fund("orders", "show", "f") == fund.files()[f"f/{DAYS[0]}.txt"].decode()
    assert ("splits 1/10" if "split" in case else "GGG trades as NEW") in fund("orders", "show", "f")

    fund.fill(fund.sent())
    fund.close(**({"GGG": 200} if "split" in case else {"NEW": 20, "GGG": 150, "HHH": None}))
    assert fund.held()[expected[0]] == int(expected[1])
    assert (fund.states("status, state"), fund.failing()) == (["filled settled"], set())


def test_a_split_that_is_announced_after_the_file_has_left_needs_a_person(make_live):
    fund = make_live()
    fund("run")
    fund.send(ACTION, f"{DAYS[1]},GGG,split,0.1,")
    assert "tell the trader at once: GGG splits" in fund("status")


def test_a_name_that_ends_on_the_trade_date_is_left_out_and_the_rest_trade(make_live):
    fund = make_live()
    fund.send(ACTION, f"{DAYS[1]},GGG,delisting,20,")
    fund("run")
    assert {symbol for _, _, symbol in fund.trades()} == PRICES.keys() - {"GGG", "IDX"}


def test_the_backstop_blocks_a_decision(make_live):
    fund = make_live("orders.max_net_purchases = 0.5", execution="paper")
    assert "[backstop]" in fund("run", expect=1)
    assert fund.files() == {}


@pytest.mark.parametrize(("renamed", "states"), [(0, ["unsettled", "withdrawn"]), (1, ["unsettled"])])
def test_after_a_crash_in_delivery_what_has_left_is_unsettled_and_nothing_stale_follows(
    make_live, monkeypatch, renamed, states
):
    fund, real, done = make_live(), Path.replace, []

    def crash(path, target):
        if len(done) == renamed:
            raise KeyboardInterrupt
        done.append(real(path, target))

    with monkeypatch.context() as patch:
        patch.setattr(delivery.Path, "replace", crash)
        fund("run", expect=130)
    assert fund.states() == ["sending"]
    fund.close()
    assert (len(fund.sent()), fund.states()) == (10, states)
    assert sorted(fund.files()) == (
        [f"f/{DAYS[0]}.csv"] if renamed else [f"f/{DAYS[1]}.csv", f"f/{DAYS[1]}.txt"]
    )


def test_an_export_of_queued_orders_takes_the_place_of_their_delivery(make_live, tmp_path):
    fund = make_live()
    block(fund)
    fund("run", expect=1)
    assert "now count as sent" in fund("orders", "export", "f", "--to", tmp_path)
    fund.workspace.orders.unlink()
    fund.close()
    assert (fund.files(), fund.states(), fund.failing()) == ({}, ["unsettled"], set())

    assert "[stale]" in fund("orders", "export", "f", "--to", tmp_path / "again", expect=1)
    assert "--to" in fund("orders", "export", "f", "--copy", expect=2)
    fund("orders", "export", "f", "--to", tmp_path / "again", "--copy")
    name = f"{DAYS[0]}.csv"
    assert (tmp_path / "again" / name).read_bytes() == (tmp_path / name).read_bytes()
