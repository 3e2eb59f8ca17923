"""The true market: companies, their closes and their corporate actions. It is drawn whole, before day one."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from random import Random

from service.market.calendar import trading_calendar
from tests.system.world.dice import Dice

CALENDAR = trading_calendar("XNYS", date(2024, 1, 1), date(2025, 12, 31)).days
LONDON = trading_calendar("XLON", date(2024, 1, 1), date(2025, 12, 31)).days
IN_LONDON = ("EEE", "HHH", "JJJ")
HISTORY, DAYS = CALENDAR[:45], CALENDAR[45:]
"""Every seed has the same history, so that it is loaded only once. The fund opens on DAYS[0]."""
PRICES = dict(AAA=100, BBB=47, CCC=82, DDD=36, EEE=125, FFF=61, GGG=21, HHH=158, III=28, JJJ=200)  # noqa: C408
QUIET_DAYS = 8
"""The least time between two actions of one company."""


def money(amount):
    return Decimal(amount).quantize(Decimal("0.01"))


def later(day, days):
    return CALENDAR[CALENDAR.index(day) + days]


@dataclass(eq=False)
class Company:
    name: str
    """Its first ticker."""
    price: float
    shares: float
    tickers: dict = field(default_factory=dict)
    """By day, for as long as it is listed."""
    closes: dict = field(default_factory=dict)
    """By day, unless it is halted."""
    capital: dict = field(default_factory=dict)
    crashes: set = field(default_factory=set)
    """The days on which it truly collapses, in heavy trading."""
    abroad: bool = False

    def __repr__(self):
        return self.name

    def trades_on(self, day):
        return not self.abroad or day in LONDON

    def session(self, day, later_by=0):
        """Its exchange's last trading day up to that one, or one that is so many later."""
        days = [each for each in CALENDAR if self.trades_on(each)] if self.abroad else CALENDAR
        return days[bisect_right(days, day) - 1 + later_by]


@dataclass(frozen=True, kw_only=True)
class Action:
    kind: str
    company: Company
    day: date
    ticker: str
    """The one that it had the day before."""
    ratio: Fraction | None = None
    cash: Decimal | None = None
    pay_day: date | None = None
    acquirer: Company | None = None
    """The company whose shares a merger or a spin-off gives."""
    new_ticker: str | None = None
    price: Decimal | None = None
    """What rights ask for a new share."""
    sudden: bool = True
    """Whether it can come as a surprise. A ticker that changes hands overnight is always announced."""

    @property
    def glaring(self):
        """Whether the close of its day gives it away."""
        return self.kind == "split" and not Fraction(1, 2) < self.ratio < 2

    def __str__(self):
        terms = self.ratio, self.acquirer, self.cash, self.price, self.new_ticker
        return " ".join(str(part) for part in (self.ticker, self.kind, *terms, "on", self.day) if part)


class Market:
    def __init__(self, world=None, stormy_days=0, days=0):
        """Without a world it has only the history."""
        self.companies = [Company(name, price, 1e9 / price) for name, price in PRICES.items()]
        self.index = Company("IDX", 1000.0, 0)
        self.actions = defaultdict(list)
        self.entrants = {}
        """The company that joins the market and the index, by day."""
        self._listed = {company: company.name for company in self.companies}
        self._busy_until, self._halted_until, self._given_up = {}, {}, []
        self._failing = {}
        dice = Random(0)
        for day in HISTORY:
            self._close(day, dice)
        dice = world and Dice(world, "market")
        for company in self.companies:
            company.abroad = bool(world) and world.settings.abroad and company.name in IN_LONDON
        for number, day in enumerate(DAYS[:days]):
            if 0 < number < stormy_days:
                self._draw_actions(day, dice)
            if company := self._failing.get(day):
                self._delist(day, dice, company)
            self._close(day, dice)

    def bearer(self, ticker, day):
        return next((company for company in self.companies if company.tickers.get(day) == ticker), None)

    def last_close(self, company, day):
        return next(close for on, close in reversed(company.closes.items()) if on <= day)

    def split_on(self, company, day):
        ratios = (a.ratio for a in self.actions[day] if a.company is company and a.kind == "split")
        return next(ratios, Fraction(1))

    def _close(self, day, dice):
        before, common = self._capital(), dice.gauss(0, 0.008)
        for company, ticker in self._listed.items():
            company.tickers[day] = ticker
            if self._halted_until.get(company, date.min) <= day and company.trades_on(day):
                company.price *= 1 + common + dice.gauss(0, 0.009)
                company.closes[day] = money(company.price)
            company.capital[day] = company.price * company.shares
        self.index.price *= self._capital() / before
        self.index.tickers[day], self.index.closes[day] = self.index.name, money(self.index.price)

    def _capital(self):
        return sum(company.price * company.shares for company in self._listed)

    def _draw_actions(self, day, dice):
        for name, rate, happen in (
            ("dividend", 0.08, self._dividend),
            ("split", 0.09, self._split),
            ("rename", 0.06, self._rename),
            ("merger", 0.02, self._merger),
            ("delisting", 0.012, self._delisting),
            ("halt", 0.02, self._halt),
            ("return of capital", 0.015, self._return_of_capital),
            ("rights", 0.015, self._rights),
            ("entrant", 0.012, self._entrant),
            ("spin-off", 0.01, self._spinoff),
            ("crash", 0.012, self._crash),
        ):
            free = [company for company in self._listed if self._busy_until.get(company, date.min) <= day]
            free = [company for company in free if company not in self._failing.values()]
            free = [
                company for company in free if all(company.trades_on(later(day, n)) for n in range(-1, 6))
            ]
            if name in ("merger", "spin-off"):  # Their terms are worked out in one currency.
                free = [company for company in free if not company.abroad]
            if dice.fault(name, rate) and len(free) > 1:
                happen(day, dice, *dice.sample(free, 2))

    def _act(self, kind, company, day, **terms):
        self.actions[day].append(
            Action(kind=kind, company=company, day=day, ticker=self._listed[company], **terms)
        )
        self._busy_until[company] = later(day, QUIET_DAYS)

    def _dividend(self, day, dice, company, _):
        cash = money(company.price * dice.uniform(0.004, 0.03))
        self._act("dividend", company, day, cash=cash, pay_day=later(day, dice.choice((0, 2, 5))))
        company.price -= float(cash)

    def _return_of_capital(self, day, dice, company, _):
        cash = money(company.price * dice.choice((0.03, 0.15)))
        self._act("return_of_capital", company, day, cash=cash, pay_day=later(day, dice.choice((0, 3))))
        company.price -= float(cash)

    def _rights(self, day, dice, company, _):
        ratio, price = Fraction(1, dice.choice((2, 4, 10))), money(company.price * 0.7)
        self._act("rights", company, day, ratio=ratio, price=price, pay_day=later(day, 3))
        company.price = (company.price + float(price) * ratio) / (1 + ratio)

    def _entrant(self, day, dice, *_):
        if len(self.companies) >= 12 or day in self.entrants:
            return None
        company = self.entrants[day] = Company(f"NEW{len(self.companies)}", 70.0, 5e6)
        self.companies.append(company)
        self._listed[company], self._busy_until[company] = company.name, later(day, 2 * QUIET_DAYS)
        return company

    def _spinoff(self, day, dice, company, _):
        if child := self._entrant(day, dice):
            ratio, part = Fraction(1, dice.choice((1, 3))), company.price * 0.12
            self._act("spinoff", company, day, ratio=ratio, acquirer=child)
            child.price, child.shares = part / ratio, company.shares * ratio
            company.price -= part

    def _crash(self, day, dice, company, _):
        if company.price > 15:
            company.price *= dice.choice((0.62, 0.5))
            company.crashes.add(day)
            self._busy_until[company] = later(day, QUIET_DAYS)

    def _split(self, day, dice, company, other):
        ratios = map(Fraction, ("2", "3", "5/2", "10", "11/10", "1/2", "1/5", "1/10"))
        ratio = dice.choice([ratio for ratio in ratios if 5 < company.price / ratio < 1500])
        self._act("split", company, day, ratio=ratio)
        company.price, company.shares = company.price / ratio, company.shares * ratio
        if dice.chance(0.2):
            self._dividend(day, dice, company, other)

    def _rename(self, day, dice, company, other):
        old, handed_over = self._listed[company], dice.chance(0.3)
        used = [ticker for ticker, since in self._given_up if later(since, QUIET_DAYS) <= day]
        used = [ticker for ticker in used if ticker not in self._listed.values()]
        ticker = dice.choice(used) if used else f"N{chr(ord('A') + len(self._given_up))}{company.name[0]}"
        self._take_ticker(company, ticker, day, sudden=not handed_over)
        if handed_over:
            self._take_ticker(other, old, day, sudden=False)

    def _take_ticker(self, company, ticker, day, *, sudden):
        self._act("rename", company, day, new_ticker=ticker, sudden=sudden)
        self._given_up = [(old, since) for old, since in self._given_up if old != ticker]
        self._given_up.append((self._listed[company], day))
        self._listed[company] = ticker

    def _merger(self, day, dice, company, acquirer):
        if self._can_spare_one:
            cash = money(company.price * 0.3) if dice.chance(0.5) else None
            ratio = Fraction(max(round((company.price - float(cash or 0)) / acquirer.price * 100), 1), 100)
            handed_over = dice.fault("hands a target's ticker to its acquirer", 0.3)
            self._act(
                "merger", company, day, ratio=ratio, cash=cash, acquirer=acquirer, sudden=not handed_over
            )
            self._busy_until[acquirer] = later(day, QUIET_DAYS)
            ticker = self._listed.pop(company)
            if handed_over:
                self._take_ticker(acquirer, ticker, day, sudden=False)

    def _delisting(self, day, dice, company, _):
        """Half of them come after a halt."""
        if self._can_spare_one and (end := later(day, dice.choice((0, 4)))) not in self._failing:
            self._failing[end], self._halted_until[company] = company, date.max

    def _delist(self, day, dice, company):
        self._act("delisting", company, day, cash=money(company.price * dice.choice((0, 0.5, 1.2))))
        del self._listed[company]

    @property
    def _can_spare_one(self):
        return sum(company.name in PRICES for company in self._listed.keys() - self._failing.values()) > 8

    def _halt(self, day, dice, company, _):
        self._halted_until[company] = later(day, dice.randint(1, 4))
        self._busy_until[company] = later(day, QUIET_DAYS)
