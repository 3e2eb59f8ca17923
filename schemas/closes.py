"""Stored closes and actions as the price checks see them, and what the checks conclude."""

from dataclasses import dataclass

import numpy as np

from schemas.inputs import Basis, Fault, Flag
from schemas.market import EFFECTS, ENDINGS, FREE_SHARES, PAYOUTS, ActionType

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
    """As in `Action`, so a bonus of one for one has 2."""
    cash: float = 0.0
    """For a spin-off, what the new shares were worth on the ex-date; 0 if they had no close."""
    currency: str | None = None
    """That of the cash, if it is not the unit of the closes."""
    child: int | None = None
    """The ticker that is spun off, or the acquirer's."""
    child_close: float = 0.0
    """For a merger, the acquirer's close on the day or just before; 0 if it had none."""
    flag: Flag | None = None
    load_id: int = 0

    @property
    def effect(self) -> ActionType | None:
        return EFFECTS.get(self.type)

    @property
    def pays_cash(self) -> bool:
        return self.effect in PAYOUTS

    @property
    def pays_out(self) -> bool:
        """Whether `cash` is value that leaves the share."""
        return self.pays_cash or self.effect is ActionType.SPINOFF

    @property
    def ends(self) -> bool:
        return self.effect in ENDINGS

    @property
    def name(self) -> str:
        return {"bonus": "bonus issue", "rights": "rights issue"}.get(self.type, self.type.replace("_", " "))

    def __str__(self) -> str:
        if self.pays_cash or self.effect is ActionType.DELISTING:
            return f"a {self.name} of {self.cash:.10g}"
        ratio = self.ratio - (self.type in FREE_SHARES)
        return f"a {self.name} of {ratio:.6g}" + (f" at {self.cash:.10g}" if self.type == "rights" else "")


@dataclass(frozen=True, kw_only=True, slots=True)
class MarketDay:
    """How all tickers with a close on a day and the day before moved between them."""

    move: float = 1.0
    """The median of close over previous close."""
    moving: float = 0.0
    """The share whose close changed at all."""
    same_volume: float = 0.0
    """The share that traded, and exactly as many shares as the day before."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Verdict:
    flag: Flag | None = None
    fault: Fault | None = None
    """Given if the row is to have an entry of its own in quarantine, with `reason`."""
    reason: str = ""
    warning: str = ""
    """What to send as an alert, once."""


AdjustedLoads = dict[int, Basis]
"""The loads whose closes are stored adjusted, by id."""
