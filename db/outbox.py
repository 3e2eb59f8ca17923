"""Which alerts each channel still has to carry, and what came of each attempt."""

from collections.abc import Collection, Sequence
from datetime import timedelta

from sqlalchemy import Connection, and_, case, func, or_, select, true, update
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
    _take_turn(connection, channel)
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
    connection: Connection,
    channel: str,
    batch: Sequence[StoredAlert],
    error: str | None,
    missed_by: Sequence[str] = (),
) -> None:
    """A message that some recipients missed counts as sent, so that the others do not get it again."""
    sent = not error or bool(missed_by)
    attempt = insert(deliveries).values(
        channel=channel,
        attempted_at=func.now(),
        sent_at=func.now() if sent else None,
        failures=1 if error else 0,
        error=error,
        missed_by=list(missed_by),
    )
    statement = attempt.on_conflict_do_update(
        index_elements=["alert_id", "channel"],
        set_={
            "attempted_at": attempt.excluded.attempted_at,
            "sent_at": func.coalesce(attempt.excluded.sent_at, deliveries.c.sent_at),
            "failures": deliveries.c.failures + 1 if error else 0,
            "told_resolved": attempt.excluded.told_resolved,
            "error": attempt.excluded.error,
            "missed_by": attempt.excluded.missed_by if sent else deliveries.c.missed_by,
        },
    )
    rows = [{"alert_id": alert.id, "told_resolved": bool(alert.resolved_at) and sent} for alert in batch]
    connection.execute(statement, rows)


def recipients_behind(connection: Connection) -> list[str]:
    """Those who have not had mail that the others got."""
    return sorted(connection.scalars(select(func.unnest(deliveries.c.missed_by)).distinct()))


def claim_missed(connection: Connection, recipient: str, *, limit: int) -> list[StoredAlert]:
    """The oldest alerts that `recipient` missed. Other processes wait until this transaction ends."""
    _take_turn(connection, "email")
    query = STORED.join(deliveries).where(deliveries.c.missed_by.contains([recipient])).limit(limit)
    return [stored_alert(row) for row in connection.execute(query)]


def settle_missed(connection: Connection, recipient: str, batch: Sequence[StoredAlert]) -> None:
    was_last = func.cardinality(deliveries.c.missed_by) == 1
    connection.execute(
        update(deliveries)
        .where(
            deliveries.c.alert_id.in_([alert.id for alert in batch]),
            deliveries.c.missed_by.contains([recipient]),
        )
        .values(
            missed_by=func.array_remove(deliveries.c.missed_by, recipient),
            failures=case((was_last, 0), else_=deliveries.c.failures),
            error=case((was_last, None), else_=deliveries.c.error),
        )
    )


def _take_turn(connection: Connection, channel: str) -> None:
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"trackline.{channel}", 0))))
