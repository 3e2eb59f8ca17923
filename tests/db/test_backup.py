import os
import stat
import subprocess

import pytest
from sqlalchemy import text

from db.migrations import revisions
from jobs.daily import run_daily
from tests.db.test_schema import CATALOGUE
from tests.installed import command_line
from tests.released import record as released
from tests.scenario import LAST_DAY, SETTINGS, collect_orders, fill_inbox, views

NEWEST_DUMP = max(released.FOLDER.glob("*.dump"))


def test_a_restored_backup_has_every_view_and_carries_on_alike(make_workspace, cli, tmp_path):
    original, copy, backup = make_workspace(SETTINGS), make_workspace(SETTINGS), tmp_path / "-my backup.dump"
    fill_inbox(original)
    run_daily(original, through=released.BOOKED_THROUGH)
    collect_orders(original)
    assert cli(original, "db", "backup", backup).exit_code == 0
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert "already exists" in cli(original, "db", "backup", backup).stderr
    assert list(tmp_path.iterdir()) == [backup]

    assert cli(copy, "db", "restore", backup).exit_code == 0
    stored = views(original, exact=True)
    assert views(copy, exact=True) == stored
    for view, rows in stored.items():
        assert (
            cli(copy, "sql", f"SELECT count(to_jsonb(v)) FROM ops.{view} v").stdout == f"count\n{len(rows)}\n"
        )

    assert run_daily(original).exit_code == run_daily(copy).exit_code == 0
    assert views(copy) == views(original)
    assert collect_orders(copy) == collect_orders(original)


@pytest.mark.parametrize("dump", sorted(released.FOLDER.glob("*.dump")), ids=lambda path: path.stem)
def test_each_released_schema_upgrades_and_runs_on(dump, make_workspace, engine, cli):
    workspace = make_workspace(SETTINGS, empty=True)
    assert cli(workspace, "db", "restore", dump).exit_code == 0
    definitions = text("""
        SELECT table_name, column_name, data_type FROM information_schema.columns WHERE table_schema = 'ops'
    """)
    with workspace.engine.connect() as upgraded, engine.connect() as fresh:
        for query in (CATALOGUE, definitions):
            assert {row[:2] for row in upgraded.execute(query)} == {
                row[:2] for row in fresh.execute(query)
            }, "a released schema changes only through a new migration"
    booked = views(workspace)["nav"]
    summary = run_daily(workspace)
    assert [(run.last_day, run.days, run.problem) for run in summary.funds.values()] == [
        (LAST_DAY, 4, None)
    ] * 2
    assert set(booked) < set(views(workspace)["nav"])
    assert cli(workspace, "db", "check").stdout == "The books are consistent.\n"


def test_a_restore_that_is_refused_or_fails_changes_nothing(make_workspace, cli, tmp_path):
    workspace = make_workspace(SETTINGS)
    assert "empty" in cli(workspace, "db", "backup", tmp_path / "nothing").stderr
    cli(workspace, "db", "restore", NEWEST_DUMP)
    with workspace.engine.begin() as connection:
        connection.execute(text("UPDATE trackline.alembic_version SET version_num = '9999'"))
    cli(workspace, "db", "backup", tmp_path / "newer")
    with workspace.engine.begin() as connection:
        connection.execute(text(f"UPDATE trackline.alembic_version SET version_num = '{revisions()[-1]}'"))
        connection.execute(text("UPDATE trackline.alerts SET message = 'since the backup'"))
    before = views(workspace, exact=True)
    (tmp_path / "cut").write_bytes(NEWEST_DUMP.read_bytes()[:-2000])
    (tmp_path / "text").write_text("DROP SCHEMA ops")

    assert "--replace" in cli(workspace, "db", "restore", NEWEST_DUMP).stderr
    for name, cause in [
        ("cut", "cannot be unpacked"),
        ("text", "not a file that"),
        ("absent", "No such"),
        ("newer", "newer release"),
    ]:
        result = cli(workspace, "db", "restore", "--replace", tmp_path / name)
        assert result.exit_code != 0
        assert cause in result.stderr
    assert views(workspace, exact=True) == before

    assert cli(workspace, "db", "restore", "--replace", NEWEST_DUMP).exit_code == 0
    assert "since the backup" not in str(views(workspace)["alerts"])


def test_check_names_books_that_were_tampered_with(make_workspace, cli):
    workspace = make_workspace(SETTINGS)
    cli(workspace, "db", "restore", NEWEST_DUMP)
    with workspace.engine.begin() as connection:
        connection.execute(
            text("UPDATE trackline.valuations SET cash = cash + 0.01 WHERE date = '2021-04-20'")
        )
    result = cli(workspace, "db", "check")
    assert result.exit_code == 1
    assert "2021-04-20" in result.stdout


def test_psql_and_url_reach_the_database(make_workspace, cli):
    workspace = make_workspace()
    command = command_line(workspace, "db", "psql", "-XAt")
    environment = os.environ | {"TRACKLINE_DATABASE_URL": workspace.url}
    done = subprocess.run(
        [*command, "-c", "SELECT current_database()"],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith("trackline_test_")
    assert done.stdout.strip() in cli(workspace, "db", "url").stdout
    assert "TRACKLINE_READER_URL" in cli(workspace, "db", "url", "--reader").stderr
