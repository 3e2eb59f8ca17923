"""`trackline orders` and `trackline explain`."""

from tests.office import INCEPTION

APPROVAL = "require_approval = true\n"


def test_a_preview_shows_the_coming_orders_and_books_nothing(make_office, small_market):
    office = make_office(market=False)
    office("ingest", *small_market.files)
    preview = office("orders", "preview", "core")
    assert (office.sql("SELECT * FROM ops.rebalances"), office.files()) == ([], {})
    office.run(INCEPTION)
    ticket = office.files()[f"core/{INCEPTION}.txt"].decode()
    assert preview.endswith(ticket)
    assert office("orders", "show", "core") == ticket


def test_a_preview_between_rebalances_says_that_none_is_due(make_office):
    office = make_office()
    office("run")
    assert "no rebalance is due" in office("orders", "preview", "core")


def test_orders_neither_appear_nor_fill_until_approved(make_office):
    office = make_office(APPROVAL)
    office.run("2021-05-04")
    assert (office.files(), office.sql("SELECT DISTINCT status FROM ops.orders")) == (
        {},
        [("awaiting_approval",)],
    )
    assert f"trackline orders approve core {INCEPTION}" in office("status")
    assert "not been approved" in office("orders", "export", "core", expect=2)

    office("orders", "cancel", "core", "core-20210503-0001", "--reason", "restricted")
    office("orders", "approve", "core", "--by", "compliance desk")
    assert "released already" in office("orders", "approve", "core", expect=2)
    assert [order["order_id"][-1] for order in office.orders()] == list("23456")
    office.run("2021-05-05")
    assert office.sql("SELECT date, count(*) FROM ops.fills GROUP BY 1") == [("2021-05-05", "5")]
    explanation = office("explain", "core", "2021-05-05")
    assert "Approved by compliance desk" in explanation
    assert "core-20210503-0001: restricted" in explanation


def test_orders_that_the_books_no_longer_bear_cannot_be_approved(make_office):
    office = make_office(APPROVAL)
    office.run(INCEPTION)
    office("flow", "core", "--redeem", "600000", "--date", INCEPTION)
    assert "exceed cash" in office("orders", "approve", "core", expect=1)
    assert office.files() == {}


def test_open_orders_that_a_late_flow_has_overtaken_need_a_person(make_office):
    office = make_office('execution = "manual"')
    office.run(INCEPTION)
    assert "Nothing needs a person" in office("status")
    office("flow", "core", "--redeem", "600000", "--date", INCEPTION)
    office.run(INCEPTION)
    assert "sized before a restatement" in office("status")


def test_expired_orders_cannot_be_approved(make_office):
    office = make_office(APPROVAL)
    office.run("2021-05-10")
    assert "nothing to approve" in office("orders", "approve", "core", expect=2)


def test_cancelling_is_all_or_nothing_and_stops_paper_fills(make_office):
    office = make_office()
    office.run(INCEPTION)
    assert "nothing was cancelled" in office(
        "orders", "cancel", "core", "core-20210503-0001", "typo", expect=2
    )
    assert office("orders", "cancel", "core", "--all").count("Cancelled") == 6
    office.run("2021-05-05")
    assert office.sql("SELECT * FROM ops.fills") == []


def test_an_export_gives_the_same_bytes_and_other_formats(make_office, tmp_path):
    office = make_office('files = {formats = ["ticket", "fix"]}')
    office.run("2021-06-01")
    office("orders", "export", "core", "2021-05-28", "--to", tmp_path)
    assert {f"core/{path.name}": path.read_bytes() for path in tmp_path.iterdir()} == {
        name: content for name, content in office.files().items() if "05-28" in name
    }
    assert "2021-05-28.basket.csv" in office(
        "orders", "export", "core", "--to", tmp_path, "--format", "basket"
    )


def test_filled_orders_are_not_exported_to_where_a_trader_would_take_them(make_office):
    office = make_office()
    office.run(INCEPTION)
    office("orders", "export", "core")
    office.run("2021-05-04")
    assert "--to" in office("orders", "export", "core", expect=2)


def test_expired_orders_need_a_person_who_can_settle_them_and_request_new_ones(make_office):
    office = make_office('execution = "manual"')
    office.run(INCEPTION), office.run("2021-05-07")
    assert f"6 orders of {INCEPTION} expired" in office("status")
    office("orders", "settle", "core", "--all", "--reason", "the broker never got them")
    office("orders", "request", "core")
    office.run("2021-05-10")
    assert len(office.orders("2021-05-10")) == 6
    assert "Nothing needs a person" in office("status")


def test_a_calendar_rebalance_with_nothing_to_trade_writes_the_header_alone(make_office):
    office = make_office("triggers = {min_gain = 1e9}")
    office.run("2021-05-28")
    assert office.orders("2021-05-28") == []
    assert office.files()["core/2021-05-28.csv"].startswith(b"order_id,symbol,side,shares")


def test_unknown_funds_and_days_are_named(make_office):
    office = make_office()
    office.run("2021-05-10")
    assert "the nearest is 'core'" in office("orders", "show", "cor", expect=2)
    assert "not a booked trading day" in office("explain", "core", "2021-05-08", expect=2)
    assert "the next calendar date was 2021-05-28" in office("explain", "core", "2021-05-07")
