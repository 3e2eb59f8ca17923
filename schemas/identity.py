"""The records by which tickers are traced to securities."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple


class Interval(NamedTuple):
    """A run of prices under one ticker, with no long gap in it."""

    first: datetime.date
    last: datetime.date


@dataclass(frozen=True, kw_only=True, slots=True)
class Change:
    """A rename, spin-off, merger or delisting."""

    date: datetime.date
    type: str
    ticker_id: int
    new_ticker_id: int | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Label:
    """One security's use of a ticker, which lasts until the ticker's next label."""

    ticker_id: int
    start: datetime.date
    retired_on: datetime.date | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Lineage:
    """One security: its labels in order, and the ticker and day of its first price."""

    labels: tuple[Label, ...]
    ticker_id: int
    first_price: datetime.date | None


@dataclass(frozen=True, kw_only=True, slots=True)
class Anchor:
    """The ticker and day that pin an id to its security. There is no day until it has a price."""

    security_id: int
    ticker_id: int
    date: datetime.date | None
