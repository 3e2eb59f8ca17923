"""What a fund has to decide with at one close."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Self

from schemas.books import Books, OpenOrder, Position, Valuation
from schemas.money import ZERO, cents, exact
from schemas.orders import Side
from schemas.settings.fund import FundSettings


@dataclass(frozen=True, kw_only=True)
class Account:
    benchmark_id: int
    nav: Decimal
    cash: Decimal
    """Less the fees that are owed. Dividends to come cannot be spent yet."""
    positions: Mapping[int, Position] = field(default_factory=dict)
    open_orders: tuple[OpenOrder, ...] = ()
    locked: frozenset[int] = frozenset()
    """Securities on which the broker disagrees with the books."""

    @classmethod
    def of(cls, books: Books, valuation: Valuation, locked: frozenset[int]) -> Self:
        due: dict[date | None, Decimal] = defaultdict(Decimal)
        for entry in books.unpaid:
            due[entry.pay_date] += entry.cash
        return cls(
            benchmark_id=valuation.benchmark_id,
            nav=valuation.nav,
            cash=valuation.cash + sum(min(amount, ZERO) for amount in due.values()),
            positions=books.positions,
            open_orders=books.open_orders,
            locked=locked,
        )

    def reserve(self, settings: FundSettings) -> Decimal:
        """The cash to leave uninvested."""
        return cents(self.nav * exact(settings.orders.cash_buffer))

    def cannot_bear_open_orders(self) -> str | None:
        """Why the open orders no longer fit the books, as after a late fill, flow or adjustment."""
        outlays = []
        for order in (waiting.as_it_stands for waiting in self.open_orders):
            held = self.positions[order.security_id].shares if order.security_id in self.positions else 0
            if order.side is Side.SELL and order.shares > held:
                return f"{order.order_id} sells {order.shares} {order.symbol}, and the fund holds {held}"
            outlays.append(order.side.sign * order.shares * order.reference_price)
        if max(outlays, default=0) > 0 and (shortfall := cents(sum(outlays, -self.cash))) > 0:
            return f"the open buys exceed cash plus the open sales by {shortfall:,}"
        return None
