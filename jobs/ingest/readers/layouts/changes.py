"""Lists of an index's additions and removals, which are told from other tables by their cells."""

import re
from dataclasses import replace

import pandas as pd

from jobs.ingest.readers.dates import is_date
from jobs.ingest.readers.headers import SYNONYMS, is_known, match_columns, simplify
from jobs.ingest.readers.layouts.body import TICKER
from jobs.ingest.readers.layouts.table import Header
from jobs.ingest.readers.numbers import BLANKS, is_blank
from schemas.inputs import Kind

CHANGES = {
    "added": "added add adds addition additions in inclusion included inclusionintoindex join joined entry"
    " aufnahme",
    "removed": "removed remove removal removals out deleted delete deletes deletion deletions drop dropped"
    " exclusion excluded exclusionfromindex leave left exit streichung",
}
_DAYS = ("=start_date", "=date", "effectivedate", "effective", "changedate", "eventdate")
_BETWEEN_TICKERS = r"\s*[,;|]\s*"


def find_changes(header: Header) -> Header:
    """Name the columns of such a list: one that says which way, or one of tickers for each way."""
    if len(header.names) > 30 or "shares" in match_columns(header.names, Kind.FILLS):
        return header
    joined = _join_rows(header)
    names = list(joined.names)
    day = next((name for name in (*_DAYS, *SYNONYMS[Kind.PRICES]["date"]) if name in names), None)
    if day is None:
        return header
    words = {word: change for change, spellings in CHANGES.items() for word in spellings.split()}
    named = match_columns(names, Kind.MEMBERS).get("symbol")
    # A column that says it has tickers comes before one that may have names.
    for position in sorted(range(len(names)), key=lambda at: not re.search("ticker|symbol|code", names[at])):
        name, cells = names[position], joined.column(position)
        if position == named or (name.startswith("=") and name != "=change"):
            continue
        way = words.get(re.sub("tickers?|symbols?|code", "", name))
        if named is not None and sum(simplify(cell) in words for cell in cells) > len(cells) / 2:
            names[position] = name if "=change" in names else "=change"
        elif named is None and way and f"={way}" not in names and all(map(_are_tickers, cells)):
            names[position] = f"={way}"
    if not {"=change", "=added", "=removed"} & {*names}:
        return header
    names[names.index(day)] = "=start_date"
    return replace(joined, names=names)


def _join_rows(header: Header) -> Header:
    """A header of two rows, with `Added` above `Ticker` and `Security`."""
    below = header.sample[0] if header.sample else []
    if sum(simplify(cell) in ("ticker", "symbol") for cell in below) != 2:
        return header
    cells, above = [], ""
    for upper, lower in zip(header.cells, below, strict=True):
        above = upper or (above if lower else "")
        cells.append(f"{above} {lower}".strip() if lower != above and is_known(lower) else above or lower)
    return replace(
        header, top=header.top + 1, cells=cells, names=[*map(simplify, cells)], sample=header.sample[1:]
    )


def _are_tickers(cell: str) -> bool:
    parts = re.split(_BETWEEN_TICKERS, cell.strip("[]").replace("'", ""))
    spelt_out = any(part != part.upper() or not TICKER.fullmatch(part) for part in parts if part)
    return not spelt_out and (len(cell) < 8 or not is_date(cell))


def one_change_a_row(cells: pd.DataFrame) -> pd.DataFrame:
    """Turn columns of tickers that were added and removed into a row for each ticker."""
    ways = [way for way in CHANGES if way in cells]
    parts = []
    for way in ways:
        given = cells[~is_blank(cells[way]) | (cells[way] == "NA")]
        symbols = given[way].str.replace(r"[\[\]']", "", regex=True).str.split(_BETWEEN_TICKERS, regex=True)
        parts.append(given.drop(columns=ways).assign(symbol=symbols, change=way).explode("symbol"))
    rows = pd.concat(parts).astype("str").sort_index(kind="stable")
    return rows[~rows["symbol"].isin({*BLANKS} - {"NA"})]
