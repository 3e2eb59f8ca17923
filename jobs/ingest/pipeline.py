"""The way in. A document goes one way: bytes, table, kind, checked rows, stored rows."""

import hashlib

from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.market.loads import begin_load, finish_load, lock_input, was_loaded
from db.market.quarantine import describe_latest
from jobs.ingest.amendments import retry_held_fills
from jobs.ingest.batch import Batch, Document
from jobs.ingest.readers.batches import read_batches, read_fix
from jobs.ingest.readers.sources import Format, Source
from jobs.ingest.readers.tables import read_tables
from jobs.ingest.store.batches import load_batch
from schemas.alerts import Alert, AlertKind
from schemas.inputs import BROKER_KINDS, LoadResult, Options
from schemas.listings import Listed
from schemas.settings.workspace import Settings


def read(source: Source, settings: Settings, options: Options, listed: Listed | None = None) -> Document:
    """Find the tables in the bytes, establish each one's kind, and check its rows."""
    digest = hashlib.sha256(source.content)
    digest.update(repr((options.fund, str(options.kind))).encode())
    if source.format == Format.FIX:
        return Document(digest=digest.hexdigest(), batches=read_fix(source, settings))

    batches = []
    for table in read_tables(source, settings, options.kind, options.symbol):
        # The same bytes under another name can be another ticker's, or another day's.
        for column in sorted({"symbol", "benchmark", "date"}.intersection(table.cells)):
            digest.update(repr(table.cells[column][:1].tolist()).encode())
        batches += read_batches(table, settings, listed)
    return Document(digest=digest.hexdigest(), batches=batches)


def store(
    connection: Connection, settings: Settings, document: Document, options: Options
) -> list[LoadResult]:
    """Store the checked rows, and list in quarantine those that failed or that the stored ones contradict."""
    lock_input(connection)
    if options.again or not was_loaded(connection, document.digest):
        return _store_batches(connection, settings, document, options)
    if document.corrects_fills:  # a fill that is corrected back to what it was may come in the same bytes
        with connection.begin_nested() as attempt:
            results = _store_batches(connection, settings, document, options)
            if any(result.changed or result.held for result in results):
                return results
            attempt.rollback()
    return [LoadResult(source=last.source, kind=last.kind, repeated=True) for last in document.batches[-1:]]


def _store_batches(
    connection: Connection, settings: Settings, document: Document, options: Options
) -> list[LoadResult]:
    results = []
    for batch in document.batches:
        load_id = begin_load(
            connection, batch.source, kind=batch.kind, digest=document.digest, basis=batch.basis
        )
        fund = options.fund if batch.kind in BROKER_KINDS else None
        result = load_batch(connection, settings, batch, load_id, fund)
        results.append(result := retry_held_fills(connection, settings, batch, load_id, result))
        finish_load(connection, load_id, result)
        if result.held:
            raise_alerts(
                connection, [_held_back(batch, document.digest, result.held, describe_latest(connection))]
            )
    return results


def _held_back(batch: Batch, digest: str, count: int, example: str) -> Alert:
    return Alert(
        kind=AlertKind.REJECTED_INPUT,
        subject=f"{batch.source} ({batch.kind}, {digest[:8]})",
        message=f"{batch.source}: {count:,} held back, such as {example}. See `trackline quarantine`.",
        lasting=False,
    )
