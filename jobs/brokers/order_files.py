"""The files that a rebalance is sent in. Their bytes depend on the arguments alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from jobs.brokers.fix.orders import new_order_messages
from jobs.brokers.interactive_brokers import basket_file, basket_tag
from jobs.brokers.lines import Line
from jobs.brokers.native import conversions_file, order_file
from jobs.brokers.ticket import ticket
from schemas.listings import Listed
from schemas.money import Money
from schemas.orders import Order, Rebalance, Side
from schemas.settings.market import MarketSettings
from schemas.settings.trading import FileSettings
from service.market.listings.ticks import on_tick, tick_table


@dataclass(frozen=True, kw_only=True)
class Routing:
    """What the files need to know of the markets."""

    market: MarketSettings = field(default_factory=MarketSettings)
    listed: Listed | None = None
    broker_symbols: Mapping[str, str] = field(default_factory=dict)
    conversions: Sequence[tuple[Money, Money]] = ()
    """What to buy for the orders, or to sell if negative, each with what that is estimated to cost."""


def render(
    rebalance: Rebalance, files: FileSettings, currency: str, routing: Routing | None = None
) -> dict[str, bytes]:
    """The content of each file, by its name. `currency` is the fund's."""
    stem, routing = rebalance.date.isoformat(), routing or Routing()
    orders = sorted(rebalance.orders, key=lambda order: order.side is Side.BUY)
    lines = [_line(order, rebalance, files, currency, routing) for order in orders]
    detailed = any(line.exchange or line.broker_symbol or line.unit != currency for line in lines)
    contents = {f"{stem}.csv": order_file(lines, currency if detailed else None)}
    if routing.conversions:
        contents[f"{stem}.fx.csv"] = conversions_file(rebalance, routing.conversions)
    if "ticket" in files.formats:
        contents[f"{stem}.txt"] = ticket(rebalance, currency, routing.conversions).encode()
    if "basket" in files.formats:
        contents[f"{stem}.basket.csv"] = basket_file(lines, basket_tag(rebalance.fund, rebalance.date), files)
    if "fix" in files.formats:
        contents[f"{stem}.fix"] = new_order_messages(lines, files)
    return contents


def _line(order: Order, rebalance: Rebalance, files: FileSettings, currency: str, routing: Routing) -> Line:
    listed, trade_date = (
        routing.listed or Listed(default=routing.market.listing),
        rebalance.trade_date_of(order),
    )
    listing, limit = listed.of(order.security_id, trade_date), None
    if files.order_type == "limit":
        worst: Decimal = order.reference_price * (1 + order.side.sign * files.limit_offset)
        limit = on_tick(worst, tick_table(routing.market, listing), upwards=order.side is Side.SELL)
    return Line(
        order=order,
        unit=order.currency or currency,
        trade_date=trade_date,
        limit=limit,
        broker_symbol=routing.broker_symbols.get(order.symbol.upper()),
        exchange=listing.exchange if len(listed.exchanges) > 1 else None,
    )
