"""Currencies, their units and decimals, and the rounding rules of the books."""

from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Decimal
from typing import Self

ZERO = Decimal("0.00")
ONE = Decimal(1)
CENT = Decimal("0.01")
TICK = Decimal("0.000001")

MINOR_UNITS = {
    "GBX": ("GBP", CENT),
    "ZAC": ("ZAR", CENT),
    "ILA": ("ILS", CENT),
    "KWF": ("KWD", Decimal("0.001")),
}
"""The units in which some exchanges quote, each with its currency and its worth in that."""
CURRENCIES = frozenset(
    """AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR ILS INR ISK JPY KRW KWD
    MXN MYR NOK NZD PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD USD VND ZAR""".split()  # noqa: SIM905
)
"""Those that are known by their code alone, as in a header. Others can be named where a currency is due."""
_SPELLINGS = {"GBp": "GBX", "ZAc": "ZAC", "ILa": "ILA"}
_DECIMALS = {  # ISO 4217; every other currency has two
    **dict.fromkeys(("CLP", "ISK", "JPY", "KRW", "PYG", "RWF", "UGX", "VND", "XAF", "XOF"), 0),
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
}
_STEPS = tuple(ONE.scaleb(-decimals) for decimals in range(4))


class MixedCurrenciesError(TypeError):
    """Amounts of two currencies met without a conversion. It is a bug, and never the input's fault."""


@dataclass(frozen=True, slots=True)
class Money:
    """An amount of one currency, rounded to that currency's decimals."""

    amount: Decimal
    currency: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "amount", cents(self.amount, decimals_of(self.currency)))

    def __add__(self, other: Self) -> "Money":
        if not isinstance(other, Money) or other.currency != self.currency:
            raise MixedCurrenciesError(f"{self} and {other} cannot be added without a conversion")
        return Money(self.amount + other.amount, self.currency)

    def __neg__(self) -> "Money":
        return Money(-self.amount, self.currency)

    def __sub__(self, other: "Money") -> "Money":
        return self + -other

    def __bool__(self) -> bool:
        return bool(self.amount)

    def __str__(self) -> str:
        return f"{self.amount:,} {self.currency}"


def unit_of(code: str) -> str:
    """The one spelling of a currency or minor unit. Case alone tells GBp from GBP."""
    return _SPELLINGS.get(code) or code.upper()


def major(unit: str) -> str:
    """The currency that a unit belongs to."""
    return MINOR_UNITS[unit][0] if unit in MINOR_UNITS else unit


def in_major(unit: str) -> Decimal:
    """What one of the unit is worth in its currency."""
    return MINOR_UNITS[unit][1] if unit in MINOR_UNITS else ONE


def decimals_of(currency: str) -> int:
    return _DECIMALS.get(currency, 2)


def book_decimals(currency: str) -> int:
    """The decimals of a fund's own figures, such as NAV. Their columns hold two at most."""
    return min(decimals_of(currency), 2)


def cents(amount: Decimal, decimals: int = 2) -> Decimal:
    """Round an amount of money to the cent, or to another currency's smallest coin, halves to even."""
    return amount.quantize(_STEPS[decimals], ROUND_HALF_EVEN) + 0  # adding zero turns -0.00 into 0.00


def ticks(price: Decimal) -> Decimal:
    """Round a price that trackline itself computes to six places, halves to even."""
    return price.quantize(TICK, ROUND_HALF_EVEN)


def exact(number: float) -> Decimal:
    """The decimal that a float was read from, which is exact up to 15 significant digits."""
    return Decimal(repr(float(number)))
