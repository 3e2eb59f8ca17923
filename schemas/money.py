"""The two rounding rules of the books."""

from decimal import ROUND_HALF_EVEN, Decimal

ZERO = Decimal("0.00")
CENT = Decimal("0.01")
TICK = Decimal("0.000001")


def cents(amount: Decimal) -> Decimal:
    """Round an amount of money to the cent, halves to even."""
    return amount.quantize(CENT, ROUND_HALF_EVEN) + 0  # adding zero turns -0.00 into 0.00


def ticks(price: Decimal) -> Decimal:
    """Round a price that trackline itself computes to six places, halves to even."""
    return price.quantize(TICK, ROUND_HALF_EVEN)


def exact(number: float) -> Decimal:
    """The decimal that a float was read from, which is exact up to 15 significant digits."""
    return Decimal(repr(float(number)))
