"""Making orders, and the two lists that need no design: sell everything, and send again what did not fill."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TypeAlias

from schemas.market import Quote
from schemas.money import ZERO, book_decimals
from schemas.orders import Order, Outcome, Rebalance, Side
from schemas.settings.fund import FundSettings
from schemas.settings.trading import CostSettings
from service.fund.account import Account
from service.fund.pro_forma import cannot_trade
from service.market.view import MarketView
from service.trading.costs import trade_cost
from service.trading.funding import affordable, funded_in_time, proceeds

Trade: TypeAlias = tuple[int, int, Quote]
"""A security, signed shares, and its quote."""


def make_orders(
    decision: Rebalance, trades: Iterable[Trade], view: MarketView, costs: CostSettings
) -> tuple[Order, ...]:
    """Sales first, then by symbol."""
    orders = []
    in_order = sorted(trades, key=lambda trade: (trade[1] > 0, view.symbol(trade[0])))
    for number, (identity, shares, quote) in enumerate(in_order, 1):
        security, side = view.security(identity), Side.BUY if shares > 0 else Side.SELL
        cost, venue = trade_cost(costs, side, abs(shares), quote), quote.venue
        orders.append(
            Order(
                order_id=f"{decision.fund}-{view.day:%Y%m%d}-{number:04}",
                date=view.day,
                security_id=identity,
                symbol=view.symbol(identity),
                name=security.name,
                isin=security.isin,
                side=side,
                shares=abs(shares),
                reference_price=quote.price,
                estimated_commission=cost.commission,
                estimated_fees=cost.fees,
                estimated_slippage=cost.slippage,
                exchange=venue.exchange,
                currency=venue.unit,
                rate=venue.rate,
                decimals=book_decimals(venue.fund_currency),
                priced_on=view.last_session(identity) if view.is_holiday(identity) else None,
                trade_date=None if venue.trade_date == decision.trade_date else venue.trade_date,
                settle_date=venue.settle_date,
            )
        )
    return tuple(orders)


def funded(
    trades: Sequence[Trade], account: Account, view: MarketView, settings: FundSettings
) -> tuple[list[Trade], Decimal]:
    """The trades, less the purchases whose cash comes too late for them; and what those are worth."""
    funding, costs = settings.orders.funding, settings.costs
    sales, buys = [trade for trade in trades if trade[1] < 0], [trade for trade in trades if trade[1] > 0]
    raised = [proceeds(-shares, quote, funding, costs) for _, shares, quote in sales] if buys else []
    cash = account.cash_for_purchases - account.reserve(settings) + sum(receipt.amount for receipt in raised)
    lots = [view.security(identity).lot_size for identity, _, _ in buys]
    wanted, quotes = [buy[1] for buy in buys], [buy[2] for buy in buys]
    covered = funded_in_time(wanted, lots, quotes, cash, [*account.receipts, *raised], funding, costs)
    kept, waiting = [], ZERO
    for (identity, whole, quote), shares in zip(buys, covered, strict=True):
        if shares < whole and shares * quote.share_value < settings.orders.min_order_value:
            shares = 0
        kept += [(identity, shares, quote)] if shares else []
        waiting += (whole - shares) * quote.share_value
    return [*sales, *kept], account.fx.round(waiting)


def waiting_note(amount: Decimal) -> tuple[str, ...]:
    return (f"purchases of {amount:,} wait for cash that will not have come in time",) if amount else ()


def wind_up(
    decision: Rebalance, account: Account, view: MarketView, settings: FundSettings
) -> Rebalance | None:
    """Sell whatever can trade, if the fund is redeemed in full or redemptions leave nothing even then."""
    if not account.winding_up and account.overdraft < 0:
        return None
    shares = {identity: position.shares for identity, position in account.positions.items()}
    for order in (waiting.order for waiting in account.open_orders):
        shares[order.security_id] = shares.get(order.security_id, 0) + order.side.sign * order.shares
    prices = {w.order.security_id: w.order.reference_price for w in account.open_orders}
    prices |= {identity: position.price for identity, position in account.positions.items()}
    sales = [
        (key, -count, view.quote(key, prices[key], settings.currency))
        for key, count in shares.items()
        if count > 0
    ]
    raised = sum(trade_cost(settings.costs, Side.SELL, -count, quote).cash for _, count, quote in sales)
    if not account.winding_up and raised > account.overdraft:
        return None

    stuck = {key: cause for key in account.positions if (cause := obstacle(key, account, view, settings))}
    possible = [sale for sale in sales if sale[0] in account.positions and sale[0] not in stuck]
    orders = make_orders(decision, possible, view, settings.costs)
    return replace(
        decision,
        outcome=Outcome.ISSUED if orders else Outcome.SKIPPED,
        explanation=f"{decision.explanation} Nothing is left to invest, so every holding is sold.",
        orders=orders,
        holdings=len(sales) - len(orders),
        notes=(
            *decision.notes,
            *sorted(f"{view.symbol(key)} is not sold: it has {stuck[key]}" for key in stuck),
        ),
    )


def resend(
    decision: Rebalance, unfilled: Sequence[Order], account: Account, view: MarketView, settings: FundSettings
) -> Rebalance:
    """The same shares at today's prices, as far as holdings, cash and the settings still allow."""
    notes, trades = [], []
    excluded = {symbol.upper() for symbol in settings.strategy.exclude}
    for order in unfilled:
        identity, symbol = order.security_id, view.symbol(order.security_id)
        cause = obstacle(identity, account, view, settings)
        if order.side is Side.BUY and symbol.upper() in excluded:
            cause = "been excluded"
        shares = order.shares if order.side is Side.BUY else min(order.shares, account.held(identity))
        if order.side is Side.BUY or shares < account.held(identity):
            shares -= shares % view.security(identity).lot_size
        if cause or not shares:
            notes.append(f"{symbol} is left out: it has {cause or 'no whole lot left to trade'}")
        else:
            trades.append(
                (
                    identity,
                    order.side.sign * shares,
                    view.quote(identity, view.close(identity) or ZERO, settings.currency),
                )
            )

    sent, buys = [trade for trade in trades if trade[1] < 0], [trade for trade in trades if trade[1] > 0]
    cash: Decimal = account.cash_for_purchases - account.reserve(settings)
    cash += sum(trade_cost(settings.costs, Side.SELL, -shares, quote).cash for _, shares, quote in sent)
    lots = [view.security(identity).lot_size for identity, _, _ in buys]
    covered = affordable([buy[1] for buy in buys], lots, [buy[2] for buy in buys], cash, settings.costs)
    for (identity, wanted, quote), shares in zip(buys, covered, strict=True):
        sent += [(identity, shares, quote)] if shares else []
        if shares < wanted:
            notes.append(
                f"cash covers {shares:,} of the {wanted:,} {view.symbol(identity)} that did not fill"
            )
    sent, waiting = funded(sent, account, view, settings)
    orders = make_orders(decision, sent, view, settings.costs)
    return replace(
        decision,
        orders=orders,
        notes=(*decision.notes, *notes, *waiting_note(waiting)),
        turnover=float(sum(order.value for order in orders) / account.nav) / 2 if account.nav > 0 else None,
    )


def obstacle(identity: int, account: Account, view: MarketView, settings: FundSettings) -> str | None:
    """What keeps a security from trading today, as something that it has."""
    if view.symbol(identity).upper() in map(str.upper, settings.strategy.do_not_trade):
        return "an entry in strategy.do_not_trade"
    return cannot_trade(identity, account, view)
