"""The broker. It knows the fund only by its order files, and keeps the true books."""

import csv
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import count

from tests.system.world.books import add_up
from tests.system.world.dice import Dice
from tests.system.world.market import later, money
from tests.system.world.reports import DIALECTS, Ending, Execution, Statement, Ticket

AMENDING_DAYS = 4


@dataclass(eq=False, kw_only=True)
class Payment:
    """Cash that moves without a trade."""

    day: date
    amount: Decimal
    told: int | None = None


class Broker:
    def __init__(self, world):
        self.world, self.dice, self._numbers = world, Dice(world, "broker"), count(1)
        self.dialect = self.dice.choice(DIALECTS)
        self._statement_rate = self.dice.choice((0.05, 0.15, 0.4))
        self.tickets, self.statements, self.charges = [], [], []
        self._backlog = 0

    @property
    def trades(self):
        return [trade for ticket in self.tickets for trade in ticket.trades]

    @property
    def payments(self):
        return [*self.charges, *self.world.investors.payments]

    def books(self, day=None):
        standing = (trade[-1] for trade in self.trades)
        return add_up(self.world, day or self.world.last_close, standing, self.payments)

    def take_orders(self, folders):
        """Take away each file that has appeared. The judge sees every list as it leaves."""
        for path in sorted(path for folder in folders for path in folder.glob("*/[0-9]*")):
            if path.suffixes == [".csv"]:
                tickets = [self._read(row, path) for row in csv.DictReader(path.read_text().splitlines())]
                for ticket in tickets:
                    self.world.say(f"the broker takes {ticket} for {ticket.trade_date}")
                self.world.judge.orders_leave(tickets)
                self.tickets += tickets
            path.unlink()

    def close(self):
        dice, today = self.dice, self.world.today
        self._backlog = dice.randint(1, 10) if dice.fault("reports the whole day late", 0.2) else 0
        for ticket in self.tickets:
            if (
                ticket.working
                and ticket.trade_date <= today
                and (not ticket.company or ticket.company.trades_on(today))
            ):
                self._work(ticket)
        recent = [t for t in self.trades if t[-1].shares and today <= later(t[0].day, AMENDING_DAYS)]
        if recent and dice.fault("corrects", 0.15):
            self._correct(dice.choice(recent))
        elif recent and dice.fault("busts", 0.12):
            self._amend(dice.choice(recent), shares=0)
        if recent and dice.fault("reports another account", 0.05):
            execution = dice.choice(recent)[0]
            theirs = replace(execution.ticket, account="U999", order_id="")
            self._report(replace(execution, ticket=theirs, number=next(self._numbers), told=None))
        if not self.world.investors.leaving and dice.fault("charges", 0.02):
            self.charges.append(Payment(day=today, amount=money(dice.uniform(-900, 300))))
            self.world.say(f"the broker books {self.charges[-1].amount} of interest and charges")
        if not dice.fault("leaves a short open", 0.5):
            self._undo_shorts()
        if dice.chance(self._statement_rate):
            delay = dice.randint(1, 5) if dice.fault("sends a statement late", 0.2) else 0
            self.send_statement(delay, asked=False)

    def answer(self):
        """Someone has rung, so it puts its own house in order and sends all that it owes."""
        if not self.dice.fault("does not answer", 0.25):
            self._undo_shorts()
            self.world.post.hurry(self)

    def stop(self, ticket):
        self._end(ticket, "cancelled")

    def send_statement(self, delay=0, *, asked=True):
        world, books = self.world, self.books()
        shares = books.by_ticker(world.last_close)
        cash = (
            None if shares and not asked and self.dialect == "flex" and self.dice.chance(0.5) else books.cash
        )
        self.statements.append(Statement(day=world.last_close, shares=shares, cash=cash, made=world.moment()))
        world.post.send(self, self.statements[-1], delay)

    def _read(self, row, path):
        trade_date = date.fromisoformat(row["trade_date"])
        return Ticket(
            order_id=row["order_id"],
            ticker=row["symbol"],
            sign={"BUY": 1, "SELL": -1}[row["side"]],
            shares=int(row["shares"]),
            price=Decimal(row["reference_price"]),
            rate=Decimal(row.get("rate", 1)),
            decided=date.fromisoformat(path.stem),
            trade_date=trade_date,
            company=self.world.market.bearer(row["symbol"], trade_date),
            left=self.world.moment(),
        )

    def _work(self, ticket):
        dice, today, company = self.dice, self.world.today, ticket.company
        first_day = today == ticket.trade_date
        if company is None or not (first_day or ticket.carried) or dice.fault("rejects", 0.02):
            return self._end(ticket, "expired" if ticket.trades else "rejected")
        changed = any(action.company is company for action in self.world.market.actions[today])
        if today not in company.closes or (changed and not first_day) or dice.fault("cancels", 0.02):
            return self._end(ticket, "cancelled")

        shares = left = ticket.shares - ticket.filled
        if dice.fault("does not fill", 0.05):
            shares = 0
        elif dice.fault("fills in part", 0.08):
            shares = dice.choice((left // 2, max(left - 5, 0), left // 10))
        for part in filter(None, (shares // 3, shares - shares // 3) if dice.chance(0.15) else (shares,)):
            self._fill(ticket, part)
        if shares == left:
            ticket.working = False
            if dice.fault("fills twice", 0.02):
                self._fill(ticket, shares, surplus=True)
        # The manual allows a trader to work an order into the day after its trade date or its last fill.
        elif self.world.settings.order_days > 1 and (first_day or shares) and dice.fault("fills late", 0.4):
            ticket.carried = True
        else:
            self._end(ticket, dice.choice(("done_for_day", "expired")))
        return None

    def _fill(self, ticket, shares, *, surplus=False):
        world = self.world
        execution = Execution(
            dialect=self.dialect,
            number=next(self._numbers),
            ticket=ticket,
            day=world.today,
            shares=shares,
            price=money(ticket.company.closes[world.today] * Decimal(self.dice.uniform(0.999, 1.001))),
            commission=money(max(1, shares * (0.00005 if ticket.company.abroad else 0.005))),
            pound=world.pound.true[world.today] if ticket.company.abroad else None,
            made=world.moment(),
            surplus=surplus,
        )
        ticket.trades.append([execution])
        self._report(execution)

    def _correct(self, trade):
        last = trade[-1]
        if last.shares > 1 and not last.ticket.working and self.dice.chance(0.3):
            self._amend(trade, shares=last.shares // 2)
        else:
            back = trade[0].price != last.price
            self._amend(trade, price=trade[0].price if back else money(last.price * Decimal("1.004")))

    def _amend(self, trade, **changes):
        new = {"number": next(self._numbers), "made": self.world.moment(), "told": None}
        trade.append(replace(trade[-1], replaces=trade[-1], **new, **changes))
        self._report(trade[-1])

    def _undo_shorts(self):
        while shorts := self.books().shorts:
            day, company = shorts[0]
            sales = [t for t in self.trades if t[-1].company is company and t[-1].ticket.sign < 0]
            self._amend([sale for sale in sales if sale[-1].shares and sale[0].day <= day][-1], shares=0)

    def _end(self, ticket, status):
        ticket.working = False
        self.world.say(f"the broker has {ticket} {status}, with {ticket.filled} filled")
        if self.dialect != "flex" and not self.dice.fault("keeps an ending to itself", 0.2):
            ticket.ending = Ending(
                dialect=self.dialect, ticket=ticket, day=self.world.today, status=status, filled=ticket.filled
            )
            self._report(ticket.ending)

    def _report(self, news):
        dice, delay = self.dice, self._backlog
        if dice.fault("reports one thing late", 0.08):
            delay += dice.randint(1, 12)
        if isinstance(news, Execution):
            late = f", reported {delay} half days late" if delay else ""
            self.world.say(f"the broker books {news} on {news.ticket.account}{late}")
        self.world.post.send(self, news, delay)
        if dice.fault("reports again", 0.04):
            self.world.post.send(self, news, delay + 2 * dice.randint(1, 4))
