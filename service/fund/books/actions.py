"""Corporate actions on a fund's holdings."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from schemas.books import Entry, EntryKind, Position
from schemas.market import ENDINGS, PAYOUTS, Action, ActionType
from schemas.money import ZERO, Money, ticks
from schemas.settings.fund import Execution, FundSettings
from service.fund.books.ledger import Ledger, moving
from service.market.listings.fx import Fx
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
            marks[identity] = _undo_cash_out(ledger, ledger.cashed_out.pop(identity), action, view, settings)
        held = ledger.held(identity)
        if held <= 0:
            continue
        before, fx = marks[identity], view.fx(settings.currency)
        marks[identity] = replace(before, price=price_after(action, before.price, view))
        entry = _entry(action, view)
        payment = fx.money(held * (action.cash or ZERO), action.currency or view.unit(identity))
        if action.type is ActionType.DIVIDEND:
            ledger.post(moving(entry, payment, fx))
            withheld = settings.withholding_by_country.get(view.country(identity) or "", settings.withholding)
            tax = Money(-payment.amount * withheld, payment.currency)
            ledger.post(moving(replace(entry, kind=EntryKind.WITHHOLDING), tax, fx))
        elif action.type is ActionType.RETURN_OF_CAPITAL:
            ledger.post(moving(entry, payment, fx))
        elif action.type is ActionType.RIGHTS and action.ratio:
            discount = max((view.close(identity) or marks[identity].price) - view.per_share(action), ZERO)
            worth = fx.money(scale(held * discount, action.ratio), view.unit(identity))
            ledger.post(moving(_rights(entry, settings), worth, fx))
        elif action.type is ActionType.SPLIT:
            price = view.close(identity) or marks[identity].price
            _receive(ledger, replace(entry, shares=-held), held * (action.ratio or 1), price, fx)
        elif action.type in ENDINGS:
            ledger.post(moving(replace(entry, shares=-held), payment, fx))

        if action.into_id is not None and action.ratio:
            into = action.into_id
            # Until it trades, an acquirer's stock is worth what was given for it, and a spin-off nothing.
            given = max(before.price - view.per_share(action), ZERO) * (action.type is ActionType.MERGER)
            given = view.requoted(given, identity, into)
            marks.setdefault(into, replace(before, security_id=into, price=scale(given, 1 / action.ratio)))
            received = replace(entry, security_id=into, reference=f"{entry.reference} {view.symbol(into)}")
            _receive(ledger, received, held * action.ratio, view.close(into) or marks[into].price, fx)


def price_after(action: Action, price: Decimal, view: MarketView) -> Decimal:
    """What `price` becomes through the action alone."""
    if action.type is ActionType.SPLIT and action.ratio:
        return scale(price, 1 / action.ratio)
    if action.type in PAYOUTS and action.cash:
        return max(price - view.per_share(action), ZERO)
    if action.type is ActionType.RIGHTS and action.ratio:
        return min(price, scale(price + scale(view.per_share(action), action.ratio), 1 / (1 + action.ratio)))
    if action.type is ActionType.SPINOFF and action.into_id is not None and action.ratio:
        child = view.requoted(view.close(action.into_id) or ZERO, action.into_id, action.security_id)
        return max(price - scale(child, action.ratio), ZERO)
    return price


def scale(price: Decimal, ratio: Fraction) -> Decimal:
    return ticks(price * ratio.numerator / ratio.denominator)


def _undo_cash_out(
    ledger: Ledger, guess: Entry, action: Action, view: MarketView, settings: FundSettings
) -> Position:
    """Give back the shares for which a paper fund took cash, so that the action's own terms can be booked."""
    symbol, shares = view.symbol(action.security_id), -guess.shares
    reason = f"the {action.type} of {symbol} replaces its cash-out of {guess.date}"
    fx = view.fx(settings.currency)
    taken = Money(guess.amount, guess.currency) if guess.currency else Money(guess.cash, fx.currency)
    ledger.post(
        moving(replace(guess, reference=f"{symbol} undone", reason=reason, shares=shares), -taken, fx)
    )
    price = ticks(taken.amount / fx.scale(view.unit(action.security_id, guess.date)) / shares)
    return Position(security_id=action.security_id, shares=shares, price=price, priced_on=guess.date)


def _rights(entry: Entry, settings: FundSettings) -> Entry:
    """Rights count as sold at their worth. A manual fund cannot spend that before its broker has it."""
    if entry.pay_date is None and settings.execution is Execution.MANUAL:
        return replace(entry, pay_date=entry.date + SUBSCRIPTION_PERIOD)
    return entry


def _receive(ledger: Ledger, entry: Entry, shares: Fraction | int, price: Decimal, fx: Fx) -> None:
    """Add the whole shares to `entry`, and pay the fraction in cash at `price`."""
    whole, part = divmod(shares.numerator, shares.denominator)
    ledger.post(replace(entry, shares=entry.shares + whole))
    if part and entry.security_id:
        cash = fx.money(price * part / shares.denominator, fx.unit_of(entry.security_id))
        ledger.post(moving(replace(entry, kind=EntryKind.CASH_IN_LIEU, shares=0), cash, fx))


def _entry(action: Action, view: MarketView) -> Entry:
    reference = f"{view.symbol(action.security_id)} {action.type}"
    # Two of a kind on one day differ in their currency, or went ex in different sessions.
    reference += f" in {action.currency}" * bool(action.currency) + f" of {view.day}" * view.is_interim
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
