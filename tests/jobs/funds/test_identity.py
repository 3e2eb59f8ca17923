"""A symbol means a security, and a fund is more than its name."""

import pytest

from tests.live import DAYS

ACCOUNT = 'files.account = "U1"'
RENAME = "date,symbol,type,value,new_symbol"
SECOND = """[funds.g]
benchmark = "IDX"
inception = 2024-06-03
cash = 50_000
execution = "manual"
strategy = { method = "full", lookback = 60 }
"""


def test_an_excluded_company_stays_excluded_under_its_new_ticker_which_frees_the_old(make_live):
    fund = make_live('strategy.exclude = ["GGG"]').invest()
    fund.send(RENAME, f"{DAYS[2]},GGG,rename,,NEW", f"{DAYS[2]},HHH,rename,,GGG")
    fund("flow", "f", "--subscribe", "100000"), fund("orders", "request", "f")
    fund.close(NEW=20, GGG=150, HHH=None)
    bought = {symbol for side, _, symbol in fund.trades(fund.today) if side == "BUY"}
    assert ("NEW" in bought, "GGG" in bought) == (False, True)
    assert "GGG in the settings is taken to mean NEW" in fund("orders", "show", "f")


def test_a_symbol_that_is_added_after_a_rename_means_its_new_bearer(make_live):
    fund = make_live().invest()
    fund.send(RENAME, f"{DAYS[2]},GGG,rename,,NEW", f"{DAYS[2]},HHH,rename,,GGG")
    fund.close(NEW=20, GGG=150, HHH=None)
    fund.set('strategy.exclude = ["GGG"]'), fund("orders", "request", "f")
    fund.close(NEW=20, GGG=150, HHH=None)
    assert [symbol for side, _, symbol in fund.trades(fund.today) if side == "SELL"] == ["GGG"]


@pytest.mark.parametrize("account", [ACCOUNT, ""])
def test_a_fund_under_a_new_name_does_not_open_again_and_is_renamed_by_a_command(make_live, account):
    fund = make_live(account).invest()
    held = fund.held()
    fund.change("[funds.f]", "[funds.g]")
    assert "trackline fund rename f g" in fund.close(expect=1)
    assert (len(fund.files()), fund.failing()) == (2, {"run", "settings"})

    fund("flow", "g", "--subscribe", "500", "--date", DAYS[2])
    fund("fund", "rename", "f", "g")
    fund.close()
    assert (fund.sql("SELECT fund FROM ops.funds"), fund.held(), fund.last("nav")) == (
        [("g",)],
        held,
        1_000_500,
    )
    assert (len(fund.files()), fund.failing(), fund.alerts()) == (2, set(), set())


def test_a_flow_that_is_keyed_again_after_a_rename_is_booked_once(make_live):
    fund = make_live().invest()
    fund("flow", "f", "--redeem", "500", "--date", DAYS[2])
    fund.change("[funds.f]", "[funds.g]")
    fund("fund", "rename", "f", "g")
    fund.cli(fund.workspace, "flow", "g", "--redeem", "500", "--date", DAYS[2])
    assert fund.sql("SELECT amount FROM ops.flows") == [("-500.00",)]


def test_a_rename_needs_the_settings_to_agree(make_live):
    fund = make_live().invest()
    assert "first change" in fund("fund", "rename", "f", "g", expect=2)
    fund.change("[funds.f]", "[funds.g]"), fund.change("1_000_000", "5")
    assert "those that have are: f" in fund("fund", "rename", "x", "g", expect=2)
    assert "rewrite the past" in fund("fund", "rename", "f", "g", expect=2)
    assert fund.sql("SELECT fund FROM ops.funds") == [("f",)]


def test_a_second_fund_on_one_account_opens_once_a_person_confirms_it(make_live):
    fund = make_live(ACCOUNT).invest()
    fund.set(SECOND, ACCOUNT)
    assert "trackline fund confirm g" in fund("run", expect=1)
    fund("fund", "confirm", "g"), fund("run")
    assert f"g/{DAYS[1]}.csv" in fund.files()


def test_a_closed_fund_is_not_run_and_frees_its_account(make_live):
    fund = make_live(ACCOUNT)
    fund("run")
    assert "not settled" in fund("fund", "close", "f", "--force", expect=1)
    fund.fill(fund.sent())
    fund.close()
    assert "10 holdings" in fund("fund", "close", "f", expect=1)
    fund("fund", "close", "f", "--force")
    assert "was closed" in fund("orders", "request", "f", expect=1)
    assert "was closed" in fund("flow", "f", "--subscribe", "5", expect=2)

    fund.set(SECOND, ACCOUNT)
    assert "f: closed" in fund.close()
    assert fund.sql("SELECT fund, last_day, closed_on FROM ops.funds ORDER BY 1") == [
        ("f", str(DAYS[1]), str(DAYS[1])),
        ("g", str(DAYS[2]), ""),
    ]
    assert fund.failing() == set()
    fund("fund", "reopen", "f")
    assert "f: 1 day booked" in fund("run")


def test_rows_for_a_closed_fund_are_held(make_live):
    fund = make_live().invest()
    fund("fund", "close", "f", "--force")
    fund.statement({"AAA": 5})
    assert ("fund reopen f" in fund("quarantine"), fund.failing()) == (True, {"quarantine"})


def test_a_renamed_funds_order_ids_are_not_given_out_again(make_live):
    fund = make_live().invest()
    first = fund.workspace.settings_file.read_text().partition("[funds.f]")[2]
    fund.change("[funds.f]", "[funds.g]"), fund("fund", "rename", "f", "g")
    fund.set("[funds.f]", first.replace("manual", "paper"))
    assert "choose another name" in fund("run", expect=2)


def test_an_orders_end_is_taken_under_its_own_ticker_although_another_now_bears_that(make_live):
    fund = make_live()
    fund("run")
    fund.send("date,symbol,type,new_symbol", f"{DAYS[2]},AAA,rename,NEW", f"{DAYS[2]},BBB,rename,AAA")
    order = next(order for order in fund.sent() if order["symbol"] == "AAA")
    fund.send("order_id,date,symbol,status", f"{order['order_id']},{DAYS[2]},AAA,rejected")
    assert fund.sql("SELECT order_id FROM ops.order_reports") == [(order["order_id"],)]
