"""In one seed in five, three companies are listed in London, in pence. Rates come late, and wrong."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tests.system.world.dice import Dice
from tests.system.world.market import CALENDAR, HISTORY, IN_LONDON, LONDON
from tests.system.world.post import News

RATE_DAYS = 4
SETTINGS = (
    "[market.exchanges.XLON]",
    f"closures = [{', '.join(str(day) for day in LONDON if day not in CALENDAR)}]",
)
"""The world has no day on which only London trades."""


@dataclass(eq=False, kw_only=True)
class Rate(News):
    """Dollars for a pound."""

    day: date
    rate: Decimal
    true: Decimal

    def rows(self):
        yield "rates.csv", {"date": self.day, "base": "GBP", "quote": "USD", "rate": self.rate}

    @property
    def wild(self):
        return not 0.9 < self.rate / self.true < 1.1


@dataclass(eq=False, kw_only=True)
class Listings(News):
    def rows(self):
        for name in IN_LONDON:
            yield (
                "securities.csv",
                {"symbol": name, "exchange": "XLON", "currency": "GBX", "date": HISTORY[0]},
            )


class Rates:
    def __init__(self, world):
        self.world, self.dice, self.true, rate = world, Dice(world, "rates"), {}, 1.27
        self._sent, self._silent_until = defaultdict(list), 0
        for day in CALENDAR:
            rate *= 1 + self.dice.gauss(0, 0.004)
            self.true[day] = Decimal(f"{rate:.4f}")
        if world.settings.abroad:
            world.post.send(self, Listings())
            for day in HISTORY:
                self._send(day, self.true[day], 0)

    def close(self):
        world, dice, today = self.world, self.dice, self.world.today
        if not world.settings.abroad:
            return
        true, opening = self.true[today], world.half_days == 0
        if not opening and dice.fault("fall silent", 0.03):
            self._silent_until = world.half_days + 16
        delay = max(self._silent_until - world.half_days, 0)
        if not opening and dice.fault("are late", 0.12):
            delay += dice.randint(1, 4)
        elif not opening and dice.fault("are wrong", 0.12):
            wrong = dice.choice((1 / true, true * Decimal("1.02"), true * 100)).quantize(true)
            world.say(f"the pound is given at {wrong}, not {true}")
            self._send(today, wrong, delay)
            delay += dice.randint(1, 6)
        self._send(today, true, delay)

    def answer(self):
        if not self.dice.fault("do not answer", 0.25):
            self._silent_until = 0
            self.world.post.hurry(self)

    def worth(self, company, day):
        """What one of its quotes is truly worth in dollars."""
        return self.true[day] / 100 if company and company.abroad else 1

    def stated(self, day):
        """The rates up to that day as they stand with the product, newest first."""
        standing = (
            next((r for r in reversed(own) if r.told), None) for on, own in self._sent.items() if on <= day
        )
        return [rate for rate in standing if rate][::-1]

    def believed(self, company, day):
        """The same as `worth`, by the last rate that is not plainly wrong."""
        return next(rate.rate for rate in self.stated(day) if not rate.wild) / 100 if company.abroad else 1

    def is_current(self, day):
        newest = self.stated(day)[0]
        return not newest.wild and (day - newest.day).days <= RATE_DAYS

    def is_unknown(self, day):
        """Whether the product has yet to be told that day's true rate."""
        return day in self._sent and not self._sent[day][-1].told

    def _send(self, day, value, delay):
        rate = Rate(day=day, rate=value, true=self.true[day])
        for earlier in self._sent[day]:
            earlier.superseded_by = rate
        self._sent[day].append(rate)
        self.world.post.send(self, rate, delay)
