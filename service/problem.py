"""What a portfolio is designed from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from schemas.arrays import Counts, Mask, Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class Past:
    """The returns behind a forecast, in the form of a problem's own."""

    returns: Matrix
    benchmark: Vector
    membership: Mask | None = None

    def last(self, periods: int) -> "Past":
        membership = None if self.membership is None else self.membership[-periods:]
        return Past(
            returns=self.returns[-periods:], benchmark=self.benchmark[-periods:], membership=membership
        )


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The past, and the fund's position now. Vectors have one element for each symbol."""

    symbols: tuple[str, ...]
    returns: Matrix
    """Simple total returns, a row per period, oldest first; NaN where unknown."""
    benchmark: Vector
    """The benchmark's simple returns; never NaN."""
    periods_per_year: float
    current: Vector
    """Drifted weights: all zero for a fund in cash, and more than one in all if cash must be raised."""
    eligible: Mask
    """Names that may be held. Any other is sold, unless it is frozen."""
    frozen: Mask
    """Names that cannot trade today, and so keep their current weight."""
    dates: tuple[date, ...] | None = None
    """The last day of each period, if periods are dated."""
    sectors: tuple[str | None, ...] | None = None
    published: Vector | None = None
    """The benchmark's own weights today, if they are known."""
    membership: Mask | None = None
    """Shaped like the returns: whether each name was in the index during each period, if that is known."""
    past: Past | None = None
    """What the forecast may use, if that is not just the returns above. Both end on the same day."""
    money_traded: Vector | None = None
    """Each name's average volume in money, as a hint of its size; NaN where unknown."""
    prices: Vector | None = None
    lot_sizes: Counts | None = None
    value: float | None = None
    """The money that a weight of one stands for."""
    assets: float = 1.0
    """NAV over that money: above one by the cash that is kept back."""
    attributes: Mapping[str, tuple[str | None, ...]] = field(default_factory=dict)
    """The columns of the securities file as they are known today, the issuer among them."""
