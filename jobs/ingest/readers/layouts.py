"""From a grid to a table: find the header, drop what surrounds the data, and give the columns our names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jobs.ingest.readers.body import TICKER, column_cells, data_rows, ragged_lines
from jobs.ingest.readers.dates import is_date, is_spelt_date
from jobs.ingest.readers.grids import HEAD, Grid
from jobs.ingest.readers.headers import (
    apply_mapping,
    classify,
    is_known,
    match_columns,
    missing_columns,
    simplify,
)
from jobs.ingest.readers.numbers import BLANKS, is_blank
from schemas.errors import InputError
from schemas.inputs import Basis, Kind

_LABELS = ("date", "week", "month", "period")
_CLOSES = {"close", "adjclose", "pxlast", "lastprice"}
_FIELD = r"(?P<field>(?i:open|high|low|adj[ ._]?close|close|volume|adjusted))"
_SYMBOL = r"(?P<symbol>(?!(?:ADJ|PX|PREV)(?:[._]|$))\^?[A-Z0-9][A-Z0-9.=-]*?)"
_JOINED = (re.compile(rf"{_SYMBOL}[._]{_FIELD}"), re.compile(rf"{_FIELD}[._]{_SYMBOL}"))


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
    known = [sum(map(is_known, row[:30])) for row in head]
    spread = labels_first(grid, head)
    spread_head = head if spread is grid else spread.head()
    for top, row in enumerate(head):
        if not any(row):
            continue
        names = apply_mapping(row, columns)
        if kind in (None, Kind.PRICES) and (
            table := _spread_table(spread, spread_head, top, columns, forced=bool(kind))
        ):
            return table
        if max(known[top:]) > max(known[top], 1) and not any(name.startswith("=") for name in names):
            continue  # a title that happens to use one of our words
        kinds = [kind] if kind else classify(names)
        if len(kinds) > 1:
            remedy = "add a side column to trades" if Kind.FILLS in kinds else "remove the extra column"
            raise InputError(f"{grid.name} could hold {' or '.join(kinds)}; {remedy}, or give --kind")
        if kinds and not missing_columns(found := match_columns(names, kinds[0]), kinds[0]):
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
    row = max(head, key=lambda cells: (sum(map(is_known, cells[:30])), sum(map(bool, cells))), default=[""])
    names = apply_mapping(row, columns)
    found = {
        each: match_columns(names, each)
        for each in ([kind] if kind else Kind)
        if kind or each != Kind.SECURITIES
    }
    nearest = max(found, key=lambda each: len(found[each]) - len(missing_columns(found[each], each)) / 2)
    shown = ", ".join([cell[:30] for cell in row if cell][:12])
    lacking = " or ".join(missing_columns(found[nearest], nearest))
    if lacking and (kind or any(map(is_known, row))):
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
    if "split_from" in cells and "split" in cells:
        cells["split"] += ":" + cells.pop("split_from")
    elif "splitto" in names:
        raise InputError(f"{grid.name} has a split_to column but no split_from")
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
    if {"per", "openint"} <= {*names}:
        return Basis.ADJUSTED  # Stooq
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
    if table := _stacked_table(grid, head, top, columns) or _joined_table(grid, row, top):
        return table
    names = apply_mapping(row, columns)
    remarks = [index for index in range(1, len(row)) if is_remarks(head, top, index)]
    if any(TICKER.fullmatch(below[index]) and below[index].isupper() for index in remarks):
        return None  # a column of tickers, under whatever header
    names = [
        "=ignore" if index in remarks and not is_known(row[index]) else name
        for index, name in enumerate(names)
    ]
    tickers = [cell for cell, name in zip(row[1:], names[1:], strict=True) if cell and name != "=ignore"]
    if match_columns(names[:1], Kind.PRICES).get("date") is None or not tickers:
        return None
    fields_named = sum(is_known(cell) and cell.upper() != "INDEX" for cell in tickers)
    if fields_named >= len(tickers) / 2 or any(
        name.startswith("=") and name != "=ignore" for name in names[1:]
    ):
        return None
    # Among plain tickers, one may be spelt out, as an index often is.
    plain = [cell for cell in tickers if TICKER.fullmatch(cell)]
    mostly_plain = sum(not is_known(cell) and cell == cell.upper() for cell in plain) > len(tickers) / 2
    if {"symbol", "ticker", "close", "adjclose", "volume"} & {*names} or not (
        forced or plain == tickers or mostly_plain
    ):
        return None
    if not forced and len(tickers) < 3 and not all(cell == cell.upper() for cell in tickers):
        return None
    symbols = ["" if name == "=ignore" else cell for cell, name in zip(row, names, strict=True)]
    if twice := [symbol for symbol, count in Counter(symbols[1:]).items() if symbol and count > 1]:
        raise InputError(
            f"{grid.name}, line {grid.lines[top]}: there are two columns for {twice[0]}; remove one"
        )
    table = _melt(grid, top, symbols, ["close"] * len(row))
    # Fields in a language that we do not know would pass for tickers, so this is said aloud.
    shown = ", ".join(tickers[:5]) + (f" and {len(tickers) - 5:,} more" if len(tickers) > 5 else "")
    return replace(table, notes=(*table.notes, f"took the columns for tickers: {shown}"))


def _stacked_table(grid: Grid, head: list[list[str]], top: int, columns: Mapping[str, str]) -> Table | None:
    """A row of tickers and a row of fields, in either order. Bloomberg gives the fields twice."""
    row, below = head[top], head[top + 1]
    if not any(below[1:]) or is_date(below[0]):
        return None
    if simplify(row[0]) not in ("", "price", "ticker", "attributes"):
        return None
    for fields, symbols in ((row, below), (below, row)):
        names = apply_mapping(fields, columns)
        if sum(map(is_known, fields[1:])) > sum(map(bool, fields[1:])) / 2 and _CLOSES & {*names}:
            last = top + 2 if head[top + 2][0] == "Dates" else top + 1
            table = _melt(grid, last, _fill_right(symbols), _fill_right(names))
            auto_adjusted = "adjclose" not in names and simplify(fields[0]) == "price"
            return replace(table, basis=Basis.ADJUSTED) if auto_adjusted else table
    return None


def _joined_table(grid: Grid, row: list[str], top: int) -> Table | None:
    """Ticker and field in one header, as in `AAPL.Close` or `Close_AAPL`."""
    for pattern in _JOINED:
        parts = [pattern.fullmatch(cell) for cell in row]
        names = [simplify(part["field"]) if part else "" for part in parts]
        if "close" in names and all(part or not cell for part, cell in zip(parts[1:], row[1:], strict=True)):
            # R's quantmod passes on Yahoo's columns, with this one renamed.
            names = ["adjclose" if name == "adjusted" else name for name in names]
            return _melt(grid, top, [part["symbol"] if part else "" for part in parts], names)
    return None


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
            for name, index in match_columns(["date", *(names[p] for p in own)], Kind.PRICES).items()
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
