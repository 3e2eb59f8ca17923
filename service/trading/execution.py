"""The life of an open order: restated by splits, filled on paper or by the broker, cancelled, expired."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from math import floor

from schemas.books import Fill, OpenOrder, OrderEvent, OrderStatus
from schemas.market import ENDINGS, ActionType, Quote
from schemas.money import ZERO
from schemas.orders import Order, Side
from schemas.settings.trading import CostSettings
from service.market.view import MarketView
from service.trading.costs import trade_cost


class Blotter:
    """The open orders during one day. Each change to one leaves an event."""

    def __init__(self, orders: Sequence[OpenOrder], view: MarketView) -> None:
        self._view = view
        self._orders = {waiting.order.order_id: waiting for waiting in orders}
        self.events: list[OrderEvent] = []

    @property
    def open(self) -> tuple[OpenOrder, ...]:
        return tuple(self._orders.values())

    def apply_actions(self) -> None:
        for action in self._view.actions:
            for waiting in self.open:
                if waiting.order.security_id != action.security_id:
                    continue
                if action.type is ActionType.SPLIT and action.ratio:
                    shares = floor(waiting.remaining * action.ratio)
                    reason = (
                        f"a split of {action.ratio} for 1 turned {waiting.remaining} shares into {shares}"
                    )
                    self._change(
                        waiting, OrderStatus.RESTATED if shares else OrderStatus.CANCELLED, shares, reason
                    )
                elif action.type in ENDINGS:
                    self._change(waiting, OrderStatus.CANCELLED, 0, f"the security ended in a {action.type}")

    def record(self, fill: Fill) -> None:
        if waiting := self._orders.get(fill.order_id or ""):
            remaining = max(waiting.remaining - fill.shares, 0)
            self._change(waiting, OrderStatus.PARTIAL if remaining else OrderStatus.FILLED, remaining)

    def cancel_uncovered(self, holdings: Mapping[int, int]) -> None:
        """Cancel any sale of more than is held, as a late fill or an adjustment can leave behind."""
        for waiting in self.open:
            held = holdings.get(waiting.order.security_id, 0)
            if waiting.order.side is Side.SELL and waiting.remaining > held:
                self._change(waiting, OrderStatus.CANCELLED, 0, f"the fund now holds only {held} shares")

    def expire(self, order_days: int) -> None:
        for waiting in self.open:
            if waiting.order.date <= self._view.calendar.before(self._view.day, order_days):
                fate = "filled" if waiting.released else "approved"
                self._change(
                    waiting, OrderStatus.EXPIRED, 0, f"{waiting.remaining} shares were not {fate} in time"
                )

    def execute_on_paper(self, cash: Decimal, costs: CostSettings, closed: Collection[str]) -> list[Fill]:
        """Fill at today's close whatever can trade: sales first, then as much of the buys as cash allows."""
        view, fills = self._view, []
        for side in (Side.SELL, Side.BUY):
            ready = [
                (waiting, view.quote(waiting.order.security_id, close))
                for waiting in self.open
                if waiting.order.side is side and waiting.released and waiting.order.order_id not in closed
                if (close := view.close(waiting.order.security_id))
                and view.is_tradable(waiting.order.security_id)
                and not view.has_no_volume(waiting.order.security_id)
            ]
            amounts = [waiting.remaining for waiting, _ in ready]
            if side is Side.BUY:
                lots = [view.security(waiting.order.security_id).lot_size for waiting, _ in ready]
                amounts = affordable(amounts, lots, [quote for _, quote in ready], cash, costs)
            for (waiting, quote), shares in zip(ready, amounts, strict=True):
                if shares:
                    fills.append(self._paper_fill(waiting.order, shares, quote, costs))
                    cash += trade_cost(costs, side, shares, quote).cash
                if shares == waiting.remaining:
                    self._change(waiting, OrderStatus.FILLED, 0)
                else:
                    self._change(
                        waiting, OrderStatus.CUT, 0, f"cash covered {shares} of {waiting.remaining} shares"
                    )
        return fills

    def _paper_fill(self, order: Order, shares: int, quote: Quote, costs: CostSettings) -> Fill:
        cost = trade_cost(costs, order.side, shares, quote)
        return Fill(
            fill_id=f"{order.order_id}-paper",
            order_id=order.order_id,
            date=self._view.day,
            security_id=order.security_id,
            side=order.side,
            shares=shares,
            price=cost.price,
            commission=cost.commission,
            fees=cost.fees,
        )

    def _change(self, waiting: OpenOrder, status: OrderStatus, remaining: int, reason: str = "") -> None:
        order_id = waiting.order.order_id
        self.events.append(
            OrderEvent(
                order_id=order_id, date=self._view.day, status=status, remaining=remaining, reason=reason
            )
        )
        if remaining:
            self._orders[order_id] = replace(waiting, remaining=remaining)
        else:
            del self._orders[order_id]


def affordable(
    wanted: Sequence[int], lots: Sequence[int], quotes: Sequence[Quote], cash: Decimal, costs: CostSettings
) -> list[int]:
    """Cut buys in whole lots until `cash` covers them, spreading the cut in proportion."""

    def outlay(index: int, shares: int) -> Decimal:
        return -trade_cost(costs, Side.BUY, shares, quotes[index]).cash if shares else ZERO

    buys = range(len(wanted))
    cash = max(cash, ZERO)
    needed = sum((outlay(index, wanted[index]) for index in buys), ZERO)
    if needed <= cash:
        return list(wanted)

    # Rounding each cut down, then taking single lots, cuts no more than it must.
    cuts = [floor(wanted[index] * (needed - cash) / needed / lots[index]) * lots[index] for index in buys]
    shares = [wanted[index] - cuts[index] for index in buys]
    outlays = [outlay(index, shares[index]) for index in buys]
    while sum(outlays) > cash:
        index = max((i for i in buys if shares[i]), key=lambda i: (shares[i] - lots[i]) / wanted[i])
        shares[index] = max(shares[index] - lots[index], 0)
        outlays[index] = outlay(index, shares[index])
    return shares
