"""The tables in a document, each with its kind."""

from dataclasses import replace

from jobs.ingest.readers.grids import read_grids
from jobs.ingest.readers.layouts import Table, UnknownLayoutError, find_table
from jobs.ingest.readers.sources import Source
from schemas.inputs import Kind
from schemas.settings.workspace import Settings


def find_tables(source: Source, settings: Settings, kind: Kind | None = None) -> list[Table]:
    """A document's table, or one for each sheet that has one. Sheets of notes are passed over."""
    tables, skipped = [], []
    for grid in read_grids(source, settings.input):
        try:
            tables.append(find_table(grid, settings.columns, kind))
        except UnknownLayoutError as error:
            skipped.append(error)
    if not tables:
        raise skipped[0]
    tables[0] = replace(tables[0], notes=(*tables[0].notes, *(f"skipped: {error}" for error in skipped)))
    return tables
