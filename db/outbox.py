"""Which alerts each channel still has to carry, and what came of each attempt."""

from collections.abc import Collection, Sequence
from datetime import timedelta

from sqlalchemy import Connection, and_, func, or_, select, true
from sqlalchemy.dialects.postgresql import insert

from db.alerts import IS_OPEN, STORED, stored_alert
from db.tables.operations import alert_deliveries as deliveries
from db.tables.operations import alerts
from schemas.alerts import AlertKind, StoredAlert

FRESH = timedelta(days=7)
"""A channel that is set up later does not get news older than this."""


def claim_unsent(
    connection: Connection, channel: str, *, muted: Collection[AlertKind], remind: timedelta, limit: int
) -> list[StoredAlert]:
    """The oldest alerts due on `channel`. Other processes wait until this transaction ends."""
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"trackline.{channel}", 0))))
    unsent = deliveries.c.sent_at.is_(None)
    was_tried = deliveries.c.attempted_at.is_not(None)
    unattended = and_(IS_OPEN, alerts.c.acknowledged_at.is_(None))
    due = [
        and_(unsent, ~alerts.c.lasting, or_(was_tried, alerts.c.raised_at > func.now() - FRESH)),
        and_(unsent, unattended),
        and_(~unsent, alerts.c.resolved_at.is_not(None), ~deliveries.c.told_resolved),
    ]
    if remind:
        due.append(and_(unattended, deliveries.c.sent_at < func.now() - remind))
    query = (
        STORED.outerjoin(
            deliveries, and_(deliveries.c.alert_id == alerts.c.id, deliveries.c.channel == channel)
        )
        .where(or_(*due), alerts.c.kind.not_in([kind.value for kind in muted]) if muted else true())
        .limit(limit)
    )
    return [stored_alert(row) for row in connection.execute(query)]


def record_attempt(
    connection: Connection, channel: str, batch: Sequence[StoredAlert], error: str | None
) -> None:
    attempt = insert(deliveries).values(
        channel=channel,
        attempted_at=func.now(),
        sent_at=None if error else func.now(),
        failures=1 if error else 0,
        error=error,
    )
    statement = attempt.on_conflict_do_update(
        index_elements=["alert_id", "channel"],
        set_={
            "attempted_at": attempt.excluded.attempted_at,
            "sent_at": func.coalesce(attempt.excluded.sent_at, deliveries.c.sent_at),
            "failures": deliveries.c.failures + 1 if error else 0,
            "told_resolved": attempt.excluded.told_resolved,
            "error": attempt.excluded.error,
        },
    )
    rows = [{"alert_id": alert.id, "told_resolved": bool(alert.resolved_at) and not error} for alert in batch]
    connection.execute(statement, rows)
