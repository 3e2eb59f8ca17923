"""`ingest`, `quarantine` and the inbox."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import jobs.ingest.collect
from jobs.ingest import inbox, pipeline
from jobs.ingest.collect import collect
from jobs.workspace import Workspace
from schemas.errors import DatabaseError
from tests.jobs.ingest.conftest import DAYS, actions, prices

AT_ONCE = "[input]\nsettle_seconds = 0\n"


def listed(cli, loader, *options):
    return json.loads(cli(loader.workspace, "quarantine", "list", "--json", *options).stdout)


def names(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_ingest_loads_what_it_can_and_says_what_it_cannot(loader, cli, tmp_path):
    (tmp_path / "a.csv").write_text("what,is,this\nx,y,z\n")
    (tmp_path / "b.csv").write_text(prices(A=[10, 0]))
    result = cli(loader.workspace, "ingest", tmp_path)
    assert result.exit_code == 2
    assert "a.csv has no header" in result.stderr
    assert "b.csv: 2 rows of prices, 1 new or changed, 1 held back" in result.stdout
    assert "b.csv:3  A 2024-01-03  close '0' must be above zero" in cli(loader.workspace, "quarantine").stdout
    assert "there is no file" in cli(loader.workspace, "ingest", tmp_path / "c.csv").stderr


def test_accepting_a_jump_releases_the_closes_after_it(loader, cli):
    loader.load(prices(A=[100, 50, 51]))
    assert (
        cli(
            loader.workspace, "quarantine", "accept", listed(cli, loader)[0]["id"], "--note", "real"
        ).exit_code
        == 0
    )
    assert (loader.closes("A"), loader.market(3).suspect.any()) == ([100, 50, 51], False)
    assert loader.rows("SELECT status, note FROM ops.quarantine") == [("accepted", "real")]


def test_a_rejected_close_stays_out_until_it_is_corrected(loader, cli):
    loader.load(prices(A=[100, 50, 101]))
    cli(loader.workspace, "quarantine", "reject", "--date", DAYS[1])
    loader.load(prices(A=[100, 50, 101, 102]))
    assert (loader.closes("A"), loader.held()) == ([100, 101, 102], [])
    loader.load(prices(1, A=[100.5]))
    assert loader.closes("A") == [100, 100.5, 101, 102]


def test_rejecting_a_bad_correction_brings_back_the_earlier_close(loader, cli):
    loader.load(prices(A=[100, 101]), prices(1, A=[10_100]))
    assert loader.closes("A") == [100]
    cli(loader.workspace, "quarantine", "reject", "--symbol", "A")
    assert loader.closes("A") == [100, 101]


def test_a_held_split_can_be_accepted(loader, cli):
    loader.load(prices(A=[100, 101]), actions((1, "A", "split", 1.3)))
    assert loader.market(2).actions == ()
    cli(loader.workspace, "quarantine", "accept", "--symbol", "A")
    assert len(loader.market(2).actions) == 1


def test_one_of_two_duplicates_can_be_accepted_in_any_notation(loader, cli):
    loader.load(
        "date;symbol;close;bid;ask\n16.01.2024;A;1,125\n16.01.2024;A;1,25\n16.01.2024;B;2,5;2,6;2,4\n"
    )
    first, second, crossed = (entry["id"] for entry in listed(cli, loader))
    assert "contradict" in cli(loader.workspace, "quarantine", "accept", first, second).stderr
    assert cli(loader.workspace, "quarantine", "accept", first, crossed).exit_code == 0
    assert loader.rows("SELECT close::float, bid FROM ops.prices ORDER BY symbol") == [
        (1.125, None),
        (2.5, None),
    ]
    assert loader.held() == []


def test_what_cannot_be_true_cannot_be_accepted(loader, cli):
    loader.load(prices(A=[100, 50, 0, "1,234"]))
    for entry in listed(cli, loader)[1:]:
        result = cli(loader.workspace, "quarantine", "accept", 1, entry["id"])
        assert (result.exit_code, "cannot be accepted" in result.stderr) == (2, True)
    assert (loader.closes("A"), len(loader.held())) == ([100], 3)
    assert (
        cli(loader.workspace, "quarantine", "accept", 99).exit_code
        == cli(loader.workspace, "quarantine", "reject").exit_code
        == 2
    )


def test_the_inbox_archives_what_loads_and_sets_aside_what_does_not(make_loader):
    loader = make_loader(AT_ONCE)
    folder = loader.workspace.inbox
    for close in (10, 11):
        for name, content in {
            "a.csv": "nonsense\n",
            "b.csv": prices(A=[close]),
            "c.csv.part": "",
            ".d": "",
        }.items():
            (folder / name).write_text(content)
        assert [result.error is None for result in collect(loader.workspace)] == [False, True]
    assert (names(folder / "archive"), names(folder / "rejected")) == (["b.csv"] * 2, ["a.csv"] * 2)
    assert (loader.closes("A"), collect(loader.workspace)) == ([11], [])
    assert loader.rows("SELECT subject FROM ops.alerts") == [("a.csv",)]


def test_a_new_file_is_loaded_but_a_growing_one_is_left(make_loader):
    loader = make_loader("[input]\nsettle_seconds = 0.2\n")
    growing, stop = loader.workspace.inbox / "growing.csv", threading.Event()
    growing.write_text(prices(B=[5]))

    def append():
        while not stop.wait(0.002):
            with growing.open("a") as file:
                file.write("\n")

    (writer := threading.Thread(target=append)).start()
    try:
        (loader.workspace.inbox / "new.csv").write_text(prices(A=[10]))
        assert [result.source for result in collect(loader.workspace)] == ["new.csv"]
    finally:
        stop.set()
        writer.join()
    assert [result.source for result in collect(loader.workspace)] == ["growing.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="leases are Linux's")
def test_a_file_that_a_stalled_writer_has_open_is_left(tmp_path):
    with (tmp_path / "slow.csv").open("w"):
        assert inbox.ready_files(tmp_path, 0) == []
    assert len(inbox.ready_files(tmp_path, 0)) == 1


@pytest.mark.parametrize(("module", "step"), [(pipeline, "finish_load"), (jobs.ingest.collect, "move_away")])
def test_an_interrupted_load_is_finished_by_the_next(make_loader, monkeypatch, module, step):
    loader = make_loader(AT_ONCE)
    (loader.workspace.inbox / "a.csv").write_text(prices(A=[10, 0]))

    def fail(*arguments):
        raise DatabaseError("gone")

    with monkeypatch.context() as patch:
        patch.setattr(module, step, fail)
        with pytest.raises(DatabaseError):
            collect(loader.workspace)
    collect(loader.workspace)
    assert (loader.closes("A"), len(loader.held()), loader.rows("SELECT count(*) FROM ops.loads")) == (
        [10],
        1,
        [(1,)],
    )
    assert names(loader.workspace.inbox / "archive") == ["a.csv"]


def test_a_bug_that_one_file_sets_off_does_not_stop_the_next(make_loader, monkeypatch):
    loader, real = make_loader(AT_ONCE), pipeline.load_batch
    for name in "AB":
        (loader.workspace.inbox / f"{name}.csv").write_text(prices(**{name: [10]}))
    monkeypatch.setattr(
        pipeline, "load_batch", lambda *given: 1 / 0 if given[2].source == "A.csv" else real(*given)
    )
    assert [result.error for result in collect(loader.workspace)] == [
        "A.csv: ZeroDivisionError: division by zero",
        None,
    ]


def test_processes_that_load_at_once_load_each_file_once(make_loader, tmp_path):
    loader = make_loader(AT_ONCE)
    twins = [Workspace(tmp_path / name, database_url=loader.workspace.database_url) for name in "abc"]
    for twin in twins:
        twin.inbox.mkdir(parents=True)
        twin.settings_file.write_text(AT_ONCE)
        for day in range(3):
            (twin.inbox / f"{day}.csv").write_text(prices(day, A=[10 + day], B=[0]))
    with ThreadPoolExecutor(4) as pool:
        results = [result for own in pool.map(collect, [*twins, twins[0]]) for result in own]
    for twin in twins:
        twin.close()
    assert [result.error for result in results] == [None] * 9
    assert (loader.closes("A"), len(loader.held()), loader.rows("SELECT count(*) FROM ops.loads")) == (
        [10, 11, 12],
        3,
        [(3,)],
    )


def test_an_empty_inbox_imports_no_reader(loader):
    script = (
        "import sys, pathlib, jobs.ingest.collect, jobs.workspace;"
        "jobs.ingest.collect.collect(jobs.workspace.Workspace(pathlib.Path(sys.argv[1])));"
        "print({'pandera', 'pandas', 'jobs.ingest.readers'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, loader.workspace.root], text=True) == "set()\n"
    )


def test_prices_wait_for_the_actions_that_come_with_them(make_loader):
    loader = make_loader(AT_ONCE)
    (loader.workspace.inbox / "1.csv").write_text(prices(A=[100, 50]))
    (loader.workspace.inbox / "2.csv").write_text(actions((1, "A", "split", 2)))
    collect(loader.workspace)
    assert (loader.closes("A"), loader.rows("SELECT * FROM ops.alerts")) == ([100, 50], [])


def test_a_brokers_rows_that_come_too_early_are_not_lost(make_loader, cli):
    fund = '[funds.f]\nbenchmark = "X"\ninception = 2024-01-02\ncash = 1000\nexecution = "manual"\n'
    loader = make_loader(fund)
    header = "fill_id,date,isin,side,shares,price,status,replaces\n"
    loader.load(f"{header}F2,2024-01-03,US0378331005,BUY,7,10,corrected,F1\n", fund="f")
    loader.load(f"{header}F1,2024-01-03,US0378331005,BUY,5,10,,\n", fund="f")
    assert len(listed(cli, loader)) == 2
    loader.load("symbol,isin\nA,US0378331005\n")
    assert (loader.rows("SELECT symbol, shares FROM ops.fills"), loader.held()) == ([("A", 7)], [])


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    command = ["init", tmp_path / "Citroën"]
    done = subprocess.run(
        [sys.executable, "-c", "from jobs.cli.app import main; main()", *command],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=False,
    )
    assert (done.returncode, b"Citro\\xebn" in done.stdout) == (0, True), done.stderr
