"""From a grid to a table: find the header, drop what surrounds the data, and give the columns our names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jobs.readers import headers
from jobs.readers.dates import is_date, is_spelt_date
from jobs.readers.grids import HEAD, Grid
from jobs.readers.numbers import BLANKS, is_blank
from schemas.arrays import Indices
from schemas.errors import InputError
from schemas.inputs import Basis, Kind

_PADDING = " \t\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\u2060"
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|summe|sum|count|average|source)( rows| records)?( ?[:(].*)?")
_LABELS = ("date", "week", "month", "period")
_TICKER = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=/:&_-]{0,15}( [A-Z]{1,2}( Equity)?| Index)?")


class UnknownLayoutError(InputError):
    """No row near the top is a header that trackline can place."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """Text cells under trackline's column names. The index is the line of the file, and may repeat."""

    source: str
    kind: Kind
    cells: pd.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """What the file called each column."""
    broken: Mapping[int, str] = field(default_factory=dict)
    """Lines whose cells cannot be matched to the header, with the reason."""
    title: tuple[str, ...] = ()
    separator: str | None = None
    basis: Basis = Basis.RAW
    """What the layout suggests about its closes."""
    notes: tuple[str, ...] = ()


def find_table(grid: Grid, columns: Mapping[str, str], kind: Kind | None = None) -> Table:
    head = grid.head()
    known = [sum(map(headers.is_known, row[:30])) for row in head]
    spread = labels_first(grid, head)
    spread_head = head if spread is grid else spread.head()
    for top, row in enumerate(head):
        if not any(row):
            continue
        names = headers.apply_mapping(row, columns)
        if kind in (None, Kind.PRICES) and (
            table := _spread_table(spread, spread_head, top, columns, forced=bool(kind))
        ):
            return table
        if max(known[top:]) > max(known[top], 1) and not any(name.startswith("=") for name in names):
            continue  # a title that happens to use one of our words
        kinds = [kind] if kind else headers.classify(names)
        if len(kinds) > 1:
            raise InputError(
                f"{grid.name} could hold {' or '.join(kinds)}; add a side column to trades, or give --kind"
            )
        if kinds and not headers.missing(found := headers.match(names, kinds[0]), kinds[0]):
            return _long_table(grid, head, top, names, kinds[0], found)
    raise _unknown_layout(grid, head, columns, kind)


def labels_first(grid: Grid, head: list[list[str]]) -> Grid:
    """The grid with its column of dates, or of other labels for its rows, at the front."""
    position = next(
        (
            index
            for row in head[:10]
            for index, cell in enumerate(row)
            if cell.lower() in _LABELS or is_spelt_date(cell)
            if sum(map(bool, row)) > 2
        ),
        0,
    )
    if position == 0 or sum(is_spelt_date(row[0]) for row in head[:20]) > 1:
        return grid
    columns = list(grid.columns)
    return replace(grid, columns=[columns.pop(position), *columns])


def is_remarks(head: list[list[str]], top: int, position: int) -> bool:
    """Whether a column beside the prices has words and no numbers."""
    cells = [
        row[position]
        for row in head[top + 1 :]
        if row[position] not in BLANKS and not row[position].startswith("#")
    ]
    return bool(cells) and not any(
        re.fullmatch(r"\W*[A-Z]{0,3}\W*\d[\d\W]*([eE][-+]?\d+|[A-Z]{3})?", cell) for cell in cells
    )


def _unknown_layout(
    grid: Grid, head: list[list[str]], columns: Mapping[str, str], kind: Kind | None
) -> InputError:
    row = max(
        head, key=lambda cells: (sum(map(headers.is_known, cells[:30])), sum(map(bool, cells))), default=[""]
    )
    names = headers.apply_mapping(row, columns)
    found = {
        each: headers.match(names, each)
        for each in ([kind] if kind else Kind)
        if kind or each != Kind.SECURITIES
    }
    nearest = max(found, key=lambda each: len(found[each]) - len(headers.missing(found[each], each)) / 2)
    shown = ", ".join([cell[:30] for cell in row if cell][:12])
    lacking = " or ".join(headers.missing(found[nearest], nearest))
    if lacking and (kind or any(map(headers.is_known, row))):
        problem = f"looks like {nearest}, but has no {lacking} column (it has: {shown})"
    else:
        problem = f"has no header that tells its kind in the first {HEAD} rows (it has: {shown})"
    return UnknownLayoutError(
        f"{grid.name} {problem}; name its columns under [columns] in trackline.toml, or correct the header"
    )


def _long_table(
    grid: Grid, head: list[list[str]], top: int, names: list[str], kind: Kind, found: dict[str, int]
) -> Table:
    for position in found.values():
        twins = [head[top][index] for index, name in enumerate(names) if name and name == names[position]]
        if len(twins) > 1:
            raise InputError(
                f"{grid.name}, line {grid.lines[top]}: "
                f"the columns '{twins[0]}' and '{twins[1]}' mean the same; "
                "remove one, or settle it under [columns]"
            )
    rows, notes = data_rows(grid, top, list(found.values()), dated="date" in found or kind == Kind.MEMBERS)
    cells = pd.DataFrame({name: column_cells(grid, [position], rows) for name, position in found.items()})
    cells.index = pd.Index(grid.lines[rows])
    return Table(
        source=grid.name,
        kind=kind,
        cells=cells,
        headers={name: head[top][position] for name, position in found.items()},
        broken=ragged_lines(grid, top, rows, may_omit=kind != Kind.PRICES or "high" not in names),
        title=tuple(" ".join(filter(None, row)) for row in head[:top] if any(row)),
        separator=grid.separator,
        basis=_basis(names),
        notes=grid.notes + notes,
    )


def _basis(names: Sequence[str]) -> Basis:
    """Vendors do not say whether their close is raw, but each has a telltale header."""
    if {"divcash", "splitcoefficient", "splitfactor", "splitratio", "unadjustedclose", "closeunadj"} & {
        *names
    }:
        return Basis.RAW  # Tiingo, Alpha Vantage, Quandl
    if "stocksplits" in names and "adjclose" not in names:
        return Basis.ADJUSTED  # yfinance with auto_adjust
    if "adjclose" in names or "closelast" in names or {"price", "vol", "change"} <= {*names}:
        return Basis.SPLIT_ADJUSTED  # Yahoo, Nasdaq.com, Investing.com
    return Basis.RAW


def _spread_table(
    grid: Grid, head: list[list[str]], top: int, columns: Mapping[str, str], *, forced: bool
) -> Table | None:
    """Prices with a column for each ticker, or for each ticker and field under a header of two rows."""
    row, below = head[top], head[top + 1] if top + 1 < len(head) else []
    if not any(is_date(cells[0]) for cells in head[top + 1 : top + 5]) or is_date(row[0]):
        return None
    if (
        any(below[1:])
        and not is_date(below[0])
        and headers.simplify(row[0]) in ("", "price", "ticker", "attributes")
    ):
        for fields, symbols in ((row, below), (below, row)):
            names = headers.apply_mapping(fields, columns)
            if sum(map(headers.is_known, fields[1:])) > sum(map(bool, fields[1:])) / 2 and {
                "close",
                "adjclose",
            } & {*names}:
                table = _melt(grid, top + 1, _fill_right(symbols), _fill_right(names))
                auto_adjusted = "adjclose" not in names and headers.simplify(fields[0]) == "price"
                return replace(table, basis=Basis.ADJUSTED) if auto_adjusted else table
    names = headers.apply_mapping(row, columns)
    remarks = [index for index in range(1, len(row)) if is_remarks(head, top, index)]
    if any(_TICKER.fullmatch(below[index]) and below[index].isupper() for index in remarks):
        return None  # a column of tickers, under whatever header
    names = [
        "=ignore" if index in remarks and not headers.is_known(row[index]) else name
        for index, name in enumerate(names)
    ]
    tickers = [cell for cell, name in zip(row[1:], names[1:], strict=True) if cell and name != "=ignore"]
    if headers.match(names[:1], Kind.PRICES).get("date") is None or not tickers:
        return None
    fields_named = sum(headers.is_known(cell) and cell.upper() != "INDEX" for cell in tickers)
    if fields_named >= len(tickers) / 2 or any(
        name.startswith("=") and name != "=ignore" for name in names[1:]
    ):
        return None
    if {"symbol", "ticker", "close", "adjclose", "volume"} & {*names} or not (
        forced or all(map(_TICKER.fullmatch, tickers))
    ):
        return None
    if not forced and len(tickers) < 3 and not all(cell == cell.upper() for cell in tickers):
        return None
    symbols = ["" if name == "=ignore" else cell for cell, name in zip(row, names, strict=True)]
    if twice := [symbol for symbol, count in Counter(symbols[1:]).items() if symbol and count > 1]:
        raise InputError(
            f"{grid.name}, line {grid.lines[top]}: there are two columns for {twice[0]}; remove one"
        )
    return _melt(grid, top, symbols, ["close"] * len(row))


def _fill_right(cells: list[str]) -> list[str]:
    """Merged cells of a header keep their text only in the first."""
    filled = cells[:2]
    for cell in cells[2:]:
        filled.append(cell or filled[-1])
    return filled


def _melt(grid: Grid, top: int, symbols: list[str], names: list[str]) -> Table:
    positions: dict[str, list[int]] = {}
    for position, symbol in enumerate(symbols):
        if position and symbol:
            positions.setdefault(symbol, []).append(position)
    found = {
        symbol: {
            name: own[index - 1]
            for name, index in headers.match(["date", *(names[p] for p in own)], Kind.PRICES).items()
            if index
        }
        for symbol, own in positions.items()
    }
    found = {symbol: own for symbol, own in found.items() if own}
    fields = set.intersection(*map(set, found.values())) if found else set()
    if not fields & {"close", "adjusted_close"}:
        raise InputError(f"{grid.name}: not every ticker has a close column")
    rows, notes = data_rows(
        grid, top, [0, *(own[name] for own in found.values() for name in fields)], dated=True
    )
    cells = pd.DataFrame(
        {name: column_cells(grid, [own[name] for own in found.values()], rows) for name in sorted(fields)}
    )
    cells["date"] = column_cells(grid, [0], rows).take(np.tile(np.arange(len(rows)), len(found))).array
    cells["symbol"] = pd.array(list(found), dtype="str").repeat(len(rows))
    cells.index = pd.Index(np.tile(grid.lines[rows], len(found)))
    return Table(
        source=grid.name,
        kind=Kind.PRICES,
        cells=cells[~is_blank(cells["close" if "close" in fields else "adjusted_close"])],
        broken=ragged_lines(grid, top, rows, may_omit=False),
        separator=grid.separator,
        basis=_basis(names),
        notes=grid.notes + notes,
    )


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
            _TICKER.fullmatch(cell) and cell.isupper() and len(cell) != 3 for cell in cells
        )
    return all(re.fullmatch(r"[-=_+:%]+|[(\[].*[)\]]", cell) for cell in cells)


def _is_footer(cells: list[str], *, dated: bool) -> bool:
    """A total or a line of prose, as opposed to a row of data with something wrong in it."""
    first = cells[0]
    if _TOTAL.fullmatch(first) and first != "SUM":  # which is also a ticker
        return True
    if is_date(first) or _TICKER.fullmatch(first) or not re.search(r"[^\W\d_]{2}|^[-=*_]{3}", first):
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
