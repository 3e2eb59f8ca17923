"""Random histories of a manual fund, told to the product through its inbox and checked against a model.

Fills come in part, late, twice, corrected and cancelled, as CSV and FIX, among corporate actions and flows.
"""

import csv
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import count, cycle, islice
from math import log
from random import Random

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import text

from db.invariants import violations
from jobs.daily import run_daily
from tests.jobs.brokers.test_fix import message
from tests.system.books_model import OPENING_CASH, WITHHOLDING, Action, Facts, Fill, Order, cents

# The exchange has no holiday from 6 July to 3 September 2021.
DAYS = [day for day in (date(2021, 7, 6) + timedelta(n) for n in range(60)) if day.weekday() < 5]
HISTORY, ORDER_DAYS = 12, 2
NAMES = ("A", "B", "C", "D", "E", "NA", "0700", "BRK.B")
SETTINGS = f"""
input.settle_seconds = 0

[funds.core]
benchmark = "INDEX"
inception = {DAYS[HISTORY]}
cash = {OPENING_CASH}
execution = "manual"
rebalance = 3
order_days = {ORDER_DAYS}
withholding = {WITHHOLDING}
strategy = {{holdings = 5, lookback = 10, turnover_penalty = 0}}
triggers = {{idle_cash = 0.05}}
"""
ACTIONS = ("dividend", "late dividend", "split", "spinoff", "merger", "delisting", "rename")
RATIOS = {Fraction(2): "2", Fraction(3, 2): "1.5", Fraction(1, 3): "0.333333", Fraction(7): "6.999993"}
NEWS = ("fill", "fill", "duplicate", "correct", "cancel", "flow", "flow")


class ManualFund(RuleBasedStateMachine):
    def __init__(self, workspace, seen):
        super().__init__()
        self.workspace, self.seen, self.facts = workspace, seen, Facts()
        self.numbers, self.orders, self.reports, self.late_actions = count(1), {}, [], []
        self.tickers = {name: name for name in NAMES}
        self.names = dict(self.tickers)  # by every ticker that they have had

    @initialize(start=st.integers(0, 2**32))
    def open_the_fund(self, start):
        self.random = Random(start)
        self.prices = {name: cents(self.random.uniform(20, 200)) for name in NAMES}
        # Dealing from shuffled decks brings up every kind of event even in a short history.
        self.actions, self.news = (cycle(self.random.sample(deck, len(deck))) for deck in (ACTIONS, NEWS))
        self.level = 1000.0
        lots = [(name, self.random.choice([1, 1, 10])) for name in NAMES]
        self.send("symbol,lot_size", lots)
        self.send("date,symbol,close", [row for day in DAYS[: HISTORY + 1] for row in self.move_prices(day)])
        self.facts.closes[DAYS[HISTORY]] = dict(self.prices)
        self.run_and_check()

    @rule(days=st.integers(1, 2), items=st.integers(1, 4))
    def close_days(self, days, items):
        for _ in range(days):
            self.trade_a_day(next(self.actions))
        self.hear(items)

    @precondition(lambda self: self.reports)
    @rule(items=st.integers(2, 5))
    def hear(self, items):
        """Whatever comes without new prices is late."""
        for item in islice(self.news, items):
            getattr(self, item)()
        if self.late_actions and self.random.random() < 0.5:
            self.announce(self.late_actions.pop())
        self.run_and_check()

    # The market

    @property
    def today(self):
        return max(self.facts.closes)

    def trade_a_day(self, kind):
        day = DAYS[DAYS.index(self.today) + 1]
        self.act(day, kind)
        self.send("date,symbol,close", self.move_prices(day))
        self.facts.closes[day] = dict(self.prices)
        self.fill(self.open_orders(day - timedelta(1)))

    def move_prices(self, day):
        moves = {name: self.random.gauss(1, 0.012) for name in self.prices}
        self.prices = {name: cents(float(price) * moves[name]) for name, price in self.prices.items()}
        self.level *= sum(moves.values()) / len(moves)
        rows = [(day, self.tickers[name], price) for name, price in self.prices.items()]
        return [*rows, (day, "INDEX", f"{self.level:.2f}")]

    def act(self, day, kind):
        name, other = self.random.sample(sorted(self.prices), 2)
        price, action = self.prices[name], Action(day, name, kind.removeprefix("late "))
        if kind == "rename":
            old, self.tickers[name] = self.tickers[name], f"N{next(self.numbers)}"
            self.names[self.tickers[name]] = name
            self.send("date,symbol,type,value", [(day, old, kind, self.tickers[name])])
            self.seen[kind] += 1
            return
        if action.kind == "dividend":
            pay_day = self.random.choice([None, day + timedelta(4)])
            action = replace(action, cash=round(price / 97, 4), pay_day=pay_day)
            self.prices[name] -= action.cash
        elif kind == "split":
            action = replace(action, ratio=self.random.choice(list(RATIOS)))
            self.prices[name] = Fraction(price) / action.ratio
        elif kind == "spinoff":
            action = replace(action, ratio=Fraction(1, 3), into=f"S{next(self.numbers)}")
            self.tickers[action.into] = self.names[action.into] = action.into
            self.prices |= {name: price * Decimal("0.8"), action.into: price * Decimal("0.6")}
        elif len(self.prices) > 6:
            # Terms that are far from the two prices would be held back as a slip.
            ratio = min(
                (Fraction(1, 4), Fraction(3, 2), Fraction(5)),
                key=lambda each: abs(log(each * Fraction(self.prices[other] / price))),
            )
            terms = {"ratio": ratio, "into": other, "cash": Decimal("1.25")}
            action = replace(action, **(terms if kind == "merger" else {"cash": price}))
            del self.prices[name]
        else:
            return
        self.seen[kind] += 1
        value = float(action.ratio) if kind == "merger" else RATIOS.get(action.ratio, action.cash)
        cash = action.cash if kind == "merger" else None
        row = (
            day,
            self.tickers[name],
            action.kind,
            value,
            self.tickers.get(action.into),
            cash,
            action.pay_day,
        )
        (self.late_actions.append if kind == "late dividend" else self.announce)((action, row))

    def announce(self, announcement):
        action, row = announcement
        self.facts.actions.append(action)
        for _ in range(self.random.choice([1, 2])):
            self.send("date,symbol,type,value,new_symbol,cash,pay_date", [row])

    # The broker and the investors

    def fill(self, orders=None):
        """Fill some of these orders, or of any, on a day when they were open."""
        if orders is None:
            orders = self.random.sample(list(self.orders.values()), min(3, len(self.orders)))
        reports = []
        for order in orders:
            days = [day for day in self.facts.closes if day > order.day][:ORDER_DAYS]
            day = self.random.choice(days) if days else None
            if day and order.name in self.facts.closes[day] and (left := self.facts.unfilled(order, day)):
                shares = self.random.choice([left, self.random.randint(1, left)])
                fill = Fill(f"F{next(self.numbers)}", order, day, shares, *self.terms(order, day))
                if self.accept(fill.fill_id, fill):
                    reports.append(fill)
                    self.seen["partial"] += shares < left
                    self.seen["late fill"] += day <= self.booked
        self.report(reports)

    def duplicate(self):
        self.report(self.random.sample(self.reports, min(4, len(self.reports))))
        self.seen["duplicate"] += bool(self.reports)

    def correct(self):
        for origin, old in self.some_fill():
            price, commission = self.terms(old.order, old.day)
            shares = self.random.randint(1, old.shares + self.facts.unfilled(old.order, old.day))
            fill = Fill(f"F{next(self.numbers)}", old.order, old.day, shares, price, commission)
            if self.accept(origin, fill):
                self.report([replace(fill, replaces=old.fill_id, status="corrected")])
                self.seen["corrected"] += 1

    def cancel(self):
        for origin, old in self.some_fill():
            if self.accept(origin, None):
                cancellation = replace(old, fill_id=f"F{next(self.numbers)}", status="cancelled")
                self.report([replace(cancellation, replaces=old.fill_id)])
                self.seen["cancelled"] += 1

    def flow(self):
        day = max(self.today + timedelta(self.random.randint(-4, 2)), DAYS[HISTORY])
        amount = cents(self.random.uniform(-15_000, 25_000))
        self.facts.flows.append((day, amount))
        self.seen["late flow" if day <= self.booked else "flow"] += 1
        for _ in range(self.random.choice([1, 2])):
            self.send("date,amount", [(day, amount)])

    def terms(self, order, day):
        price = round(self.facts.closes[day][order.name] * Decimal(self.random.uniform(0.995, 1.005)), 4)
        return price, cents(self.random.uniform(0, 5))

    def some_fill(self):
        return self.random.sample(list(self.facts.fills.items()), min(1, len(self.facts.fills)))

    def accept(self, origin, fill):
        """Make it a fact, unless it would mean that the broker let the fund sell what it did not have."""
        fills = {key: value for key, value in (self.facts.fills | {origin: fill}).items() if value}
        if possible := replace(self.facts, fills=fills).balances():
            self.facts.fills = fills
        return possible

    def report(self, fills):
        if not fills:
            return
        self.reports += fills
        if self.random.random() < 0.5:
            header = "fill_id,order_id,date,shares,price,commission,status,replaces"
            rows = [
                (f.fill_id, f.order.order_id, f.day, f.shares, f.price, f.commission, f.status, f.replaces)
                for f in fills
            ]
            self.send(header, rows)
        else:
            content = b"".join(message(_execution_report(fill), "|") + b"\n" for fill in fills)
            (self.workspace.inbox / f"{next(self.numbers):04}.fix").write_bytes(content)
            self.seen["FIX"] += 1

    def send(self, header, rows):
        """A different number of blank lines keeps a repeated file from being known by its bytes."""
        number = next(self.numbers)
        with (self.workspace.inbox / f"{number:04}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows, *[()] * (number % 3)])

    # The checks

    def run_and_check(self):
        summary = run_daily(self.workspace)
        assert summary.exit_code == 0, summary
        self.booked, balances = self.today, self.facts.balances()
        with self.workspace.engine.connect() as connection:

            def rows(query):
                return [tuple(row) for row in connection.execute(text(query))]

            assert rows("SELECT reason FROM ops.quarantine") == []
            assert violations(connection) == []
            assert rows("SELECT date, cash, nav FROM ops.nav ORDER BY date") == [
                (day, balance.cash, balance.nav) for day, balance in balances.items()
            ]
            positions = rows("SELECT date, symbol, shares FROM ops.positions")
            assert sorted((day, self.names[symbol], shares) for day, symbol, shares in positions) == sorted(
                (day, *holding) for day, balance in balances.items() for holding in balance.shares.items()
            )
            paid = f"SELECT sum(amount) FROM ops.cash_ledger WHERE pay_date <= '{self.today}'"
            assert rows(paid) == [(balances[self.today].cash,)]
            assert sorted(rows("SELECT fill_id, shares, price FROM ops.fills")) == sorted(
                (fill.fill_id, fill.shares, fill.price) for fill in self.facts.fills.values()
            )
        self.check_new_orders(balances[self.today])

    def check_new_orders(self, balance):
        path = self.workspace.orders / "core" / f"{self.today}.csv"
        rows = csv.DictReader(path.read_text().splitlines() if path.exists() else [])
        new = [self.read_order(row) for row in rows if row["order_id"] not in self.orders]
        cash, shares, closes = balance.cash, Counter(balance.shares), self.facts.closes[self.today]
        for order in self.open_orders(self.today):
            left = self.facts.unfilled(order, self.today)
            if order.sign > 0 or left <= shares[order.name]:
                cash -= order.sign * left * closes[order.name]
                shares[order.name] -= left * (order.sign < 0)
        for order in new:
            assert order.price == closes[order.name]
            assert order.sign > 0 or order.shares <= shares[order.name]
            cash -= order.sign * order.shares * order.price + order.costs
            self.orders[order.order_id] = order
            self.seen["purchase" if order.sign > 0 else "sale"] += 1
        assert cash >= 0 or all(order.sign < 0 for order in new)

    def open_orders(self, day):
        recent = [earlier for earlier in DAYS if earlier <= day][-ORDER_DAYS:]
        return [order for order in self.orders.values() if order.day in recent and order.name in self.prices]

    def read_order(self, row):
        costs = sum(Decimal(row[f"estimated_{cost}"]) for cost in ("commission", "fees", "slippage"))
        name, sign = self.names[row["symbol"]], 1 if row["side"] == "BUY" else -1
        price = Decimal(row["reference_price"])
        return Order(row["order_id"], self.today, name, sign, int(row["shares"]), price, costs)


def _execution_report(fill):
    kind = {"new": "F", "corrected": f"G|19={fill.replaces}", "cancelled": f"H|19={fill.replaces}"}
    return (
        f"35=8|17={fill.fill_id}|11={fill.order.order_id}|150={kind[fill.status]}|75={fill.day:%Y%m%d}|"
        f"32={fill.shares}|31={fill.price}|12={fill.commission}|13=3|"
    )


def test_the_books_agree_with_the_model_whatever_happens(make_workspace):
    seen = Counter()
    run_state_machine_as_test(
        seed(1)(lambda: ManualFund(make_workspace(SETTINGS), seen)),
        settings=settings(
            max_examples=3,
            stateful_step_count=12,
            phases=[Phase.generate],
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
    reports = ("partial", "late fill", "duplicate", "corrected", "cancelled", "FIX", "flow", "late flow")
    assert {*ACTIONS, *reports, "purchase", "sale"} <= set(+seen)
