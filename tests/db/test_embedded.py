import os
import shutil
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from sqlalchemy import text

from db import embedded
from jobs.workspace import Workspace
from schemas.errors import DatabaseError


@pytest.fixture(scope="module")
def private_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    home.chmod(0o700)
    return home


@pytest.fixture(scope="module")
def workspace(private_home):
    workspace = Workspace(private_home / 'Zoë\'s $HOME, "100%"' / ("long " * 25))
    workspace.create("")
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: embedded.start(Workspace(workspace.root).cluster), range(3)))
        with workspace.server.begin() as connection:
            connection.execute(text("CREATE TABLE kept AS SELECT 42 AS answer"))
        yield workspace
    finally:
        workspace.close()
        embedded.destroy(workspace.cluster)


def ask(workspace, query="SELECT answer FROM kept"):
    with workspace.server.connect() as connection:
        return connection.scalar(text(query))


def test_the_server_is_private_and_the_home_folder_stays_closed(workspace, private_home):
    assert ask(workspace, "SHOW listen_addresses") == ""
    assert psutil.Process(embedded.server_pid(workspace.cluster)).uids().real != 0
    for folder in (private_home, workspace.cluster.socket_folder, workspace.cluster.data):
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_the_next_connection_revives_a_killed_server(workspace):
    ask(workspace)
    server = psutil.Process(embedded.server_pid(workspace.cluster))
    for process in (server, *server.children()):
        process.send_signal(signal.SIGKILL)
    assert ask(workspace) == 42


def test_a_server_that_dies_just_after_it_was_seen_alive_is_revived(workspace, monkeypatch):
    start, stops = embedded.start, []

    def start_and_lose_it_once(cluster):
        start(cluster)
        if not stops:
            stops.append(embedded.stop(cluster))

    monkeypatch.setattr(embedded, "start", start_and_lose_it_once)
    with closing(Workspace(workspace.root)) as fresh:
        assert (ask(fresh), stops) == (42, [True])


def test_stop_leaves_alone_a_process_that_inherited_the_id(workspace, cli):
    ask(workspace)
    pid_file = workspace.cluster.data / "postmaster.pid"
    rest = pid_file.read_text().partition("\n")[2]
    assert "Stopped" in cli(workspace, "db", "stop").stdout
    pid_file.write_text(f"{os.getpid()}\n{rest}")
    assert "not running" in cli(workspace, "db", "stop").stdout
    assert ask(workspace) == 42


def test_a_lost_socket_is_made_again(workspace):
    ask(workspace)
    workspace.close()
    shutil.rmtree(workspace.cluster.socket_folder)
    assert ask(workspace) == 42


def test_a_workspace_can_be_moved_while_its_server_runs(workspace, private_home):
    ask(workspace)
    moved = Workspace(workspace.root.rename(private_home / "moved"))
    try:
        assert ask(moved) == 42
    finally:
        moved.close()
        embedded.stop(moved.cluster)
        moved.root.rename(workspace.root)


def test_a_copy_never_shares_the_database(workspace, private_home):
    ask(workspace)
    copy = Workspace(shutil.copytree(Workspace(workspace.root).cluster.state.parent, private_home / "copy"))
    if os.geteuid() == 0:
        with pytest.raises(DatabaseError, match="is a copy of"):
            ask(copy)
    else:
        assert not embedded.stop(copy.cluster)
    assert embedded.server_pid(workspace.cluster)


def test_data_of_another_postgres_version_is_refused(workspace):
    embedded.stop(workspace.cluster)
    version = workspace.cluster.data / "PG_VERSION"
    version.write_text("16\n")
    try:
        with pytest.raises(DatabaseError, match="made by Postgres 16"):
            ask(workspace)
    finally:
        version.write_text(f"{embedded.MAJOR_VERSION}\n")


def test_a_failed_start_gives_the_reason(workspace):
    embedded.stop(workspace.cluster)
    settings = workspace.cluster.data / "postgresql.conf"
    sound = settings.read_text()
    settings.write_text(sound + "no_such_setting = 1\n")
    try:
        with pytest.raises(DatabaseError, match=r"could not start.*contains errors"):
            ask(workspace)
    finally:
        settings.write_text(sound)


def test_stop_creates_nothing(tmp_path, cli):
    workspace = Workspace(tmp_path)
    workspace.create("")
    assert cli(workspace, "db", "stop").exit_code == 0
    assert not workspace.state.exists()
