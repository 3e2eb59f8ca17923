import csv
import re
from collections import defaultdict
from pathlib import Path

import pytest

from db import embedded
from jobs.demo.market import write_market
from jobs.workspace import Workspace


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_simulated_index_follows_from_the_published_files(tmp_path):
    market = write_market(tmp_path, names=120, days=400, faults=False)
    close = {(row["date"], row["symbol"]): float(row["close"]) for row in rows(tmp_path / "prices.csv")}
    action = {
        (row["date"], row["symbol"], row["type"]): float(row["value"])
        for row in rows(tmp_path / "actions.csv")
    }
    published = defaultdict(dict)
    for row in rows(tmp_path / "weights.csv"):
        published[row["date"]][row["symbol"]] = float(row["weight"])
    members = rows(tmp_path / "members.csv")
    assert {key[2] for key in action} == {"split", "dividend"}
    assert any(row["end_date"] for row in members)

    level, shares = 1000.0, {}
    for day in map(str, market.days):
        if shares:
            shares = {name: count * action.get((day, name, "split"), 1) for name, count in shares.items()}
            level = sum(
                count * (close[day, name] + action.get((day, name, "dividend"), 0))
                for name, count in shares.items()
            )
        assert level == pytest.approx(close[day, market.benchmark], rel=1e-6)
        if day in published:
            inside = {row["symbol"] for row in members if row["start_date"] <= day < (row["end_date"] or "9")}
            assert set(published[day]) == inside
            shares = {name: weight / close[day, name] for name, weight in published[day].items()}
        value = sum(count * close[day, name] for name, count in shares.items())
        shares = {name: count * level / value for name, count in shares.items()}


def test_the_seed_decides_the_market(tmp_path):
    def written(folder, seed):
        return [
            path.read_bytes() for path in write_market(tmp_path / folder, names=10, days=30, seed=seed).files
        ]

    assert written("a", 1) == written("b", 1) != written("c", 2)


def test_the_demo_runs_twice_in_its_own_database_and_leaves_no_server(
    tmp_path, cli, monkeypatch, closed_port
):
    monkeypatch.setenv("TRACKLINE_DATABASE_URL", f"postgresql://127.0.0.1:{closed_port}/production")
    workspace = Workspace(tmp_path / "my demo")
    try:
        first = cli(None, "demo", workspace.root)
        files = {path: path.stat().st_mtime_ns for path in workspace.orders.rglob("*.csv")}
        second = cli(None, "demo", workspace.root)
        assert embedded.server_pid(workspace.cluster) is None
    finally:
        embedded.destroy(workspace.cluster)
    assert (first.exit_code, first.stderr, second.exit_code) == (0, "", 0)
    assert "simulated" in first.stdout
    assert first.stdout.count("prices.csv line") == 4
    assert all(Path(page).is_file() for page in re.search("Reports +(.*) and (.*);", first.stdout).groups())
    assert second.stdout == first.stdout
    assert len(list(workspace.orders.glob("core/*.csv"))) == 9
    assert {row["currency"] for row in rows(workspace.orders / "world" / "2023-07-03.csv")} == {
        "GBX",
        "EUR",
        "JPY",
    }
    assert {path: path.stat().st_mtime_ns for path in workspace.orders.rglob("*.csv")} == files


def test_the_demo_keeps_out_of_other_peoples_folders(tmp_path, cli):
    cli(None, "init", tmp_path)
    result = cli(None, "demo", tmp_path)
    assert result.exit_code == 2
    assert "holds other files" in result.stderr
    assert list((tmp_path / "inbox").iterdir()) == []
