"""Stored closes and actions as the price checks see them, and what the checks conclude."""

from dataclasses import dataclass

import numpy as np

from schemas.inputs import Basis, Fault, Flag

FLAGS: tuple[Flag | None, ...] = (None, *Flag)
"""A flag's code in an array is its position here."""

PRICE_ROW = np.dtype(
    [
        ("day", "i4"),  # date.toordinal()
        ("ticker_id", "i4"),
        ("flag", "i4"),
        ("load_id", "i8"),
        ("close", "f8"),
        ("volume", "f8"),
        ("bid", "f8"),
        ("ask", "f8"),
    ]
)
PriceRows = np.ndarray[tuple[int], np.dtype[np.void]]


@dataclass(frozen=True, kw_only=True, slots=True)
class StatedAction:
    id: int
    security_id: int
    day: int
    type: str
    ratio: float = 1.0
    cash: float = 0.0
    flag: Flag | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class MarketDay:
    """How all tickers with a close on a day and the day before moved between them."""

    move: float = 1.0
    """The median of close over previous close."""
    moving: float = 0.0
    """The share whose close changed at all."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Verdict:
    flag: Flag | None = None
    fault: Fault | None = None
    reason: str = ""


AdjustedLoads = dict[int, Basis]
"""The loads whose closes are stored adjusted, by id."""
