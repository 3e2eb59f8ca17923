"""The life of an open order: restated by splits, filled on paper or by the broker, cancelled, expired."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from math import floor

from schemas.books import Fill, OpenOrder, OrderEvent, OrderStatus
from schemas.market import ENDINGS, ActionType
from schemas.orders import Order, Side
from schemas.settings.fund import FundSettings
from service.market.view import MarketView
from service.trading.costs import TradeCost, trade_cost
from service.trading.funding import Receipt, affordable, funded_in_time, proceeds


class Blotter:
    """The open orders during one day. Each change to one leaves an event."""

    def __init__(self, orders: Sequence[OpenOrder], view: MarketView) -> None:
        self._view = view
        self._orders = {waiting.order.order_id: waiting for waiting in orders}
        self.events: list[OrderEvent] = []

    @property
    def open(self) -> tuple[OpenOrder, ...]:
        return tuple(self._orders.values())

    def apply_actions(self, session: MarketView) -> None:
        for action in session.actions:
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
        """An order's days are those of its own exchange."""
        view = self._view
        for waiting in self.open:
            if (
                view.exchange(waiting.order.security_id).sessions_since(waiting.order.date, view.day)
                >= order_days
            ):
                fate = "filled" if waiting.released else "approved"
                self._change(
                    waiting, OrderStatus.EXPIRED, 0, f"{waiting.remaining} shares were not {fate} in time"
                )

    def execute_on_paper(
        self,
        session: MarketView,
        cash: Decimal,
        receipts: Sequence[Receipt],
        settings: FundSettings,
        closed: Collection[str],
    ) -> list[Fill]:
        """Fill at the session's close whatever can trade: sales first, then what cash allows of the buys."""
        costs, funding, fills, receipts = settings.costs, settings.orders.funding, [], list(receipts)
        live = [w for w in self.open if w.released and w.order.order_id not in closed]
        for side in (Side.SELL, Side.BUY):
            ready = [
                (waiting, session.quote(waiting.order.security_id, close, settings.currency, today=True))
                for waiting in live
                if waiting.order.side is side and (close := _fill_price(waiting.order, session, settings))
            ]
            amounts, quotes = [waiting.remaining for waiting, _ in ready], [quote for _, quote in ready]
            if side is Side.BUY:
                lots = [session.security(waiting.order.security_id).lot_size for waiting, _ in ready]
                amounts = affordable(amounts, lots, quotes, cash, costs)
                amounts = funded_in_time(amounts, lots, quotes, cash, receipts, funding, costs)
            for (waiting, quote), shares in zip(ready, amounts, strict=True):
                if shares:
                    cost = trade_cost(costs, side, shares, quote)
                    fills.append(_paper_fill(waiting.order, shares, cost, session, settings))
                    cash += cost.cash
                    receipts += [proceeds(shares, quote, funding, costs)] if side is Side.SELL else []
                if shares == waiting.remaining:
                    self._change(waiting, OrderStatus.FILLED, 0)
                else:
                    self._change(
                        waiting, OrderStatus.CUT, 0, f"cash covered {shares} of {waiting.remaining} shares"
                    )
        return fills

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


def _fill_price(order: Order, session: MarketView, settings: FundSettings) -> Decimal | None:
    identity = order.security_id
    idle = session.is_holiday(identity) or session.has_no_volume(identity)
    if idle or not session.is_tradable(identity) or session.fx(settings.currency).doubt(identity):
        return None
    return session.close(identity)


def _paper_fill(
    order: Order, shares: int, cost: TradeCost, session: MarketView, settings: FundSettings
) -> Fill:
    commission, fees = cost.charged
    return Fill(
        fill_id=f"{order.order_id}-paper",
        order_id=order.order_id,
        date=session.day,
        security_id=order.security_id,
        side=order.side,
        shares=shares,
        price=cost.price,
        commission=commission,
        fees=fees,
        fx_rate=None if settings.keep_balances else cost.fx_rate,
    )
