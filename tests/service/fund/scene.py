"""A small market whose later closes a test writes by hand, and a fund that steps through it."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction

import numpy as np

from schemas.books import DayInputs, Entry, EntryKind, FundState, OpenOrder
from schemas.market import Action, ActionType, MarketData, Membership, Security
from schemas.orders import Order, Side
from schemas.settings.fund import FundSettings
from service.fund.books.close import opening_entries
from service.fund.step import step
from service.market.calendar import trading_calendar
from service.market.view import Market

CALENDAR = trading_calendar("XNYS", date(2023, 1, 1), date(2023, 12, 31))
HISTORY = CALENDAR.between(date(2023, 1, 3), date(2023, 5, 31))
DAYS = CALENDAR.between(date(2023, 6, 1), date(2023, 7, 31))
"""DAYS[0] is inception, a Thursday. DAYS[20] ends the quarter."""
SYMBOLS = ("A", "B", "C", "D", "E", "F", "G", "H", "INDEX")
ID = {symbol: number for number, symbol in enumerate(SYMBOLS, 1)}
FREE = {"commission": "none", "slippage": 0}


def action(day, symbol, kind, *, ratio=None, cash=None, into=None, paid=None):
    return Action(
        date=DAYS[day],
        security_id=ID[symbol],
        type=ActionType(kind),
        ratio=ratio and Fraction(ratio),
        cash=None if cash is None else Decimal(cash),
        into_id=into and ID[into],
        pay_date=paid and DAYS[paid],
    )


def flow(day, amount):
    return Entry(
        date=DAYS[day], kind=EntryKind.FLOW, reference=f"flow {day}", reason="", cash=Decimal(amount)
    )


def market(closes=None, *, actions=(), suspect=(), leaves=None, lots=1, volume=1e6):
    """Everything closes at 100 from inception on, but for `closes`: {symbol: {day: price from then on}}."""
    random = np.random.default_rng(5)
    moves = random.normal(0, 0.01, (len(HISTORY), 8)) + random.normal(0, 0.01, (len(HISTORY), 1))
    stocks = np.round(100 * np.exp(-np.cumsum(moves[::-1], axis=0)[::-1]), 2)
    close = np.vstack([np.column_stack([stocks, stocks.mean(axis=1)]), np.full((len(DAYS), 9), 100.0)])
    for symbol, changes in (closes or {}).items():
        for day, price in changes.items():
            close[len(HISTORY) + day :, ID[symbol] - 1] = np.nan if price is None else price
    flagged = np.zeros(close.shape, dtype=bool)
    for day, symbol in suspect:
        flagged[len(HISTORY) + day, ID[symbol] - 1] = True
    ends = {symbol: DAYS[day] for symbol, day in (leaves or {}).items()}
    data = MarketData(
        days=HISTORY + DAYS,
        securities=tuple(Security(id=ID[s], labels=((date.min, s),), lot_size=lots) for s in SYMBOLS),
        close=close,
        volume=np.full(close.shape, volume),
        suspect=flagged,
        actions=tuple(actions),
        memberships=tuple(
            Membership(benchmark_id=ID["INDEX"], security_id=ID[s], start=HISTORY[0], end=ends.get(s))
            for s in SYMBOLS[:-1]
        ),
        benchmark_ids=frozenset({ID["INDEX"]}),
    )
    return Market(data, CALENDAR, min_coverage=0.8)


class Fund:
    """Given `holding`, it opens with those shares and makes no first trade."""

    def __init__(self, market, holding=None, **settings):
        given = {"benchmark": "INDEX", "inception": DAYS[0], "cash": 100_000, "costs": FREE} | settings
        given["strategy"] = {"holdings": 4, "lookback": 80} | settings.get("strategy", {})
        self.settings = FundSettings.parse(given, "test")
        self.market, self.state, self.days = market, FundState(name="core"), []
        opening = opening_entries(self.settings, {ID[s]: shares for s, shares in (holding or {}).items()})
        self.next(transfers=opening, may_trade=holding is None)
        self.state = (
            replace(self.state, rebalancing=replace(self.state.rebalancing, owed=None))
            if holding
            else self.state
        )

    def next(self, **inputs):
        day = step(self.state, self.market.on(DAYS[len(self.days)]), self.settings, DayInputs(**inputs))
        self.state = day.state
        self.days.append(day)
        return day

    def through(self, day):
        while len(self.days) <= day:
            self.next()
        return self.days[-1]

    def order(self, side, shares, symbol):
        books = self.state.books
        order = Order(
            order_id=f"order-{symbol}",
            date=self.days[-1].date,
            security_id=ID[symbol],
            symbol=symbol,
            side=Side(side),
            shares=shares,
            reference_price=Decimal(100),
        )
        waiting = (*books.open_orders, OpenOrder(order=order, remaining=shares))
        self.state = replace(self.state, books=replace(books, open_orders=waiting))

    @property
    def shares(self):
        return {SYMBOLS[identity - 1]: held.shares for identity, held in self.state.books.positions.items()}

    @property
    def valuation(self):
        return self.state.books.valuation

    @property
    def decisions(self):
        made = [(number, day.rebalance) for number, day in enumerate(self.days) if day.rebalance]
        return [(number, rebalance.reason.value, rebalance.outcome.value) for number, rebalance in made]
