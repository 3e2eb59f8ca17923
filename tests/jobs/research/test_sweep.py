import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from jobs.research import sweep
from jobs.research.sweep import expand
from schemas.errors import SettingsError
from tests.installed import command_line
from tests.office import FUND

GRID = ("--grid", "holdings=3,6,12", "--grid", "rebalance=daily,monthly")


@pytest.fixture
def office(make_office):
    office = make_office()
    office.run("2021-01-04")
    return office


def cases(office, *arguments, expect=0):
    result = office.cli(office.workspace, "sweep", "core", "--json", *arguments)
    assert result.exit_code == expect, result.stderr[-2000:]
    return json.loads(result.stdout)["cases"]


def kept(office):
    return list((office.workspace.state / "sweeps").glob("*.json"))


def test_a_grid_splits_at_commas_outside_brackets():
    assert expand(["exclude=[A,B],[C]", "cash=5"]) == [
        {"exclude": "[A,B]", "cash": "5"},
        {"exclude": "[C]", "cash": "5"},
    ]
    for grid in (["holdings"], ["holdings=1", "holdings=2"], ["exclude=[A,B"], ["holding=1"]):
        with pytest.raises(SettingsError):
            expand(grid)


def test_cases_are_ranked_equal_their_backtests_and_survive_a_failure(office):
    *sound, impossible, invalid = cases(
        office, "--grid", "max_weight=0.01,1,0.2,0.25,7", "--workers", "1", expect=1
    )
    assert "no portfolio meets" in impossible["error"]
    assert "max_weight" in invalid["error"]
    errors = [case["tracking_error"] for case in sound]
    assert (len(errors), errors) == (3, sorted(errors))
    alone = json.loads(
        office("backtest", "core", "--json", "--set", f"max_weight={sound[1]['settings']['max_weight']}")
    )
    assert alone.items() <= sound[1].items()
    for case in sound:
        point = case["annual_cost"], case["tracking_error"]
        rivals = {(other["annual_cost"], other["tracking_error"]) for other in sound} - {point}
        assert case["efficient"] == (
            not any(cost <= point[0] and error <= point[1] for cost, error in rivals)
        )


def test_an_interrupted_sweep_resumes_and_new_data_start_it_afresh(office, monkeypatch, small_market):
    real, ran = sweep.measure, []

    def measure(market, case):
        ran.append(case.settings.strategy.holdings)
        if len(ran) == 3:
            raise KeyboardInterrupt
        return real(market, case)

    monkeypatch.setattr(sweep, "measure", measure)
    arguments = ("sweep", "core", "--grid", "holdings=3,4,5", "--workers", "1")
    office(*arguments, expect=130)
    assert "efficient" in office(*arguments)
    assert ran == [3, 4, 5, 5]
    office.send("date,symbol,type,value", f"2021-06-01,{small_market.symbols[0]},special_dividend,0.1")
    assert office(*arguments, "--csv").startswith("set holdings,fund,")
    assert ran[4:] == [3, 4, 5]


def test_ctrl_c_ends_local_workers_quietly_and_they_resume_to_the_serial_results(office):
    pytest.importorskip("distributed")
    command = command_line(office.workspace, "sweep", "core")
    with subprocess.Popen(
        [*command, *GRID, "--workers", "2"],
        env=os.environ | {"TRACKLINE_DATABASE_URL": office.workspace.url},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        next(line for line in process.stderr if "sweep.case" in line)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    resumed = cases(office, *GRID, "--workers", "2")
    for path in kept(office):
        path.unlink()
    assert resumed == cases(office, *GRID, "--workers", "1")


def test_a_separate_cluster_gives_the_serial_results_though_a_worker_is_killed(office, tmp_path):
    pytest.importorskip("distributed")
    serial = cases(office, *GRID, "--workers", "1")
    for path in kept(office):
        path.unlink()

    def start(stack, *arguments):
        common = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            *common,
            "--scheduler-file",
            tmp_path / "scheduler.json",
        ]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    def wait_for(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    from distributed import Client

    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        start(stack, "scheduler", "--port", "0")
        workers = [start(stack, "worker", "--nthreads", "1", "--no-nanny", "--name", name) for name in "01"]
        client = stack.enter_context(
            Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=120, set_as_default=False)
        )
        client.wait_for_workers(2, timeout=120)
        names = {address: info["name"] for address, info in client.scheduler_info()["workers"].items()}
        running = pool.submit(cases, office, *GRID, "--scheduler", client.scheduler.address)
        wait_for(lambda: kept(office) or running.done())
        busy = next(address for address, tasks in client.processing().items() if tasks)
        workers[int(names[busy])].kill()
        assert running.result() == serial


def test_funds_designed_on_local_workers_keep_the_same_books(make_office):
    pytest.importorskip("distributed")
    other = f"[funds.other]{FUND.replace('holdings = 6', 'holdings = 9')}"
    here, there = make_office(other), make_office(f"{other}\n[cluster]\ndaily_run = true\nworkers = 2")
    here.run("2021-06-01")
    log = there.cli(there.workspace, "run", "--through", "2021-06-01").stderr
    assert ("cluster.connected" in log, "cluster.failed" in log) == (True, False)
    assert (there.books(), there.files()) == (here.books(), here.files())


def test_the_daily_run_goes_on_without_its_cluster(make_office, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("jobs.research.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        office = make_office(
            f'[cluster]\ndaily_run = true\nscheduler = "tcp://127.0.0.1:{silent.getsockname()[1]}"'
        )
        result = office.cli(office.workspace, "run", "--through", "2021-05-04")
        assert (result.exit_code, "cluster.failed" in result.stderr, len(office.orders())) == (0, True, 6)
        assert "no Dask scheduler" in office("sweep", "core", *GRID, expect=1)
