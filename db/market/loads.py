"""The record of every change of input."""

from dataclasses import asdict

from sqlalchemy import Connection, exists, func, insert, select, update

from db.tables.market import actions, loads, prices, rates
from schemas.inputs import Basis, Flag, Kind, LoadResult


def lock_input(connection: Connection) -> None:
    """Wait for any other load, and keep others out until this transaction ends."""
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("trackline.loads", 0))))


def begin_load(
    connection: Connection,
    source: str,
    *,
    kind: Kind | None = None,
    digest: str | None = None,
    basis: Basis = Basis.RAW,
) -> int:
    """Start a load. Loads take turns, so whoever sees one committed also sees every one with a lower id."""
    lock_input(connection)
    statement = insert(loads).values(source=source, kind=kind, digest=digest, basis=basis)
    return int(connection.execute(statement.returning(loads.c.id)).scalar_one())


def finish_load(connection: Connection, load_id: int, result: LoadResult) -> None:
    counts: dict[str, object] = {
        "rows": result.rows,
        "changed": result.changed,
        "held": result.held,
        "notes": list(result.notes),
        "layout": result.layout,
        "unused_columns": list(result.unused),
    }
    if result.tally:
        counts |= {f"rows_{name}": count for name, count in asdict(result.tally).items()}
    connection.execute(update(loads).where(loads.c.id == load_id).values(counts))


def count_doubted(connection: Connection, load_id: int) -> int:
    """The rows that a load stored and that the checks hold back."""
    closes = select(func.count()).where(prices.c.load_id == load_id, prices.c.flag == Flag.HELD)
    stated = select(func.count()).where(actions.c.source_load_id == load_id, actions.c.flag == Flag.HELD)
    changes = select(func.count()).where(rates.c.source_load_id == load_id, rates.c.flag == Flag.HELD)
    total = closes.scalar_subquery() + stated.scalar_subquery() + changes.scalar_subquery()
    return connection.scalar(select(total)) or 0


def was_loaded(connection: Connection, digest: str) -> bool:
    return bool(connection.scalar(select(exists().where(loads.c.digest == digest))))
