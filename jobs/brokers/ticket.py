"""The ticket: a rebalance as plain text, for the person who approves or sends it."""

import textwrap
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial

from jobs.text import align, printable
from schemas.limits import amount, describe, is_screen
from schemas.money import ZERO, Money, book_decimals, cents
from schemas.orders import Finding, Order, Rebalance, Side

WIDTH = 100


def ticket(rebalance: Rebalance, currency: str, conversions: Sequence[tuple[Money, Money]] = ()) -> str:
    """Why the fund trades, what it trades, what that costs, and what it does for the risk."""
    # What needs attention comes before the orders, which may run to many pages.
    missed = [finding for finding in rebalance.findings if not finding.passed]
    sections = [
        _heading(rebalance),
        _bullets("Limits not met", [f"{_limit(finding)}: {finding.cause}" for finding in missed]),
        _bullets("Notes", rebalance.notes),
        align(list(_summary(rebalance, currency)), left=1),
        _orders(rebalance, currency),
        _bullets("Conversions", [_conversion(*each) for each in conversions]),
        _motives(rebalance.orders),
        _bullets(
            "Limits met",
            [_met(finding) for finding in rebalance.findings if finding.passed],
        ),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _heading(rebalance: Rebalance) -> list[str]:
    fund, reason = printable(rebalance.fund), rebalance.reason.replace("_", " ")
    return [
        f"Fund {fund}: decided at the close of {rebalance.date}, to trade on {rebalance.trade_days}",
        f"Reason: {reason}. Outcome: {rebalance.outcome}.",
        *textwrap.wrap(printable(rebalance.explanation), WIDTH),
    ]


def _summary(rebalance: Rebalance, currency: str) -> Iterator[tuple[str, str]]:
    orders, nav, costs = rebalance.orders, rebalance.nav, rebalance.estimated_costs
    money = partial(_money, decimals=book_decimals(currency))
    yield f"NAV ({currency})", money(nav)
    for label, side in (("Sales", Side.SELL), ("Purchases", Side.BUY)):
        values = [order.value for order in orders if order.side is side]
        yield f"{label} ({len(values)})", money(sum(values, ZERO))
    yield "Commission", money(sum((order.estimated_commission for order in orders), ZERO))
    yield "Fees and taxes", money(sum((order.estimated_fees for order in orders), ZERO))
    yield "Slippage", money(sum((order.estimated_slippage for order in orders), ZERO))
    yield "Estimated costs" + (f" ({10_000 * costs / nav:.1f} bp of NAV)" if nav > 0 else ""), money(costs)
    yield "Change in cash", money(-sum((order.side.sign * order.value for order in orders), costs))
    if rebalance.holdings is not None:
        yield "Holdings afterwards", str(rebalance.holdings)
    fractions = {
        "Turnover, one-way": rebalance.turnover,
        "Predicted tracking error before": rebalance.predicted_before,
        "Predicted tracking error after": rebalance.predicted_after,
        "Granularity error": rebalance.granularity_error,
    }
    yield from ((label, f"{fraction:.2%}") for label, fraction in fractions.items() if fraction is not None)


def _orders(rebalance: Rebalance, currency: str) -> list[str]:
    orders = rebalance.orders
    if not orders:
        return ["No orders."]
    abroad = any(order.trade_date or order.currency not in (None, currency) for order in orders)
    rows = [
        (
            order.side,
            order.symbol,
            order.order_id,
            f"{order.shares:,}",
            _money(order.reference_price) if order.reference_price >= 1 else f"{order.reference_price:.4f}",
            _money(order.value, order.decimals),
            _money(order.estimated_costs, order.decimals),
            *([order.currency or "", order.exchange or "", str(rebalance.trade_date_of(order))] * abroad),
        )
        for order in orders
    ]
    header = ("Side", "Symbol", "Order", "Shares", "Price", "Value", "Costs")
    return align([(*header, *("Price in", "Exchange", "Trades on") * abroad), *rows], left=3)


def _motives(orders: Sequence[Order]) -> list[str]:
    def weights(order: Order) -> list[str]:
        after, index = order.weight_after, order.index_weight
        active = "" if after is None or index is None else f"{after - index:+.2%}"
        return [*("" if w is None else f"{w:.2%}" for w in (order.weight_before, after, index)), active]

    rows = [(order.symbol, order.motive, *weights(order)) for order in orders if order.motive]
    return align([("Symbol", "Why", "Before", "After", "Index", "Active"), *rows], left=2) if rows else []


def _limit(finding: Finding) -> str:
    return describe(finding.rule, finding.subject, finding.value, finding.limit)


def _met(finding: Finding) -> str:
    if is_screen(finding.rule):
        return f"{finding.rule}: no name that it bars is held"
    return f"{_limit(finding)}, with {amount(finding.rule, abs(finding.limit - finding.value))} to spare"


def _bullets(title: str, items: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(WIDTH, initial_indent="  * ", subsequent_indent="    ")
    return [title, *(wrapper.fill(printable(item)) for item in items)] if items else []


def _conversion(bought: Money, cost: Money) -> str:
    return f"buy {bought} for about {cost}" if bought.amount > 0 else f"sell {-bought} for about {-cost}"


def _money(amount: Decimal, decimals: int = 2) -> str:
    return f"{cents(amount, decimals):,}"
