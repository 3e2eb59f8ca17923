"""One cycle of the service: read the settings, do what is due, tell whoever should know."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import structlog

from db.alerts import raise_alerts, resolve_subjects
from db.engine import describe, is_expected
from db.market.listings import read_listed
from db.market.panel import price_span
from db.migrations import prepare
from jobs.alerts.channels import Message, send_heartbeat
from jobs.alerts.sending import broadcast, send_alerts
from jobs.daily import RunSummary, run_daily
from jobs.funds.health import check_health
from jobs.serve.timetable import Timetable
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.errors import DeliveryError, SettingsError
from schemas.settings.workspace import Settings

Clock = Callable[[], datetime]

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class Cycle:
    started: datetime
    finished: datetime
    next_wake: datetime
    due_day: date | None = None
    failure: str | None = None
    """Why the cycle as a whole broke off. One fund's trouble is an alert, not a failure."""
    alerts_delivered: bool = True


def wall_clock() -> datetime:
    return datetime.now(UTC)


def run_cycle(workspace: Workspace, clock: Clock = wall_clock, previous: Cycle | None = None) -> Cycle:
    """Never raises: the service has to outlive a dead database, a full disk and a bug alike."""
    started = clock()
    try:
        return _work(workspace, clock, started)
    except Exception as error:
        failure = describe(error)
        log.error("serve.failed", error=failure, exc_info=None if is_expected(error) else error)
    already_told = previous is not None and previous.failure is not None and previous.alerts_delivered
    delivered = _report_failure(workspace, failure, already_told=already_told)
    finished = clock()
    return Cycle(
        started=started,
        finished=finished,
        next_wake=finished + timedelta(minutes=workspace.settings.schedule.retry_minutes),
        failure=failure,
        alerts_delivered=delivered,
    )


def _work(workspace: Workspace, clock: Clock, started: datetime) -> Cycle:
    prepare(workspace.server)  # a newer release may have upgraded the database since the last cycle
    alerts = _reload_settings(workspace, started)
    with workspace.engine.connect() as connection:
        listed = read_listed(connection, workspace.settings.market.listing)
    timetable = Timetable.around(started, workspace.settings, listed.exchanges)
    due_day = timetable.due_day(started)

    summary = run_daily(workspace, through=due_day, replay=False)

    behind = _first_missing_days(summary, workspace.settings, timetable, due_day)
    waiting = _waiting_for_prices(workspace, summary, behind)
    if late := {fund: day for fund, day in waiting.items() if timetable.deadline(day) <= started}:
        alerts.append(_late_data(late))
    _store(workspace, alerts)
    check_health(workspace, tell=True)
    if delivered := send_alerts(workspace):
        _beat(workspace)

    # Reckoned from the start, so that a close which passed during a long cycle is not skipped.
    next_wake = timetable.next_wake(
        started, awaited=due_day if waiting else None, failed=len(behind) > len(waiting) or not delivered
    )
    return Cycle(
        started=started, finished=clock(), next_wake=next_wake, due_day=due_day, alerts_delivered=delivered
    )


def _reload_settings(workspace: Workspace, now: datetime) -> list[Alert]:
    try:
        candidate = Workspace(workspace.root).settings
        Timetable.around(now, candidate)
    except SettingsError as error:
        log.error("settings.refused", error=str(error))
        message = f"{error}. The service goes on with the settings it last read."
        return [Alert(kind=AlertKind.JOB_FAILED, subject="settings", message=message)]
    workspace.settings = candidate
    return []


def _first_missing_days(
    summary: RunSummary, settings: Settings, timetable: Timetable, due_day: date
) -> dict[str, date]:
    missing = {}
    for name, fund in settings.funds.items():
        last_day = summary.funds[name].last_day or fund.inception - timedelta(days=1)
        days = timetable.calendar.between(last_day + timedelta(days=1), due_day)
        if days and not summary.funds[name].closed:
            missing[name] = days[0]
    return missing


def _waiting_for_prices(
    workspace: Workspace, summary: RunSummary, behind: dict[str, date]
) -> dict[str, date]:
    """Leaves out the funds that have their prices and are behind because they fail."""
    with workspace.engine.connect() as connection:
        _, newest = price_span(connection) or (None, date.min)
    return {
        name: day
        for name, day in behind.items()
        if day > newest or summary.funds[name].waiting or not summary.funds[name].problem
    }


def _late_data(late: dict[str, date]) -> Alert:
    day = min(late.values())
    funds = ", ".join(sorted(late)[:10]) + (f" and {len(late) - 10} more" if len(late) > 10 else "")
    message = (
        f"The prices of {day} have not arrived by the deadline, which holds up {funds}. Put them in the "
        "inbox, or add the day to market.closures if the exchange was shut."
    )
    return Alert(kind=AlertKind.LATE_DATA, date=day, message=message)


def _store(workspace: Workspace, alerts: list[Alert]) -> None:
    """Open these alerts, and close the service's own that no longer apply."""
    own = {(AlertKind.LATE_DATA, ""), (AlertKind.JOB_FAILED, "settings"), (AlertKind.JOB_FAILED, "serve")}
    with workspace.engine.begin() as connection:
        raise_alerts(connection, alerts)
        resolve_subjects(connection, own - {(alert.kind, alert.subject) for alert in alerts})


def _beat(workspace: Workspace) -> None:
    try:
        send_heartbeat(workspace.settings.alerts)
    except DeliveryError as error:
        log.warning("heartbeat.undelivered", error=str(error))


def _report_failure(workspace: Workspace, failure: str, *, already_told: bool) -> bool:
    """Store and send the alert. If the database is the trouble, send word without it, once per outage."""
    try:
        prepare(workspace.server)
        with workspace.engine.begin() as connection:
            raise_alerts(connection, [Alert(kind=AlertKind.JOB_FAILED, subject="serve", message=failure)])
        return send_alerts(workspace)
    except Exception as error:
        log.error("alerts.unstored", error=describe(error))
    if already_told:
        return True
    message = Message(subject=f"trackline {workspace.root.name}: {AlertKind.JOB_FAILED}", body=failure)
    return any(error is None for error in broadcast(workspace, message).values())
