"""The books against the broker's statement."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from schemas.books import Books, Difference, Holding


def differences(
    books: Sequence[Holding], statement: Sequence[Holding], cash_tolerance: Decimal
) -> Iterator[Difference]:
    """A statement lists every holding, so a name that it leaves out is not held. Cash is optional."""

    def by_name(holdings: Sequence[Holding]) -> Mapping[int | str | None, Holding]:
        return {holding.security_id or holding.symbol: holding for holding in holdings}

    ours, theirs = by_name(books), by_name(statement)
    for key, holding in sorted({**theirs, **ours}.items(), key=lambda item: item[1].symbol or ""):
        if key is None and key not in theirs:
            continue
        booked, stated = (side[key].amount if key in side else Decimal(0) for side in (ours, theirs))
        if abs(booked - stated) > (cash_tolerance if key is None else 0):
            yield Difference(
                symbol=holding.symbol, security_id=holding.security_id, books=booked, broker=stated
            )


def disputed(books: Books, statement: Sequence[Holding], cash_tolerance: Decimal) -> tuple[Difference, ...]:
    """Where a statement of the same day disagrees with the books."""
    held = [Holding(symbol="", security_id=i, amount=Decimal(p.shares)) for i, p in books.positions.items()]
    cash = Holding(
        symbol=None, security_id=None, amount=books.valuation.cash if books.valuation else Decimal(0)
    )
    return tuple(differences([*held, cash], statement, cash_tolerance))
