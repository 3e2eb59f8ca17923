"""Numbers as people write them. The decimal mark is settled for a whole file, never for one cell."""

import re
from collections.abc import Hashable, Mapping
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.arrays import Mask, Vector
from schemas.errors import InputError
from service.market.ratios import exact_ratio

BLANKS = ["", "-", "--", "\u2013", "\u2014", ".", "NA", "N/A", "n/a", "n.a.", "#N/A", "#N/A N/A",
          "NaN", "nan", "NaT", "null", "NULL", "None", "none", "\\N"]  # fmt: skip
"""What stands for no value in a column of numbers or dates. In a column of tickers these are tickers."""

COUNTS = ("volume", "shares", "lot_size")
AMOUNTS = ("close", "adjusted_close", "bid", "ask", "dividend", "split", "value", "cash", "weight",
           "market_value", "price", "commission", "fees", "amount", "net_amount",
           "rate", "fx_rate")  # fmt: skip

_CURRENCY = r"[A-Z]{0,2}\$|[€£¥￥₹₩₪₺₽円]|[A-Z]{3}|kr\.?|zł|Kč|Fr\."
_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD TWD BRL MXN CLP COP ARS", "US$": "USD", "C$": "CAD", "CA$": "CAD",
    "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "SG$": "SGD", "NT$": "TWD",
    "R$": "BRL", "MX$": "MXN", "€": "EUR", "£": "GBP", "¥": "JPY CNY", "円": "JPY", "₹": "INR", "₩": "KRW",
    "₪": "ILS", "₺": "TRY", "₽": "RUB", "kr": "SEK NOK DKK ISK", "zł": "PLN", "Kč": "CZK", "Fr": "CHF",
}  # fmt: skip
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_MULTIPLES = {"K": 1e3, "M": 1e6, "B": 1e9}
_SAMPLE = 2000
_FIGURE = re.compile(
    rf"[-+(<\u2212]?\s*(?:[A-Z]{{0,2}}[$€£¥₹]\s*|[A-Z]{{3}} )?[-+]?[.,]?\d(?:[\d.,]|{_SPACES})*"
    rf"(?:[eE][-+]?\d+)?\s*(?:{_CURRENCY}|%)?[-)]?"
)


def _proof(mark: str) -> str:
    """Matches a number that makes sense only if `mark` is the decimal mark."""
    point, group = re.escape(mark), re.escape("," if mark == "." else ".")
    not_a_group = rf"^\D*(?:\d*{point}(?:\d{{1,2}}|\d{{4,}})|(?:0?|\d{{4,}}){point}\d+)(?:[eE][-+]?\d+)?\D*$"
    return rf"{not_a_group}|\d(?:{group}|{_SPACES})\d{{3}}{point}\d|\d{group}\d{{3}}{group}\d{{3}}"


def is_blank(cells: pd.Series) -> Mask:
    return np.asarray(cells.isin(BLANKS))


def is_number(cell: str) -> bool:
    """Whether a cell looks like a figure, in any notation."""
    return _FIGURE.fullmatch(cell) is not None


def marked_currencies(cells: pd.Series) -> dict[Hashable, list[str]]:
    """What the sign or code of each amount that has one can stand for."""
    marked = cells[cells.str.contains(r"[^\d.,]")]
    signs = marked.str.normalize("NFKC").str.extract(f"({_CURRENCY})", expand=False).dropna().str.rstrip(".")
    return {row: _SIGNS.get(sign, sign).split() for row, sign in signs.items()}


def decimal_mark(
    source: str,
    amounts: Mapping[str, pd.Series],
    counts: Mapping[str, pd.Series],
    separator: str | None,
    usual: str | None = None,
) -> str:
    """The mark that most cells prove, else `usual`. `counts` hold whole numbers; every index is a line."""
    columns = [*amounts.values(), *counts.values()]
    for sample in ([cells.iloc[:: len(cells) // _SAMPLE + 1] for cells in columns], columns):
        points, commas = (sum(cells.str.contains(_proof(mark)).sum() for cells in sample) for mark in ".,")
        if points or commas:
            return "." if points >= commas else ","
    for mark, grouped in ((".", r"\d,\d{3}"), (",", r"\d\.(?:[1-9]\d\d|\d[1-9]\d|\d\d[1-9])")):
        if any(cells.str.contains(grouped).any() for cells in counts.values()):
            return mark
    if usual:
        return usual
    # Only the likes of 1,234 are left. A point among semicolons is as doubtful as a comma anywhere.
    for name, cells in {**amounts, **counts}.items():
        doubtful = cells[cells.str.contains(r"\d[.,]\d{3}" if separator == ";" else r"\d,\d{3}")]
        if len(doubtful):
            raise InputError(
                f"{source}, line {doubtful.index[0]}: "
                f"{name} '{doubtful.iloc[0]}' could have a decimal mark or "
                'a thousands separator; set input.decimal to "." or ","'
            )
    return "."


def parse_numbers(cells: pd.Series, mark: str, *, suffix: str = "") -> Vector:
    """Floats, with NaN for what is blank or no number. `suffix` lists the marks that may follow one."""
    if mark == ".":
        try:
            return _cast(cells.where(cells != "") if (cells == "").any() else cells)
        except pa.ArrowInvalid:
            pass
    text = cells.copy()
    unusual = text.str.contains("[^ -~]")
    text[unusual] = text[unusual].str.normalize("NFKC")
    text = text.str.replace("[\u2212\u2013]", "-", regex=True)
    text = text.str.replace(rf"^([-+(]?)\s*(?:{_CURRENCY}){_SPACES}*", r"\1", regex=True)
    text = text.str.replace(rf"{_SPACES}*(?:{_CURRENCY})(\)?)$", r"\1", regex=True)
    text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^(.*\d)-$", r"-\1", regex=True)
    scale = np.ones(len(text))
    for letter in suffix:
        scale[text.str.upper().str.endswith(letter).to_numpy()] = _MULTIPLES.get(letter, 1)
    if suffix:
        text = text.str.replace(rf"(?i){_SPACES}*[{suffix}]$", "", regex=True)
    point, group = re.escape(mark), f"(?:{re.escape(',' if mark == '.' else '.')}|{_SPACES})"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"  # pairs, as in India's 12,34,567
    valid = text.str.fullmatch(rf"[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")
    valid &= ~text.str.contains("[^ -~\u2019]")
    text = text.str.replace(group, "", regex=True).str.replace(",", ".").str.removeprefix("+")
    return _cast(text.where(valid)) * scale


def _cast(cells: pd.Series) -> Vector:
    return np.array(pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False))


def parse_ratio(text: str, mark: str, *, split: bool) -> Fraction | None:
    """New shares per old, from 1.5, 3/2, 3:2 or 3-for-2; None unless it is a ratio above zero."""
    terms = re.split(r"\s*(?:[/:]|-?\s*for\s*-?)\s*", text.lower().replace(mark, "."))
    if len(terms) > 2 or not all(
        re.fullmatch(r"(\d{1,7}\.?\d{0,20}|\.\d{1,20})(e[-+]?0?\d)?", term) for term in terms
    ):
        return None
    if not all(map(Fraction, terms)):
        return None
    ratio = Fraction(terms[0]) / Fraction(terms[1]) if len(terms) == 2 else exact_ratio(terms[0], split=split)
    return ratio.limit_denominator(10**9) if 1e-6 <= ratio <= 1e6 else None
