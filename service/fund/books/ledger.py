"""The working copy of a fund's books during one day."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from schemas.books import Balance, Books, Entry, EntryKind, Fill
from schemas.money import ZERO, Money
from service.market.listings.fx import AT_HOME, Fx


def moving(entry: Entry, money: Money, fx: Fx) -> Entry:
    """The entry as one that moves this money, valued at the day's rate."""
    if money.currency == fx.currency:
        return replace(entry, cash=fx.round(money.amount), currency=None, amount=ZERO)
    return replace(entry, cash=fx.value(money, entry.reference), currency=money.currency, amount=money.amount)


class Ledger:
    """Yesterday's balances plus today's entries. Shares and cash change only through `post`."""

    def __init__(self, books: Books, day: date) -> None:
        self.day = day
        self.entries: list[Entry] = []
        self.shares = {identity: position.shares for identity, position in books.positions.items()}
        self.cash = books.valuation.cash if books.valuation else ZERO
        """In all currencies, valued in the fund's."""
        self.balances = dict(books.balances)
        self.settling = [entry for entry in books.settling if (entry.settle_date or day) > day]
        self.cashed_out = {entry.security_id: entry for entry in books.cashed_out}
        self.slippage = ZERO
        """What the day's trades cost beyond their value at the close."""
        self.unpaid: list[Entry] = []
        for entry in books.unpaid:
            self._settle(entry)

    def post(self, entry: Entry) -> None:
        if not (entry.shares or entry.cash or entry.amount):
            return
        later = entry.pay_date is not None and entry.pay_date > self.day
        entry = replace(entry, date=self.day, pay_date=entry.pay_date if later else None)
        self.entries.append(entry)
        self._settle(entry)
        if entry.settle_date and entry.settle_date > self.day:
            self.settling.append(entry)
        if entry.security_id is not None and entry.shares:
            self.shares[entry.security_id] = self.held(entry.security_id) + entry.shares
            if not self.shares[entry.security_id]:
                del self.shares[entry.security_id]

    def post_fill(
        self, fill: Fill, symbol: str, fx: Fx = AT_HOME, settle_date: date | None = None
    ) -> list[Entry]:
        """Returns its entries: the trade and its charges, each in its own currency."""
        shares, first = fill.side.sign * fill.shares, len(self.entries)
        value = fx.money(-shares * fill.price, fx.unit_of(fill.security_id))
        fx.of(fill.security_id)  # without a rate, this names the security and not the fill
        trade = Entry(
            date=self.day,
            kind=EntryKind.TRADE,
            reference=fill.fill_id,
            reason=f"{fill.side} {fill.shares} {symbol} at {fill.price.normalize():f}",
            security_id=fill.security_id,
            shares=shares,
            settle_date=settle_date,
        )
        self.post(moving(trade, value, fx))
        for kind, charge in ((EntryKind.COMMISSION, fill.commission), (EntryKind.TRADING_FEES, fill.fees)):
            if charge:
                charged = fx.money(-charge, fill.charged_in or value.currency)
                self.post(moving(replace(trade, kind=kind, shares=0), charged, fx))
        return self.entries[first:]

    def held(self, security_id: int) -> int:
        return self.shares.get(security_id, 0)

    def total(self, *kinds: EntryKind) -> Decimal:
        """The cash of today's entries of these kinds."""
        return sum((entry.cash for entry in self.entries if entry.kind in kinds), ZERO)

    @property
    def accrued(self) -> Decimal:
        return sum((entry.cash for entry in self.unpaid), ZERO)

    def _settle(self, entry: Entry) -> None:
        if entry.pay_date is not None and entry.pay_date > self.day:
            self.unpaid.append(entry)
            return
        self.cash += entry.cash
        if currency := entry.currency:
            old = self.balances.pop(currency, Balance(currency=currency))
            new = replace(old, amount=old.amount + entry.amount, value=old.value + entry.cash)
            if new.amount or new.value:
                self.balances[currency] = new
