"""The books of a fund as an accountant would keep them: from all the facts, every time, and in one pass.

It imports nothing from the product. Securities go by their first ticker.
"""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import prod

OPENING_CASH = Decimal(200_000)
WITHHOLDING = Decimal("0.15")


def cents(amount):
    return Decimal(round(Fraction(amount) * 100)) / 100


@dataclass(frozen=True)
class Order:
    order_id: str
    day: date
    name: str
    sign: int
    shares: int
    price: Decimal
    costs: Decimal


@dataclass(frozen=True)
class Fill:
    fill_id: str
    order: Order
    day: date
    shares: int
    price: Decimal
    commission: Decimal
    replaces: str | None = None
    status: str = "new"


@dataclass(frozen=True)
class Action:
    day: date
    name: str
    kind: str
    ratio: Fraction = Fraction(0)
    cash: Decimal = Decimal(0)
    into: str | None = None
    pay_day: date | None = None


@dataclass(frozen=True)
class Balance:
    cash: Decimal
    nav: Decimal
    shares: dict


@dataclass
class Facts:
    closes: dict = field(default_factory=dict)
    """By day, then by name, from inception on."""
    actions: list = field(default_factory=list)
    fills: dict = field(default_factory=dict)
    """The standing version of each trade, by the id that it first had."""
    flows: list = field(default_factory=list)

    def balances(self):
        """Each day's balance, or None if the facts ever leave the fund short."""
        cash, shares, receivable, balances, previous = OPENING_CASH, Counter(), [], {}, date.min
        for day, closes in self.closes.items():
            for action in (action for action in self.actions if action.day == day):
                held = shares[action.name]
                payment = cents(held * action.cash)
                tax = cents(payment * WITHHOLDING) if action.kind == "dividend" else 0
                receivable.append((action.pay_day or day, payment - tax))
                if action.kind in ("split", "merger", "delisting"):
                    shares[action.name] = 0
                if action.ratio:
                    into = action.into or action.name
                    whole, fraction = divmod(held * action.ratio, 1)
                    shares[into] += whole
                    cash += cents(fraction * Fraction(closes[into]))
            for fill in (fill for fill in self.fills.values() if fill.day == day):
                shares[fill.order.name] += fill.order.sign * fill.shares
                cash -= fill.order.sign * cents(fill.shares * fill.price) + fill.commission
            if min(shares.values(), default=0) < 0:
                return None
            cash += sum(amount for dated, amount in self.flows if previous < dated <= day)
            cash += sum(amount for due, amount in receivable if due <= day)
            receivable = [(due, amount) for due, amount in receivable if due > day]
            stocks = sum(cents(count * closes[name]) for name, count in (+shares).items())
            nav = cash + stocks + sum(amount for _, amount in receivable)
            balances[day], previous = Balance(cash, nav, dict(+shares)), day
        return balances

    def unfilled(self, order, day):
        """What is left of an order, in the shares of that day."""
        done = (f.shares / self.splits(order, f.day) for f in self.fills.values() if f.order == order)
        return int((order.shares - sum(done)) * self.splits(order, day))

    def splits(self, order, day):
        ours = (a for a in self.actions if a.kind == "split" and a.name == order.name)
        return prod((action.ratio for action in ours if order.day < action.day <= day), start=Fraction(1))
