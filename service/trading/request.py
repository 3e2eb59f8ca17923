"""What orders are sized from, and what comes of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from schemas.arrays import Counts, Mask, Vector
from schemas.market import Quote
from service.mandate.limits import Mandate
from service.risk.model import RiskModel


@dataclass(frozen=True, kw_only=True)
class SizingRequest:
    """A fund's position and the weights it should have. Vectors have one element for each symbol."""

    symbols: tuple[str, ...]
    held: Counts
    target: Vector
    quotes: Sequence[Quote | None]
    """None only for a name that is neither held nor wanted. Only a frozen name may have a price of zero."""
    lot_sizes: Counts
    frozen: Mask
    """Names that cannot trade today."""
    cash: Decimal
    """What can be spent. It may be negative."""
    value: float
    """The money that a weight of one stands for: NAV less the reserve."""
    reserve: Decimal
    """The cash that the orders should leave."""
    risk: RiskModel
    mandate: Mandate
    cash_only: bool = False
    """Only invest the cash above the reserve, or raise what it lacks, in few trades."""
    cure: bool = False
    """Only mend the limits that bind at every close, and leave alone what else has drifted."""


@dataclass(frozen=True, kw_only=True)
class Sizing:
    trades: Counts
    """Shares to buy, or to sell if negative, for each symbol."""
    granularity_error: float
    """The sum of the absolute differences between the weights aimed at today and those of the whole lots."""
    unfinished: bool = False
    """The volume cap left a remainder. Sizing again with the same target on later days works it off."""
    notes: tuple[str, ...] = ()
