"""The trades that each name allows, in signed shares."""

from dataclasses import dataclass, replace
from decimal import Decimal
from math import ceil, floor
from typing import Self

import numpy as np

from schemas.arrays import Counts, Mask, Vector
from schemas.market import Quote
from schemas.money import exact
from schemas.settings.trading import OrderSettings

UNLIMITED = 2**53


@dataclass(frozen=True, kw_only=True)
class Lots:
    """A trade is nothing, `low`, or a multiple of `size` from `low` to `high` of at least `least` shares.

    `low` is a whole number of lots too, unless it closes the position. That is how an odd lot gets sold.
    """

    held: Counts
    size: Counts
    least: Counts
    low: Counts
    high: Counts

    @classmethod
    def between(cls, *, held: Counts, size: Counts, least: Counts, sell: Counts, buy: Counts) -> Self:
        """The trades that sell at most `sell` shares and buy at most `buy`."""

        def whole(shares: Counts) -> Counts:
            return np.where(shares // size * size >= least, shares // size * size, 0)

        low = np.where(sell >= held, -held, -whole(sell))
        return cls(held=held, size=size, least=least, low=low, high=whole(buy))

    @property
    def free(self) -> Mask:
        return self.low < self.high

    def pin(self, names: Mask, trades: Counts | int = 0) -> Self:
        """Leave `names` no choice but `trades`."""
        return replace(self, low=np.where(names, trades, self.low), high=np.where(names, trades, self.high))

    def snap(self, lots: Vector) -> Counts:
        """An allowed trade near each signed number of lots. The last axis runs over the names."""
        trades = np.rint(lots).astype(np.int64) * self.size
        large_enough: Counts = np.sign(trades) * np.maximum(np.abs(trades), self.least)
        return large_enough.clip(self.low, self.high)

    def menu(self, trades: Vector | Counts, *, near: int, far: int) -> Counts:
        """Alternatives to `trades`, one in each row.

        They are every lot up to `near` away, `far` ever longer steps in each direction to the ends of the
        name's range, no trade, and the largest sale.
        """
        span = np.maximum((self.high - self.low) / self.size, near + far)
        short = np.broadcast_to(np.arange(1.0, near + 1)[:, None], (near, len(span)))
        steps = np.vstack([short, near * (span / near) ** (np.arange(1, far + 1)[:, None] / far)])
        centre = np.rint(trades / self.size)
        lots = np.vstack([centre, centre + steps, centre - steps, np.zeros_like(centre)])
        return np.vstack([self.snap(lots), self.low])


def least_shares(minimum_value: Decimal, quote: Quote, lot_size: int) -> int:
    """The smallest whole number of lots that is worth `minimum_value`, in shares."""
    return lot_size * max(1, ceil(minimum_value / (quote.share_value * lot_size)))


def most_shares(settings: OrderSettings, quote: Quote) -> int:
    """The largest order that the volume cap allows. A name whose volume is unknown has no cap."""
    if settings.max_volume_share is None or quote.volume is None or not np.isfinite(quote.volume):
        return UNLIMITED
    return floor(exact(settings.max_volume_share) * exact(quote.volume))
