"""The ledger, on cases worked by hand."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

from schemas.books import Books, Entry, EntryKind, Fill, Position
from schemas.orders import Side
from service.fund.books.ledger import Ledger

DAY, EARLIER, LATER = date(2024, 6, 4), date(2024, 6, 1), date(2024, 6, 5)


def entry(cash=0, shares=0, kind=EntryKind.DIVIDEND, **more):
    fields = {"date": EARLIER, "reference": "r", "reason": "", "security_id": 1} | more
    return Entry(kind=kind, cash=Decimal(cash), shares=shares, **fields)


def ledger(unpaid=()):
    position = Position(security_id=1, shares=10, price=Decimal(5), priced_on=EARLIER)
    return Ledger(
        Books(valuation=SimpleNamespace(cash=Decimal(100)), positions={1: position}, unpaid=unpaid), DAY
    )


def test_a_fund_that_has_not_opened_has_nothing():
    new = Ledger(Books(), DAY)
    assert (new.cash, new.shares, new.held(1), str(new.accrued), str(new.total(EntryKind.FLOW))) == (
        0,
        {},
        0,
        "0.00",
        "0.00",
    )


def test_what_is_owed_becomes_cash_on_its_pay_date_and_not_before():
    books = ledger((entry(1, pay_date=EARLIER), entry(2, pay_date=DAY), entry(4, pay_date=LATER)))
    assert (books.cash, books.accrued, books.entries) == (103, 4, [])
    books.post(entry(8, pay_date=DAY)), books.post(entry(16, pay_date=LATER))
    assert (books.cash, books.accrued) == (111, 20)
    assert [(each.date, each.pay_date) for each in books.entries] == [(DAY, None), (DAY, LATER)]


def test_an_entry_that_moves_nothing_is_not_kept_and_nor_is_an_empty_position():
    books = ledger()
    books.post(entry())
    (
        books.post(entry(shares=3, security_id=2)),
        books.post(entry(shares=-10)),
        books.post(entry(1, security_id=3)),
    )
    assert (len(books.entries), books.shares, books.cash) == (3, {2: 3}, 101)


def test_a_fill_is_a_trade_and_its_two_charges():
    books = ledger()
    sale = Fill(
        fill_id="F1",
        order_id=None,
        date=EARLIER,
        security_id=1,
        side=Side.SELL,
        shares=3,
        price=Decimal("5.1150"),
        commission=Decimal(1),
        fees=Decimal("0.25"),
    )
    books.post_fill(sale, "A")
    books.post_fill(replace(sale, fill_id="F2", side=Side.BUY, shares=2, fees=Decimal(0)), "A")
    assert [(e.kind, e.reference, e.security_id, e.shares, str(e.cash)) for e in books.entries] == [
        ("trade", "F1", 1, -3, "15.34"),
        ("commission", "F1", 1, 0, "-1.00"),
        ("trading_fees", "F1", 1, 0, "-0.25"),
        ("trade", "F2", 1, 2, "-10.23"),
        ("commission", "F2", 1, 0, "-1.00"),
    ]
    assert books.entries[0].reason == "SELL 3 A at 5.115"
    assert (books.held(1), books.cash) == (9, Decimal("102.86"))
    assert books.total(EntryKind.COMMISSION, EntryKind.TRADING_FEES) == Decimal("-2.25")
