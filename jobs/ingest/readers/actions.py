"""Reading corporate actions."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from jobs.ingest.readers.headers import simplify
from jobs.ingest.readers.layouts.table import Table
from jobs.ingest.readers.listings import read_cash_currency
from jobs.ingest.readers.market import STATUSES
from jobs.ingest.readers.numbers import is_blank, parse_numbers, parse_ratio
from jobs.ingest.readers.rows import Rows
from schemas.inputs import Kind
from schemas.market import FREE_SHARES
from schemas.tables import CASH_ACTIONS, RATIO_ACTIONS
from service.market.adjustments import significant

_ACTION_TYPES = {
    "split": "split splits stocksplit reversesplit forwardsplit",
    "bonus": "bonus bonusissue bonusshares scripissue capitalisationissue capitalizationissue",
    "stock_dividend": "stockdividend sharedividend",
    "rights": "rights rightsissue rightsoffering rightsoffer",
    "return_of_capital": "returnofcapital capitalreturn capitalrepayment",
    "dividend": "dividend dividends cashdividend div regulardividend",
    "special_dividend": "specialdividend special",
    "spinoff": "spinoff demerger",
    "merger": "merger stockmerger acquisition",
    "delisting": "delisting delisted delist cashmerger",
    "rename": "rename symbolchange tickerchange",
}


def carried_actions(table: Table, cells: pd.DataFrame, mark: str) -> Table:
    """The actions in columns of dividends and splits, which hold 0 or 1 on ordinary days."""

    def parts() -> Iterator[pd.DataFrame]:
        for name, nothing in (("dividend", [0]), ("split", [0, 1])):
            if name in cells:
                given = ~is_blank(cells[name]) & ~np.isin(parse_numbers(cells[name], mark), nothing)
                kept = [column for column in ("date", "symbol", "pay_date", "currency") if column in cells]
                yield cells.loc[given, kept].assign(type=name, value=cells.loc[given, name].array)

    return replace(table, kind=Kind.ACTIONS, cells=pd.concat(parts()).astype("str"), notes=())


def read_actions(rows: Rows) -> None:
    rows.read_dates("date", "pay_date")
    rows.read_words("type", _ACTION_TYPES)
    rows.read_words("status", STATUSES)
    rows.read_numbers("cash")
    value, values = rows.text("value"), rows.values
    types, named = values["type"], rows.text("new_symbol") != ""
    rows.cells["new_symbol"] = rows.text("new_symbol").where(named | (types != "rename"), value)
    rows.read_tickers("symbol", "new_symbol")
    for name in ("symbol", "new_symbol"):
        values[name] = values[name].astype("str")

    in_cash = types.isin(CASH_ACTIONS) & ~is_blank(value)
    amounts = pd.Series(parse_numbers(value, rows.mark) * rows.table.layout.units.get("value", 1))
    rows.refuse_cells(
        in_cash & amounts.isna(), "value", f"is not a number with '{rows.mark}' as its decimal mark"
    )
    rows.refuse_cells(in_cash & (amounts < 0), "value", "must not be negative")
    values["cash"] = significant(amounts.where(in_cash, values["cash"]).to_numpy(), 15)
    values["cash"] = values["cash"].where(types.isin((*CASH_ACTIONS, "merger", "rights")))
    read_cash_currency(rows)
    other = ~is_blank(rows.text("new_symbol")) & (
        values["new_symbol"].str.upper() != values["symbol"].str.upper()
    )
    rows.refuse_cells(
        other & types.isin(("split", *FREE_SHARES)) & (values["status"] != "cancelled"),
        "new_symbol",
        "does not go with this type: load a new ticker as a rename, and another's shares as a spinoff",
    )
    values["new_symbol"] = values["new_symbol"].where(types.isin(("spinoff", "merger", "rename")))

    in_shares = types.isin(RATIO_ACTIONS) & ~is_blank(value)
    ratios = [
        _ratio(text, kind, rows.mark) if wanted else None
        for text, kind, wanted in zip(value, types, in_shares, strict=True)
    ]
    values["ratio"] = pd.Series(ratios, dtype=object)
    rows.refuse_cells(
        in_shares & values["ratio"].isna(), "value", "is not a ratio above zero, such as 1.5 or 3:2"
    )
    says_reverse = rows.text("type").str.contains("(?i)reverse")
    grows = np.array([ratio is not None and ratio > 1 for ratio in ratios], dtype=bool)
    rows.refuse_cells(
        says_reverse & grows, "value", "must be below 1 in a reverse split: give new shares per old"
    )
    if simplify(rows.table.headers.get("split", "")) == "stocksplits":
        _refuse_odd_splits(rows)
    # The cell is kept with a refused row, and must read back the same without this file's decimal mark.
    plain = [str(ratio) if ratio else f"{amount:.15g}" for ratio, amount in zip(ratios, amounts, strict=True)]
    values["value"] = pd.Series(plain, dtype="str").where(
        values["ratio"].notna() | (in_cash & amounts.notna() & values["cash"].notna())
    )


def _ratio(text: str, kind: str, mark: str) -> Fraction | None:
    if kind in FREE_SHARES and text.endswith("%"):
        return parse_ratio(f"{text[:-1].strip()}/100", mark, split=False)
    return parse_ratio(text, mark, split=kind == "split")


def _refuse_odd_splits(rows: Rows) -> None:
    """Yahoo gives a spin-off as a split in the ratio of the fall in price. Booked, it would invent shares."""
    symbols, ratios = rows.values["symbol"], rows.values["ratio"]
    rows.refuse(
        np.array([ratio is not None and not _is_usual(ratio) for ratio in ratios], dtype=bool),
        lambda row: (
            f"Yahoo's split of {symbols[row]} by {float(ratios[row]):g} looks like a spin-off and was not "
            "booked; load the spinoff and reject this entry, or accept it if the shares did split"
        ),
    )


def _is_usual(ratio: Fraction) -> bool:
    """So many for up to five, or the reverse; so many for ten; or a stock dividend of 5%."""
    return min(ratio.as_integer_ratio()) <= 5 or ratio.denominator == 10 or ratio == Fraction(21, 20)
