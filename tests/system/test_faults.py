"""After any fault and a restart, the books and the order files are those of an undisturbed run.

`make soak` sets TRACKLINE_TEST_SOAK, and each test then strikes at many more points.
"""

import os
import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from db import embedded
from db.invariants import violations
from jobs.daily import run_daily
from jobs.workspace import Workspace
from tests.installed import command_line
from tests.scenario import IMPOSSIBLE_FUND, SETTINGS, collect_orders, fill_inbox, views
from tests.system import faults

SOAK = bool(os.environ.get("TRACKLINE_TEST_SOAK"))
DELIVERY = "jobs/funds/orders/delivery.py"


def seeds(short, long):
    return pytest.mark.parametrize("seed", range(long if SOAK else short))


@dataclass(frozen=True)
class Undisturbed:
    views: dict
    files: list
    visits: dict

    def point(self, seed, within=""):
        """A line, then one of its visits, so that a line that runs once is as likely as a busy one."""
        chance = random.Random(seed)
        place = chance.choice(sorted(place for place in self.visits if place[0].startswith(within)))
        return place, chance.randint(1, self.visits[place])

    def compare(self, workspace, collected):
        assert views(workspace) == self.views
        assert sorted(collected + collect_orders(workspace)) == self.files
        assert [path for path in workspace.orders.rglob("*") if path.is_file()] == []
        assert list(workspace.inbox.glob("*.csv")) == []
        with workspace.engine.connect() as connection:
            assert violations(connection) == []


@pytest.fixture(scope="module")
def undisturbed(server, template, tmp_path_factory):
    name = server.create(template)
    workspace = Workspace(tmp_path_factory.mktemp("undisturbed"), database_url=server.url(name))
    workspace.create(SETTINGS)
    fill_inbox(workspace)
    try:
        code, visits = faults.run_child(workspace)
        result = Undisturbed(views(workspace), collect_orders(workspace), visits)
    finally:
        workspace.close()
        server.drop(name)
    assert code == 0
    assert all(result.views[view] for view in ("nav", "fills", "positions", "quarantine", "alerts"))
    assert sum(name.endswith(".csv") for name, _ in result.files) == 5
    return result


@pytest.fixture
def workspace(make_workspace):
    workspace = make_workspace(SETTINGS)
    fill_inbox(workspace)
    return workspace


@pytest.fixture
def embedded_workspace(tmp_path):
    workspace = Workspace(tmp_path)
    workspace.create(SETTINGS)
    fill_inbox(workspace)
    yield workspace
    workspace.close()
    embedded.destroy(workspace.cluster)


def strike_and_restart(workspace, undisturbed, fault, point):
    code, visits = faults.run_child(workspace, fault, point)
    if fault is faults.kill_process:
        assert code == -signal.SIGKILL, f"never reached {point}"
    else:
        assert code in (0, 1), point
        assert visits[point[0]] >= point[1], f"never reached {point}"
    faults.unblock_orders(workspace)
    collected = collect_orders(workspace)
    assert run_daily(workspace).exit_code == 0, point
    undisturbed.compare(workspace, collected)
    return code


@seeds(4, 100)
def test_sigkill_anywhere(workspace, undisturbed, seed):
    strike_and_restart(workspace, undisturbed, faults.kill_process, undisturbed.point(seed))


@seeds(2, 40)
def test_sigkill_while_delivering_an_order_file(workspace, undisturbed, seed):
    strike_and_restart(workspace, undisturbed, faults.kill_process, undisturbed.point(seed, DELIVERY))


@seeds(2, 40)
def test_a_cut_connection(workspace, undisturbed, seed):
    strike_and_restart(workspace, undisturbed, faults.cut_connections, undisturbed.point(seed, "db/"))


@seeds(1, 15)
def test_postgres_killed_mid_run(embedded_workspace, undisturbed, seed):
    strike_and_restart(
        embedded_workspace, undisturbed, faults.kill_postgres, undisturbed.point(seed, "db/books/")
    )


@seeds(1, 20)
def test_the_orders_folder_stops_being_writable(workspace, undisturbed, seed):
    place, _ = undisturbed.point(seed, "jobs/funds/day.py" if seed % 2 == 0 else DELIVERY)
    strike_and_restart(workspace, undisturbed, faults.block_orders, (place, 1))


def test_an_unwritable_orders_folder_is_reported_and_the_books_go_on(workspace, undisturbed, cli):
    faults.block_orders(workspace, ())
    assert cli(workspace, "run").exit_code == 1
    assert "delivery_failed" in cli(workspace, "alerts").stdout
    assert views(workspace)["nav"] == undisturbed.views["nav"]


@pytest.mark.skipif(not SOAK, reason="part of `make soak`")
@pytest.mark.parametrize("seed", range(5))
def test_the_real_command_killed_again_and_again_from_its_first_start(embedded_workspace, undisturbed, seed):
    """Killed by the clock, so also inside library calls, initdb and the first migration."""
    chance, collected = random.Random(seed), []
    command = command_line(embedded_workspace, "run")
    for attempt in range(60):
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
            try:
                assert process.wait(chance.uniform(1, 2) + attempt / 5) == 0
                break
            except subprocess.TimeoutExpired:
                process.kill()
        collected += collect_orders(embedded_workspace)
    assert attempt > 0
    undisturbed.compare(embedded_workspace, collected)


@seeds(1, 10)
def test_three_processes_give_the_result_of_one(workspace, undisturbed, seed):
    with ThreadPoolExecutor(3) as pool:
        codes = [code for code, _ in pool.map(faults.run_child, [workspace] * 3)]
    assert codes == [0, 0, 0]
    undisturbed.compare(workspace, [])


def test_an_impossible_mandate_holds_up_no_other_fund(workspace, undisturbed):
    workspace.settings_file.write_text(IMPOSSIBLE_FUND + SETTINGS)
    summary = run_daily(workspace)
    assert summary.exit_code == 1
    assert [name for name, run in summary.funds.items() if run.problem] == ["impossible"]
    assert "max_weight" in summary.funds["impossible"].problem
    others = {
        view: [row for row in rows if '"impossible"' not in row] for view, rows in views(workspace).items()
    }
    assert others == undisturbed.views
    assert collect_orders(workspace) == undisturbed.files
