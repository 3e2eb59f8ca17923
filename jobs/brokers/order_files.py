"""The files that a rebalance is sent in. Their bytes depend on the rebalance and the settings alone."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from jobs.brokers.fix.orders import new_order_messages
from jobs.brokers.interactive_brokers import basket_file, basket_tag
from jobs.brokers.native import order_file
from jobs.brokers.ticket import ticket
from schemas.money import CENT
from schemas.orders import Order, Rebalance, Side
from schemas.settings.trading import FileSettings

SUB_PENNY = Decimal("0.0001")


def render(rebalance: Rebalance, files: FileSettings, currency: str) -> dict[str, bytes]:
    """The content of each file, by its name."""
    stem = rebalance.date.isoformat()
    orders = sorted(rebalance.orders, key=lambda order: order.side is Side.BUY)
    limits = [_limit_price(order, files) for order in orders]
    contents = {f"{stem}.csv": order_file(orders, rebalance, currency)}
    if "ticket" in files.formats:
        contents[f"{stem}.txt"] = ticket(rebalance, currency).encode()
    if "basket" in files.formats:
        tag = basket_tag(rebalance.fund, rebalance.date)
        contents[f"{stem}.basket.csv"] = basket_file(orders, limits, tag, files, currency)
    if "fix" in files.formats:
        contents[f"{stem}.fix"] = new_order_messages(orders, limits, rebalance.trade_date, files, currency)
    return contents


def _limit_price(order: Order, files: FileSettings) -> Decimal | None:
    """The worst price to accept, rounded in the fund's favour to a price that can be quoted."""
    if files.order_type != "limit":
        return None
    price = order.reference_price * (1 + order.side.sign * files.limit_offset)
    tick = CENT if price >= 1 else SUB_PENNY
    return max(price.quantize(tick, ROUND_FLOOR if order.side is Side.BUY else ROUND_CEILING), tick)
