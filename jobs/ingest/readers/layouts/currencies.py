"""Exchange rates with a column for each pair, or for each currency as the European Central Bank has them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jobs.ingest.readers.dates import is_date
from jobs.ingest.readers.grids import Grid
from jobs.ingest.readers.layouts.body import column_cells, data_rows, lines_of, ragged_lines
from jobs.ingest.readers.layouts.table import Header, Table
from jobs.ingest.readers.numbers import is_blank
from schemas.errors import InputError
from schemas.inputs import Kind
from schemas.money import CURRENCIES

PAIR = re.compile(r"([A-Z]{3})[ /._-]?([A-Z]{3})(?:=X)?")
_OF_THE_ECB = ["USD", "JPY"]
"""Its columns begin with these, and it has none for the euro."""


def wide_rates(grid: Grid, head: list[list[str]], header: Header, *, forced: bool) -> Table | None:
    """The table, if this row heads columns of currencies. A few of their codes are tickers too."""
    columns = {
        at: cell.upper()
        for at, cell in enumerate(header.cells)
        if at and cell and header.names[at] != "=ignore"
    }
    if not columns or is_date(header.cells[0]) or not any(is_date(row[0]) for row in header.sample[:4]):
        return None
    # A column of remarks must not turn the rest into tickers.
    worded = [at for at in columns if _has_only_words(header, at)]
    notes = [f"did not read the column {header.cells[at]}" for at in worded]
    if not (columns := {at: code for at, code in columns.items() if at not in worded}):
        return None
    codes = list(columns.values())
    pairs = [found.groups() if (found := PAIR.fullmatch(code)) else () for code in codes]
    if all(pair and CURRENCIES.issuperset(pair) for pair in pairs):
        notes.append(f"took {codes[0]} for what one {pairs[0][0]} buys, and so on")
    elif codes[:2] == _OF_THE_ECB and "EUR" not in codes and all(len(code) == 3 for code in codes):
        pairs = [("EUR", code) for code in codes]
        notes.append("took the columns for what one euro buys, as the ECB gives them")
    elif _mostly_currencies(codes, pairs, forced=forced):
        raise InputError(
            f"{grid.name} has a column for each currency, and does not say against which: head them all with "
            "pairs, as in EUR/USD, or give --kind prices if they are tickers"
        )
    else:
        return None
    body = data_rows(grid, header.top, [0, *columns], dated=True)
    count, days = len(body.rows), column_cells(grid, [0], body.rows)
    cells = pd.DataFrame({"rate": column_cells(grid, list(columns), body.rows)})
    cells["date"] = days.take(np.tile(np.arange(count), len(pairs))).array
    for name, currencies in zip(("base", "quote"), zip(*pairs, strict=True), strict=True):
        cells[name] = pd.array(list(currencies), dtype="str").repeat(count)
    cells.index = pd.Index(np.tile(grid.lines[body.rows], len(pairs)))
    return Table(
        source=grid.name,
        kind=Kind.RATES,
        cells=cells[~is_blank(cells["rate"])],
        broken=ragged_lines(grid, header.top, body.rows, may_omit=False),
        separator=grid.separator,
        title=lines_of(head[: header.top]),
        skipped=body.skipped,
        notes=(*grid.notes, *body.notes, *notes),
    )


def _has_only_words(header: Header, at: int) -> bool:
    """Under a header that names no currency. The ECB fills its columns of former ones with N/A."""
    name = header.cells[at].upper()
    if len(name) == 3 or PAIR.fullmatch(name):
        return False
    return not any(re.match(r"[-+]?[.,]?\d", row[at]) for row in header.sample if at < len(row))


def _mostly_currencies(codes: list[str], pairs: Sequence[Sequence[str]], *, forced: bool) -> bool:
    named = sum(CURRENCIES.issuperset(pair or [code]) for code, pair in zip(codes, pairs, strict=True))
    return (forced or named > 1) if named == len(codes) else named > max(len(codes) / 2, 2)
