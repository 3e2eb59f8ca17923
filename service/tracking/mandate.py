"""A strategy's limits for one problem, as arrays."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Mask, Vector


@dataclass(frozen=True, kw_only=True)
class Limit:
    """lower <= coefficients . weights <= upper. For a sector or a group, the coefficients are ones and zeros."""

    name: str
    """What is limited, as in "sector Energy"."""
    setting: str
    """The strategy key that asks for it."""
    coefficients: Vector
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Mandate:
    """What a portfolio must obey. Vectors have one element for each symbol."""

    symbols: tuple[str, ...]
    current: Vector
    floor: Vector
    """The least weight of a name if it is held."""
    cap: Vector
    """Zero for a name that may not be held."""
    required: Mask
    """Names that must be held."""
    fixed: Mask
    """Names that keep their current weight, which is then both their floor and their cap."""
    max_names: int | None = None
    groups: tuple[Limit, ...] = ()
    """Limits on sectors and on lists of names."""
    targets: tuple[Limit, ...] = ()
    """Limits on beta and excess return, which bind the design but not the rounded orders."""
    max_turnover: float | None = None
    """One-way. None for a first investment, as is max_trades."""
    max_trades: int | None = None

    @property
    def limits(self) -> tuple[Limit, ...]:
        return self.groups + self.targets

    @property
    def invested(self) -> bool:
        return bool(np.any(self.current))
