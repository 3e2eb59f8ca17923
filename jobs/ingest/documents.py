"""Loading a file's content. Each document in it is read, checked and stored in one transaction."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.engine import describe, is_expected
from db.market import quarantine
from db.market.loads import begin_load, finish_load, lock_input, was_loaded
from jobs.ingest.loading import load_batch
from jobs.readers.batches import date_holdings, find_tables, name_subject, read_batches, read_fix
from jobs.readers.rows import Batch
from jobs.readers.sources import Format, Source, read_file, unpack
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.errors import InputError
from schemas.inputs import BROKER_KINDS, Kind, LoadResult, Options
from schemas.settings.workspace import Settings


@dataclass(frozen=True, kw_only=True)
class Document:
    digest: str
    batches: Sequence[Batch]

    @property
    def rows(self) -> int:
        return sum(len(batch.rows) for batch in self.batches)

    def holds(self, kinds: Collection[Kind]) -> bool:
        return any(batch.kind in kinds for batch in self.batches)


def read_path(workspace: Workspace, path: Path, options: Options) -> Iterator[Document | LoadResult]:
    try:
        content = read_file(path, workspace.settings.input)
    except InputError as error:
        yield LoadResult(source=path.name, error=str(error))
    else:
        yield from read_documents(workspace, path.name, content, options)


def read_documents(
    workspace: Workspace, name: str, content: bytes, options: Options
) -> Iterator[Document | LoadResult]:
    """Each document in a file, or why it cannot be read. One fault does not stop the rest."""
    name = name.encode(errors="replace").decode()
    try:
        for source in unpack(name, content, workspace.settings.input):
            try:
                document = _read(source, workspace.settings, options)
            except Exception as error:
                yield _failure(source.name, error)
            else:
                pa.default_memory_pool().release_unused()  # the text of the cells is larger than the rows
                yield document
    except InputError as error:
        yield _failure(name, error)


def _failure(source: str, error: Exception) -> LoadResult:
    """Blame the file, even for a bug that it sets off, but not for bad settings or a lost database."""
    if not isinstance(error, InputError):
        if is_expected(error):
            raise error
        structlog.get_logger().debug("input.unexpected", source=source, exc_info=error)
    message = describe(error)
    return LoadResult(source=source, error=message if source in message else f"{source}: {message}")


def _read(source: Source, settings: Settings, options: Options) -> Document:
    digest = hashlib.sha256(source.content)
    digest.update(repr((options.fund, str(options.kind))).encode())
    if source.format == Format.FIX:
        return Document(digest=digest.hexdigest(), batches=read_fix(source, settings))
    batches = []
    for found in find_tables(source, settings, options.kind):
        table = date_holdings(name_subject(found, options.symbol))
        # The same bytes under another name can be another ticker's, or another day's.
        for column in sorted({"symbol", "benchmark", "date"}.intersection(table.cells)):
            digest.update(repr(table.cells[column][:1].tolist()).encode())
        batches += read_batches(table, settings)
    return Document(digest=digest.hexdigest(), batches=batches)


def store_document(workspace: Workspace, document: Document, options: Options) -> list[LoadResult]:
    try:
        with workspace.engine.begin() as connection:
            lock_input(connection)
            if not options.again and was_loaded(connection, document.digest):
                return [
                    LoadResult(source=batch.source, kind=batch.kind, repeated=True)
                    for batch in document.batches[-1:]
                ]
            results = [
                _store(connection, workspace.settings, batch, document.digest, options.fund)
                for batch in document.batches
            ]
    except Exception as error:
        return [_failure(document.batches[0].source, error)]
    for result in results:
        structlog.get_logger().info(
            "input.loaded",
            source=result.source,
            kind=result.kind,
            rows=result.rows,
            changed=result.changed,
            held=result.held,
        )
    return results


def _store(
    connection: Connection, settings: Settings, batch: Batch, digest: str, fund: str | None
) -> LoadResult:
    load_id = begin_load(connection, batch.source, kind=batch.kind, digest=digest, basis=batch.basis)
    result = load_batch(connection, settings, batch, load_id, fund if batch.kind in BROKER_KINDS else None)
    finish_load(connection, load_id, result)
    if result.held:
        message = (
            f"{batch.source}: {result.held:,} held back, such as "
            f"{quarantine.describe_latest(connection)}. See `trackline quarantine`."
        )
        subject = f"{batch.source} ({batch.kind}, {digest[:8]})"
        raise_alerts(
            connection,
            [Alert(kind=AlertKind.REJECTED_INPUT, subject=subject, message=message, lasting=False)],
        )
    return result
