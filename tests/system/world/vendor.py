"""The vendor of closes and corporate actions. It is late, partial and wrong, and it corrects itself."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

from tests.system.world.dice import Dice
from tests.system.world.feeds import Entry, Notice, Phantom, Quote, Weights
from tests.system.world.market import DAYS, later, money

NOTICE_DAYS = 3
UNTIL_ASKED = 30
"""A delay, in half days, that outlasts any patience of the product's."""


class Vendor:
    def __init__(self, world):
        self.world, self.dice = world, Dice(world, "vendor")
        self.quotes = defaultdict(list)
        """By company and day, in the order in which they were made."""
        self.notices = {}
        """By true action."""
        self._lapses = {}
        """The companies that it keeps getting wrong: the factor, which is 0 for no close, and until when."""

    def close(self):
        world, market, today = self.world, self.world.market, self.world.today
        delay = self.dice.choice((1, 1, 2, 3)) if self.dice.fault("is late", 0.04) else 0
        if delay:
            world.say(f"the vendor's closes are {delay} half days late")
        if entrant := market.entrants.get(today):
            world.post.send(self, Entry(company=entrant))
            if self.dice.fault("has no prices for a member", 0.6):
                self._lapse(entrant, 0, 12)
        listed = [company for company in market.companies if today in company.tickers]
        if self.dice.fault("changes a unit", 0.02):
            self._lapse(self.dice.choice(listed), self.dice.choice(("100", "0.01")), 9)
        for company in (*listed, market.index):
            if not company.trades_on(today):
                continue
            if today in company.closes or self.dice.fault("quotes a halted name", 0.3):
                self._quote(company, delay)
        if today.weekday() == 0 and self.dice.fault("quotes a closed day", 0.05):
            company = self.dice.choice(listed)
            close = money(market.last_close(company, today) * Decimal("1.05"))
            world.post.send(
                self, Phantom(ticker=company.tickers[today], day=today - timedelta(2), close=close)
            )
        if DAYS.index(today) % 20 == 19:
            world.post.send(self, Weights(companies=listed, day=today), delay)
        for ahead in range(NOTICE_DAYS + 1):
            for action in market.actions[later(today, ahead)]:
                if action not in self.notices:
                    self._announce(action, 2 * ahead)

    def answer(self):
        """Someone has rung, so it sends all that it owes, unless it stands by its figures."""
        if not self.dice.fault("does not answer", 0.25):
            self._lapses.clear()
            self.world.post.hurry(self)

    def quoted(self, company, day):
        """The quote that stands with the product."""
        return next(
            (quote for quote in reversed(self.quotes[company, company.session(day)]) if quote.told), None
        )

    def muddled(self, day):
        """The actions up to that day of which the product has not had the whole truth."""
        return [
            action
            for action, notices in self.notices.items()
            if any(not notice.told for notice in notices) and any(n.action.day <= day for n in notices)
        ]

    def _lapse(self, company, factor, days):
        self._lapses[company] = Decimal(factor), later(self.world.today, days)

    def _quote(self, company, delay):
        world, dice = self.world, self.dice
        true, wait = world.market.last_close(company, world.today), dice.randint(1, 6)
        factor, until = self._lapses.get(company, (1, date.min))
        if world.today < until:
            wait = 2 * (DAYS.index(until) - DAYS.index(world.today))
        elif dice.fault("omits a close", 0.008):
            factor = 0
        elif dice.fault("is slightly wrong", 0.008):
            factor = Decimal(dice.choice(("0.96", "0.995", "1.0005", "1.03")))
        elif company is not world.market.index and dice.fault("is wildly wrong", 0.004):
            factor = Decimal(dice.choice(("0.01", "0.14", "7", "100")))
        else:
            factor = 1
        close = money(true * factor)
        if close:
            self._send_quote(Quote(company=company, day=world.today, close=close, true=true), delay)
        if close != true:
            world.say(f"the vendor gives {company.tickers[world.today]} at {close or 'nothing'}, not {true}")
            self._send_quote(Quote(company=company, day=world.today, close=true, true=true), delay + wait)

    def _send_quote(self, quote, delay):
        for earlier in self.quotes[quote.company, quote.day]:
            earlier.superseded_by = quote
        self.quotes[quote.company, quote.day].append(quote)
        self.world.post.send(self, quote, delay)

    def _announce(self, action, until_its_close):
        dice = self.dice
        adds_shares = action.kind == "split" and action.ratio > 1 and dice.chance(0.3)
        true = Notice(
            action=action, worded_as=dice.choice(("bonus", "stock_dividend")) if adds_shares else None
        )
        delay = dice.choice((0, 2, 4)) if action.sudden and until_its_close > 4 else 0
        letters = [(true, delay)]
        if action.sudden and dice.fault("announces late", 0.25):
            letters = [(true, until_its_close + dice.choice((-1, -1, 0, 1, 2, 4, 7, UNTIL_ASKED)))]
        elif (action.glaring or action.kind == "dividend") and dice.fault("misstates an action", 0.25):
            letters = self._misstate(true, delay, until_its_close + dice.choice((1, 4, 8, UNTIL_ASKED)))
        self.notices[action] = [notice for notice, _ in letters]
        for notice, delay in letters:
            self.world.post.send(self, notice, delay)

    def _misstate(self, true, now, then):
        """The notices of a false version and of its correction, each with its delay."""
        action, dice = true.action, self.dice

        def but(**terms):
            return replace(true, action=replace(action, **terms))

        def moved(days):
            return but(day=later(action.day, days), pay_day=action.pay_day and later(action.pay_day, days))

        if dice.chance(0.3):
            false = replace(moved(dice.randint(1, 3)), absurd=True)
            letters = [(true, now), (false, now), (replace(false, cancelled=True, absurd=False), then + 4)]
        elif action.kind == "dividend":
            false = dice.choice(
                (but(cash=action.cash * 300), replace(but(cash=action.cash * 2), currency="EUR"))
            )
            letters = [(false := replace(false, absurd=True), now), (true, then)]
        elif dice.chance(0.5):
            false = moved(dice.choice((-1, 1)))
            letters = [(false, now), (replace(false, cancelled=True), then), (true, then)]
        else:
            false = but(ratio=action.ratio * 2 if action.ratio > 1 else 1 / action.ratio)
            letters = [(false, now), (true, then)]
        false.superseded_by = letters[-1][0] if letters[-1][0].cancelled else letters[1][0]
        self.world.say(f"the vendor will state {false.action} {false.currency or ''}, for {action}")
        return letters
