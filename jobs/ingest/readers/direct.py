"""Reading a file for direct use, without storing it. One bad row refuses the whole."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from jobs.ingest.batch import Batch, for_the_books
from jobs.ingest.readers.grids import read_grids
from jobs.ingest.readers.panels import Panel, build_panel, price_table
from jobs.ingest.readers.sources import read_file, unpack
from schemas.errors import InputError
from schemas.inputs import BROKER_KINDS, Kind
from schemas.listings import Listed
from schemas.settings.workspace import Settings


def read_panel(path: Path, settings: Settings | None = None) -> Panel:
    """Adjusted prices from a wide table, a long one, or an archive or workbook with a table for each name."""
    panel = _read_panel(path, settings or Settings())
    pa.default_memory_pool().release_unused()  # the text took several times what the design will
    return panel


def _read_panel(path: Path, settings: Settings) -> Panel:
    tables, errors = [], []
    for source in unpack(path.name, read_file(path, settings.input), settings.input):
        grids = read_grids(source, settings.input)
        largest = max(len(grid.lines) for grid in grids)
        for grid in grids:
            try:
                tables.append(price_table(grid, settings))
            except InputError as error:
                if len(grid.lines) == largest:  # a smaller sheet beside it holds notes
                    errors.append(error)
    if errors:
        raise errors[0]
    if any("symbol" not in table.cells for table in tables):
        from jobs.ingest.readers.layouts.subjects import name_subject

        tables = [name_subject(table, None) for table in tables]
    return build_panel(path.name, tables, settings)


def read_rows(path: Path, kind: Kind | str, settings: Settings | None = None) -> pd.DataFrame:
    """Every row of a file of one kind, as plain Python values. One bad row refuses the file."""
    return whole(read_file_batches(path, Kind(kind), settings or Settings()))


def read_file_batches(
    path: Path, kind: Kind, settings: Settings, *, dated: bool = False, listed: Listed | None = None
) -> list[Batch]:
    """A file's tables of one kind. If `dated`, a table without dates takes the day that its title states."""
    from jobs.ingest.readers.batches import read_batches
    from jobs.ingest.readers.layouts.subjects import date_rows
    from jobs.ingest.readers.tables import find_tables, join_tables

    batches = []
    for source in unpack(path.name, read_file(path, settings.input), settings.input):
        tables = [
            date_rows(table, by_name=False) if dated else table
            for table in find_tables(source, settings, kind)
        ]
        batches += [read_batches(table, settings, listed)[-1] for table in join_tables(tables)]
    return batches


def whole(batches: Sequence[Batch]) -> pd.DataFrame:
    """The rows as plain Python values, unless any was refused."""
    for batch in batches:
        for refusal in batch.refusals:
            raise InputError(f"{batch.source}, line {refusal.line}: {refusal.reason}")
    rows = pd.concat((batch.rows for batch in batches), ignore_index=True)
    if batches[0].kind in BROKER_KINDS:
        return for_the_books(rows)
    for name, cells in rows.items():
        if not pd.api.types.is_numeric_dtype(cells):
            plain = cells.dt.date if pd.api.types.is_datetime64_dtype(cells) else cells
            rows[name] = plain.astype(object).where(cells.notna(), None)
    return rows
