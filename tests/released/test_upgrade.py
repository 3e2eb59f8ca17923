"""Manual funds of the first release, with orders at every stage, upgrade and run on.

That release wrote `0001/manual.dump` from `cases/events/market`. Three funds opened on 24 May and three on
31 May, its last day. `expired` got one fill, and the folders of `queued` and `stranded` could not be written.
"""

from pathlib import Path

from tests.live import DAYS, Live

FOLDER = Path(__file__).with_name("0001")


def test_open_expired_and_unapproved_orders_get_their_states_and_the_funds_run_on(make_workspace, cli):
    office = Live(make_workspace((FOLDER / "trackline.toml").read_text(encoding="utf-8"), empty=True), cli)
    office("db", "restore", FOLDER / "manual.dump")
    assert office.states("fund, status, state, settled_by") == [
        "expired expired settled upgrade",
        "lapsed expired withdrawn",
        "open open unsettled",
        "queued open queued",
        "stranded expired withdrawn",
        "unapproved awaiting_approval awaiting_approval",
    ]
    assert office.value("SELECT count(*) FILTER (WHERE NOT ok) FROM ops.health") == "6"

    office("run")
    office("orders", "approve", "unapproved")
    office("orders", "resend", "expired")
    assert sorted(name for name in office.files() if name.endswith(".csv")) == [
        f"{fund}/{DAYS[0]}.csv" for fund in ("expired", "queued", "unapproved")
    ]
    asked = office.sql(
        "SELECT symbol, shares - filled_shares FROM ops.orders WHERE fund = 'expired' AND state = 'settled'"
    )
    office.name = "expired"
    for (symbol, unfilled), order in zip(sorted(asked), office.sent(), strict=True):
        assert order["symbol"] == symbol
        assert 0.9 * int(unfilled) < int(order["shares"]) <= int(unfilled)

    office.close(3)
    assert office.sql("""SELECT fund, "check" FROM ops.health WHERE NOT ok ORDER BY 1""") == [
        ("expired", "settlement"),
        ("lapsed", "unfilled"),
        ("open", "settlement"),
        ("queued", "settlement"),
        ("stranded", "unfilled"),
        ("unapproved", "settlement"),
    ]
    assert "consistent" in office("db", "check")


def test_its_funds_keep_their_forecast_on_later_days(make_workspace, cli):
    office = Live(make_workspace((FOLDER / "trackline.toml").read_text(encoding="utf-8"), empty=True), cli)
    office("db", "restore", FOLDER / "manual.dump")
    office.close(2)
    assert office.sql("SELECT DISTINCT settings #>> '{strategy,history}' FROM ops.funds") == [("legacy",)]
