"""Doubtful prices and corporate actions, from the files to the books and the orders."""

import shutil

import pytest

from tests.live import CASES, DAYS, FILL, PRICES, Live

NAV = 1_202_970
"""What the fund of the cases is worth while no value is made or lost."""
ACTION = "date,symbol,type,value,new_symbol,cash,status"


@pytest.fixture
def run_case(make_live):
    def run(case, *lines):
        live = make_live(*lines, case=case)
        live(
            "ingest", *(path for name in ("prices", "actions") for path in (CASES / case).glob(f"{name}.csv"))
        )
        live("run")
        return live

    return run


def navs(live):
    return {day: float(nav) for day, nav in live.sql("SELECT date, nav FROM ops.nav")}


def entries(live):
    return live.sql(
        "SELECT symbol, date, kind, reason FROM ops.quarantine WHERE status = 'held' ORDER BY 1, 2, 3"
    )


def test_an_action_listed_twice_is_booked_once_and_its_repeat_waits(run_case):
    live = run_case("action-twice")
    assert (live.last("nav"), live.last("cash"), live.held()["EEE"]) == (NAV, 3000 + 2400, 1200)
    assert [entry[:2] for entry in entries(live)] == [("AAA", "2024-06-05"), ("EEE", "2024-06-05")]
    assert "prices" in live.failing()
    live("quarantine", "reject", "--date", "2024-06-05")
    live("run")
    assert (live.last("nav"), live.failing()) == (NAV, set())


def test_a_dividend_above_the_price_is_held_and_the_closes_are_not(run_case):
    live = run_case("dividend-above-price")
    assert (navs(live)["2024-06-04"], live.last("cash")) == (NAV, 3000)
    assert [entry[:3] for entry in entries(live)] == [("AAA", "2024-06-04", "actions")]


def test_a_dividend_in_another_currency_is_refused(run_case):
    live = run_case("dividend-currency")
    assert "in HKD, which is not the currency of the quotes" in entries(live)[0][3]
    assert "cannot be accepted" in live("quarantine", "accept", "1", expect=2)
    assert live.last("cash") == 3000
    live.send("date,symbol,type,value,currency", "2024-06-04,AAA,dividend,1.00,USD")
    live("run")
    assert (live.last("nav"), live.last("cash"), live.failing()) == (NAV, 3000 + 1200, set())


def test_rejecting_a_refused_action_frees_its_name_at_once(run_case):
    live = run_case("dividend-currency")
    assert "prices" in live.failing()
    live("quarantine", "reject", "1")
    live("run")
    assert live.failing() == set()


def test_rights_a_bonus_with_a_split_and_returns_of_capital(run_case):
    live = run_case("other-distributions")
    # FFF's return of capital is given as a special dividend, and is taxed as one until it is given as it is.
    assert (live.held()["AAA"], entries(live), live.last("nav")) == (12_000, [], NAV - 3000)
    live.send(
        ACTION, "2024-06-04,FFF,special_dividend,,,,cancelled", "2024-06-04,FFF,return_of_capital,10,,,"
    )
    live("run")
    booked = (
        "SELECT symbol, kind, amount::int FROM ops.cash_ledger WHERE kind IN ('rights', 'return_of_capital')"
    )
    assert sorted(live.sql(booked)) == [
        ("DDD", "rights", "12000"),
        ("EEE", "return_of_capital", "10000"),
        ("FFF", "return_of_capital", "20000"),
    ]
    assert live.last("nav") == NAV


def test_a_reverse_split_and_a_spinoff_of_one_day(run_case):
    live = run_case("spin-and-reverse-split")
    assert (live.held()["AAA"], live.held()["XXX"], live.last("nav"), entries(live)) == (600, 600, NAV, [])


def test_a_merger_whose_acquirer_takes_the_targets_ticker(run_case):
    live = run_case("merger-takes-ticker")
    assert (live.held()["DDD"], len(live.held()), live.last("nav"), entries(live)) == (3000, 9, NAV, [])


def test_a_split_a_day_early_is_linked_to_its_jump_and_waits_for_its_date(run_case):
    live = run_case("split-day-early")
    split, close = entries(live)
    assert "close of 2024-06-05" in split[3]
    assert "split of 2024-06-04" in close[3]
    assert (live.held()["AAA"], live.last("nav")) == (1200, NAV + 240)  # at the last good close, 100.2
    live.send(ACTION, "2024-06-04,AAA,split,,,,cancelled", "2024-06-05,AAA,split,2,,,")
    live("run")
    assert (live.held()["AAA"], live.last("nav"), live.failing()) == (2400, NAV, set())


def test_a_wrong_ratio_is_named_and_waits_for_the_right_one(run_case):
    live = run_case("wrong-ratio")
    assert "the ratio is suspect, since the closes imply about 1-for-20" in entries(live)[0][3]
    assert set(navs(live).values()) == {NAV}
    live.send(ACTION, "2024-06-04,GGG,split,1-for-20,,,")
    live("run")
    assert (live.held()["GGG"], live.last("nav"), live.failing()) == (300, NAV, set())


def test_a_change_of_unit_never_sizes_an_order(run_case):
    live = run_case("unit-flip-order")
    assert (set(navs(live).values()), max(navs(live))) == ({NAV}, "2024-06-12")
    assert "AAA" not in {symbol for *_, symbol in live.trades()}
    assert (len(entries(live)), "prices" in live.failing()) == (1, True)


def test_a_level_in_doubt_is_not_cashed_out_and_one_acceptance_restates_it_all(make_live):
    live = make_live("cash_out_days = 2", case="market")
    live("run")
    live.close(3, AAA=50)
    live.close(3, AAA=None)
    assert (live.held()["AAA"], live.last("nav")) == (1200, NAV)
    live.close(AAA=51)
    live("quarantine", "accept", "1")
    live("run")
    assert (navs(live)[str(DAYS[1])], entries(live)) == (NAV - 1200 * 50, [])


def test_a_corrected_close_restates_its_day(make_live):
    live = make_live(case="corrected-price")
    live("ingest", CASES / "corrected-price/prices.csv")
    live("quarantine", "accept", "1")
    live("run")
    assert navs(live)["2024-06-04"] == 13_082_970
    live("ingest", CASES / "corrected-price/fix.csv")
    assert "books" in live.failing()
    live("run")
    assert (navs(live)["2024-06-04"], live.last("nav"), live.failing()) == (1_204_170, NAV, set())
    assert float(live.value("SELECT max(tracking_error) FROM ops.tracking")) < 0.05


def test_closes_that_come_late_or_are_held_or_rejected_later_restate_too(make_live):
    live = make_live(case="market")
    live("run")
    live.close(AAA=None)
    live.close()

    def after(*rows):
        for row in rows:
            live.send("date,symbol,close", f"{DAYS[1]},{row}")
        stale = "books" in live.failing()
        live("run")
        return stale, navs(live)[str(DAYS[1])] - NAV

    assert after("AAA,101") == (True, 1200)
    assert after("AAA,10100") == (True, 0)
    live("quarantine", "reject", "--symbol", "AAA")
    assert after() == (True, 1200)
    assert after("OTHER,5") == (False, 1200)
    assert after("IDX,1010") == (True, 1200)
    assert float(
        live.value(f"SELECT benchmark_return FROM ops.tracking WHERE date = '{DAYS[1]}'")
    ) == pytest.approx(0.01)


def test_a_late_delisting_replaces_the_cash_out(run_case):
    live = run_case("halt-then-worthless")
    assert (navs(live)["2024-06-20"], navs(live)["2024-06-21"], live.last("cash")) == (NAV, 1_082_970, 3000)


@pytest.mark.parametrize(("resumes", "shares"), [(False, 2400 + 1200), (True, 2400)])
def test_a_merger_replaces_the_cash_out_unless_the_name_traded_in_between(make_live, resumes, shares):
    live = make_live("cash_out_days = 1", "triggers.idle_cash = 0.5", case="market")
    live("run")
    live.close(AAA=None)
    live.close(AAA=100 if resumes else None)
    live.close(AAA=None)
    live.send(ACTION, f"{live.today},AAA,merger,1,BBB,,")
    live("run")
    assert (live.held()["BBB"], live.last("cash")) == (shares, 3000 + 120_000 * resumes)


def test_a_paper_order_waits_for_a_day_with_volume(run_case):
    live = run_case("zero-volume-fill")
    assert live.sql("SELECT date, symbol, shares, price::int FROM ops.fills") == [
        ("2024-06-05", "GGG", "4730", "26")
    ]
    assert live.last("nav") == NAV


def test_a_member_under_another_spelling_is_not_sold(make_workspace, cli):
    live = Live(make_workspace(""), cli)
    for folder in ("market", "class-spelling"):
        shutil.copytree(CASES / folder, live.workspace.root, dirs_exist_ok=True)
    live("ingest", *(live.workspace.root / f"{name}.csv" for name in ("history", "members", "weights")))
    live("run")
    assert (live.trades(), live.failing()) == ([], {"prices"})
    assert "BB.B (10.00% of the index, perhaps priced as BB-B)" in live("status")
    assert "input.symbols" in live("orders", "show", "f")
    live.close(**{"BBB": None, "BB-B": 50})
    live.set("[input]", 'symbols = { "BB.B" = "BB-B" }')
    live("orders", "request", "f")
    live.close(**{"BBB": None, "BB-B": 50})
    assert (live.trades(), live.failing()) == ([], set())


def test_a_member_of_unknown_weight_is_news_once(make_live):
    live = make_live(case="market")
    live("run")
    live.send("benchmark,symbol,start_date", f"IDX,NEW,{DAYS[1]}")
    live.close(2)
    assert "NEW (weight unknown)" in live.value(
        "SELECT message FROM ops.alerts WHERE kind = 'unpriced_member'"
    )
    assert live.failing() == set()


def test_a_bonus_restates_orders_and_their_fills_as_a_split_does(make_live):
    live = make_live()
    live.send(ACTION, f"{DAYS[1]},AAA,split,2,,,", f"{DAYS[1]},AAA,bonus,3:2,,,")
    live("run")
    [order] = [order for order in live.sent() if order["symbol"] == "AAA"]
    assert (int(order["shares"]) % 5, float(order["reference_price"])) == (0, 20)
    live.send(FILL, f"X1,{order['order_id']},{DAYS[1]},{order['shares']},20")
    live.close(AAA=20)
    assert (live.held(), entries(live)) == ({"AAA": int(order["shares"])}, [])
    assert live.value("SELECT state FROM ops.orders WHERE symbol = 'AAA'") == "settled"


@pytest.mark.parametrize(
    "rows",
    [
        [f"{DAYS[1]},AAA,rights,1:4,,50,"],
        [f"{DAYS[1]},AAA,return_of_capital,30,,,"],
        [f"{DAYS[1]},AAA,special_dividend,30,,,"],
        [f"{DAYS[1]},AAA,split,two,,,"],
        ["2024-05-30,AAA,dividend,1,,,", "2024-05-31,AAA,dividend,1,,,"],
    ],
    ids=["rights", "return of capital", "large dividend", "unreadable split", "repeat"],
)
def test_no_order_is_sized_on_a_close_that_an_action_outdates_or_puts_in_doubt(make_live, rows):
    live = make_live()
    live.send(ACTION, *rows, f"{DAYS[1]},BBB,dividend,1,,,")
    live("run")
    assert {"AAA", "BBB"} & {symbol for *_, symbol in live.trades()} == {"BBB"}


def test_the_gate_stops_an_order_whose_action_has_come_into_doubt(make_live):
    live = make_live("require_approval = true")
    live("run")
    live.send(ACTION, f"{DAYS[1]},AAA,dividend,150,,,")
    assert "an action in doubt" in live.cli(live.workspace, "orders", "approve", "f", DAYS[0]).stderr
    assert live.sent() == []


def test_a_manual_fund_cannot_spend_its_rights_before_the_broker_has_sold_them(make_live):
    live = make_live('execution = "manual"', case="market")
    live("run")
    live.send(ACTION, f"{DAYS[1]},DDD,rights,1:4,,20,")
    live.close(DDD=36)
    assert (live.last("nav"), live.last("cash")) == (NAV, 3000)
    assert "before they lapse" in live.value("SELECT message FROM ops.alerts WHERE kind = 'rights_issue'")


@pytest.mark.parametrize(
    ("wrong", "right", "cash"),
    [
        ("delisting,10000,,", "delisting,100,,", 123_000),
        ("merger,1/2,BBB,", "merger,2,BBB,", 3000),
        ("merger,1,BBB,5000", "merger,1,BBB,50", 63_000),
        ("merger,20,BBB,", "merger,2,BBB,", 3000),
    ],
    ids=["cents", "upside down", "cash in cents", "ten times"],
)
def test_an_ending_on_terms_far_from_the_price_waits(make_live, wrong, right, cash):
    live = make_live("cash_out_days = 1", case="market")
    live.send(ACTION, f"{DAYS[1]},AAA,{wrong},")
    live.close(2, AAA=None)
    [(*_, reason)] = entries(live)
    assert "for a share that closed at 100" in reason
    assert (live.held()["AAA"], set(navs(live).values()), "prices" in live.failing()) == (1200, {NAV}, True)
    live.send(ACTION, f"{DAYS[1]},AAA,{right},")
    live("run")
    assert ("AAA" in live.held(), live.last("cash"), live.last("nav"), entries(live)) == (
        False,
        cash,
        NAV,
        [],
    )


def test_a_merger_is_judged_when_the_acquirers_close_comes_and_can_be_accepted(make_live):
    live = make_live(case="market")
    live.send(ACTION, f"{DAYS[1]},AAA,merger,1,NEW,,")
    live.close(AAA=None)
    assert entries(live) == []
    live.send("date,symbol,close", f"{DAYS[1]},NEW,20")
    assert "gives 20 for a share that closed at 100" in entries(live)[0][3]
    live("quarantine", "accept", "--symbol", "AAA")
    live("run")
    assert (live.held()["NEW"], live.last("nav")) == (1200, NAV - 1200 * 80)


def test_closes_that_go_on_after_a_delisting_are_told_of_once(make_live, run_case):
    told = "SELECT message FROM ops.alerts WHERE message LIKE '%still has closes%'"
    live = make_live(case="market")
    live.send(ACTION, f"{DAYS[1]},AAA,delisting,0,,,")
    live.close()
    assert live.sql(told) == []
    live.close(2)
    assert f"AAA still has closes after its delisting of {DAYS[1]}" in live.value(told)
    assert run_case("merger-takes-ticker").sql(told) == []


@pytest.mark.parametrize("execution", ["paper", "manual"])
def test_a_delisting_dated_the_last_day_of_trading_takes_what_that_days_trades_left(make_live, execution):
    live = make_live(execution=execution)
    live("run")
    if execution == "manual":
        live.fill(live.sent())
    live.close()
    shares, cash = live.held()["AAA"], live.last("cash")
    live.send(ACTION, f"{DAYS[1]},AAA,delisting,101,,,")
    live("run")
    assert ("AAA" in live.held(), live.last("cash")) == (False, cash + 101 * shares)


def test_a_sale_on_the_day_of_a_merger_does_not_leave_the_fund_short(make_live):
    live = make_live().invest()
    before = live.held()
    live.send("fill_id,date,symbol,side,shares,price", f"X,{DAYS[2]},AAA,SELL,100,100")
    live.send(ACTION, f"{DAYS[2]},AAA,merger,2,BBB,,")
    live.close()
    assert (live.held()["BBB"], live.last("nav")) == (before["BBB"] + 2 * (before["AAA"] - 100), 1_000_000)


def test_an_old_day_sent_again_under_a_new_date_is_not_booked(make_live):
    live = make_live(case="market")

    def send(day, volume, rise=0):
        rows = (f"{day},{name},{close + rise},{volume + close}" for name, close in PRICES.items())
        live.send("date,symbol,close,volume", *rows)

    send(DAYS[1], 5000)
    send(DAYS[2], 5000)
    live("run")
    assert (max(navs(live)), len(entries(live))) == (str(DAYS[1]), len(PRICES))
    assert f"its volume are those of {DAYS[1]}" in entries(live)[0][3]
    assert "trackline quarantine" in live("status")
    send(DAYS[2], 6000, rise=1)
    live("run")
    assert (max(navs(live)), live.failing()) == (str(DAYS[2]), set())


def test_a_benchmark_level_that_is_held_back_is_not_called_missing(make_live):
    assert "settle the one that is held back" in make_live(case="market").close(IDX=10, expect=1)


def test_an_odd_split_in_a_yahoo_file_is_held_and_freezes_its_name(make_live):
    live = make_live()
    (live.workspace.inbox / "AAA.csv").write_text(f"Date,Stock Splits\n{DAYS[1]},1253:1000\n")
    (live.workspace.inbox / "BBB.csv").write_text(f"Date,Stock Splits\n{DAYS[1]},5:4\n")
    live("run")
    [(*_, reason)] = entries(live)
    assert "split of AAA by 1.253 looks like a spin-off" in reason
    assert {"AAA", "BBB"} & {symbol for *_, symbol in live.trades()} == {"BBB"}


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("dividend,€1,,", "is in EUR, which is not the currency of the quotes, USD"),
        ("dividend,7.80 HKD,,", "is in HKD"),
        ("merger,1,BBB,C$50", "is in CAD"),
        ("stock_dividend,5%,NEW,", "as a spinoff"),
        ("split,2,NEW,", "as a rename"),
    ],
)
def test_what_an_action_says_beside_its_terms_is_not_dropped(make_live, row, reason):
    live = make_live()
    fine = ("BBB,dividend,$1,,", "CCC,dividend,1 USD,,", "DDD,split,2,ddd,")
    live.send(ACTION, *(f"{DAYS[1]},{each}," for each in (f"AAA,{row}", *fine)))
    [(*_, given)] = entries(live)
    assert reason in given
    assert "cannot be accepted" in live("quarantine", "accept", "1", expect=2)


def traded(live):
    return {symbol for *_, symbol in live.trades()}


@pytest.mark.parametrize("execution", ["paper", "manual"])
@pytest.mark.parametrize("terms", ["delisting,100,,", "merger,2,BBB,"])
def test_a_name_is_not_bought_on_the_close_of_the_day_it_ends(make_live, execution, terms):
    live = make_live(execution=execution)
    live.send(ACTION, f"{DAYS[0]},AAA,{terms},")
    live("run")
    assert {"AAA", "CCC"} & traded(live) == {"CCC"}


def test_the_gate_stops_an_order_in_a_name_that_turns_out_to_have_ended(make_live):
    live = make_live("require_approval = true")
    live("run")
    live.send(ACTION, f"{DAYS[0]},AAA,delisting,100,,,")
    assert "AAA, which has a delisting" in live("orders", "approve", "f", expect=1)
    assert live.sent() == []


def test_a_parent_is_not_traded_until_its_spinoff_has_a_close(make_live):
    live = make_live(case="market")
    live("run")
    live.send(ACTION, f"{DAYS[1]},AAA,spinoff,1,NEW,,")
    live.close(AAA=60)
    live("orders", "request", "f")
    live.close(AAA=60)
    assert "AAA" not in traded(live)
    assert f"a spin-off that has no close yet on {DAYS[2]}: AAA" in live("orders", "show", "f")
    live("orders", "request", "f")
    live.close(AAA=60, NEW=40)
    assert ("SELL", 1200, "NEW") in live.trades()
    assert "spin-off that has no close" not in live("orders", "show", "f")


def scaled(factor):
    return {name: round(close * factor, 2) for name, close in PRICES.items() if name != "IDX"}


@pytest.mark.parametrize("wrong", [scaled(1.27), scaled(0.9), {"IDX": 1200}], ids=["up", "down", "level"])
def test_no_order_is_sized_while_the_closes_contradict_the_index(make_live, wrong):
    live = make_live("triggers.flows = true", case="market")
    live("run")
    live("flow", "f", "--subscribe", "100000", "--date", DAYS[1])
    live("orders", "request", "f")
    assert "or in another currency" in live.close(expect=1, **wrong)
    assert (live.trades(), "suspect_price" in live.alerts()) == ([], True)
    live.send("date,symbol,close", *(f"{DAYS[1]},{name},{close}" for name, close in PRICES.items()))
    live.close()
    assert (len(live.trades()), live.failing()) == (10, set())


def test_closes_that_stay_in_another_currency_are_not_believed_the_next_day(make_live):
    live = make_live(case="market")
    live("run")
    live.close(**scaled(1.27))
    assert "nearly all its members about +27.0%" in live("status")
    live("orders", "request", "f")
    live.close(expect=1, **scaled(1.27))
    assert live.trades() == []


@pytest.mark.parametrize(
    "closes", [scaled(0.8) | {"IDX": 800}, {"AAA": 75, "IDX": 850}], ids=["crash", "one large member"]
)
def test_a_move_that_the_index_shares_is_believed(make_live, closes):
    live = make_live(case="market")
    live.close(**closes)
    assert live.failing() == set()


def test_a_market_that_jumps_as_a_whole_bears_out_none_of_its_closes(make_live):
    live = make_live(case="market")
    live.close(**scaled(1.6))
    assert (len(entries(live)), set(navs(live).values())) == (10, {NAV})
