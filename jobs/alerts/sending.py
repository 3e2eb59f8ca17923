"""Sending stored alerts, after the work that raised them has committed.

A crash between sending a message and recording that sends it again. No crash can lose one.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import timedelta

import structlog

from db.outbox import claim_unsent, record_attempt
from jobs.alerts.channels import Message, channels
from jobs.workspace import Workspace
from schemas.alerts import Alert, StoredAlert
from schemas.errors import DeliveryError

BATCH = 25
"""Alerts in one message, so that a catch-up does not flood the channel."""
_LONGEST_LINE = 1000

log = structlog.get_logger()


def send_alerts(workspace: Workspace) -> bool:
    """Send what is due on each channel, and say whether all of it got through."""
    outcomes = [_drain(workspace, name, send) for name, send in channels(workspace.settings.alerts).items()]
    return all(outcomes)


def broadcast(workspace: Workspace, message: Message) -> dict[str, str | None]:
    """Send a message that is not stored. Returns each channel's error, or None where it got through."""
    errors: dict[str, str | None] = {}
    for name, send in channels(workspace.settings.alerts).items():
        try:
            send(message)
            errors[name] = None
        except DeliveryError as error:
            errors[name] = str(error)
            log.error("alerts.undelivered", channel=name, error=str(error))
    return errors


def headline(alert: Alert) -> str:
    return " ".join(str(part) for part in (alert.kind, alert.fund, alert.date) if part)


def _drain(workspace: Workspace, channel: str, send: Callable[[Message], None]) -> bool:
    settings = workspace.settings.alerts
    remind = timedelta(hours=settings.remind_hours)
    while True:
        with workspace.engine.begin() as connection:
            batch = claim_unsent(connection, channel, muted=settings.mute, remind=remind, limit=BATCH)
            if not batch:
                return True
            try:
                send(_digest(workspace.root.name, batch))
            except DeliveryError as error:
                record_attempt(connection, channel, batch, str(error))
                log.error("alerts.undelivered", channel=channel, alerts=len(batch), error=str(error))
                return False
            record_attempt(connection, channel, batch, None)
            log.info("alerts.sent", channel=channel, alerts=[alert.id for alert in batch])


def _digest(workspace_name: str, batch: Sequence[StoredAlert]) -> Message:
    kinds = Counter(f"resolved {alert.kind}" if alert.resolved_at else alert.kind for alert in batch)
    summary = ", ".join(kind if count == 1 else f"{kind} ({count})" for kind, count in kinds.items())
    lines = (
        f"#{alert.id} {'resolved: ' if alert.resolved_at else ''}{headline(alert)}: {alert.message}"
        for alert in batch
    )
    return Message(
        subject=f"trackline {workspace_name}: {summary}",
        body="\n".join(line[:_LONGEST_LINE] for line in lines),
    )
