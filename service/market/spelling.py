"""Telling when two securities may be one company, as two sources write it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

from schemas.market import Security

_MOST_ALIKE = 10
"""What more securities share is a market's prefix, as in SH.600000, and not a company's."""


def find_lookalikes(securities: Sequence[Security]) -> dict[int, list[int]]:
    """For each security that has any, the others with its ISIN, its name or the stem of a ticker of its."""
    groups: defaultdict[tuple[str, str], dict[int, Security]] = defaultdict(dict)
    for security in securities:
        for key in _keys(security):
            groups[key][security.id] = security
    found: defaultdict[int, dict[int, None]] = defaultdict(dict)
    for group in (group for group in groups.values() if len(group) <= _MOST_ALIKE):
        for one in group.values():
            for other in group.values():
                if one is not other and not (one.isin and other.isin and one.isin != other.isin):
                    found[one.id][other.id] = None
    return {identity: list(others) for identity, others in found.items()}


def _keys(security: Security) -> Iterator[tuple[str, str]]:
    if security.isin:
        yield "isin", security.isin
    if name := re.sub(r"\W", "", security.name or "").casefold():
        yield "name", name
    for _, symbol in security.labels:
        # A class or an exchange follows the stem, as in BRK.B and VOD LN, or comes first, as in LON:VOD.
        parts = re.findall(r"[^\W_]+", re.sub(r"^[A-Z]{3,}:(?!\w\w$)", "", symbol.upper()).lstrip("0"))
        yield from (("ticker", stem) for stem in accumulate(parts))
