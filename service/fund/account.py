"""What a fund has to decide with at one close: its books, and what is known beyond them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from math import prod
from typing import Self

from schemas.books import Books, Entry, OpenOrder, Pending, Position
from schemas.market import ENDINGS, PAYOUTS, Action, ActionType
from schemas.money import ONE, ZERO, exact
from schemas.orders import Side
from schemas.settings.fund import FundSettings
from service.market.listings.fx import AT_HOME, Fx
from service.trading.funding import Receipt, unsettled_proceeds

Prices = Callable[[int], Decimal | None]

LARGE_PAYOUT = Decimal("0.1")
"""As a share of the price."""


@dataclass(frozen=True, kw_only=True)
class Account:
    benchmark_id: int
    nav: Decimal
    cash: Decimal
    """Less the fees that are owed. Dividends to come cannot be spent yet."""
    positions: Mapping[int, Position] = field(default_factory=dict)
    open_orders: tuple[OpenOrder, ...] = ()
    frozen: Mapping[int, str] = field(default_factory=dict)
    """The securities that must not trade whatever their price, each with the cause."""
    doubtful_cash: Decimal = ZERO
    """Cash in the books that may be gone, or is about to leave."""
    denied_outlay: Decimal = ZERO
    """What the books have in shares that the broker lacks or may have sold. No others are sold for it."""
    expected_flow: Decimal = ZERO
    """The flows of the trade date, if the fund trades ahead of them. NAV and cash include them."""
    winding_up: bool = False
    receipts: tuple[Receipt, ...] = ()
    """The part of the cash for purchases that has yet to arrive."""
    fx: Fx = field(default=AT_HOME, compare=False)

    @classmethod
    def of(
        cls,
        books: Books,
        pending: Pending,
        settings: FundSettings,
        trade_date: date,
        close: Prices,
        fx: Fx = AT_HOME,
    ) -> Self:
        valuation, positions = books.valuation, books.positions
        assert valuation is not None

        def price(identity: int) -> Decimal | None:
            return positions[identity].price if identity in positions else close(identity)

        due = sum((flow.cash for flow in pending.flows if flow.date <= trade_date), ZERO)
        # An exchange that reopens later takes its purchases' cash after those days' redemptions.
        last_trade_date = max(pending.trade_dates.values(), default=trade_date)
        later = sum((flow.cash for flow in pending.flows if trade_date < flow.date <= last_trade_date), ZERO)
        expected = due if settings.triggers.flows else ZERO
        orders, funding = tuple(_open_orders(books, pending, price, fx)), settings.orders.funding
        sales = (w.order for w in orders if w.order.side is Side.SELL and not w.unsettled)
        receipts = (
            *unsettled_proceeds(books.settling, funding),
            *(Receipt(funding.arrives(o.trade_date or o.date, o.settle_date), o.value) for o in sales),
            Receipt(trade_date, max(expected, ZERO)),
        )
        unconverted = {
            key: cause for key, held in positions.items() if held.currency and (cause := fx.doubt(key))
        }
        return cls(
            benchmark_id=valuation.benchmark_id,
            nav=valuation.nav + expected,
            cash=valuation.cash - fees_owed(books.unpaid) + expected,
            positions=positions,
            open_orders=orders,
            frozen=unconverted | dict(_frozen(orders, pending, trade_date, price, fx)),
            doubtful_cash=_doubtful_cash(pending, price, fx) + max(expected - due, ZERO) - min(later, ZERO),
            denied_outlay=_denied_outlay(pending, price, fx),
            expected_flow=expected,
            winding_up=(pending.full_redemption or date.max) <= trade_date,
            receipts=tuple(receipt for receipt in receipts if receipt.amount),
            fx=fx,
        )

    def reserve(self, settings: FundSettings) -> Decimal:
        """The cash to leave uninvested."""
        return self.fx.round(self.nav * exact(settings.orders.cash_buffer))

    def held(self, security_id: int) -> int:
        return self.positions[security_id].shares if security_id in self.positions else 0

    @property
    def committed_cash(self) -> Decimal:
        """What the open purchases take."""
        return _outlay(waiting for waiting in self.open_orders if waiting.order.side is Side.BUY)

    @property
    def cash_after_orders(self) -> Decimal:
        """The cash once the open orders have traded, so that what they raise is not raised again.

        A purchase that is not at the broker is left out: it is cut or refused if cash does not cover it.
        """
        return self.cash - _outlay(w for w in self.open_orders if w.unsettled or w.order.side is Side.SELL)

    @property
    def overdraft(self) -> Decimal:
        """The cash that sales must raise for certain; negative if there is none."""
        return -self.cash_after_orders - self.denied_outlay

    @property
    def spendable_cash(self) -> Decimal:
        """The cash that is there even if every unsettled purchase traded, and no unsettled sale did."""
        sales = (w for w in self.open_orders if w.order.side is Side.SELL and not w.unsettled)
        return self.cash - self.committed_cash - _outlay(sales) - self.doubtful_cash

    @property
    def cash_for_purchases(self) -> Decimal:
        """What new purchases may take beyond their own list's sales. If negative, those must cover it too."""
        return min(max(self.spendable_cash, ZERO), -self.overdraft)


def fees_owed(unpaid: Iterable[Entry]) -> Decimal:
    """What falls due on any day beyond what comes in on that day."""
    due: dict[date | None, Decimal] = defaultdict(Decimal)
    for entry in unpaid:
        due[entry.pay_date] += entry.cash
    return -sum((min(amount, ZERO) for amount in due.values()), ZERO)


def _outlay(orders: Iterable[OpenOrder]) -> Decimal:
    """The costs of an order that is not at the broker are those of the day it trades, and are left out."""
    return sum((w.order.outlay if w.unsettled else w.order.side.sign * w.order.value for w in orders), ZERO)


def _open_orders(books: Books, pending: Pending, price: Prices, fx: Fx) -> Iterator[OpenOrder]:
    """Each as what is left of it: at its own price if it may have traded, else at today's."""
    known = pending.closed | {waiting.order.order_id for waiting in pending.unsettled}
    for waiting in books.open_orders:
        if waiting.order.order_id not in known:
            order = waiting.as_it_stands
            today = price(order.security_id) or order.reference_price
            yield replace(waiting, order=replace(order, reference_price=today, rate=fx.of(order.security_id)))
    for waiting in pending.unsettled:
        order, held = waiting.order, books.positions.get(waiting.order.security_id)
        # A merger or an adjustment may have taken the shares, and with them what their sale would bring.
        shares = order.shares if order.side is Side.BUY else min(order.shares, held.shares if held else 0)
        yield replace(waiting, order=replace(order, shares=shares), remaining=shares)


def _frozen(
    orders: Iterable[OpenOrder], pending: Pending, trade_date: date, price: Prices, fx: Fx
) -> Iterator[tuple[int, str]]:
    """Of two causes for one security, the later is the one to tell."""
    for action in pending.actions:
        if action.date <= pending.trade_dates.get(action.security_id, trade_date) and _outdates_the_close(
            action, pending.actions, price(action.security_id), fx
        ):
            name = "rights issue" if action.type is ActionType.RIGHTS else action.type.replace("_", " ")
            yield action.security_id, f"a {name} due on {action.date}"
    yield from ((identity, "an action in doubt") for identity in pending.disputed)
    for action in pending.conversions:
        if action.into_id:
            yield action.into_id, f"shares from the {action.type} of a holding that is in doubt"
    for waiting in orders:
        yield waiting.order.security_id, "an unsettled order" if waiting.unsettled else "an order still open"
    yield from ((t.security_id, "a fill that is not booked") for t in pending.held_trades if t.security_id)
    yield from ((gap.security_id, "a reconciliation break") for gap in pending.breaks if gap.security_id)


def _outdates_the_close(action: Action, others: Iterable[Action], close: Decimal | None, fx: Fx) -> bool:
    """Whether the last close then says little of what an order would buy. A split only restates the order."""
    if action.type not in PAYOUTS:
        return action.type is not ActionType.SPLIT
    splits = (
        each for each in others if each.security_id == action.security_id and each.type is ActionType.SPLIT
    )
    per_share = float(action.cash or 0) * prod(float(split.ratio or 1) for split in splits)
    if action.currency:
        per_share *= float((fx.worth(action.currency) or ONE) / _rate(action.security_id, fx))
    return close is not None and per_share >= close * LARGE_PAYOUT


def _doubtful_cash(pending: Pending, price: Prices, fx: Fx) -> Decimal:
    """A statement shows a purchase that the books lack by its cash, by its shares, or by both."""
    gaps = [
        (gap.books - gap.broker, gap.currency or fx.currency) for gap in pending.breaks if gap.symbol is None
    ]
    missing = sum(amount * (fx.worth(currency) or amount > 0) for amount, currency in gaps)
    bought = _unexplained(pending, Side.BUY, price, fx)
    held = sum(trade.cost * _rate(trade.security_id, fx) for trade in pending.held_trades)
    overpaid = sum(max(-gain, ZERO) for gain in _overtaken_sales(pending))
    return fx.round(max(bought, missing) + pending.price_gap + held + overpaid)


def _denied_outlay(pending: Pending, price: Prices, fx: Fx) -> Decimal:
    """Cash alone proves nothing: the broker may only be slow to pay out a redemption."""
    raised = sum(max(gain, ZERO) for gain in _overtaken_sales(pending))
    return fx.round(_unexplained(pending, Side.SELL, price, fx) + raised)


def _rate(security_id: int | None, fx: Fx) -> Decimal:
    """For an estimate: what the broker reports may be in no known security, or in a currency with no rate."""
    return (fx.worth(fx.unit_of(security_id)) if security_id else None) or ONE


def _overtaken_sales(pending: Pending) -> Iterator[Decimal]:
    """What each unsettled sale may have brought beyond the cash for which the books gave up its shares."""
    paid = {each.security_id: each.cash or ZERO for each in pending.conversions if each.type in ENDINGS}
    for order in (waiting.order for waiting in pending.unsettled):
        if order.side is Side.SELL and order.security_id in paid:
            yield order.value - order.shares * paid[order.security_id] * order.rate


def _unexplained(pending: Pending, side: Side, price: Prices, fx: Fx) -> Decimal:
    """The value of the trades on one side that the breaks in shares point to, beyond the unsettled orders."""
    ordered: Counter[int] = Counter()
    for order in (waiting.order for waiting in pending.unsettled if waiting.order.side is side):
        ordered[order.security_id] += order.shares
    values = (
        max(side.sign * (gap.broker - gap.books) - ordered[gap.security_id], ZERO)
        * (price(gap.security_id) or 0)
        * _rate(gap.security_id, fx)
        for gap in pending.breaks
        if gap.security_id
    )
    return sum(values, ZERO)
