"""Sending stored alerts, after the work that raised them has committed.

A crash between sending a message and recording that sends it again. No crash can lose one.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta

import structlog

from db.alerts import open_alerts, raise_alerts, resolve_subjects
from db.outbox import claim_missed, claim_unsent, recipients_behind, record_attempt, settle_missed
from jobs.alerts.channels import Message, PartlyDeliveredError, channels
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind, StoredAlert
from schemas.errors import DeliveryError

BATCH = 25
"""Alerts in one message, so that a catch-up does not flood the channel."""
_LONGEST_LINE = 1000
_MAIL_REFUSED = Alert(kind=AlertKind.DELIVERY_FAILED, subject="email", message="")

log = structlog.get_logger()


def send_alerts(workspace: Workspace) -> bool:
    """Send what is due on each channel, and say whether all of it got through to someone."""
    senders = channels(workspace.settings.alerts)
    delivered = {name: _drain(workspace, name, send) for name, send in senders.items()}
    if _follow_up_refusals(workspace, senders.get("email")):
        delivered = {
            name: delivered[name] and _drain(workspace, name, send) for name, send in senders.items()
        }
    return all(delivered.values())


def broadcast(workspace: Workspace, message: Message, *, to_all: bool = False) -> dict[str, str | None]:
    """Send a message that is not stored. Returns each channel's error, or None where it got through.

    Mail that some recipients missed has got through, unless it had to go `to_all`.
    """
    errors: dict[str, str | None] = {}
    for name, send in channels(workspace.settings.alerts).items():
        try:
            send(message)
            errors[name] = None
        except PartlyDeliveredError as error:
            errors[name] = str(error) if to_all else None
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
            except PartlyDeliveredError as error:
                record_attempt(connection, channel, batch, str(error), missed_by=error.refused)
            except DeliveryError as error:
                record_attempt(connection, channel, batch, str(error))
                log.error("alerts.undelivered", channel=channel, alerts=len(batch), error=str(error))
                return False
            else:
                record_attempt(connection, channel, batch, None)
            log.info("alerts.sent", channel=channel, alerts=[alert.id for alert in batch])


def _follow_up_refusals(workspace: Workspace, send: Callable[[Message], None] | None) -> bool:
    """Keep a condition open while anyone misses mail. Says whether there was anything to follow up."""
    with workspace.engine.connect() as connection:
        behind = recipients_behind(connection)
        if not behind and not any(
            (alert.kind, alert.subject) == (_MAIL_REFUSED.kind, _MAIL_REFUSED.subject)
            for alert in open_alerts(connection)
        ):
            return False
    errors = {to: error for to in behind if (error := _catch_up(workspace, to, send))}
    with workspace.engine.begin() as connection:
        if errors:
            reasons = "; ".join(dict.fromkeys(errors.values()))
            message = (
                f"Mail does not reach {', '.join(errors)}: {reasons}. Every run tries again. "
                "Mend the mailbox, or correct alerts.email.recipients."
            )
            raise_alerts(connection, [replace(_MAIL_REFUSED, message=message)])
        else:
            resolve_subjects(connection, {(_MAIL_REFUSED.kind, _MAIL_REFUSED.subject)})
    return True


def _catch_up(workspace: Workspace, recipient: str, send: Callable[[Message], None] | None) -> str | None:
    """Send one recipient what the others have had, or say why that fails. A former recipient gets nothing."""
    email = workspace.settings.alerts.email
    while True:
        with workspace.engine.begin() as connection:
            if not (batch := claim_missed(connection, recipient, limit=BATCH)):
                return None
            if send and email and recipient in email.recipients:
                try:
                    send(replace(_digest(workspace.root.name, batch), only_to=recipient))
                except DeliveryError as error:
                    return str(error)
            settle_missed(connection, recipient, batch)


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
