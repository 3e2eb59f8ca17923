"""Prices with a column for each ticker, or for each ticker and field."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jobs.ingest.readers.dates import is_date, is_spelt_date
from jobs.ingest.readers.grids import Grid
from jobs.ingest.readers.headers import SYNONYMS, is_known, match_columns, simplify
from jobs.ingest.readers.layouts.body import TICKER, column_cells, data_rows, lines_of, ragged_lines
from jobs.ingest.readers.layouts.declared import read_header
from jobs.ingest.readers.layouts.table import Header, Table, UnknownLayoutError, listed
from jobs.ingest.readers.numbers import BLANKS, is_blank
from schemas.errors import InputError
from schemas.inputs import Basis, Kind
from schemas.settings.workspace import Settings

_LABELS = ("date", "week", "month", "period")
_CLOSES = {"close", "adjclose", "pxlast", "lastprice"}
_FIELD = r"(?P<field>(?i:open|high|low|adj[ ._]?close|close|volume|adjusted))"
_SYMBOL = r"(?P<symbol>(?!(?:ADJ|PX|PREV)(?:[._]|$))\^?[A-Z0-9][A-Z0-9.=-]*?)"
_JOINED = (re.compile(rf"{_SYMBOL}[._]{_FIELD}"), re.compile(rf"{_FIELD}[._]{_SYMBOL}"))
_NO_TICKER = re.compile(r"^px|clos(e|ing)|price|volume|return|^(prc|ret|retx|permno|shrout|qty|amount)$")
_FEW_COLUMNS = 30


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


def wide_table(
    grid: Grid, head: list[list[str]], top: int, settings: Settings, *, forced: bool
) -> Table | None:
    """The table, if this row heads columns of tickers."""
    row, below = head[top], head[top + 1] if top + 1 < len(head) else []
    if not any(is_date(cells[0]) for cells in head[top + 1 : top + 5]) or is_date(row[0]):
        return None
    header = read_header(grid.name, head, top, settings)
    if table := _stacked_table(grid, head, top, settings) or _joined_table(grid, head, top, settings):
        return table
    remarks = [index for index in range(1, len(row)) if is_remarks(head, top, index)]
    if any(TICKER.fullmatch(below[index]) and below[index].isupper() for index in remarks):
        return None  # a column of tickers, under whatever header
    names = [
        "=ignore" if index in remarks and not is_known(row[index]) else name
        for index, name in enumerate(header.names)
    ]
    symbols = ["" if name == "=ignore" else cell for cell, name in zip(row, names, strict=True)]
    tickers = [symbol for symbol in symbols[1:] if symbol]
    if not tickers or any(name.startswith("=") and name != "=ignore" for name in names[1:]):
        return None
    if {"symbol", "ticker", "close", "adjclose", "volume"} & {*names}:
        return None
    if not header.layout.wide:
        if match_columns(names[:1], Kind.PRICES).get("date") is None or not _are_tickers(
            tickers, forced=forced
        ):
            return None
        if not forced and len(tickers) < _FEW_COLUMNS and _are_fields(header, symbols):
            raise UnknownLayoutError(
                f"{grid.name} has no close column, "
                f"and {listed(tickers)} look like fields and not like tickers; "
                'name the close under [columns] in trackline.toml, as in "Their header" = "close", '
                "or give --kind prices if each column is a ticker's closes"
            )
    if twice := [symbol for symbol, count in Counter(tickers).items() if count > 1]:
        raise InputError(
            f"{grid.name}, line {grid.lines[top]}: there are two columns for {twice[0]}; remove one"
        )
    table = _melt(grid, head, replace(header, names=["close"] * len(row)), symbols)
    # Fields in a language that we do not know would pass for tickers, so this is said aloud.
    return replace(table, notes=(*table.notes, f"took the columns for tickers: {listed(tickers)}"))


def _are_tickers(headers: Sequence[str], *, forced: bool) -> bool:
    if sum(is_known(cell) and cell.upper() != "INDEX" for cell in headers) >= len(headers) / 2:
        return False
    # A few fields are tickers too, such as LOW and OPEN. These would make the table one security's.
    fields = {*SYNONYMS[Kind.PRICES]["close"], *SYNONYMS[Kind.PRICES]["volume"]} - {"nav", "last"}
    if len(headers) < _FEW_COLUMNS and fields.intersection(map(simplify, headers)):
        return False
    # Among plain tickers, one may be spelt out, as an index often is.
    plain = [cell for cell in headers if TICKER.fullmatch(cell)]
    capitals = sum(not is_known(cell) and cell == cell.upper() for cell in plain)
    if forced:
        return True
    return (plain == headers or capitals > len(headers) / 2) and (
        len(headers) > 2 or all(cell == cell.upper() for cell in headers)
    )


def _are_fields(header: Header, symbols: Sequence[str]) -> bool:
    """Whether columns are named as fields are, or hold returns, or run as open, high, low and close."""
    positions = [position for position, symbol in enumerate(symbols) if symbol and position]
    if any(_NO_TICKER.search(header.names[at]) and TICKER.fullmatch(symbols[at]) for at in positions):
        return True
    for cells in map(header.column, positions):
        if sum(cell.startswith("-") or cell.endswith("%") for cell in cells) > max(1, len(cells) / 5):
            return True
    figures = np.array([[_rough(row[at]) for at in positions] for row in header.sample if is_date(row[0])])
    if len(figures) < 2 or len(positions) < 4:
        return False
    bars = np.lib.stride_tricks.sliding_window_view(figures, 4, axis=1)
    high, low = bars.max(axis=2), bars.min(axis=2)
    ordered = (bars[..., 1] == high) & (bars[..., 2] == low) & (low < high) & (high < 1.15 * low)
    return bool(ordered.all(axis=0).any())


def _rough(cell: str) -> float:
    """A figure, where all that matters is how it compares with its neighbours."""
    found = re.fullmatch(r"(\d[\d., ]*?)(?:[.,](\d+))?", cell)
    return float(f"{re.sub('[., ]', '', found[1])}.{found[2] or 0}") if found else np.nan


def _stacked_table(grid: Grid, head: list[list[str]], top: int, settings: Settings) -> Table | None:
    """A row of tickers and a row of fields, in either order. Bloomberg gives the fields twice."""
    row, below = head[top], head[top + 1]
    if not any(below[1:]) or is_date(below[0]):
        return None
    if simplify(row[0]) not in ("", "price", "ticker", "attributes"):
        return None
    for at, symbols in ((top, below), (top + 1, row)):
        header, fields = read_header(grid.name, head, at, settings), head[at]
        if sum(map(is_known, fields[1:])) > sum(map(bool, fields[1:])) / 2 and _CLOSES & {*header.names}:
            if "symbol" in match_columns(header.names[1:], Kind.PRICES) or _is_title(symbols):
                return None
            last = top + 2 if head[top + 2][0] == "Dates" else top + 1
            named = read_header(grid.name, head, last, settings) if last > top + 1 else header
            header = replace(named, top=last, cells=fields, names=_fill_right(header.names))
            table = _melt(grid, head, header, _fill_right(symbols))
            auto_adjusted = "adjclose" not in header.names and simplify(fields[0]) == "price"
            return replace(table, basis=Basis.ADJUSTED) if auto_adjusted else table
    return None


def _is_title(row: Sequence[str]) -> bool:
    """One text above the fields is a title, unless it is written as a ticker."""
    texts = {*filter(None, row[1:])}
    written = (re.sub(" (Equity|Index)$", "", text) for text in texts if TICKER.fullmatch(text))
    return not row[0] and len(texts) == 1 and not any(text == text.upper() for text in written)


def _joined_table(grid: Grid, head: list[list[str]], top: int, settings: Settings) -> Table | None:
    """Ticker and field in one header, as in `AAPL.Close` or `Close_AAPL`."""
    row = head[top]
    for pattern in _JOINED:
        parts = [pattern.fullmatch(cell) for cell in row]
        # R's quantmod passes on Yahoo's columns, with one renamed.
        fields = [re.sub("(?i)^adjusted$", "Adj Close", part["field"]) if part else "" for part in parts]
        joined = all(part or not cell for part, cell in zip(parts[1:], row[1:], strict=True))
        if joined and "close" in map(simplify, fields):
            header = read_header(grid.name, [*head[:top], fields], top, settings)
            return _melt(grid, head, header, [part["symbol"] if part else "" for part in parts])
    return None


def _fill_right(cells: Sequence[str]) -> list[str]:
    """Merged cells of a header keep their text only in the first."""
    filled = list(cells[:2])
    for cell in cells[2:]:
        filled.append(cell or filled[-1])
    return filled


def _melt(grid: Grid, head: list[list[str]], header: Header, symbols: list[str]) -> Table:
    """A row for each ticker and day that has a close."""
    top, names = header.top, header.names
    positions: dict[str, list[int]] = {}
    for position, symbol in enumerate(symbols):
        if position and symbol:
            positions.setdefault(symbol, []).append(position)
    found = {
        symbol: {
            name: own[index - 1]
            for name, index in match_columns(["date", *(names[p] for p in own)], Kind.PRICES).items()
            if index
        }
        for symbol, own in positions.items()
    }
    found = {symbol: own for symbol, own in found.items() if own}
    fields = set.intersection(*map(set, found.values())) if found else set()
    if not fields & {"close", "adjusted_close"}:
        raise InputError(f"{grid.name}: not every ticker has a close column")
    used = [0, *(own[name] for own in found.values() for name in fields)]
    body = data_rows(grid, top, used, dated=True)
    rows = body.rows
    if "close" in fields and "split" not in fields:
        used = [0, *(own[name] for own in found.values() for name in fields - {"adjusted_close"})]
    unused = [header.cells[position][:60] for position in sorted({*range(len(names))} - {*used})]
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
        title=lines_of(head[:top]),
        basis=header.layout.closes or Basis.RAW,
        layout=header.layout,
        layout_name=header.layout_name,
        skipped=body.skipped,
        unused=tuple(dict.fromkeys(filter(None, unused))),
        notes=grid.notes + body.notes,
    )
