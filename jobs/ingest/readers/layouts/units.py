"""The scale and the currency that a header gives in brackets, as in `Volume (000s)` and `Close (GBp)`."""

import re
from collections.abc import Mapping, Sequence

from jobs.ingest.readers.layouts.table import Header

_SCALES = {
    r"0,?000,?000s?|000,?000s?|millions?|mn|mm|mio\.?": 1e6,
    r"x? ?1?,?000s?|thousands?|tsd\.?": 1e3,
    r"lakhs?|lacs": 1e5,
    r"bps?|basis points": 1e-4,
}
_SCALED = ("volume", "shares", "weight", "amount", "cash")
_CURRENCY = (
    r"USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD|AUD|NZD|HKD|SGD|CNY|INR|KRW|TWD|SEK|NOK|DKK|PLN|ZAR|ZAc|ZAC|ILS|ILA"
    r"|BRL|MXN"
)


def stated_units(
    header: Header, found: Mapping[str, int], title: Sequence[str]
) -> tuple[dict[str, float], str | None]:
    """What to multiply each column by, and the currency of the prices or payouts, where the file says."""
    remarks = {
        name: bracketed[1].strip("' ")
        for name, position in found.items()
        if (bracketed := re.search(r"[(\[](?:in )?([^)\]]+)[)\]]", header.cells[position]))
    }
    units = {
        name: scale
        for name in _SCALED
        for pattern, scale in _SCALES.items()
        if name not in header.layout.units and re.fullmatch(pattern, remarks.get(name, ""), re.IGNORECASE)
    }
    remark = remarks.get("close") or remarks.get("adjusted_close") or remarks.get("price") or ""
    if "close" not in found and "value" not in header.layout.units:
        remark = remark or remarks.get("value") or remarks.get("dividend") or ""
        if re.fullmatch(r"(?i)(\w+ )?(cents?|cts?|c|¢)( per share)?", remark):
            return units, "cents"
    if remark.lower() in ("p", "pence"):
        return units, "GBX"
    titled = (re.fullmatch(r"(?i)currency ?(?::|in)? (\w+)", line) for line in title if "close" in found)
    stated = (remark, *(match[1] for match in titled if match))
    return units, next((text for text in stated if re.fullmatch(_CURRENCY, text)), None)
