"""Cutting a grid that holds several tables, one under or beside another, into a grid for each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jobs.ingest.readers.dates import is_spelt_date
from jobs.ingest.readers.grids import HEAD, Grid
from jobs.ingest.readers.headers import is_known, simplify
from jobs.ingest.readers.layouts.declared import all_layouts
from jobs.ingest.readers.numbers import is_number
from schemas.arrays import Mask
from schemas.settings.workspace import Settings

_COLUMNS_LOOKED_AT = 30


def split_sections(grid: Grid, settings: Settings) -> list[Grid]:
    """Each section begins with its title, if it has one, and then its header."""
    starts = _tagged_headers(grid) or _starts(grid, settings)
    bounds = pairwise([0, *filter(None, starts), len(grid.lines)])
    stacked = [_slice(grid, start, end) for start, end in bounds] if any(starts) else [grid]
    return [section for each in stacked for section in _side_by_side(each)]


def is_tagged(grid: Grid) -> bool:
    """Whether each row begins with its section's name and its role, as in an activity statement."""
    return len(grid.columns) > 2 and bool(_says_header(grid.columns[1][:3]).any())


def _says_header(cells: pa.ChunkedArray) -> Mask:
    return np.asarray(pc.match_substring_regex(cells, r"^\s*header\s*$", ignore_case=True))


def _tagged_headers(grid: Grid) -> list[int]:
    return np.flatnonzero(_says_header(grid.columns[1])).tolist() if is_tagged(grid) else []


def _cells(grid: Grid, row: int) -> list[str]:
    return [cell for column in grid.columns[:_COLUMNS_LOOKED_AT] if (cell := column[row].as_py().strip())]


def _starts(grid: Grid, settings: Settings) -> list[int]:
    starts: list[int] = []
    previous = None
    for row in _header_rows(grid, settings):
        if previous is None:
            start = _title_start(grid, row, 0) if _has_table(grid, row) else 0
        elif row == previous + 1:
            start = 0  # a header of several rows
        else:
            start = _title_start(grid, row, previous)
            untitled = not any(_cells(grid, line) for line in range(start, row))
            if untitled and _cells(grid, row) == _cells(grid, previous):
                start = 0  # files joined end to end
        starts.append(start)
        previous = row
    return starts


def _header_rows(grid: Grid, settings: Settings) -> Iterator[int]:
    """Rows of words, several of which name columns."""
    rows = np.arange(len(grid.lines))
    columns = grid.columns[:_COLUMNS_LOOKED_AT]
    for column in columns:  # this leaves few rows even of millions, at the cost of two comparisons
        cells = column if len(rows) == len(column) else column.take(rows)
        rows = rows[pc.or_(pc.less(cells, "0"), pc.greater_equal(cells, ":")).to_numpy()]
    declared = {simplify(name) for _, layout in all_layouts(settings) for name in layout.headers}
    declared |= {*map(simplify, settings.columns)}
    texts = zip(*(column.take(rows).to_pylist() for column in columns), strict=True)
    for row, padded in zip(rows.tolist(), texts, strict=True):
        cells = [cell for text in padded if (cell := text.strip())]
        named = {simplify(cell) for cell in cells if is_known(cell) or simplify(cell) in declared}
        if len(named) < 2 or (cells[0].startswith("#") and len(cells[0]) > 1) or any(map(is_number, cells)):
            continue
        set_apart = row == 0 or len(_cells(grid, row - 1)) < 2
        if set_apart or len(named) == len(cells) or len(named) >= max(3, len(cells) / 3):
            yield row


def _has_table(grid: Grid, end: int) -> bool:
    """Whether the rows above the first known header are more than a title."""
    rows = [_cells(grid, row) for row in range(min(end, HEAD))]
    return end >= HEAD or any(
        len(above) >= len(row) > 1
        and any(map(is_number, row[1:]))
        and (len(row) > 2 or is_spelt_date(row[0]))
        for above, row in pairwise(rows)
    )


def _title_start(grid: Grid, header: int, previous: int) -> int:
    """Where the short lines above a header begin that are not the last rows of the table before it."""
    first = _cells(grid, previous + 1)
    # Two words could be a row of a table that has only such rows.
    longest = 2 if len(first) > 2 or any(map(is_number, first)) else 1
    start = header
    while start - 1 > previous and header - start < HEAD // 2:
        cells = _cells(grid, start - 1)
        if len(cells) > longest or any(map(is_number, cells)) or any(map(is_spelt_date, cells[:1])):
            break
        start -= 1
    return start


def _slice(grid: Grid, start: int, end: int) -> Grid:
    return replace(
        grid,
        columns=[column[start:end] for column in grid.columns],
        lines=grid.lines[start:end],
        widths=None if grid.widths is None else grid.widths[start:end],
        ends_abruptly=grid.ends_abruptly and end == len(grid.lines),
    )


def _side_by_side(grid: Grid) -> Sequence[Grid]:
    """A spreadsheet's history of several securities gives each its own columns of dates and prices."""
    if len(grid.columns) < 4:
        return [grid]
    for top in range(min(len(grid.lines), 10)):
        if (first := _cells(grid, top)) and simplify(first[0]) in ("date", "dates", "timestamp"):
            row = [column[top].as_py().strip() for column in grid.columns]
            lefts = [position for position, cell in enumerate(row) if cell == first[0]]
            blocks = list(pairwise([*lefts, len(row)]))
            headers = {tuple(filter(None, row[left:right])) for left, right in blocks}
            if len(blocks) > 1 and len(headers) == 1 and len(*headers) > 1:
                return [
                    replace(grid, columns=grid.columns[left:right], widths=None) for left, right in blocks
                ]
    return [grid]
