"""One seed's world: stormy days on which anything may go wrong, then calm ones that must set it right."""

from collections import Counter
from itertools import count

from tests.system.world.abroad import Rates
from tests.system.world.broker import Broker
from tests.system.world.dice import Dice
from tests.system.world.investors import Investors
from tests.system.world.judge import Judge, require
from tests.system.world.market import DAYS, HISTORY, Market
from tests.system.world.operator import Operator
from tests.system.world.post import Post
from tests.system.world.product import Product
from tests.system.world.settings import Settings
from tests.system.world.vendor import Vendor

PATIENCE = 8
"""The calm days that the product is given to recover, and again to rebalance."""


class World:
    def __init__(self, seed, stormy_days, root, url, rates=None):
        """`rates` fixes how often some faults strike, by names such as "broker fills twice"."""
        self.rates = rates or {}
        self.seed, self.stormy_days = seed, stormy_days
        self.story, self.faults, self.calm = [], Counter(), False
        self.today, self.last_close, self.half_days = DAYS[0], HISTORY[-1], 0
        self.moment = count(1).__next__
        """Puts everything that happens in one order."""
        self.dice = Dice(self, "service")
        self.settings = Settings(self)
        self.market = Market(self, stormy_days, stormy_days + 2 * PATIENCE + 5)
        self.post = Post(self)
        self.pound = Rates(self)
        self.product = Product(self, root, url)
        self.vendor, self.broker, self.investors = Vendor(self), Broker(self), Investors(self)
        self.operator, self.judge = Operator(self), Judge(self)

    def live(self, *, quick=True):
        self.say(f"seed {self.seed}, with a broker that reports in {self.broker.dialect}\n{self.settings}")
        self.product.save_settings()
        with self.product.installed(quick=quick):
            self._open()
            for _ in range(self.stormy_days - 1):
                self._day()
            self.calm = True
            self.say("\nThe faults stop.")
            self._recover()
            self.judge.all_news_is_in()
            if not self.investors.leaving:
                self.investors.place(0.2, 1)
                self.investors.answer()
                self.product("orders", "request", self.settings.name, sure=True)
                self._day()
                self.product("orders", "request", self.settings.name, sure=True)
                self._day()
                self._recover()
                self.judge.all_news_is_in()
            self.judge.trading_has_resumed()

    def say(self, line):
        self.story.append(line)

    def true_value(self):
        books, day = self.broker.books(), self.last_close
        return books.cash + sum(
            shares * self.market.last_close(c, day) * self.pound.worth(c, day)
            for c, shares in books.shares.items()
        )

    def _open(self):
        self.last_close = self.today
        self.vendor.close()
        self.pound.close()
        self.vendor.answer()
        self.product.run_to_the_end()
        if not self.vendor.quoted(self.market.index, self.today):  # no fund opens without its first closes
            self.post.hurry(self.vendor)
            self.product.run_to_the_end()
        require(self.product.sql("SELECT FROM ops.nav"), "stuck", "the fund does not open")
        self.operator.attend()

    def _day(self):
        self.today = DAYS[DAYS.index(self.today) + 1]
        self._morning()
        self._evening()

    def _morning(self):
        self._begin("morning")
        for action in self.market.actions[self.today]:
            self.say(f"in the market, {action}")
        commands = self.product.commands
        self.operator.edit_settings()
        self.investors.act()
        if self.dice.chance(0.5):
            self.product.ingest()
        elif self.post.due or self.product.commands > commands or self.product.stopped:
            self.product.run()
        if self.product.commands > commands or self.operator.failed:
            self.operator.attend()

    def _evening(self):
        self._begin("evening")
        self.last_close = self.today
        self.broker.close()
        self.judge.market_closes()
        self.vendor.close()
        self.pound.close()
        if self.dice.fault("is down", 0.03):
            self.say("nothing runs")
            return
        self.product.run()
        if not self.product.stopped or self.dice.chance(0.5):
            self.operator.attend()

    def _begin(self, part):
        self.half_days += 1
        self.say(f"\n{self.today:%A %Y-%m-%d}, {part}")
        self.product.wear()

    def _recover(self):
        """Let calm days pass until all news is in, nothing is at the broker and nothing needs a person."""
        for _ in range(PATIENCE):
            for source in (self.vendor, self.pound, self.broker, self.investors):
                source.answer()
            self._day()
            self.broker.send_statement()
            self.product.run()
            failed = self.operator.failed_checks()
            unpaid = self.investors.leaving and self.true_value() > 1
            if not (failed or unpaid or any(ticket.working for ticket in self.broker.tickets)):
                return
        require(not failed, "stuck", f"after {PATIENCE} calm days, these checks fail: {failed}")
