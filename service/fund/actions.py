"""Corporate actions on a fund's holdings."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from schemas.books import Entry, EntryKind, Position
from schemas.market import Action, ActionType
from schemas.money import ZERO, cents, ticks
from service.fund.ledger import Ledger
from service.market.view import MarketView


def apply_actions(ledger: Ledger, marks: dict[int, Position], view: MarketView, withholding: Decimal) -> None:
    """Book today's actions on the shares held overnight.

    `marks` holds the last good prices. They are carried across each action, so that a holding with no close
    today keeps its value.
    """
    for action in view.actions:
        identity = action.security_id
        held = ledger.held(identity)
        if not held:
            continue
        before = marks[identity]
        marks[identity] = replace(before, price=price_after(action, before.price, view))
        entry = _entry(action, view)
        payment = cents(held * (action.cash or ZERO))
        if action.type is ActionType.DIVIDEND:
            ledger.post(replace(entry, cash=payment))
            ledger.post(replace(entry, kind=EntryKind.WITHHOLDING, cash=cents(-payment * withholding)))
        elif action.type is ActionType.SPLIT:
            price = view.close(identity) or marks[identity].price
            _receive(ledger, replace(entry, shares=-held), held * (action.ratio or 1), price)
        elif action.type is not ActionType.SPINOFF:
            ledger.post(replace(entry, shares=-held, cash=payment))

        if action.into_id is not None and action.ratio:
            into = action.into_id
            # Until it trades, an acquirer's stock is worth what was given for it, and a spin-off nothing.
            given = (
                max(before.price - (action.cash or ZERO), ZERO) if action.type is ActionType.MERGER else ZERO
            )
            marks.setdefault(into, replace(before, security_id=into, price=scale(given, 1 / action.ratio)))
            received = replace(entry, security_id=into, reference=f"{entry.reference} {view.symbol(into)}")
            _receive(ledger, received, held * action.ratio, view.close(into) or marks[into].price)


def price_after(action: Action, price: Decimal, view: MarketView) -> Decimal:
    """What `price` becomes through the action alone."""
    if action.type is ActionType.SPLIT and action.ratio:
        return scale(price, 1 / action.ratio)
    if action.type is ActionType.DIVIDEND and action.cash:
        return max(price - action.cash, ZERO)
    if action.type is ActionType.SPINOFF and action.into_id is not None and action.ratio:
        return max(price - scale(view.close(action.into_id) or ZERO, action.ratio), ZERO)
    return price


def scale(price: Decimal, ratio: Fraction) -> Decimal:
    return ticks(price * ratio.numerator / ratio.denominator)


def _receive(ledger: Ledger, entry: Entry, shares: Fraction | int, price: Decimal) -> None:
    """Add the whole shares to `entry`, and pay the fraction in cash at `price`."""
    whole, part = divmod(shares.numerator, shares.denominator)
    ledger.post(replace(entry, shares=entry.shares + whole))
    cash = cents(price * part / shares.denominator)
    ledger.post(replace(entry, kind=EntryKind.CASH_IN_LIEU, shares=0, cash=cash))


def _entry(action: Action, view: MarketView) -> Entry:
    reference = f"{view.symbol(action.security_id)} {action.type}"
    terms = []
    if action.ratio:
        terms.append(f"{action.ratio} {view.symbol(action.into_id or action.security_id)}")
    if action.cash is not None:
        terms.append(f"{action.cash.normalize():f} in cash")
    return Entry(
        date=view.day,
        kind=EntryKind(action.type.value),
        reference=reference,
        reason=f"{reference}: {' and '.join(terms)} for each share",
        security_id=action.security_id,
        pay_date=action.pay_date,
    )
