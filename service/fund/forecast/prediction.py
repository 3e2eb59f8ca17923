"""The tracking error to expect of a day's holdings, and the range in which it should fall."""

from math import fsum

import numpy as np

from schemas.books import Close
from schemas.settings.fund import FundSettings
from schemas.track_record import Prediction
from service.fund.forecast.outlook import outlook_on
from service.market.view import Market

RANGE = 0.75, 1.45
"""Realised over predicted error, for nine quarters in ten. docs/benchmarks.md has the measured coverage."""


def predict(market: Market, close: Close, settings: FundSettings) -> Prediction | None:
    """None if the fund is worth nothing, or the market has too little history."""
    day, nav = close.valuation.date, close.valuation.nav
    if nav <= 0 or (outlook := outlook_on(market, day, settings)) is None:
        return None
    held = {identity: float(position.value / nav) for identity, position in close.books.positions.items()}
    weights = np.array([held.pop(identity, 0.0) for identity in outlook.ids])
    gaps = (held.get(name, 0.0) - outlook.entrants.get(name, 0.0) for name in {*held, *outlook.entrants})
    error = outlook.risk.tracking_error(
        weights, in_strangers=fsum(held.values()), stranger_squares=fsum(gap**2 for gap in gaps)
    )
    return Prediction(date=day, tracking_error=error, low=RANGE[0] * error, high=RANGE[1] * error)
