"""Telling raw closes from adjusted ones, and working back from the one to the other."""

from dataclasses import dataclass
from math import log

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.inputs import Basis

VISIBLE = 0.2
"""The least log move that a day's ordinary noise cannot hide."""
NOISE = 2e-6
"""The relative difference between two copies of one close that passed through single precision."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Series:
    """One ticker's rows in date order, with 0 for no dividend and 1 for no split."""

    close: Vector
    volume: Vector
    dividend: Vector
    split: Vector


def significant(values: Vector, digits: int) -> Vector:
    """Round to so many significant digits, giving the float that the rounded decimal would be read as."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        rounded: Vector = np.round(values * scale) / scale
    return rounded


def shows_in_price(observed: float, expected: float) -> bool | None:
    """Whether a close moved as an action would move it; None if the action is too small to see."""
    if abs(log(expected)) < VISIBLE:
        return None
    return abs(log(observed)) > abs(log(expected)) / 3


def basis_of(series: Series, adjusted_close: Vector, presumed: Basis) -> Basis:
    """What the closes around a file's own splits prove, or else what its layout suggests."""
    for day in np.flatnonzero(series.split[1:] != 1) + 1:
        move, expected = series.close[day] / series.close[day - 1], 1 / series.split[day]
        shown = shows_in_price(move, expected)
        if adjusted_close[day - 1] > 0 and adjusted_close[day] > 0 and series.dividend[day] == 0:
            # Dividing by the adjusted move removes the day's noise, so the smallest split shows.
            shown = abs(log(move * adjusted_close[day - 1] / adjusted_close[day])) > abs(log(expected)) / 2
        if shown is not None:
            return Basis.RAW if shown else Basis.SPLIT_ADJUSTED if presumed == Basis.RAW else presumed
    return presumed


def unadjust(series: Series, basis: Basis) -> Series:
    """Undo the adjustment for the splits and dividends that the series itself carries.

    Vendors scale every close before an ex-date by 1 - dividend / previous close, and then by 1 / split.
    """
    close = series.close.copy()
    if basis == Basis.ADJUSTED:
        for day in (np.flatnonzero(series.dividend[1:] > 0) + 1)[::-1]:
            close[:day] *= 1 + series.dividend[day] / close[day - 1]
    later = np.append(np.cumprod(series.split[:0:-1])[::-1], 1.0)
    close *= later
    return Series(
        close=np.where(close == series.close, close, significant(close, 7)),
        volume=series.volume / later,
        dividend=np.where(later == 1, series.dividend, significant(series.dividend * later, 6)),
        split=series.split,
    )


def readjusted_rows(stored: Vector, sent: Vector, differs: Mask, *, expected: bool) -> int:
    """How many of a ticker's first rows are the stored history over again, in other units.

    An adjustment scales everything before an ex-date by one factor, so it shows as a run of differences from
    the first row on, whose ratio hardly ever changes. Corrections are scattered and unalike.
    Fewer than three rows prove nothing, unless an adjustment is `expected`.
    """
    if not differs[0]:
        return 0
    ratio = np.log(sent / stored)
    steady = np.abs(np.diff(ratio)) <= 2e-4 + 0.01 / np.minimum(sent, stored)[1:]
    count = int(np.argmin(differs)) if not differs.all() else len(differs)
    last = int(np.flatnonzero(differs)[-1]) + 1
    if differs[:last].mean() >= 0.9:  # rounding hides a small adjustment on some days
        count = last
    if count < 3:
        return count if expected and steady[: count - 1].all() else 0
    return count if steady[: count - 1].mean() >= 0.75 else 0
