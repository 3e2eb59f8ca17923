"""The rows under a header: which of them are data, which are misshapen, and their trimmed cells."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jobs.ingest.readers.dates import is_date, is_spelt_date
from jobs.ingest.readers.grids import HEAD, Grid
from schemas.arrays import Indices

_PADDING = " \t\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\u2060"
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|summe|sum|count|average|source)( rows| records)?( ?[:(].*)?")
TICKER = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=/:&_-]{0,15}( [A-Z]{1,2}( Equity)?| Index)?")


def column_cells(grid: Grid, positions: Sequence[int], rows: Indices) -> pd.Series:
    """The trimmed cells of some columns, one column after the other."""
    unbroken = len(rows) > 0 and rows[-1] - rows[0] + 1 == len(rows)
    columns = [grid.columns[position] for position in positions]
    parts = [column[rows[0] : rows[-1] + 1] if unbroken else column.take(rows) for column in columns]
    cells = pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.large_string())
    trimmed = pc.utf8_trim(cells, _PADDING)
    if pc.sum(pc.binary_length(trimmed)) != pc.sum(pc.binary_length(cells)):
        cells = trimmed  # otherwise the copy is dropped, which matters for millions of rows
    if any(pc.any(pc.starts_with(cells, mark)).as_py() for mark in "='"):
        # The ways of making a spreadsheet keep 0700 as text.
        cells = pc.replace_substring_regex(cells, r"^(?:=\"(.*)\"|'(.*?)'?)$", r"\1\2")
    return pd.Series(cells, dtype="str")


def data_rows(grid: Grid, top: int, positions: list[int], *, dated: bool) -> tuple[Indices, tuple[str, ...]]:
    """The rows under the header, less empty ones, comments, repeats of the header and the footer."""
    filled = np.zeros(len(grid.lines), dtype=np.int32)
    for position in positions:
        column = grid.columns[position]
        filled += pc.and_not(pc.not_equal(column, ""), pc.utf8_is_space(column)).to_numpy()
    keep = filled > 0
    keep[: top + 1] = False
    first = grid.columns[min(positions)]
    keep &= (
        ~pc.starts_with(grid.columns[0], "#").to_numpy() | pc.starts_with(grid.columns[0], "#N/A").to_numpy()
    )
    keep &= ~pc.starts_with(grid.columns[0], "```").to_numpy()
    repeats = np.ones(len(keep), dtype=bool)
    for position in positions[:3]:
        repeats &= pc.equal(grid.columns[position], grid.columns[position][top]).to_numpy()
    keep &= ~repeats

    def text(row: int) -> list[str]:
        return [cell for column in grid.columns[:200] if (cell := column[row].as_py().strip())]

    for row in np.flatnonzero(keep & (filled == 1))[:HEAD]:
        if re.fullmatch(r"[-=_*+ ]{3,}|date", first[row].as_py().strip(), re.IGNORECASE):
            keep[row] = False  # a rule, or the third header row of a frame
    rows = np.flatnonzero(keep)
    if len(rows) > 1 and _is_units(text(rows[0]), dated=dated):
        rows = rows[1:]
    end = len(rows)
    while end and len(rows) - end < HEAD and _is_footer(text(rows[end - 1]), dated=dated):
        end -= 1
    notes = (f"skipped a footer from line {grid.lines[rows[end]]}",) if end < len(rows) else ()
    return rows[:end], notes


def _is_units(cells: list[str], *, dated: bool) -> bool:
    """A rule, or a row of units, under the header."""
    if dated:
        return not any(letter.isdigit() for cell in cells for letter in cell) and not any(
            TICKER.fullmatch(cell) and cell.isupper() and len(cell) != 3 for cell in cells
        )
    return all(re.fullmatch(r"[-=_+:%]+|[(\[].*[)\]]", cell) for cell in cells)


def _is_footer(cells: list[str], *, dated: bool) -> bool:
    """A total or a line of prose, as opposed to a row of data with something wrong in it."""
    first = cells[0]
    if _TOTAL.fullmatch(first) and first != "SUM":  # which is also a ticker
        return True
    if is_date(first) or TICKER.fullmatch(first) or not re.search(r"[^\W\d_]{2}|^[-=*_]{3}", first):
        return False
    # Prose may have been cut at its commas, but a name or a label is followed by tickers, dates or figures.
    rest = [cell for cell in cells[1:] if not re.search(r"[a-z]{2}", cell)]
    return (
        len(cells) == 1
        or first.endswith(":")
        or (
            len(rest) < (2 if dated else 1)
            and " " in first
            and not any(map(is_spelt_date, rest))
            and len(first) > 15
        )
    )


def ragged_lines(grid: Grid, top: int, rows: Indices, *, may_omit: bool) -> dict[int, str]:
    """Rows with too many cells or too few, in which a value may stand under the wrong header."""
    if grid.widths is None or not len(rows):
        return {}
    width, widths = int(grid.widths[top]), grid.widths[rows]
    named = max(index for index, column in enumerate(grid.columns) if column[top].as_py().strip()) + 1
    broken = {}
    for row in rows[(widths < named) & (not may_omit)]:
        broken[int(grid.lines[row])] = f"the row has {grid.widths[row]} cells but the header has {named}"
    last = rows[-1]
    if (
        grid.ends_abruptly
        and last == len(grid.lines) - 1
        and widths[-1] < named <= widths[:-1].min(initial=width)
        and len(rows) > 3
    ):
        broken[int(grid.lines[last])] = "the file ends in the middle of this row"
    long = rows[widths > width]
    for column in grid.columns[width:] if len(long) else ():
        for row in long[pc.not_equal(pc.utf8_trim(column.take(long), _PADDING), "").to_numpy()]:
            broken[int(grid.lines[row])] = (
                f"the row has {grid.widths[row]} cells but the header has {named}; "
                f"a value that contains '{grid.separator}' needs quotes"
            )
    return broken
