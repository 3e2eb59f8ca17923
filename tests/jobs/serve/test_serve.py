import json
import os
import re
import signal
import subprocess
from datetime import UTC, date, datetime, timedelta
from threading import Timer
from zoneinfo import ZoneInfo

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text
from structlog.testing import capture_logs

from benchmarks.common import withhold_prices
from db.alerts import open_alerts
from jobs.demo.market import write_market
from jobs.serve import scheduler as serve
from jobs.serve.cycle import run_cycle
from jobs.serve.monitoring import ServiceState, metrics, serve_health, why_unhealthy, why_unready
from jobs.serve.timetable import Timetable
from schemas.settings.workspace import Settings
from tests.deploy.test_deploy import DEPLOY, tool
from tests.installed import command_line
from tests.scenario import SETTINGS, fill_inbox

FUND = """
[market]
calendar = "{calendar}"
closures = [{closures}]
[schedule]
poll_minutes = 1440
[input]
settle_seconds = 0
[funds.core]
benchmark = "SIMX"
inception = {inception}
cash = 1_000_000
strategy = {{ holdings = 3, lookback = 30 }}
"""


def utc(moment):
    return datetime.fromisoformat(moment).replace(tzinfo=UTC)


def round_at(workspace, now, previous=None):
    return run_cycle(workspace, lambda: now, previous)


def column(workspace, query):
    with workspace.engine.connect() as connection:
        return list(connection.scalars(text(query)))


def open_kinds(workspace):
    with workspace.engine.connect() as connection:
        return [(alert.kind, alert.subject) for alert in open_alerts(connection) if alert.fund is None]


@pytest.mark.parametrize(
    ("calendar", "now", "wake"),
    [
        ("XNYS", "2024-03-08 12:00", "2024-03-08 21:30"),
        ("XNYS", "2024-03-11 12:00", "2024-03-11 20:30"),  # New York has moved its clocks
        ("XLON", "2024-03-11 12:00", "2024-03-11 17:00"),  # and London has not
        ("XLON", "2024-04-02 12:00", "2024-04-02 16:00"),
        ("XNYS", "2024-11-29 12:00", "2024-11-29 18:30"),  # an early close
        ("XNYS", "2024-07-04 12:00", "2024-07-05 12:00"),  # a holiday: only the poll
        ("XNYS", "2024-06-12 12:00", "2024-06-13 12:00"),  # the operator's closure
        ("XTKS", "2024-01-03 23:00", "2024-01-04 06:30"),
    ],
)
def test_the_next_wake_follows_the_close(calendar, now, wake):
    settings = {
        "market": {"calendar": calendar, "closures": [date(2024, 6, 12)]},
        "schedule": {"poll_minutes": 1440},
    }
    timetable = Timetable.around(utc(now), Settings.parse(settings, "test"))
    assert timetable.next_wake(utc(now), awaited=None, failed=False) == utc(wake)


@pytest.mark.parametrize(
    ("calendar", "zone", "usual", "early", "holidays"),
    [
        (
            "XNYS",
            "America/New_York",
            "16:30",
            {"07-03": "13:30", "11-29": "13:30", "12-24": "13:30"},
            "01-01 01-15 02-19 03-29 05-27 06-19 07-04 09-02 11-28 12-25",
        ),
        (
            "XLON",
            "Europe/London",
            "17:00",
            {"12-24": "13:00", "12-31": "13:00"},
            "01-01 03-29 04-01 05-06 05-27 08-26 12-25 12-26",
        ),
    ],
    ids=["New York", "London"],
)
def test_a_whole_year_runs_each_trading_day_once_and_on_time(
    make_workspace, calendar, zone, usual, early, holidays
):
    workspace = make_workspace(FUND.format(calendar=calendar, closures="", inception="2024-01-02"))
    write_market(
        workspace.inbox, names=6, days=320, calendar=calendar, start=date(2023, 10, 16), faults=False
    )
    now, booked = utc("2024-01-01 12:00"), []
    with capture_logs() as events:
        while now.year == 2024:
            done = round_at(workspace, now)
            assert done.failure is None
            booked += [
                f"{now.astimezone(ZoneInfo(zone)):%F %R}" for e in events if e["event"] == "fund.tracking"
            ]
            events.clear()
            now = done.next_wake

    year = (date(2024, 1, 1) + timedelta(days=number) for number in range(366))
    trading_days = [day for day in year if day.weekday() < 5 and f"{day:%m-%d}" not in holidays]
    assert booked == [f"{day} {early.get(f'{day:%m-%d}', usual)}" for day in trading_days]
    assert column(workspace, "SELECT date FROM ops.runs ORDER BY finished_at") == trading_days
    assert open_kinds(workspace) == []


@pytest.fixture
def waiting(make_workspace, receiver, monkeypatch):
    """A fund booked through Wednesday 7 April 2021, and the function that sends a later day's prices."""
    monkeypatch.setenv("TRACKLINE_WEBHOOK_URL", receiver.url)
    monkeypatch.setenv("TRACKLINE_HEARTBEAT_URL", receiver.url)
    workspace = make_workspace(FUND.format(calendar="XNYS", closures="", inception="2021-04-05"))
    write_market(workspace.inbox, names=6, days=80, faults=False)
    send = withhold_prices(workspace, "2021-04-07")
    assert round_at(workspace, utc("2021-04-07 20:30")).next_wake == utc("2021-04-08 20:30")
    receiver.texts.clear()
    return workspace, send


def test_late_prices_are_awaited_until_the_deadline_and_caught_up_afterwards(waiting, receiver):
    workspace, send = waiting
    assert round_at(workspace, utc("2021-04-08 20:30")).next_wake == utc("2021-04-08 20:40")
    assert round_at(workspace, utc("2021-04-09 01:55")).next_wake == utc("2021-04-09 02:00")
    assert receiver.texts == []
    assert round_at(workspace, utc("2021-04-09 02:00")).next_wake == utc("2021-04-09 20:30")
    round_at(workspace, utc("2021-04-09 20:30"))
    [message] = receiver.texts
    assert "late_data 2021-04-08" in message

    for day in ("08", "09", "12", "13"):
        send(f"2021-04-{day}")
    round_at(workspace, utc("2021-04-13 15:00"))
    assert column(workspace, "SELECT max(date) FROM ops.nav") == [date(2021, 4, 12)]
    assert open_kinds(workspace) == []
    assert "resolved: late_data" in receiver.texts[-1]
    assert receiver.pings == 6


def test_a_closure_added_while_the_service_runs_ends_the_wait(waiting):
    workspace, send = waiting
    round_at(workspace, utc("2021-04-09 08:00"))
    assert open_kinds(workspace) == [("late_data", "")]
    workspace.settings_file.write_text(
        FUND.format(calendar="XNYS", closures="2021-04-08", inception="2021-04-05")
    )
    round_at(workspace, utc("2021-04-09 09:00"))
    assert open_kinds(workspace) == []
    send("2021-04-09")
    round_at(workspace, utc("2021-04-09 20:30"))
    assert [day.day for day in column(workspace, "SELECT date FROM ops.nav ORDER BY 1")] == [5, 6, 7, 9]


@pytest.mark.parametrize(("sound", "slip"), [("holdings = 3", "holding = 3"), ("XNYS", "XNYZ")])
def test_a_slip_in_the_settings_is_reported_and_the_last_sound_ones_stay(waiting, sound, slip):
    workspace, send = waiting
    settings = workspace.settings_file.read_text()
    workspace.settings_file.write_text(settings.replace(sound, slip))
    send("2021-04-08")
    round_at(workspace, utc("2021-04-08 20:30"))
    assert column(workspace, "SELECT max(date) FROM ops.nav") == [date(2021, 4, 8)]
    assert open_kinds(workspace) == [("job_failed", "settings")]
    workspace.settings_file.write_text(settings)
    round_at(workspace, utc("2021-04-08 20:40"))
    assert open_kinds(workspace) == []


def test_an_outage_is_told_once_stops_the_heartbeat_and_passes(waiting, receiver, server):
    workspace, send = waiting
    [name] = column(workspace, "SELECT current_database()")
    server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    server.execute(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
        f"WHERE datname = '{name}' AND usename = current_user"
    )
    send("2021-04-08")
    first = round_at(workspace, utc("2021-04-08 20:30"))
    state = ServiceState(last=round_at(workspace, first.next_wake, first))
    assert (first.next_wake, receiver.pings) == (utc("2021-04-08 20:40"), 1)
    assert ["cannot connect" in message for message in receiver.texts] == [True]
    assert "cannot connect" in why_unready(workspace, state)
    assert b"trackline_database_up 0.0" in metrics(workspace, state)

    server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert round_at(workspace, state.last.next_wake, state.last).failure is None
    assert column(workspace, "SELECT max(date) FROM ops.nav") == [date(2021, 4, 8)]


def test_a_bug_becomes_an_alert_and_not_the_end(waiting, receiver, monkeypatch):
    workspace, _ = waiting
    with monkeypatch.context() as patch:
        patch.setattr("jobs.serve.cycle.run_daily", lambda *_, **__: 1 / 0)
        round_at(workspace, utc("2021-04-08 12:00"))
    assert "ZeroDivisionError" in receiver.texts[0]
    round_at(workspace, utc("2021-04-08 12:10"))
    assert open_kinds(workspace) == []


def test_health_turns_on_hung_and_missed_runs(waiting):
    workspace, _ = waiting
    last = round_at(workspace, utc("2021-04-08 12:00"))
    assert why_unhealthy(ServiceState(last=last), utc("2021-04-08 20:31")) is None
    assert "has not started" in why_unhealthy(ServiceState(last=last), utc("2021-04-08 20:40"))
    busy = ServiceState(last=last, busy_since=last.next_wake)
    assert why_unhealthy(busy, utc("2021-04-08 21:30")) is None
    assert "has been going" in why_unhealthy(busy, utc("2021-04-08 23:30"))
    assert "first run" in why_unready(workspace, ServiceState())


def test_metrics_are_well_formed_and_cover_the_alert_rules(waiting):
    workspace, _ = waiting
    exposed = metrics(workspace, ServiceState(last=round_at(workspace, utc("2021-04-09 03:00")))).decode()
    samples = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(exposed)
        for sample in family.samples
    }
    assert [samples["trackline_fund_nav", "core"]] == column(
        workspace, "SELECT nav::float8 FROM ops.nav WHERE date = '2021-04-07'"
    )
    assert samples["trackline_open_alerts", "", "late_data"] == 1
    assert set(re.findall(r"trackline_\w+", (DEPLOY / "alert-rules.yaml").read_text())) <= {
        key[0] for key in samples
    }
    tool("promtool", "check", "metrics", given=exposed)


def test_a_second_service_runs_without_the_port(make_workspace, receiver):
    workspace = make_workspace(f"[monitoring]\nport = {receiver.server_port}")
    with capture_logs() as events, serve_health(workspace, ServiceState()):
        assert [event["event"] for event in events] == ["monitoring.port_taken"]


def test_a_round_that_outlasts_the_grace_is_rolled_back(make_workspace, monkeypatch):
    def hang(workspace, **_):
        with workspace.engine.begin() as connection:
            connection.execute(text("INSERT INTO trackline.funds (name) VALUES ('half done')"))
            signal.raise_signal(signal.SIGTERM)
            connection.execute(text("SELECT pg_sleep(60)"))

    monkeypatch.setattr("jobs.serve.cycle.run_daily", hang)
    monkeypatch.setattr(serve, "GRACE_SECONDS", 1)
    workspace, before = make_workspace("[monitoring]\nenabled = false"), signal.getsignal(signal.SIGTERM)
    serve.serve(workspace)
    assert column(workspace, "SELECT name FROM trackline.funds") == []
    assert signal.getsignal(signal.SIGTERM) is before


def test_the_real_scheduler_fires_a_real_run_and_sigterm_ends_it(make_workspace):
    workspace = make_workspace(SETTINGS + "[schedule]\npoll_minutes = 0.01")
    fill_inbox(workspace)
    send = withhold_prices(workspace, "2021-04-26")
    command = command_line(workspace, "serve")
    environment = os.environ | {"TRACKLINE_DATABASE_URL": workspace.url}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        watchdog = Timer(180, process.kill)
        watchdog.start()
        events = map(json.loads, process.stderr)

        def until(name):
            return next(event for event in events if event["event"] == name)

        try:
            address = "http://{host}:{port}".format_map(until("monitoring.listening"))
            until("serve.sleeping")
            send("2021-04-27")
            booked = until("fund.tracking")
            until("serve.sleeping")
            with httpx.Client(base_url=address, trust_env=False) as client:
                codes = [
                    client.get(path).status_code for path in ("/healthz", "/readyz", "/metrics", "/orders")
                ]
                assert [*codes, client.post("/healthz").status_code] == [200, 200, 200, 404, 501]
            process.terminate()
            until("serve.stopped")
            assert process.wait() == 0
        finally:
            watchdog.cancel()
            process.kill()
    assert address.startswith("http://127.0.0.1:")
    assert (booked["job"], booked["fund"], booked["trading_day"]) == ("daily", "monthly", "2021-04-27")
    assert booked["tracking_error"] > 0
    assert column(workspace, "SELECT DISTINCT run_id FROM ops.runs WHERE date = '2021-04-27'") == [
        booked["run_id"]
    ]
