"""A sizing request cut down to the names that are held or wanted, as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from schemas.arrays import Counts, Indices, Mask, Matrix, Vector
from schemas.errors import DataError
from schemas.market import Quote
from schemas.settings.trading import CostSettings, OrderSettings
from service.trading.costs import CostCurves
from service.trading.request import SizingRequest
from service.trading.rounding.lots import Lots, least_shares, most_shares

TOLERANCE = 1e-7
"""Weights that differ by less are equal: no solver delivers them more exactly."""

LEAST_VOLATILITY = 0.05
"""No name counts as calmer than this. It would pass for cash, and never be worth the cost of buying."""


@dataclass(frozen=True, kw_only=True)
class Position:
    request: SizingRequest
    names: Indices
    """Where each name stands in the request."""
    quotes: tuple[Quote, ...]
    curves: CostCurves
    covariance: Matrix
    share_weight: Vector
    current: Vector
    target: Vector
    frozen: Mask
    most: Counts
    """The volume cap, in shares."""
    lots: Lots
    """Every trade that the market allows, short of a purchase beyond the name's cap."""

    @classmethod
    def of(cls, request: SizingRequest, orders: OrderSettings, costs: CostSettings) -> Self:
        names = names_in_play(request)
        quotes = tuple(_quote(request, name) for name in names)
        curves = CostCurves.of(costs, quotes)
        share_weight = curves.prices / request.value
        held, size, target = request.held[names], request.lot_sizes[names], request.target[names]
        frozen = (request.frozen | request.mandate.fixed)[names]
        if not request.cash_only:  # the target of a remainder has drifted, maybe out of its bounds
            bounded = np.clip(target, request.mandate.floor[names], request.mandate.cap[names])
            target = np.where(
                (target > 0) & ~frozen & (np.abs(bounded - target) > TOLERANCE), bounded, target
            )
        most = np.array([most_shares(orders, quote) for quote in quotes], dtype=np.int64)
        least = [least_shares(orders.min_order_value, q, int(n)) for q, n in zip(quotes, size, strict=True)]
        cap = np.where(target > 0, np.minimum(request.mandate.cap[names], 1) + TOLERANCE, 0)
        room = np.floor(cap / share_weight).astype(np.int64) - held
        lots = Lots.between(
            held=held,
            size=size,
            least=np.array(least, dtype=np.int64),
            sell=most,
            buy=np.where(target > 0, np.clip(room, 0, most), 0),
        )
        return cls(
            request=request,
            names=names,
            quotes=quotes,
            curves=curves,
            covariance=_never_riskless(request.risk.covariance(names)),
            share_weight=share_weight,
            current=held * share_weight,
            target=target,
            frozen=frozen,
            most=most,
            lots=lots.pin(frozen),
        )

    @property
    def spare(self) -> float:
        """The cash above the reserve, as a weight."""
        return float(self.request.cash - self.request.reserve) / self.request.value

    @property
    def gap(self) -> Vector:
        return self.target - self.current

    def weights(self, trades: Counts) -> Vector:
        return (self.lots.held + trades) * self.share_weight

    def nearest(self, weights: Vector, lots: Lots) -> Counts:
        """The trades that come near `weights` when each name is rounded on its own."""
        return lots.snap((weights - self.current) / self.share_weight / lots.size)


def names_in_play(request: SizingRequest) -> Indices:
    """The names that are held or wanted, less any that is frozen and has no value, as a new spin-off may."""
    worthless = np.array([quote is not None and quote.price == 0 for quote in request.quotes], dtype=bool)
    return np.flatnonzero(((request.held > 0) | (request.target > 0)) & ~(request.frozen & worthless))


def _never_riskless(covariance: Matrix) -> Matrix:
    shortfall: Matrix = np.diag(np.maximum(LEAST_VOLATILITY**2 - np.diag(covariance), 0))
    return covariance + shortfall


def _quote(request: SizingRequest, name: int) -> Quote:
    quote = request.quotes[name]
    if quote is None or not quote.price.is_finite() or quote.price <= 0:
        raise DataError(f"{request.symbols[name]} is held or wanted but has no price; load its close")
    return quote
