"""Taking each document in a file through the pipeline, so that one's fault does not stop the rest."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import structlog

from db.engine import describe, is_expected
from jobs.ingest.batch import Document
from jobs.ingest.pipeline import read, store
from jobs.ingest.readers.sources import read_file, unpack
from jobs.workspace import Workspace
from schemas.errors import InputError
from schemas.inputs import LoadResult, Options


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
                document = read(source, workspace.settings, options)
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
        )
    return results
