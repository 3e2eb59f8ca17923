"""Backup, restore and psql against a server that admits nobody without TLS."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
import trustme

from db import backup
from db.engine import connect
from jobs.workspace import Workspace
from schemas.errors import DatabaseError
from tests.db.test_backup import NEWEST_DUMP
from tests.installed import command_line
from tests.scenario import SETTINGS, views

PROGRAMS = Path("/usr/lib/postgresql/15/bin")

pytestmark = pytest.mark.skipif(not (PROGRAMS / "postgres").exists(), reason="Postgres 15 is not installed")


@pytest.fixture(scope="module")
def url():
    user = "nobody" if os.geteuid() == 0 else None

    def run(name, *arguments):
        subprocess.run(
            [PROGRAMS / name, "-D", data, *arguments],
            user=user,
            cwd="/",
            check=True,
            stdout=subprocess.DEVNULL,
        )

    # pytest's own folders are closed to the account that the server runs as.
    with tempfile.TemporaryDirectory(prefix="trackline-tls-") as name:
        folder, authority = Path(name), trustme.CA()
        data, identity = folder / "data", folder / "server.pem"
        authority.cert_pem.write_to_path(folder / "authority.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(identity)
        identity.chmod(0o600)
        (folder / "password").write_text("tls-test-password")
        for path in (folder, identity, folder / "password") if user else ():
            shutil.chown(path, user)
        run(
            "initdb",
            "--username=owner",
            f"--pwfile={folder}/password",
            "--auth=scram-sha-256",
            "--no-sync",
            "--encoding=UTF8",
            "--locale=C",
        )
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 scram-sha-256\n")
        (data / "postgresql.conf").write_text(
            f"listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = ''\nfsync = off\n"
            f"ssl = on\nssl_cert_file = '{identity}'\nssl_key_file = '{identity}'\n"
        )
        run("pg_ctl", "start", "--wait", f"--log={folder}/log")
        try:
            yield (
                f"postgresql://owner:tls-test-password@127.0.0.1:{port}/postgres"
                f"?sslmode=verify-full&sslrootcert={folder}/authority.pem"
            )
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


@pytest.fixture
def workspace(url, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # as in the container, which has no Postgres client but the bundled one
    with closing(Workspace(tmp_path, database_url=url)) as workspace:
        workspace.settings_file.write_text(SETTINGS)
        yield workspace


def test_a_backup_goes_in_and_out(workspace, make_workspace, cli, url, tmp_path):
    with pytest.raises(DatabaseError, match="no encryption"):
        connect(url.replace("verify-full", "disable"))
    copy = make_workspace(SETTINGS)
    for place, *command in [
        (workspace, "restore", NEWEST_DUMP),
        (workspace, "backup", tmp_path / "dump"),
        (copy, "restore", tmp_path / "dump"),
    ]:
        result = cli(place, "db", *command)
        assert result.exit_code == 0, result.stderr
    assert views(copy)["nav"] == views(workspace)["nav"] != []


def test_psql_is_encrypted(workspace, url):
    query = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
    done = subprocess.run(
        command_line(workspace, "db", "psql", "-XAtc", query),
        env=os.environ | {"TRACKLINE_DATABASE_URL": url},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout == "t\n", done.stderr


def test_where_the_bundled_programs_cannot_have_tls_the_systems_are_used(url, monkeypatch):
    monkeypatch.setattr(backup, "_own_libpq", lambda: None)
    monkeypatch.setenv("PATH", str(PROGRAMS))
    assert backup.client("pg_dump", url)[0][0] == str(PROGRAMS / "pg_dump")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(DatabaseError, match="put the pg_dump of Postgres 15 or later on the PATH"):
        backup.client("pg_dump", url)
