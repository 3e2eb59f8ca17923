"""Lists of members and weights that arrive cut short, spoilt or at odds with what is stored."""

import pytest

from tests.live import DAYS, PRICES

NAMES = [name for name in PRICES if name != "IDX"]
HEADERS = {"weights": "benchmark,date,symbol,weight", "holdings": "benchmark,date,symbol,weight,name"}
MEMBERS = "benchmark,symbol,start_date,end_date"


def send_list(live, weights, kind="weights", day=DAYS[1]):
    path = live.workspace.root / "list.csv"
    rows = (
        f"IDX,{day},{name},{weight}" + f",{name} Inc" * (kind == "holdings")
        for name, weight in weights.items()
    )
    path.write_text("\n".join([HEADERS[kind], *rows]) + "\n")
    live("ingest", path, "--kind", kind)


def sold(live):
    return {symbol for side, shares, symbol in live.trades() if side == "SELL" and shares > 100}


@pytest.fixture
def live(make_live):
    live = make_live("triggers.flows = true", case="market")
    live("run")
    return live


@pytest.mark.parametrize("kind", HEADERS)
@pytest.mark.parametrize(
    ("weights", "total"),
    [(dict.fromkeys(NAMES[:4], 0.1), "40.0%"), (dict.fromkeys(NAMES, 0.1) | {"AAA": 0.9}, "180.0%")],
    ids=["cut short", "slip"],
)
def test_no_portfolio_is_designed_on_a_list_that_is_not_whole(live, kind, weights, total):
    send_list(live, weights, kind)
    live("orders", "request", "f")
    assert f"total {total}, against 100.0% before" in live.close(expect=1)
    send_list(live, weights, kind, DAYS[2])  # it is not believed for coming twice
    live.close(expect=1)
    assert (live.trades(), "rebalance" in live.failing()) == ([], True)
    send_list(live, dict.fromkeys(NAMES, 0.1), kind, DAYS[2])
    live.close()
    assert (sold(live), live.failing()) == (set(), set())


def test_a_redemption_does_not_wait_for_a_whole_list(live):
    send_list(live, dict.fromkeys(NAMES[:4], 0.1))
    live("flow", "f", "--redeem", "50000", "--date", DAYS[2])
    live.close()
    assert 47_000 <= live.net() < 55_000


def test_the_ticket_tells_of_a_list_that_has_never_been_whole(make_live):
    live = make_live(case="market")
    send_list(live, dict.fromkeys(NAMES, 0.05), day=DAYS[0])
    live("run")
    assert f"weights of {DAYS[0]} total 50.0%" in live("orders", "show", "f")


@pytest.mark.parametrize("kind", HEADERS)
def test_a_name_whose_weight_is_in_quarantine_is_not_sold_for_it(live, kind):
    send_list(live, dict.fromkeys(NAMES, 0.11) | {"AAA": "n/a"}, kind)
    live("orders", "request", "f")
    live.close()
    assert sold(live) == set()
    assert f"its place in the index in quarantine on {DAYS[1]}: AAA" in live("orders", "show", "f")
    send_list(live, dict.fromkeys(NAMES[1:], 0.11), kind, DAYS[2])
    live("orders", "request", "f")
    live.close()
    assert sold(live) == {"AAA"}


def test_an_end_under_another_start_is_held_until_it_is_given_under_the_right_one(live):
    live.send(MEMBERS, f"IDX,AAA,2024-03-01,{DAYS[1]}")
    assert "by its membership from 2024-01-02" in live("quarantine")
    live.send(MEMBERS, f"IDX,AAA,2024-01-02,{DAYS[1]}")
    live("quarantine", "reject", "--symbol", "AAA")
    live("orders", "request", "f")
    live.close()
    assert (sold(live), live.failing()) == ({"AAA"}, set())


def test_a_start_can_be_moved_in_one_file_and_an_overlap_accepted(live):
    live.send(MEMBERS, "IDX,AAA,2024-01-02,2024-01-02", f"IDX,AAA,2024-03-01,{DAYS[1]}")
    assert "Nothing is held" in live("quarantine")
    live.send(MEMBERS, "IDX,BBB,2024-03-01,2024-04-01")
    live("quarantine", "accept", "--symbol", "BBB")
    assert live.value("SELECT count(*) FROM ops.members WHERE symbol = 'BBB'") == "2"


@pytest.mark.parametrize(("terms", "acquirer"), [("0.5,CCC,", 3000), ("0.25,CCC,20", 2250 * 20 / 19)])
def test_an_acquirer_is_not_sold_down_to_its_weight_before_the_merger(live, terms, acquirer):
    live.send("date,symbol,type,value,new_symbol,cash", f"{DAYS[1]},DDD,merger,{terms}")
    live("orders", "request", "f")
    live.close(2, DDD=None)
    assert live.held()["CCC"] == pytest.approx(acquirer, abs=3)
