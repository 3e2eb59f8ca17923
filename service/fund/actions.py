"""Corporate actions on a fund's holdings."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from schemas.books import Entry, EntryKind, Position
from schemas.market import ENDINGS, PAYOUTS, Action, ActionType
from schemas.money import ZERO, cents, ticks
from schemas.settings.fund import Execution, FundSettings
from service.fund.ledger import Ledger
from service.market.view import MarketView

SUBSCRIPTION_PERIOD = timedelta(days=30)


def apply_actions(
    actions: Iterable[Action],
    ledger: Ledger,
    marks: dict[int, Position],
    view: MarketView,
    settings: FundSettings,
) -> None:
    """Book some of today's actions on the shares that the ledger holds.

    `marks` holds the last good prices. They are carried across each action, so that a holding with no close
    today keeps its value.
    """
    for action in actions:
        identity = action.security_id
        if action.type not in PAYOUTS and identity in ledger.cashed_out:
            marks[identity] = _undo_cash_out(ledger, ledger.cashed_out.pop(identity), action, view)
        held = ledger.held(identity)
        if held <= 0:
            continue
        before = marks[identity]
        marks[identity] = replace(before, price=price_after(action, before.price, view))
        entry = _entry(action, view)
        payment = cents(held * (action.cash or ZERO))
        if action.type is ActionType.DIVIDEND:
            ledger.post(replace(entry, cash=payment))
            ledger.post(
                replace(entry, kind=EntryKind.WITHHOLDING, cash=cents(-payment * settings.withholding))
            )
        elif action.type is ActionType.RETURN_OF_CAPITAL:
            ledger.post(replace(entry, cash=payment))
        elif action.type is ActionType.RIGHTS and action.ratio:
            discount = max((view.close(identity) or marks[identity].price) - (action.cash or ZERO), ZERO)
            ledger.post(_rights(entry, cents(scale(held * discount, action.ratio)), settings))
        elif action.type is ActionType.SPLIT:
            price = view.close(identity) or marks[identity].price
            _receive(ledger, replace(entry, shares=-held), held * (action.ratio or 1), price)
        elif action.type in ENDINGS:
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
    if action.type in PAYOUTS and action.cash:
        return max(price - action.cash, ZERO)
    if action.type is ActionType.RIGHTS and action.ratio:
        return min(price, scale(price + scale(action.cash or ZERO, action.ratio), 1 / (1 + action.ratio)))
    if action.type is ActionType.SPINOFF and action.into_id is not None and action.ratio:
        return max(price - scale(view.close(action.into_id) or ZERO, action.ratio), ZERO)
    return price


def scale(price: Decimal, ratio: Fraction) -> Decimal:
    return ticks(price * ratio.numerator / ratio.denominator)


def _undo_cash_out(ledger: Ledger, guess: Entry, action: Action, view: MarketView) -> Position:
    """Give back the shares for which a paper fund took cash, so that the action's own terms can be booked."""
    symbol, shares = view.symbol(action.security_id), -guess.shares
    reason = f"the {action.type} of {symbol} replaces its cash-out of {guess.date}"
    ledger.post(replace(guess, reference=f"{symbol} undone", reason=reason, shares=shares, cash=-guess.cash))
    price = ticks(guess.cash / shares)
    return Position(security_id=action.security_id, shares=shares, price=price, priced_on=guess.date)


def _rights(entry: Entry, worth: Decimal, settings: FundSettings) -> Entry:
    """Rights count as sold at their worth. A manual fund cannot spend that before its broker has it."""
    if entry.pay_date is None and settings.execution is Execution.MANUAL:
        entry = replace(entry, pay_date=entry.date + SUBSCRIPTION_PERIOD)
    return replace(entry, cash=worth)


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
    if action.cash is not None and action.type is ActionType.RIGHTS:
        terms = [f"{terms[0]} at {action.cash.normalize():f}"]
    elif action.cash is not None:
        terms.append(f"{action.cash.normalize():f} in cash")
    return Entry(
        date=view.day,
        kind=EntryKind(action.type.value),
        reference=reference,
        reason=f"{reference}: {' and '.join(terms)} for each share",
        security_id=action.security_id,
        pay_date=action.pay_date,
    )
