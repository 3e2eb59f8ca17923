"""How much of a list of purchases the cash covers, and by when."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from math import floor
from typing import NamedTuple

from schemas.books import Entry
from schemas.market import Quote
from schemas.money import ZERO
from schemas.orders import Side
from schemas.settings.trading import CostSettings, Funding
from service.trading.costs import trade_cost


class Receipt(NamedTuple):
    """Cash that is counted already, and that can pay only for what falls due from a later day."""

    day: date
    amount: Decimal


def later_than(day: date, receipts: Iterable[Receipt]) -> Decimal:
    return sum((receipt.amount for receipt in receipts if receipt.day > day), ZERO)


def unsettled_proceeds(settling: Iterable[Entry], funding: Funding) -> list[Receipt]:
    """What the booked sales bring, where a fund must wait for them to settle."""
    trades: dict[tuple[date, int | None], Decimal] = defaultdict(Decimal)
    for entry in settling if funding is not Funding.TRADE_DATE else ():
        trades[entry.settle_date or entry.date, entry.security_id] += entry.cash
    return [Receipt(day, amount) for (day, _), amount in trades.items() if amount > 0]


def proceeds(shares: int, quote: Quote, funding: Funding, costs: CostSettings) -> Receipt:
    venue = quote.venue
    day = funding.arrives(venue.trade_date or date.max, venue.settle_date)
    return Receipt(day, trade_cost(costs, Side.SELL, shares, quote).cash)


def funded_in_time(
    wanted: Sequence[int],
    lots: Sequence[int],
    quotes: Sequence[Quote],
    cash: Decimal,
    receipts: Sequence[Receipt],
    funding: Funding,
    costs: CostSettings,
) -> list[int]:
    """Cut the purchases that `cash` covers only with receipts that come too late for them."""
    shares, dues = (
        list(wanted),
        [funding.due(q.venue.trade_date or date.max, q.venue.settle_date) for q in quotes],
    )
    for due in sorted(set(dues)):
        if (late := later_than(due, receipts)) <= 0:
            break
        own = [index for index, day in enumerate(dues) if day == due]
        covered = affordable(
            [wanted[i] for i in own], [lots[i] for i in own], [quotes[i] for i in own], cash - late, costs
        )
        for index, count in zip(own, covered, strict=True):
            shares[index] = count
            cash += trade_cost(costs, Side.BUY, count, quotes[index]).cash if count else ZERO
    return shares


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
