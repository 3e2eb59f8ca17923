"""Corrections and cancellations that came before the fills they amend."""

from sqlalchemy import Connection

from db.market import quarantine
from jobs.ingest.readers.batches import read_records
from jobs.ingest.store.batches import store_broker_rows
from schemas.inputs import Kind, Review
from schemas.settings.workspace import Settings


def retry_amendments(connection: Connection, settings: Settings, load_id: int) -> None:
    """Apply those whose fills this load has brought."""
    waiting = [entry for entry in quarantine.early_amendments(connection) if entry.load_id != load_id]
    while waiting:
        applied = []
        for entry in waiting:
            batch = read_records(entry.source, Kind.FILLS, entry.rows, [entry.line], settings)
            if store_broker_rows(connection, settings, batch, load_id, None).changed:
                applied.append(entry.id)
        quarantine.close(connection, applied, Review.CLEARED, load_id)
        waiting = [entry for entry in waiting if entry.id not in applied] if applied else []
