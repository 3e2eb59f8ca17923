"""The gate. Every order passes it when it is decided, and again at the moment it leaves.

It judges by what is known then, and shares no code with the design, the rounding or their checks. A list of
orders passes whole or not at all, since its purchases may rest on its sales.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from math import floor

from schemas.books import Position
from schemas.market import Action, ActionType
from schemas.money import ZERO, exact
from schemas.orders import Order, Reason, Rebalance, Side
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.books.actions import scale
from service.trading.funding import later_than

PRICE_TOLERANCE = Decimal("0.001")
"""A correction of a close below this share of it is no reason to lose a day."""
RATE_TOLERANCE = Decimal("0.005")
"""A rate that was carried over a day is rarely further than this from the one that follows it."""
NAV_TOLERANCE = Decimal("0.01")


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How securities will trade on the trade date."""

    symbols: Mapping[int, str] = field(default_factory=dict)
    actions: Sequence[Action] = ()
    """Those that take effect by each order's own, and are not booked."""
    lot_sizes: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """What is known when orders are about to leave. The defaults say that nothing has changed."""

    account: Account
    """Without the orders that are being judged."""
    newest_close: date | None = None
    yet_to_close: frozenset[str] = frozenset()
    """The exchanges that close hours after any whose prices of that day are stored."""
    nav: Decimal | None = None
    """The NAV that the orders were sized on, as it is known now."""
    closes: Mapping[int, Decimal | None] = field(default_factory=dict)
    """Each security's close at the decision as it is stored now; None if it is held back."""
    rates: Mapping[int, Decimal | None] = field(default_factory=dict)
    """The same for what turns it into the fund's currency."""
    relisted: Mapping[int, str] = field(default_factory=dict)
    """How a security's market or unit on its trade date differs from its order's."""
    unnamed: frozenset[int] = frozenset()
    """Securities that had a symbol at the broker, and have none under their new ticker."""
    terms: Terms = Terms()
    new_breaks: Sequence[str] = ()
    """What the broker has disputed since the decision."""
    restated: frozenset[int] = frozenset()
    """Securities whose shares have been restated since the decision."""
    breaches: Sequence[str] = ()
    """What the orders would do to the limits, now that those or the securities' attributes have changed."""


@dataclass(frozen=True, kw_only=True)
class Refusal:
    rule: str
    """Names its entry in the runbook."""
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause} [{self.rule}]: {self.remedy}"


@dataclass(frozen=True, kw_only=True)
class Clearance:
    orders: tuple[Order, ...]
    """In the tickers and shares of the trade date."""
    notes: tuple[str, ...]
    refusals: tuple[Refusal, ...]

    def applied_to(self, rebalance: Rebalance) -> Rebalance:
        return replace(rebalance, orders=self.orders, notes=(*rebalance.notes, *self.notes))

    @property
    def explanation(self) -> str:
        """The first refusal under each rule."""
        rules: dict[str, list[Refusal]] = {}
        for refusal in self.refusals:
            rules.setdefault(refusal.rule, []).append(refusal)
        return "; ".join(
            str(replace(first, cause=f"{first.cause} (and {len(rest)} more like it)") if rest else first)
            for first, *rest in rules.values()
        )


def gate(rebalance: Rebalance, known: Knowledge, settings: FundSettings) -> Clearance:
    """The orders as they must be sent, and every reason why they must not be."""
    sent, notes = restate(rebalance.orders, known.terms, known.account.positions)
    fund = rebalance.fund
    again = f"use `trackline orders cancel {fund} --unsent`, then `trackline orders request {fund}`"
    refusals = (
        *_stale(rebalance, known),
        *(refusal for order in rebalance.orders for refusal in _name(order, known, settings, again)),
        *_books(rebalance, known, again),
        *(Refusal(rule="limits", cause=cause, remedy=again) for cause in known.breaches),
        *_cash(rebalance, known.account, settings, again),
        *_backstop(rebalance, known.account, settings),
    )
    return Clearance(orders=sent, notes=notes, refusals=refusals)


def restate(
    orders: Sequence[Order], terms: Terms, positions: Mapping[int, Position]
) -> tuple[tuple[Order, ...], tuple[str, ...]]:
    """A rename changes an order's ticker, and a split its shares and price, or leaves nothing of it."""
    sent, notes = [], []
    for order in orders:
        identity = order.security_id
        if (symbol := terms.symbols.get(identity, order.symbol)) != order.symbol:
            notes.append(f"{order.symbol} trades as {symbol}, after a change of ticker")
            order = replace(order, symbol=symbol)
        for action in terms.actions:
            if action.security_id == identity and action.type is ActionType.SPLIT and action.ratio:
                shares = floor(order.shares * action.ratio)
                held = positions[identity].shares if identity in positions else 0
                if order.side is Side.BUY or order.shares < held:
                    shares -= shares % terms.lot_sizes.get(identity, 1)
                notes.append(
                    f"{symbol} splits {action.ratio} for 1 on {action.date}, "
                    f"so {order.shares:,} shares become {shares:,}"
                )
                order = replace(
                    order, shares=shares, reference_price=scale(order.reference_price, 1 / action.ratio)
                )
        sent += [order] if order.shares else []
    return tuple(sent), tuple(notes)


def _stale(rebalance: Rebalance, known: Knowledge) -> Iterator[Refusal]:
    newest = known.newest_close or date.min
    days = {(rebalance.trade_date_of(order), order.exchange) for order in rebalance.orders}
    past = [
        day
        for day, exchange in days or [(rebalance.trade_date, None)]
        if day < newest or (day == newest and exchange not in known.yet_to_close)
    ]
    if past:
        yield Refusal(
            rule="stale",
            cause=f"they were to trade on {min(past)}, and the close of {newest} is stored",
            remedy=f"use `trackline run`, then if need be `trackline orders resend {rebalance.fund}`",
        )


def _name(order: Order, known: Knowledge, settings: FundSettings, again: str) -> Iterator[Refusal]:
    identity, strategy = order.security_id, settings.strategy
    symbol, held = known.terms.symbols.get(identity, order.symbol), known.account.held(identity)
    close = known.closes.get(identity, order.reference_price)

    def refusal(rule: str, cause: str, remedy: str = again) -> Refusal:
        return Refusal(rule=rule, cause=f"{order.order_id} {cause}", remedy=remedy)

    if cause := known.account.frozen.get(identity):
        yield refusal("frozen", f"trades {symbol}, which has {cause}", "clear that, or cancel this order")
    if order.side is Side.BUY and symbol.upper() in map(str.upper, strategy.exclude):
        yield refusal("excluded", f"buys {symbol}, which is in strategy.exclude", "cancel this order")
    if symbol.upper() in map(str.upper, strategy.do_not_trade):
        yield refusal("excluded", f"trades {symbol}, which is in strategy.do_not_trade", "cancel this order")
    if close is None:
        remedy = "settle that with `trackline quarantine`, or cancel this order"
        yield refusal("price", f"was sized on a close of {symbol} that is now in doubt", remedy)
    elif abs(close / order.reference_price - 1) > PRICE_TOLERANCE:
        yield refusal(
            "price", f"was sized at {order.reference_price:f}, and {symbol}'s close is now {close:f}"
        )
    if (rate := known.rates.get(identity, order.rate)) is None:
        remedy = "load the rate, settle it with `trackline quarantine`, or cancel this order"
        yield refusal("rate", f"was sized on a rate for {order.currency} that is now in doubt", remedy)
    elif abs(rate / order.rate - 1) > RATE_TOLERANCE:
        yield refusal(
            "rate", f"took one of {symbol}'s quotes to be worth {order.rate:.6g}, and not {rate:.6g}"
        )
    if change := known.relisted.get(identity):
        yield refusal("listing", f"was made for {symbol} {change}", f"cancel this order, or {again}")
    if identity in known.unnamed:
        cause = f"trades {symbol}, which has had no broker_symbol since its ticker changed"
        yield refusal("listing", cause, "give it one in a securities file, or cancel this order")
    if order.side is Side.SELL and order.shares > held:
        yield refusal("holdings", f"sells {order.shares} {symbol}, and the fund holds {held}")
    elif identity in known.restated:
        yield refusal("holdings", f"was sized before a restatement of the shares in {symbol}")


def _books(rebalance: Rebalance, known: Knowledge, again: str) -> Iterator[Refusal]:
    if known.new_breaks:
        yield Refusal(
            rule="break",
            cause=f"a reconciliation break has opened since the decision, in {', '.join(known.new_breaks)}",
            remedy=f"see `trackline reconcile {rebalance.fund}`, and load what is missing or adjust",
        )
    buying = any(order.side is Side.BUY for order in rebalance.orders)
    if known.account.winding_up:
        if buying:
            yield Refusal(rule="books", cause="they buy, and the fund is redeemed in full", remedy=again)
    elif rebalance.reason is Reason.FULL_REDEMPTION:
        yield Refusal(rule="books", cause="the full redemption has been undone", remedy=again)
    elif (
        rebalance.reason.cash_only and rebalance.orders and not buying and _needless(rebalance, known.account)
    ):
        yield Refusal(rule="books", cause="they sell for cash that is no longer needed", remedy=again)
    elif known.nav is not None:
        # Purchases are too large for a fund that has shrunk, and sales needless in one that has grown.
        change = rebalance.nav - known.nav if buying else known.nav - rebalance.nav
        if change > NAV_TOLERANCE * abs(rebalance.nav):
            cause = (
                f"they were sized before a restatement or flow: NAV was {rebalance.nav:,}, not {known.nav:,}"
            )
            yield Refusal(rule="books", cause=cause, remedy=again)


def _needless(rebalance: Rebalance, account: Account) -> bool:
    """Whether sales were sized for an overdraft that has since gone, or shrunk."""
    shrunk_by = (rebalance.overdraft or ZERO) - account.overdraft
    return account.overdraft < 0 or shrunk_by > NAV_TOLERANCE * abs(rebalance.nav)


def _cash(rebalance: Rebalance, account: Account, settings: FundSettings, again: str) -> Iterator[Refusal]:
    """Purchases may spend their own list's sales and the cash that is certain, and leave no overdraft."""
    orders, funding, available = rebalance.orders, settings.orders.funding, account.cash_for_purchases

    def day_of(order: Order) -> date:
        when = funding.due if order.side is Side.BUY else funding.arrives
        return when(rebalance.trade_date_of(order), order.settle_date)

    due = sorted({day_of(order) for order in orders if order.side is Side.BUY})
    if due and (shortfall := sum(order.outlay for order in orders) - available) > 0:
        cause = f"the purchases exceed cash that is free and certain, plus the sales, by {shortfall:,}"
        yield Refusal(rule="cash", cause=cause, remedy=again)
        return
    for day in due:
        spent = sum(order.outlay for order in orders if day_of(order) <= day)
        if (shortfall := spent - available + later_than(day, account.receipts)) > 0:
            cause = f"the purchases that are due by {day} need {shortfall:,} that comes only later"
            yield Refusal(rule="cash", cause=cause, remedy=again)


def _backstop(rebalance: Rebalance, account: Account, settings: FundSettings) -> Iterator[Refusal]:
    limits, orders = settings.orders, rebalance.orders
    # A redemption shrinks NAV before the sales that pay for it.
    size = max(account.nav, sum(position.value for position in account.positions.values()))
    for order in orders:
        share = limits.max_order or (1 if order.side is Side.BUY else None)
        if share and order.value > exact(share) * size:
            yield Refusal(
                rule="backstop",
                cause=f"{order.order_id} is for {order.value:,}, over {share:.1%} of the fund's {size:,}",
                remedy="check the prices and NAV, and raise orders.max_order if the order is right",
            )
    net = sum(order.side.sign * order.value for order in orders)
    if net > exact(limits.max_net_purchases) * max(account.nav, ZERO):
        yield Refusal(
            rule="backstop",
            cause=f"net purchases of {net:,} are over {limits.max_net_purchases:.1%} of NAV, {account.nav:,}",
            remedy="check the cash, and raise orders.max_net_purchases if the orders are right",
        )
