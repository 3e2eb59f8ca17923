"""The books against the broker's statement."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal

from schemas.books import Balance, Books, Difference, Holding
from service.market.listings.fx import AT_HOME, Fx


def differences(
    books: Sequence[Holding], statement: Sequence[Holding], cash_tolerance: Decimal, fx: Fx = AT_HOME
) -> Iterator[Difference]:
    """A statement lists every holding, so a name that it leaves out is not held.

    Cash is optional. A statement that gives any gives every currency's.
    """

    def by_name(holdings: Sequence[Holding]) -> Mapping[tuple[int | str | None, str | None], Holding]:
        return {(holding.security_id or holding.symbol, holding.currency): holding for holding in holdings}

    ours, theirs = by_name(books), by_name(statement)
    has_cash = any(holding.symbol is None for holding in statement)
    lines = sorted(
        {**theirs, **ours}.items(), key=lambda item: (item[1].symbol or "", item[1].currency or "")
    )
    for key, holding in lines:
        is_cash = holding.symbol is None
        if is_cash and not has_cash:
            continue
        booked, stated = (side[key].amount if key in side else Decimal(0) for side in (ours, theirs))
        rate = (holding.currency and fx.worth(holding.currency)) or 1
        if abs(booked - stated) * rate > (cash_tolerance if is_cash else 0):
            yield Difference(
                symbol=holding.symbol,
                security_id=holding.security_id,
                currency=holding.currency,
                books=booked,
                broker=stated,
            )


def cash_lines(cash: Decimal, balances: Collection[Balance]) -> list[Holding]:
    """The fund's own currency, which is what the others leave of all its `cash`, and then those."""
    own = cash - sum(balance.value for balance in balances)
    amounts = [(None, own), *((balance.currency, balance.amount) for balance in balances)]
    return [Holding(symbol=None, security_id=None, currency=key, amount=amount) for key, amount in amounts]


def disputed(
    books: Books, statement: Sequence[Holding], cash_tolerance: Decimal, fx: Fx = AT_HOME
) -> tuple[Difference, ...]:
    """Where a statement of the same day disagrees with the books."""
    held = [Holding(symbol="", security_id=i, amount=Decimal(p.shares)) for i, p in books.positions.items()]
    cash = cash_lines(books.valuation.cash if books.valuation else Decimal(0), books.balances.values())
    return tuple(differences([*held, *cash], statement, cash_tolerance, fx))
