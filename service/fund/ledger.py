"""The working copy of a fund's books during one day."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from schemas.books import Books, Entry, EntryKind, Fill
from schemas.money import ZERO, cents


class Ledger:
    """Yesterday's balances plus today's entries. Shares and cash change only through `post`."""

    def __init__(self, books: Books, day: date) -> None:
        self.day = day
        self.entries: list[Entry] = []
        self.shares = {identity: position.shares for identity, position in books.positions.items()}
        self.cash = books.valuation.cash if books.valuation else ZERO
        self.cashed_out = {entry.security_id: entry for entry in books.cashed_out}
        self.unpaid: list[Entry] = []
        for entry in books.unpaid:
            self._settle(entry)

    def post(self, entry: Entry) -> None:
        if not (entry.shares or entry.cash):
            return
        later = entry.pay_date is not None and entry.pay_date > self.day
        entry = replace(entry, date=self.day, pay_date=entry.pay_date if later else None)
        self.entries.append(entry)
        self._settle(entry)
        if entry.security_id is not None and entry.shares:
            self.shares[entry.security_id] = self.held(entry.security_id) + entry.shares
            if not self.shares[entry.security_id]:
                del self.shares[entry.security_id]

    def post_fill(self, fill: Fill, symbol: str) -> None:
        shares = fill.side.sign * fill.shares
        trade = Entry(
            date=self.day,
            kind=EntryKind.TRADE,
            reference=fill.fill_id,
            reason=f"{fill.side} {fill.shares} {symbol} at {fill.price.normalize():f}",
            security_id=fill.security_id,
            shares=shares,
            cash=cents(-shares * fill.price),
        )
        self.post(trade)
        self.post(replace(trade, kind=EntryKind.COMMISSION, shares=0, cash=cents(-fill.commission)))
        self.post(replace(trade, kind=EntryKind.TRADING_FEES, shares=0, cash=cents(-fill.fees)))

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
        else:
            self.cash += entry.cash
