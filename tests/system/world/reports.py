"""What the broker reports, and how each report reads in native CSV, in a Flex report and in FIX."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from tests.jobs.brokers.test_fix import message
from tests.system.world.market import Company, money
from tests.system.world.post import News
from tests.system.world.settings import ACCOUNT

DIALECTS = ("native", "native without order ids", "flex", "FIX 4.2", "FIX 4.4")


@dataclass(eq=False, kw_only=True)
class Ticket:
    """One line of an order file, as the broker took it."""

    order_id: str
    ticker: str
    sign: int
    shares: int
    price: Decimal
    rate: Decimal
    """What the file takes one of its quotes to be worth."""
    decided: date
    trade_date: date
    company: Company | None
    """Whichever bears the ticker on the trade date."""
    left: int
    """The moment at which it was taken."""
    account: str = ACCOUNT
    working: bool = True
    carried: bool = False
    """It is being worked beyond its trade date."""
    trades: list = field(default_factory=list)
    """Each is a list of executions, of which a later one corrects or busts the one before."""
    ending: News | None = None
    blind: bool = False
    """It left before the product had the truth about an action of its trade date."""

    @property
    def side(self):
        return "BUY" if self.sign > 0 else "SELL"

    @property
    def share_value(self):
        return self.price * self.rate

    @property
    def filled(self):
        return sum(trade[-1].shares for trade in self.trades)

    def __str__(self):
        return f"{self.order_id} ({self.side} {self.shares} {self.ticker} at {self.price})"


@dataclass(eq=False, kw_only=True)
class Execution(News):
    """A fill, or with `replaces` its correction, or without shares its bust."""

    dialect: str
    number: int
    ticket: Ticket
    day: date
    shares: int
    price: Decimal
    commission: Decimal
    made: int
    pound: Decimal | None = None
    """The rate at which the broker converts a trade in London, where its commission is in pounds."""
    replaces: "Execution | None" = None
    surplus: bool = False
    """The order had been filled already."""

    @property
    def company(self):
        return self.ticket.company

    @property
    def outlay(self):
        own = (
            self.ticket.sign * money(self.shares * self.price / (100 if self.pound else 1)) + self.commission
        )
        return money(own * (self.pound or 1)) if self.shares else 0

    @property
    def fill_id(self):
        if self.dialect != "flex":
            return f"E{self.number}"
        if not self.replaces:
            return f"0000e0d5.{self.number:08x}.01.01"
        return f"{self.replaces.fill_id[:-2]}{int(self.replaces.fill_id[-2:]) + 1:02}"

    def rows(self):
        stated = self if self.shares else self.replaces
        if self.dialect == "flex":
            yield "trades.csv", self._flex(stated)
        elif self.dialect.startswith("FIX"):
            yield "reports.fix", self._fix(stated)
        else:
            yield "fills.csv", self._native(stated)

    def _native(self, stated):
        ticket = self.ticket
        return {
            "account": ticket.account,
            "fill_id": self.fill_id,
            "order_id": ticket.order_id if self.dialect == "native" else None,
            "date": self.day,
            "symbol": ticket.ticker,
            "side": ticket.side,
            "shares": stated.shares,
            "price": stated.price,
            "commission": stated.commission,
            "fx_rate": self.pound if self.dialect == "native" else None,
            "status": self.replaces and ("corrected" if self.shares else "cancelled"),
            "replaces": self.replaces and self.replaces.fill_id,
        }

    def _flex(self, stated):
        ticket, way = self.ticket, 1 if self.shares else -1
        return {
            "ClientAccountID": ticket.account,
            "Symbol": ticket.ticker,
            "Buy/Sell": ticket.side if self.shares else f"{ticket.side} (Ca.)",
            "Quantity": way * ticket.sign * stated.shares,
            "TradePrice": stated.price / 100 if self.pound else stated.price,
            "CurrencyPrimary": "GBP" if self.pound else "USD",
            "IBCommission": -way * stated.commission,
            "TradeDate": f"{self.day:%Y%m%d}",
            "TradeID": self.number if self.shares else None,
            "IBExecID": self.fill_id if self.shares else None,
            "OrigTradeID": self.replaces and self.replaces.number,
            "OrderReference": ticket.order_id,
            "LevelOfDetail": "EXECUTION",
        }

    def _fix(self, stated):
        kind = 0 if not self.replaces else 1 if self.shares else 2
        fields = f"150={'FGH'[kind]}" if self.dialect == "FIX 4.4" else f"20={'021'[kind]}|150=1"
        fields += f"|19={self.replaces.fill_id}" if self.replaces else ""
        fields += f"|39=1|17={self.fill_id}|32={stated.shares}|31={stated.price}|12={stated.commission}|13=3"
        return _execution_report(self, fields)

    def __str__(self):
        what = f"{self.shares} at {self.price}" if self.shares else "nothing"
        amends = f", in place of {self.replaces.fill_id}" if self.replaces else ""
        return f"{self.fill_id}: {what} for {self.ticket}{amends}"


@dataclass(eq=False, kw_only=True)
class Ending(News):
    dialect: str
    ticket: Ticket
    day: date
    status: str
    filled: int

    def rows(self):
        if self.dialect.startswith("FIX"):
            code = {"cancelled": "4", "rejected": "8", "done_for_day": "3", "expired": "C"}[self.status]
            fields = f"17=X{self.ticket.left}|150={code}|39={code}|14={self.filled}"
            yield "reports.fix", _execution_report(self, fields)
        else:
            row = {"account": ACCOUNT, "order_id": self.ticket.order_id, "date": self.day}
            yield "fills.csv", row | {"status": self.status, "filled": self.filled}


@dataclass(eq=False, kw_only=True)
class Statement(News):
    day: date
    shares: dict
    cash: Decimal | None
    """A Flex report of positions has none."""
    made: int

    def rows(self):
        name = f"{'positions' if self.cash is None else 'statement'}-{self.made}.csv"
        for ticker, shares in self.shares.items():
            if self.cash is None:
                row = {"ClientAccountID": ACCOUNT, "ReportDate": f"{self.day:%Y%m%d}", "Symbol": ticker}
                for lot in filter(None, (shares // 3, shares - shares // 3)):
                    yield name, row | {"Quantity": lot, "LevelOfDetail": "LOT"}
            else:
                yield name, {"account": ACCOUNT, "date": self.day, "symbol": ticker, "shares": shares}
        if self.cash is not None:
            row = {"account": ACCOUNT, "date": self.day, "symbol": None, "shares": None}
            yield name, row | {"cash": self.cash}


def _execution_report(report, fields):
    ticket = report.ticket
    order = f"1={ticket.account}|11={ticket.order_id}|55={ticket.ticker}|54={1 if ticket.sign > 0 else 2}"
    return message(f"35=8|{order}|{fields}|75={report.day:%Y%m%d}|", version=report.dialect[-3:])
