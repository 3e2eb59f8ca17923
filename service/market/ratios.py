"""Share ratios: the exact fraction behind a vendor's decimal, and the split that a jump resembles."""

from decimal import Decimal
from fractions import Fraction
from math import log

_FLOAT_NOISE = 2e-5
_USUAL_SPLITS = (
    Fraction(3, 2),
    Fraction(5, 2),
    *map(Fraction, (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50)),
)


def exact_ratio(text: str, *, split: bool = True) -> Fraction:
    """7.000007 is 7 and 0.333333 is 1/3, but 1.237 stays 1.237.

    A split may also be written short, as in 0.6667. The terms of a merger are taken to mean every digit.
    """
    given = Fraction(text)
    simple = given.limit_denominator(10) if given >= 1 else 1 / (1 / given).limit_denominator(10)
    places = -int(Decimal(text).normalize().as_tuple().exponent)
    written_short = split and (places >= 4 or (places == 3 and simple.denominator == 3))
    if abs(simple - given) <= max(_FLOAT_NOISE * given, 10.0**-places if written_short else 0):
        whole = Fraction(1, round(1 / given)) if given < 1 else simple
        return whole if written_short and abs(whole - given) < 10.0**-places else simple
    rounded = round(given, 4)
    return rounded if abs(rounded - given) <= 1e-6 * given else given


def split_like(move: float, tolerance: float = 0.06) -> Fraction | None:
    """The usual split, forward or reverse, that would multiply a price by about `move`."""
    size = abs(log(move))
    nearest = min(_USUAL_SPLITS, key=lambda ratio: abs(log(ratio) - size))
    if abs(log(nearest) - size) > tolerance:
        return None
    return nearest if move < 1 else 1 / nearest


def unit_like(move: float) -> int | None:
    """100 or 1000 if `move` is about that many times, or that small a part."""
    return next((unit for unit in (100, 1000) if abs(abs(log(move)) - log(unit)) < 0.4), None)
