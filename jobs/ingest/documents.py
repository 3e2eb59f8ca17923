"""Taking each document in a file through the pipeline, so that one's fault does not stop the rest."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import pyarrow as pa
import structlog
from sqlalchemy import Connection

from db.engine import describe, is_expected
from db.market.quarantine import entries
from jobs.ingest.batch import Batch, Document, plain_cells
from jobs.ingest.pipeline import read, store
from jobs.ingest.readers.sources import read_file, unpack
from jobs.text import align
from jobs.workspace import Workspace
from schemas.errors import InputError
from schemas.inputs import LoadResult, Options
from schemas.listings import Listed
from schemas.settings.workspace import Settings

_ROWS_SHOWN = 5


def read_path(
    workspace: Workspace, path: Path, options: Options, listed: Listed
) -> Iterator[Document | LoadResult]:
    try:
        content = read_file(path, workspace.settings.input)
    except InputError as error:
        yield LoadResult(source=path.name, error=str(error))
    else:
        yield from read_documents(workspace, path.name, content, options, listed)


def read_documents(
    workspace: Workspace, name: str, content: bytes, options: Options, listed: Listed
) -> Iterator[Document | LoadResult]:
    """Each document in a file, or why it cannot be read. One fault does not stop the rest."""
    name = name.encode(errors="replace").decode()
    try:
        for source in unpack(name, content, workspace.settings.input):
            try:
                document = read(source, workspace.settings, options, listed)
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


def store_document(workspace: Workspace, document: Document, options: Options) -> list[LoadResult]:
    try:
        with workspace.engine.begin() as connection:
            results = store(connection, workspace.settings, document, options)
    except Exception as error:
        return [_failure(document.batches[0].source, error)]
    for result in (each for each in results if not each.repeated):
        structlog.get_logger().info(
            "input.loaded",
            source=result.source,
            kind=result.kind,
            rows=result.rows,
            changed=result.changed,
            held=result.held,
            **(
                {f"rows_{name}": count for name, count in asdict(result.tally).items()}
                if result.tally
                else {}
            ),
        )
    return results


def try_document(
    trial: Connection, settings: Settings, document: Document, options: Options
) -> list[LoadResult]:
    """Store a document in a transaction that the caller will undo, and show how its rows were understood."""
    try:
        with trial.begin_nested():
            results = store(trial, settings, document, options)
            held = [_held_rows(trial, result) for result in results]
    except Exception as error:
        return [_failure(document.batches[0].source, error)]
    return [
        replace(result, preview=(*_first_rows(batch), *reasons))
        for result, batch, reasons in zip(results, document.batches[-len(results) :], held, strict=True)
    ]


def _first_rows(batch: Batch) -> list[str]:
    rows = [plain_cells(row) for row in batch.rows.head(_ROWS_SHOWN).to_dict("records")]
    names = [name for name in dict.fromkeys(("line", *batch.rows)) if any(name in row for row in rows)]
    return (
        align([names, *([row.get(name, "") for name in names] for row in rows)], left=len(names))
        if rows
        else []
    )


def _held_rows(trial: Connection, result: LoadResult) -> list[str]:
    found = entries(trial, source=result.source) if result.held else ()
    held = [entry for entry in found if entry.kind == result.kind]
    return [f"would hold line {entry.line}: {entry.reason}" for entry in held[-result.held :][:_ROWS_SHOWN]]
