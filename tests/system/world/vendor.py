"""The vendor of closes and corporate actions. It is late, partial and wrong, and it corrects itself."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tests.system.world.dice import Dice
from tests.system.world.market import DAYS, HISTORY, Action, Company, later, money
from tests.system.world.post import News

NOTICE_DAYS = 3


@dataclass(eq=False, kw_only=True)
class Quote(News):
    company: Company
    day: date
    close: Decimal

    def rows(self):
        volume = 1_000_000 + self.day.toordinal() % 7 * 10_000
        ticker = self.company.tickers[self.day]
        yield "prices.csv", {"date": self.day, "symbol": ticker, "close": self.close, "volume": volume}

    @property
    def wild(self):
        """Whether it is so wrong that anyone could see it."""
        return not 0.9 < self.close / self.company.closes[self.day] < 1.1


@dataclass(eq=False, kw_only=True)
class Notice(News):
    action: Action
    """As the vendor states it."""
    cancelled: bool = False

    def rows(self):
        action = self.action
        value = action.new_ticker or action.cash
        if action.ratio:
            value = f"{action.ratio.numerator}:{action.ratio.denominator}"
        row = {"date": action.day, "symbol": action.ticker, "type": action.kind, "value": value}
        if action.acquirer:
            row |= {"new_symbol": action.acquirer.tickers[action.day], "cash": action.cash}
        if action.pay_day:
            row["pay_date"] = action.pay_day
        yield "actions.csv", row | ({"status": "cancelled"} if self.cancelled else {})
        if action.kind in ("merger", "delisting"):
            row = {"benchmark": "IDX", "symbol": action.company.name, "start_date": HISTORY[0]}
            yield "members.csv", row | {"end_date": action.day}


@dataclass(eq=False, kw_only=True)
class Weights(News):
    companies: list
    day: date

    def rows(self):
        worth = {c.tickers[self.day]: c.capital[self.day] for c in self.companies}
        for ticker, value in worth.items():
            weight = f"{value / sum(worth.values()):.6f}"
            yield "weights.csv", {"benchmark": "IDX", "date": self.day, "symbol": ticker, "weight": weight}


class Vendor:
    def __init__(self, world):
        self.world, self.dice = world, Dice(world, "vendor")
        self.quotes = defaultdict(list)
        """By company and day, in the order in which they were made."""
        self.notices = {}
        """By true action."""

    def close(self):
        world = self.world
        delay = self.dice.choice((1, 1, 2, 3)) if self.dice.fault("is late", 0.04) else 0
        if delay:
            world.say(f"the vendor's closes are {delay} half days late")
        for company in (*world.market.companies, world.market.index):
            if world.today in company.closes:
                self._quote(company, delay)
        if DAYS.index(world.today) % 20 == 19:
            listed = [company for company in world.market.companies if world.today in company.tickers]
            world.post.send(self, Weights(companies=listed, day=world.today), delay)
        for ahead in range(NOTICE_DAYS + 1):
            for action in world.market.actions[later(world.today, ahead)]:
                if action not in self.notices:
                    self._announce(action, 2 * ahead)

    def answer(self):
        """Someone has rung, so it sends all that it owes."""
        self.world.post.hurry(self)

    def quoted(self, company, day):
        """The quote that stands with the product."""
        return next((quote for quote in reversed(self.quotes[company, day]) if quote.told), None)

    def muddled(self, day):
        """The actions up to that day of which the product has not had the whole truth."""
        return [
            action
            for action, notices in self.notices.items()
            if any(not notice.told for notice in notices) and any(n.action.day <= day for n in notices)
        ]

    def _quote(self, company, delay):
        dice, day = self.dice, self.world.today
        true = close = company.closes[day]
        if dice.fault("omits a close", 0.008):
            delay += dice.randint(1, 6)
            self.world.say(f"the vendor leaves out {company.tickers[day]} for {delay} half days")
        elif dice.fault("is slightly wrong", 0.008):
            close = money(true * Decimal(dice.choice(("0.96", "0.995", "1.0005", "1.03"))))
        elif company is not self.world.market.index and dice.fault("is wildly wrong", 0.005):
            close = money(true * Decimal(dice.choice(("0.01", "0.14", "7", "100"))))
        self._send_quote(company, close, delay)
        if close != true:
            self.world.say(f"the vendor gives {company.tickers[day]} at {close}, not {true}")
            self._send_quote(company, true, delay + dice.randint(1, 6))

    def _send_quote(self, company, close, delay):
        quote = Quote(company=company, day=self.world.today, close=close)
        for earlier in self.quotes[company, quote.day]:
            earlier.superseded_by = quote
        self.quotes[company, quote.day].append(quote)
        self.world.post.send(self, quote, delay)

    def _announce(self, action, until_its_close):
        delay = self.dice.randint(0, max(until_its_close - 2, 0)) // 2 * 2 if action.sudden else 0
        if action.sudden and self.dice.fault("announces late", 0.25):
            delay = max(until_its_close + self.dice.choice((-1, -1, 0, 1, 2, 4, 7)), 0)
        self.notices[action] = []
        self._send_notice(action, Notice(action=action), delay)

    def _send_notice(self, action, notice, delay):
        self.notices[action].append(notice)
        self.world.post.send(self, notice, delay)


def history(market):
    """The rows of the files that are loaded before any seed starts."""
    quotes = (
        Quote(company=company, day=day, close=company.closes[day])
        for day in HISTORY
        for company in (*market.companies, market.index)
    )
    members = [{"benchmark": "IDX", "symbol": company.name} for company in market.companies]
    return {
        "prices.csv": [row for quote in quotes for _, row in quote.rows()],
        "members.csv": [row | {"start_date": HISTORY[0]} for row in members],
        "weights.csv": [row | {"date": HISTORY[-1], "weight": 1 / len(members)} for row in members],
    }
