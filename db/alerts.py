"""Raising, resolving and acknowledging alerts. Each runs in its caller's transaction."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import Any

from sqlalchemy import Connection, Row, and_, func, select, tuple_, update
from sqlalchemy.dialects.postgresql import insert

from db.tables.operations import alerts as table
from schemas.alerts import Alert, AlertKind, StoredAlert
from schemas.errors import InputError
from schemas.settings.secrets import redact

IS_OPEN = and_(table.c.lasting, table.c.resolved_at.is_(None))
STORED = select(*(table.c[field.name] for field in fields(StoredAlert))).order_by(table.c.id)

_new = insert(table)
_RAISE_NEWS = _new.on_conflict_do_nothing()
_RAISE_CONDITION = _new.on_conflict_do_update(
    index_elements=["kind", "fund", "subject"],
    index_where=IS_OPEN,
    set_={"message": _new.excluded.message},
    where=table.c.message != _new.excluded.message,
)


def raise_alerts(connection: Connection, alerts: Iterable[Alert]) -> None:
    """Store what is new. A condition already open gets the new message; news of the same day is dropped."""
    # A fixed order keeps two processes that raise the same alerts from deadlocking.
    ordered = sorted(alerts, key=lambda alert: (alert.kind, alert.fund or "", alert.subject))
    for lasting, statement in ((True, _RAISE_CONDITION), (False, _RAISE_NEWS)):
        if rows := [_row(alert) for alert in ordered if alert.lasting == lasting]:
            connection.execute(statement, rows)


def resolve_alerts(
    connection: Connection,
    kinds: Collection[AlertKind],
    *,
    fund: str | None,
    keep: Collection[tuple[AlertKind, str]] = (),
) -> None:
    """Close a fund's open alerts of these kinds, except the (kind, subject) pairs in `keep`."""
    kept = [(kind.value, _storable(subject)) for kind, subject in keep]
    closing = update(table).where(IS_OPEN, table.c.kind.in_([kind.value for kind in kinds]))
    if kept:
        closing = closing.where(tuple_(table.c.kind, table.c.subject).not_in(kept))
    connection.execute(closing.where(table.c.fund == fund).values(resolved_at=func.now()))


def resolve_subjects(connection: Connection, cleared: Collection[tuple[AlertKind, str]]) -> None:
    """Close the workspace's own open alerts with these (kind, subject) pairs, and no others."""
    named = tuple_(table.c.kind, table.c.subject).in_([(kind.value, subject) for kind, subject in cleared])
    connection.execute(
        update(table).where(IS_OPEN, table.c.fund.is_(None), named).values(resolved_at=func.now())
    )


def open_alerts(connection: Connection) -> list[StoredAlert]:
    """The conditions that have not cleared, acknowledged or not, oldest first."""
    return [stored_alert(row) for row in connection.execute(STORED.where(IS_OPEN))]


def latest_alerts(connection: Connection, count: int) -> list[StoredAlert]:
    """The last `count` alerts in any state, oldest first."""
    latest = select(table.c.id).order_by(table.c.id.desc()).limit(count)
    return [stored_alert(row) for row in connection.execute(STORED.where(table.c.id.in_(latest)))]


def acknowledge(connection: Connection, ids: Collection[int], person: str) -> None:
    """Stop the reminders of these open alerts. The first person to do so stays on record."""
    if unknown := set(ids) - {alert.id for alert in open_alerts(connection)}:
        raise InputError(
            f"no open alert has the number {min(unknown)}; `trackline alerts` lists the open ones"
        )
    connection.execute(
        update(table)
        .where(table.c.id.in_(ids), table.c.acknowledged_at.is_(None))
        .values(acknowledged_at=func.now(), acknowledged_by=_storable(person))
    )


def stored_alert(row: Row[Any]) -> StoredAlert:
    return StoredAlert(**{**row._asdict(), "kind": AlertKind(row.kind)})


def _row(alert: Alert) -> dict[str, object]:
    return {
        "kind": alert.kind.value,
        "fund": alert.fund,
        "date": alert.date,
        "subject": _storable(alert.subject),
        "message": _storable(alert.message),
        "lasting": alert.lasting,
    }


def _storable(text: str) -> str:
    """Alerts quote bad input, which may hold what a text column cannot."""
    return redact(text).replace("\0", "").encode(errors="replace").decode()
