"""The product in a seeded, simulated world. docs/world.md describes it.

TRACKLINE_TEST_SEEDS names other seeds than those of CI, as in `17` or `0-99,140`, and
TRACKLINE_TEST_DAYS another number of stormy days.
"""

import os
from dataclasses import replace

import pytest

from jobs.workspace import Workspace
from schemas.lifecycle import SettledBy
from schemas.orders import Reason
from service.fund.gate import Refusal, gate
from service.fund.triggers import Trigger
from service.market.checks import Verdicts
from service.trading import settlement
from tests.system.world.feeds import history
from tests.system.world.judge import Violation
from tests.system.world.market import HISTORY, Market, later
from tests.system.world.post import as_csv
from tests.system.world.world import World

SEEDS = os.environ.get("TRACKLINE_TEST_SEEDS", "0-2")
DAYS = int(os.environ.get("TRACKLINE_TEST_DAYS", "20"))
BUSY = {"operator asks for a rebalance": 1}
WORST_VENDOR = {
    "market split": 0.5,
    "market dividend": 0.3,
    "vendor announces late": 0.4,
    "vendor misstates an action": 1,
    "vendor changes a unit": 0.2,
    "vendor is wildly wrong": 0.03,
    "vendor is slightly wrong": 0.03,
    "vendor omits a close": 0.02,
    "vendor quotes a closed day": 1,
}
WITH_APPROVAL = 12
"""A seed whose fund requires approval, so that news can come between a decision and its sending."""
ABROAD = 4
WITH_A_CAP, WITH_ISSUERS = 1, 10


def seeds(ranges):
    bounds = (part.split("-") for part in ranges.split(","))
    return [seed for bound in bounds for seed in range(int(bound[0]), int(bound[-1]) + 1)]


@pytest.fixture(scope="session")
def with_history(server, template, cli, tmp_path_factory):
    name = server.create(template)
    workspace = Workspace(tmp_path_factory.mktemp("history"), database_url=server.url(name))
    workspace.settings_file.touch()
    files = {workspace.root / file: rows for file, rows in history(Market()).items()}
    for path, rows in files.items():
        path.write_bytes(as_csv(rows))
    assert cli(workspace, "ingest", *files).exit_code == 0
    with workspace.engine.begin() as connection:  # The world's calendar is not the machine's.
        connection.exec_driver_sql("UPDATE trackline.loads SET loaded_at = %s", (HISTORY[-1],))
    workspace.close()
    yield name
    server.drop(name)


@pytest.fixture
def live(server, with_history, tmp_path_factory):
    """Lives through a seed's world, and prints its story, which pytest shows if the test fails."""

    def live(seed, days=DAYS, *, rates=None, quick=True):
        name = f"{with_history}_world"
        server.execute(f"CREATE DATABASE {name} TEMPLATE {with_history}")
        world = World(seed, days, tmp_path_factory.mktemp("world").resolve(), server.url(name), rates)
        try:
            world.live(quick=quick)
        finally:
            print(*world.story, sep="\n")
            server.drop(name)
        return world

    return live


@pytest.mark.parametrize("seed", seeds(SEEDS))
def test_the_invariants_hold(live, seed):
    print(f"`make world SEEDS={seed} DAYS={DAYS}` replays this.")
    live(seed)


def test_a_seed_replays_exactly_and_the_shortcuts_change_nothing(live):
    assert live(3, 6).story == live(3, 6, quick=False).story


def test_no_order_rests_on_a_price_in_doubt_however_bad_the_vendor(live):
    world = live(1, 12, rates=BUSY | WORST_VENDOR)
    assert all(world.faults[name] for name in WORST_VENDOR)
    assert len({ticket.trade_date for ticket in world.broker.tickets}) > 5


def test_it_fails_if_every_close_is_believed(live, monkeypatch):
    monkeypatch.setattr("jobs.ingest.store.checks.judge", lambda *_: Verdicts(closes={}, actions={}))
    with pytest.raises(Violation, match=r"^(price in doubt|false health: \w+ is held, and has no good)"):
        live(1, 12, rates=BUSY | {"vendor changes a unit": 1})


def test_a_fund_on_two_exchanges_holds_through_a_holiday_and_late_and_wrong_rates(live):
    world = live(ABROAD, 19, rates=BUSY | {"rates are late": 0.3, "rates are wrong": 0.4})
    assert world.faults["rates are late"]
    assert world.faults["rates are wrong"]
    assert any(trade[0].pound for trade in world.broker.trades)


def test_it_fails_if_every_rate_is_believed(live, monkeypatch):
    monkeypatch.setattr("jobs.ingest.store.rates.judge_rates", lambda _: {})
    with pytest.raises(Violation, match=r"^(rate in doubt|false health: \w+ is held, and the pound)"):
        live(ABROAD, 12, rates=BUSY | {"rates are late": 0, "rates are wrong": 1})


def test_breaches_by_drift_are_cured_once_although_fills_are_late(live):
    world = live(WITH_ISSUERS, 12, rates={"broker reports one thing late": 0.5})
    assert world.settings.mandate == "issuers"
    assert world.judge.cures


def test_it_fails_if_a_breach_goes_unseen(live, monkeypatch):
    monkeypatch.setattr("service.fund.step.check_limits", lambda *_: ())
    with pytest.raises(Violation, match=r"^false health: .* the limit is 5%"):
        live(WITH_A_CAP, 20)


def test_it_fails_for_a_cure_without_a_breach(live, monkeypatch):
    monkeypatch.setattr("service.fund.step.needs_cure", lambda *_: Trigger(Reason.BREACH, "It may come."))
    with pytest.raises(Violation, match=r"^sent twice: a cure leaves"):
        live(WITH_A_CAP, 20)


def test_it_fails_without_the_gate(live, monkeypatch):
    def open_gate(*facts):
        return replace(gate(*facts), refusals=())

    monkeypatch.setattr("service.fund.rebalance.gate", open_gate)
    monkeypatch.setattr("jobs.funds.orders.clearance.gate", open_gate)
    with pytest.raises(Violation, match=r"^(stale|excluded|wrong price|price in doubt|overspent)"):
        live(WITH_APPROVAL, 20, rates=BUSY | {"vendor is slightly wrong": 1, "operator approves late": 0.6})


def test_it_fails_without_the_unsettled_state(live, monkeypatch):
    def settled_by_time(record, day, broker, order_days):
        expired = day >= later(record.order.date, order_days)
        return outcome(record, day, broker, order_days) or (expired and (SettledBy.STATEMENT, "expired"))

    outcome = settlement._outcome
    monkeypatch.setattr(settlement, "_outcome", settled_by_time)
    with pytest.raises(Violation, match=r"^(sent twice|overspent|false health)"):
        live(WITH_APPROVAL, 20, rates=BUSY | {"broker reports one thing late": 1})


@pytest.mark.parametrize("where", ["service.fund.rebalance", "jobs.funds.orders.clearance"])
def test_it_fails_for_a_fund_that_refuses_everything(live, monkeypatch, where):
    refusal = Refusal(rule="cash", cause="it is safer not to", remedy="wait")
    monkeypatch.setattr(f"{where}.gate", lambda *facts: replace(gate(*facts), refusals=(refusal,)))
    with pytest.raises(Violation, match=r"^stuck"):
        live(3, 1)
