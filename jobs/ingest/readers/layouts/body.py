"""The rows under a header: which of them are data, which are misshapen, and their trimmed cells."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jobs.ingest.readers.dates import is_date, is_spelt_date
from jobs.ingest.readers.grids import HEAD, Grid
from jobs.ingest.readers.layouts.table import skip_note
from jobs.ingest.readers.numbers import is_number
from schemas.arrays import Indices, Mask

_PADDING = " \t\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\u2060"
TOTAL = re.compile(
    r"(?i)\W*(?:(?:grand|account|positions|portfolio|transactions|net) |sub-?)?"
    r"(?:totals?|summe|gesamt|sum|count|average|source)"
    r"(?: (?:rows|records|value|portfolio|holdings|equity|equities|stocks|assets|(?:for|in) .*))?(?: "
    r"?[:(].*)?\W*"
)
TICKER = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=/:&_-]{0,15}( [A-Z]{1,2}( Equity)?| Index)?")


@dataclass(frozen=True, kw_only=True)
class Body:
    rows: Indices
    """The rows of the grid that are data."""
    skipped: int
    """The others under the header, but for empty ones."""
    notes: tuple[str, ...]
    footer: tuple[str, ...]


def lines_of(rows: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(" ".join(filter(None, row)) for row in rows if any(row))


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


def data_rows(grid: Grid, top: int, positions: list[int], *, dated: bool) -> Body:
    """The rows under the header, less empty ones, comments, repeats of the header and the footer."""
    filled = np.zeros(len(grid.lines), dtype=np.int32)
    for position in positions:
        filled += _is_filled(grid.columns[position])
    keep = filled > 0
    keep[: top + 1] = False
    skipped = {"with nothing in the columns that are read": _with_any_cell(grid, top, ~keep)}

    def skip(reason: str, rows: Indices) -> None:
        skipped[reason] = rows[keep[rows]]
        keep[rows] = False

    def text(row: int) -> list[str]:
        return [cell for column in grid.columns[:200] if (cell := column[row].as_py().strip())]

    def begins(mark: str) -> Mask:
        return np.asarray(pc.starts_with(grid.columns[0], mark))

    skip("of comments", np.flatnonzero(begins("#") & ~begins("#N/A") | begins("```")))
    repeats = np.ones(len(keep), dtype=bool)
    for position in positions[:3]:
        repeats &= pc.equal(grid.columns[position], grid.columns[position][top]).to_numpy()
    skip("repeating the header", np.flatnonzero(repeats))
    first = grid.columns[min(positions)]
    for row in np.flatnonzero(keep & (filled == 1))[:HEAD]:
        if re.fullmatch(r"[-=_*+ ]{3,}|date", first[row].as_py().strip(), re.IGNORECASE):
            keep[row] = False  # a rule, or the third header row of a frame
    rows = np.flatnonzero(keep)
    if len(rows) > 1 and _is_units(text(rows[0]), dated=dated):
        skip("of units", rows[:1])
        rows = rows[1:]
    end = len(rows)
    while end and len(rows) - end < HEAD and _is_footer(text(rows[end - 1]), dated=dated):
        end -= 1
    skip("of footer", rows[end:])
    return Body(
        rows=rows[:end],
        skipped=sum(map(len, skipped.values())),
        notes=tuple(
            skip_note(grid.lines[these].tolist(), why) for why, these in skipped.items() if len(these)
        ),
        footer=lines_of(map(text, rows[end:])),
    )


def _is_filled(cells: pa.ChunkedArray) -> Mask:
    return np.asarray(pc.and_not(pc.not_equal(cells, ""), pc.utf8_is_space(cells)))


def _with_any_cell(grid: Grid, top: int, among: Mask) -> Indices:
    rows = np.flatnonzero(among)[top + 1 :]
    if not len(rows):
        return rows
    return rows[np.any([_is_filled(column.take(rows)) for column in grid.columns], axis=0)]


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
    if TOTAL.fullmatch(first) and first != "SUM":  # which is also a ticker
        return True
    if not dated and len(cells) > 1 and is_number(cells[-1]) and not first.endswith(":"):
        return False  # a long name with its amount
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


def filled_rows(grid: Grid) -> int:
    return int(np.any([_is_filled(column) for column in grid.columns], axis=0).sum())
