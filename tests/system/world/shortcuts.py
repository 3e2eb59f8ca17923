"""What the world leaves out so that hundreds of seeds can be run. None of it bears on orders or books.

A test runs seeds with and without the shortcuts, and requires the same story.
"""

import csv
import hashlib
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import typer
from psycopg._preparing import PrepareManager

from jobs.cli import app
from jobs.ingest import documents, pipeline, review
from jobs.ingest.batch import Batch, Document
from jobs.ingest.readers import batches
from schemas.inputs import Kind
from schemas.tables import DATE, SCHEMAS

PLAIN_FILES = {"prices": Kind.PRICES, "fills": Kind.FILLS, "statement": Kind.POSITIONS}


def shortcuts(engine):
    """Patches for one long-lived process, which writes no pages and knows its most common files."""
    return (
        patch.object(app, "app", _parser()),
        patch("jobs.daily.write_reports", lambda *_, **__: None),
        patch.object(documents, "read", _read),
        patch.object(batches, "read_records", _batch),
        patch.object(review, "read_records", _batch),
        patch.object(batches, "failures", lambda *_: ()),
        pd.option_context("mode.string_storage", "python"),  # Arrow's text pays only on long columns.
        patch.object(engine.pool, "_pre_ping", False),
        # psycopg forgets its prepared statements at each rollback, in case that has undone a table.
        patch.object(PrepareManager, "clear", lambda _: False),
    )


@cache
def _parser():
    return typer.main.get_command(app.app)


def _read(source, settings, options, listed):
    """Working out the layout of a file of ten rows costs more than all that is then done with them."""
    kind = PLAIN_FILES.get(source.name.removesuffix(".csv").split("-")[1])
    if kind is None:
        return pipeline.read(source, settings, options, listed)
    records = list(csv.DictReader(source.content.decode().splitlines()))
    batch = _batch(source.name, kind, records, range(2, len(records) + 2), settings)
    return Document(digest=hashlib.sha256(source.content).hexdigest(), batches=[batch])


def _batch(source, kind, records, lines, *_):
    columns = {}
    for name, column in SCHEMAS[kind].columns.items():
        cells = [_status(record) if name == "status" else record.get(name) or None for record in records]
        if name == "symbol":
            columns[name] = pd.Categorical(cells)
        else:
            numeric = str(column.dtype) == "float64"
            columns[name] = np.array(cells, DATE if name == "date" else float if numeric else object)
    return Batch(source=source, kind=kind, rows=pd.DataFrame(columns | {"line": np.array(lines, np.int32)}))


def _status(record):
    status = record.get("status") or "new"
    return "order_cancelled" if status == "cancelled" and not record.get("price") else status
