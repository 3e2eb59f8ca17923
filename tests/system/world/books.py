"""The broker's bookkeeping, which shares nothing with the product's."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from tests.system.world.market import DAYS, money


@dataclass
class Books:
    cash: Decimal
    shares: Counter = field(default_factory=Counter)
    shorts: list = field(default_factory=list)
    """Each day and company that closed with fewer shares than none."""

    def by_ticker(self, day):
        return {company.tickers[day]: shares for company, shares in self.shares.items() if shares}


def add_up(world, through, executions, payments, actions=None):
    """The account at that day's close. A bust or a correction counts from the day of its trade."""
    books, traded, cash = Books(world.settings.cash), defaultdict(list), defaultdict(Decimal)
    for execution in executions:
        traded[execution.day].append(execution)
    for payment in payments:
        cash[payment.day] += payment.amount
    for day in DAYS[: DAYS.index(through) + 1]:
        for action in world.market.actions[day]:
            if actions is None or action in actions:
                paid = action.pay_day or day
                own = _apply(world, action, books.shares, Decimal("0.01") if action.company.abroad else 1)
                cash[paid] += money(own * world.pound.true[paid]) if action.company.abroad else own
        for execution in traded[day]:
            books.shares[execution.company] += execution.ticket.sign * execution.shares
            books.cash -= execution.outlay
        books.cash += cash[day]
        books.shorts += [(day, company) for company, shares in books.shares.items() if shares < 0]
    return books


def _apply(world, action, shares, unit):
    """Change the shares, and return the cash that the action brings, in its own currency."""
    held = shares[action.company]
    cash = money(held * (action.cash or 0) * unit)
    if action.kind == "dividend":
        return cash - money(cash * world.settings.withholding)
    if action.kind == "rights":  # The broker sells them for what they are worth.
        offered = Decimal(held * action.ratio.numerator) / action.ratio.denominator
        return money(offered * unit * (action.company.closes[action.day] - action.price))
    if action.kind in ("split", "merger", "delisting"):
        shares[action.company] = 0
    if action.ratio:
        into = action.acquirer or action.company
        whole, part = divmod(held * action.ratio.numerator, action.ratio.denominator)
        shares[into] += whole
        cash += money(into.closes[action.day] * unit * part / action.ratio.denominator)
    return cash
