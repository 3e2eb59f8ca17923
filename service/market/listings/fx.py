"""One day's exchange rates, as one fund needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from schemas.errors import DataError
from schemas.money import ONE, Money, book_decimals, cents, major
from service.market.listings.rates import Rates


@dataclass(frozen=True, kw_only=True)
class Fx:
    currency: str
    """The fund's."""
    day: date
    rates: Rates
    row: int
    unit_of: Callable[[int], str]
    """The unit in which a security is quoted."""
    symbol_of: Callable[[int], str]

    @property
    def decimals(self) -> int:
        return book_decimals(self.currency)

    def worth(self, unit: str) -> Decimal | None:
        """What one of the unit buys of the fund's currency at the last good rate, if there has been one."""
        return ONE if unit == self.currency else self.rates.between(unit, self.currency).on(self.row)

    def rate(self, unit: str, subject: str) -> Decimal:
        """The same, where `subject` cannot do without it."""
        if (rate := self.worth(unit)) is None:
            raise DataError(
                f"{subject} is in {unit}, and there is no rate from {major(unit)} to {major(self.currency)} "
                f"on or before {self.day}: load one as `date,base,quote,rate`"
            )
        return rate

    def of(self, security_id: int) -> Decimal:
        """What turns a security's quotes into the fund's currency."""
        unit = self.unit_of(security_id)
        return ONE if unit == self.currency else self.rate(unit, self.symbol_of(security_id))

    def is_known(self, unit: str) -> bool:
        """Whether the rate is good enough to trade on."""
        return unit == self.currency or bool(self.rates.between(unit, self.currency).known[self.row])

    def doubt(self, security_id: int) -> str | None:
        """What its rate leaves a security with, if it must not trade."""
        unit = self.unit_of(security_id)
        return None if self.is_known(unit) else f"no current rate for {major(unit)}"

    def settles_in(self, unit: str) -> str:
        """The currency of the cash that an amount in this unit moves."""
        return self.currency if major(unit) == major(self.currency) else major(unit)

    def money(self, amount: Decimal, unit: str) -> Money:
        currency = self.settles_in(unit)
        return Money(amount * self.scale(unit), currency)

    def scale(self, unit: str) -> Decimal:
        """What one of the unit is worth in the currency that it settles in."""
        currency = self.settles_in(unit)
        return ONE if unit == currency else self.rates.between(unit, currency).on(self.row) or ONE

    def round(self, amount: Decimal) -> Decimal:
        """To the smallest coin of the fund's currency."""
        return cents(amount, self.decimals)

    def value(self, money: Money, subject: str = "some cash") -> Decimal:
        return self.round(money.amount * self.rate(money.currency, subject))


AT_HOME = Fx(
    currency="USD",
    day=date.min,
    rates=Rates((), [date.min], 0),
    row=0,
    unit_of=lambda _: "USD",
    symbol_of=str,
)
"""For a fund whose securities and cash are all in its own currency, of two decimals."""
