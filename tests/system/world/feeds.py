"""What the vendor sends: closes, corporate actions, and the index's members and weights."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tests.system.world.mandate import GROUP
from tests.system.world.market import HISTORY, Action, Company, later
from tests.system.world.post import News


@dataclass(eq=False, kw_only=True)
class Quote(News):
    company: Company
    day: date
    close: Decimal
    true: Decimal

    def rows(self):
        """The money traded is steady, so a split shows in the volume too."""
        traded = self.day in self.company.closes
        traded *= 6 if self.day in self.company.crashes else 1
        volume = traded * int((80 + self.day.toordinal() % 7 * 5) * 10**6 / self.true)
        ticker = self.company.tickers[self.day]
        yield "prices.csv", {"date": self.day, "symbol": ticker, "close": self.close, "volume": volume}

    @property
    def wild(self):
        """Whether it is so wrong that anyone could see it."""
        return not 0.9 < self.close / self.true < 1.1


@dataclass(eq=False, kw_only=True)
class Phantom(News):
    """A close for a day on which the exchange was shut."""

    ticker: str
    day: date
    close: Decimal

    def rows(self):
        yield "weekend.csv", {"date": self.day, "symbol": self.ticker, "close": self.close}


@dataclass(eq=False, kw_only=True)
class Notice(News):
    action: Action
    """As the vendor states it."""
    cancelled: bool = False
    currency: str | None = None
    worded_as: str | None = None
    """The kind, for a split that is stated as the shares that are added."""
    absurd: bool = False
    """It cannot be right, whatever the closes say."""
    rejected: bool = False
    """The operator has said that it is false."""

    def rows(self):
        action = self.action
        value = action.new_ticker or action.cash
        if ratio := action.ratio and action.ratio - bool(self.worded_as):
            value = f"{ratio.numerator}:{ratio.denominator}"
        kind = self.worded_as or action.kind
        row = {"date": action.day, "symbol": action.ticker, "type": kind, "value": value}
        if action.acquirer:
            named_on = later(action.day, -1) if action.kind == "merger" else action.day
            row |= {"new_symbol": action.acquirer.tickers[named_on], "cash": action.cash}
        status = "cancelled" if self.cancelled else None
        more = {"cash": action.price, "pay_date": action.pay_day, "currency": self.currency, "status": status}
        yield "actions.csv", row | {column: cell for column, cell in more.items() if cell}
        if action.kind in ("merger", "delisting"):
            yield "members.csv", _membership(action.company) | {"end_date": action.day}


@dataclass(eq=False, kw_only=True)
class Entry(News):
    """A company joins the index."""

    company: Company

    def rows(self):
        yield "members.csv", _membership(self.company)


@dataclass(eq=False, kw_only=True)
class Weights(News):
    companies: list
    day: date

    def rows(self):
        worth = {c.tickers[self.day]: c.capital[self.day] for c in self.companies}
        for ticker, value in worth.items():
            weight = f"{value / sum(worth.values()):.6f}"
            yield "weights.csv", {"benchmark": "IDX", "date": self.day, "symbol": ticker, "weight": weight}


def _membership(company):
    return {"benchmark": "IDX", "symbol": company.name, "start_date": min(company.tickers)}


def history(market):
    """The rows of the files that are loaded before any seed starts."""
    quotes = (
        Quote(company=company, day=day, close=company.closes[day], true=company.closes[day])
        for day in HISTORY
        for company in (*market.companies, market.index)
    )
    weights = Weights(companies=market.companies, day=HISTORY[-1])
    return {
        "prices.csv": [row for quote in quotes for _, row in quote.rows()],
        "members.csv": [_membership(company) for company in market.companies],
        "securities.csv": [{"symbol": ticker, "issuer": "Group"} for ticker in GROUP],
        "weights.csv": [row for _, row in weights.rows()],
    }
