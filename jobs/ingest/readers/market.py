"""Reading prices, securities, members, weights and holdings."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from jobs.ingest.readers.layouts.changes import CHANGES
from jobs.ingest.readers.layouts.table import listed
from jobs.ingest.readers.listings import read_listings, refuse_other_units
from jobs.ingest.readers.numbers import decimal_mark, is_blank, is_number, parse_numbers, parse_ratio
from jobs.ingest.readers.rows import Rows
from schemas.arrays import Vector
from schemas.errors import InputError
from schemas.inputs import ATTRIBUTE, Basis
from service.market.adjustments import Series, basis_of, significant, unadjust

STATUSES = {
    "new": "new filled partial partiallyfilled executed confirmed active",
    "corrected": "corrected correction correct amended",
    "cancelled": "cancelled canceled cancel withdrawn deleted bust busted",
}
_NOT_STOCK = (
    r"(?i)cash|money market|future|derivat|forward|swap|option|\bfx\b|currenc|bond|fixed income|collateral"
    r"|barmittel|geldmarkt|anleihe|devisen|liquidit|monétaire|efectivo|contanti"
)
_MONEY = r"(?i)([A-Z]{3} )?cash( (&|and) .*)?|u\.?s\.? dollars?|net other assets.*"
_LEAST_TOTAL = 0.9
_ISIN = "[A-Z]{2}[A-Z0-9]{9}[0-9]"


def read_prices(rows: Rows) -> None:
    if "close" not in rows.cells:
        rows.cells = rows.cells.rename(columns={"adjusted_close": "close"})
    rows.read_dates("date")
    rows.read_tickers("symbol")
    rows.read_numbers("close", "bid", "ask")
    rows.read_numbers("volume", suffix="KMB")
    rows.values["close"] = significant(rows.values["close"].to_numpy(), 15)
    if "split_adjusted_close" in rows.cells:  # the volume beside it is adjusted too
        factor = parse_numbers(rows.cells.pop("split_adjusted_close"), rows.mark) / rows.values["close"]
        rows.values["volume"] *= factor.where(factor.between(1e-6, 1e6))
        rows.notes.append("worked the volumes back to those traded, by the ratio of the two closes")
    for name in {"bid", "ask"}.intersection(rows.cells):  # vendors write 0 for no quote
        rows.values[name] = significant(rows.values[name].replace(0, np.nan).to_numpy(), 15)
    if "currency" in rows.cells:
        refuse_other_units(rows)


def restore_raw_closes(rows: Rows) -> tuple[Basis, bool]:
    """Undo what the file's own splits and dividends did to its closes.

    Returns the basis that the closes are left on, and whether any was changed. Carried dividends are restated
    in the cells, from where they are read as actions.
    """
    declared = rows.settings.input.closes
    basis = declared or (rows.table.basis if "close" in rows.table.cells else Basis.ADJUSTED)
    if "split" not in rows.cells:
        return basis, False
    values, rebuilt = rows.values, False
    splits = {
        text: float(parse_ratio(text, rows.mark, split=True) or 1) for text in rows.cells["split"].unique()
    }
    split = rows.cells["split"].map(splits).to_numpy(dtype=float)
    dividend = _plausible(rows, "dividend")
    adjusted_close = _plausible(rows, "adjusted_close")
    close, volume = values["close"].to_numpy(copy=True), values["volume"].to_numpy(copy=True)
    restated = dividend.copy()
    # A row that is refused may still carry a split that the closes before it were adjusted for.
    dated = values[values["date"].notna()].drop_duplicates(["symbol", "date"]).sort_values("date")
    for _, group in dated.groupby("symbol", observed=True):
        own = group.index.to_numpy()
        usable = group["close"].where(rows.good[own]).ffill().bfill().fillna(1).to_numpy()
        series = Series(close=usable, volume=volume[own], dividend=dividend[own], split=split[own])
        own_basis = declared or basis_of(series, adjusted_close[own], basis)
        if own_basis != Basis.RAW:
            raw = unadjust(series, own_basis)
            rebuilt |= bool((raw.close != usable).any())
            close[own] = np.where(rows.good[own], raw.close, close[own])
            volume[own], restated[own] = raw.volume, raw.dividend
    values["close"], values["volume"] = close, volume
    for row in np.flatnonzero(restated != dividend):
        rows.cells.loc[row, "dividend"] = f"{restated[row]:.10f}".replace(".", rows.mark)
    if rebuilt:
        rows.notes.append("worked the adjusted closes back to raw ones, using the file's own actions")
    return Basis.RAW, rebuilt


def restore_raw_dividends(rows: Rows) -> None:
    """Undo what the splits in a list of actions did to the dividends before them."""
    values = rows.values
    dividends = values[rows.good & (values["type"] == "dividend")]
    factor = pd.Series(1.0, index=dividends.index)
    splits = values[rows.good & (values["type"] == "split")].drop_duplicates(["symbol", "date"])
    by_symbol = dividends.groupby("symbol").groups
    for symbol, day, ratio in zip(splits["symbol"], splits["date"], splits["ratio"], strict=True):
        own = dividends.loc[by_symbol.get(symbol, [])]
        factor[own.index[own["date"] < day]] *= float(ratio)
    scaled = factor[factor != 1]
    values.loc[scaled.index, "cash"] = significant((values["cash"][scaled.index] * scaled).to_numpy(), 6)
    if len(dividends):
        rows.notes.append(
            "took the dividends for split-adjusted, and worked them back by the file's own splits"
        )


def _plausible(rows: Rows, name: str) -> Vector:
    """A column that has not been checked, with 0 for whatever could not be a price."""
    numbers = parse_numbers(rows.text(name), rows.mark)
    return np.where((numbers > 1e-8) & (numbers < 1e12), numbers, 0.0)


def read_securities(rows: Rows) -> None:
    rows.read_tickers("symbol")
    rows.read_texts("name", "sector", "isin", "issuer")
    rows.read_numbers("lot_size")
    rows.read_dates("date")
    rows.values["issuer"] = rows.values["issuer"].where(~is_blank(rows.text("issuer")))
    read_listings(rows)
    for name in rows.cells.filter(like=ATTRIBUTE):
        _read_attribute(rows, str(name))


def _read_attribute(rows: Rows, name: str) -> None:
    """An attribute is kept as text. In a column of numbers, each has a point and no other mark."""
    rows.read_texts(name)
    cells = rows.cells[name]
    given = ~is_blank(cells)
    if not all(map(is_number, cells[given].unique())):
        return
    with suppress(InputError):  # marks that leave doubt stay as text, which no limit takes for a number
        mark: str = rows.settings.input.decimal
        if mark == "auto":
            mark = decimal_mark(rows.table.source, {name: cells}, {}, rows.table.separator)
        numbers = pd.Series(parse_numbers(cells, mark))
        as_written = numbers.isna() | cells.str.fullmatch(r"\d+")  # a code keeps its leading zeros
        rows.values[name] = cells.where(as_written, numbers.map(repr)).where(given)


def read_members(rows: Rows) -> None:
    rows.read_tickers("benchmark", "symbol")
    rows.cells["end_date"] = rows.text("end_date").replace(
        r"(?i)^(present|current|.*\b(9999|2999)(\b|1231).*)$", "", regex=True
    )
    rows.read_dates("start_date", "end_date", "announced", "end_announced")
    # What is announced after a membership has begun, and before it ends, can only be its end.
    values = rows.values
    of_end = values["announced"].between(values["start_date"], values["end_date"], inclusive="right")
    values["end_announced"] = values["end_announced"].fillna(values["announced"].where(of_end))
    values["announced"] = values["announced"].where(~of_end)
    rows.read_words("change", CHANGES)
    if "change" in rows.cells:
        rows.refuse_cells(rows.values["change"].isna(), "change", "is missing")
        rows.notes.append("took each date for the first day in or out of the index")


def read_weights(rows: Rows) -> None:
    rows.read_tickers("benchmark", "symbol")
    rows.read_dates("date")
    _read_weight(rows, ["benchmark", "date"])


def read_holdings(rows: Rows) -> None:
    if "symbol" not in rows.cells:  # the store looks up the ticker
        isins = rows.cells["isin"].str.upper()
        rows.cells["symbol"] = isins.where(isins.str.fullmatch(_ISIN), "-")
    rows.cells["isin"] = rows.text("isin").replace(r"(?i)^(_.*|unassigned)$", "", regex=True)
    rows.read_tickers("symbol")
    rows.read_dates("date")
    rows.read_texts("name", "sector", "isin")
    _read_weight(rows, ["date"])
    values = rows.values
    # Published weights have two decimals, which leaves one digit for the smallest members.
    worth = pd.Series(parse_numbers(rows.text("market_value"), rows.mark))
    precise = worth / worth.groupby(values["date"], dropna=False).transform("sum")
    if ((precise - values["weight"]).abs() <= 1e-4).all():
        values["weight"] = precise
    other = rows.text("asset_class").str.contains(_NOT_STOCK) | rows.text("sector").str.contains("(?i)^cash")
    symbols, names = rows.text("symbol"), rows.text("name")
    other |= symbols.str.fullmatch(r"(?i)cash_\w+|\$\w+|cash ?[&/].*") | names.str.fullmatch(_MONEY)
    other |= is_blank(symbols) & (symbols != "NA") & names.str.contains(_NOT_STOCK)
    rows.skip(other, "of cash and derivatives")
    unnamed = symbols.str.fullmatch("-+")
    rows.skip(unnamed, f"with no ticker: {listed(names[unnamed & rows.good].tolist())}")
    total = values["weight"][rows.good].groupby(values["date"], dropna=False).sum().min()
    if total < _LEAST_TOTAL:
        rows.notes.append(
            f"the weights total only {total:.1%}; names that are not listed count as no members"
        )


def _read_weight(rows: Rows, keys: list[str]) -> None:
    """Weights as fractions of one. They are percentages if the file says so or they total about 100."""
    below = rows.cells["weight"].str.startswith("<")  # "<0.01%" is taken for the middle of its range
    rows.cells["weight"] = rows.cells["weight"].str.lstrip("< ")
    rows.read_numbers("weight", suffix="%")
    weights = rows.values["weight"].where(~below, rows.values["weight"] / 2)
    distinct = rows.values[rows.good].drop_duplicates([*keys, "symbol"])
    totals = distinct.groupby(keys, dropna=False, observed=True)["weight"].sum()
    in_percent = rows.cells["weight"].str.endswith("%")
    if unit := rows.table.layout.units.get("weight"):  # already applied, though a cell's own mark comes first
        rows.values["weight"] = significant(weights.where(~in_percent, weights / unit / 100).to_numpy(), 15)
        return
    titled = re.search(r"(?i)%|percent|pct", rows.table.headers.get("weight", ""))
    # A workbook shows 0.07 as 7%, so a header that says percent is not believed against a total of one.
    if not in_percent.any() and (
        totals.between(90, 110).any() or (titled and not totals.between(0.9, 1.1).all())
    ):
        in_percent[:] = True
        if not titled:
            rows.notes.append("took the weights for percentages, as they total about 100")
    rows.values["weight"] = significant(weights.where(~in_percent, weights / 100).to_numpy(), 15)
