import json
import re
import subprocess
import sys

import pytest
import structlog

from db.engine import parameters
from jobs.logs import configure_logs
from jobs.workspace import Workspace
from schemas.errors import SettingsError
from schemas.settings.secrets import redact

SETTINGS = '# Zoë\n[funds.core]\nbenchmark = "SIMX"\ninception = 2022-01-04\ncash = 1_000\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_settings_are_read_as_any_editor_saves_them(tmp_path, encoding, ending):
    (tmp_path / "trackline.toml").write_bytes(SETTINGS.replace("\n", ending).encode(encoding))
    assert Workspace(tmp_path).settings.funds["core"].cash == 1000


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("[market]\ncalendar = XNYS", r"not valid TOML: .*line 2"),
        ("[schedule]\ndelay_minute = 5", "nearest valid name is 'delay_minutes'"),
        ("[schedule]\ndelay_minutes = 400", "deadline_minutes"),
        (
            '[alerts]\nwebhook_url = "hooks.example.com/very-secret"',
            "alerts.webhook_url: must start with https",
        ),
        (
            '[alerts.email]\nhost = "h"\nsender = "a@b\\nBcc: c@d"\nrecipients = ["e@f"]',
            "not a plain address",
        ),
    ],
)
def test_faulty_settings_get_one_line_and_start_nothing(tmp_path, cli, settings, cause):
    workspace = Workspace(tmp_path)
    workspace.create(settings)
    result = cli(workspace, "run")
    assert result.exit_code == 2
    assert re.fullmatch(f"error: trackline.toml.*{cause}.*\n", result.stderr)
    assert "very-secret" not in result.stderr
    assert not workspace.state.exists()


def test_init_writes_settings_that_are_valid_with_every_example_switched_on(tmp_path, cli):
    assert cli(None, "init", tmp_path / "new fund").exit_code == 0
    workspace = Workspace(tmp_path / "new fund")
    assert workspace.inbox.is_dir()
    assert list(workspace.settings.funds) == ["core"]
    edited = re.sub(r"(?m)^# (?=\[|\w+ = )", "", workspace.settings_file.read_text())
    workspace.settings_file.write_text(edited)
    assert Workspace(workspace.root).settings.alerts.email.username == "trackline"

    assert cli(None, "init", workspace.root).exit_code == 2
    assert workspace.settings_file.read_text() == edited
    assert cli(None, "init", workspace.settings_file).exit_code == 2


def test_a_folder_that_is_no_workspace_is_named(tmp_path, cli):
    result = cli(None, "-C", tmp_path, "status")
    assert result.exit_code == 2
    assert f"{tmp_path} is not a workspace" in result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://desk:open%20sesame@127.0.0.1:{port}/books",
        "postgresql+psycopg://127.0.0.1:{port}/books?password=sesame",
    ],
)
def test_a_database_out_of_reach_is_named_without_its_password(tmp_path, cli, closed_port, url):
    workspace = Workspace(tmp_path, database_url=url.format(port=closed_port))
    workspace.create(SETTINGS)
    result = cli(workspace, "run")
    assert result.exit_code == 1
    assert result.stderr.endswith(
        f"error: cannot connect to the database at 127.0.0.1:{closed_port}: Connection refused\n"
    )
    assert "Traceback" not in result.stderr
    assert "sesame" not in cli(workspace, "--log-level", "debug", "run").stderr


@pytest.mark.parametrize(
    "start",
    [
        "postgresql://a:open@sesame",
        "postgresql://a:open/sesame",
        "postgresql://a:1%sesame",
        "mysql://a:sesame",
    ],
)
def test_a_url_that_would_leak_its_password_is_refused(start):
    with pytest.raises(SettingsError, match="must look like") as refusal:
        parameters(f"{start}@127.0.0.1/books")
    assert "sesame" not in str(refusal.value)


def test_a_bug_gives_a_message_and_the_traceback_only_on_request(make_workspace, cli, monkeypatch):
    monkeypatch.setattr("db.alerts.open_alerts", lambda _: 1 / 0)
    workspace = make_workspace()
    result = cli(workspace, "alerts")
    assert result.exit_code == 1
    assert re.fullmatch(r"error: ZeroDivisionError: .*unexpected.*\n", result.stderr)
    assert "Traceback" in cli(workspace, "--log-level", "debug", "alerts").stderr


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("postgresql://desk:p@ss@db/x failed", "postgresql://desk:***@db/x failed"),
        ("host=db password='a b' user=desk", "host=db password=*** user=desk"),
        ("GET /q?symbol=A&apikey=K1&x=1", "GET /q?symbol=A&apikey=***&x=1"),
        ("Authorization: Bearer abc.def-123", "Authorization: Bearer ***"),
        ("see http://localhost:9464/metrics, or mail a@b", "see http://localhost:9464/metrics, or mail a@b"),
        ("max_weight=0.02", "max_weight=0.02"),
    ],
)
def test_secrets_are_masked_and_nothing_else(text, masked):
    assert redact(text) == masked


def test_logs_are_strict_json_without_secrets(capsys, monkeypatch):
    monkeypatch.setenv("TRACKLINE_VENDOR_TOKEN", 'tok"en-1234')
    configure_logs("info")
    error = ValueError('refused tok"en-1234')
    structlog.get_logger().error(
        "feed.failed", detail={"urls": ['/tok"en-1234']}, beta=float("nan"), exc_info=error
    )
    structlog.reset_defaults()
    event = json.loads(capsys.readouterr().err, parse_constant=pytest.fail)
    assert (event["event"], event["detail"], event["beta"]) == ("feed.failed", {"urls": ["/***"]}, None)
    assert event["exception"].endswith("refused ***")


def test_help_loads_no_heavy_library():
    script = "import sys, jobs.cli.app; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pandas", "pydantic", "sqlalchemy", "psycopg", "structlog"} & set(loaded)


def test_version(cli):
    assert re.fullmatch(r"trackline \d+\.\d+\.\d+\S*\n", cli(None, "--version").stdout)
