"""Cash in other currencies: converting it, and keeping its value up to date."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from schemas.books import Entry, EntryKind, Fill
from schemas.money import ZERO, Money
from schemas.settings.fund import Execution, FundSettings
from service.fund.books.ledger import Ledger
from service.market.listings.fx import Fx
from service.trading.conversions import conversion_rate, conversions_needed


def convert_trade(
    ledger: Ledger, fill: Fill, entries: Sequence[Entry], fx: Fx, settings: FundSettings
) -> None:
    """The broker changes a trade's money as it goes: at the rate that it reports, or else at the day's."""
    if settings.keep_balances and not fill.fx_rate:
        return
    for currency in dict.fromkeys(entry.currency for entry in entries if entry.currency):
        own = [entry for entry in entries if entry.currency == currency]
        bought = Money(-sum((entry.amount for entry in own), ZERO), currency)
        reported = fill.fx_rate if currency == entries[0].currency else None
        rate = reported or conversion_rate(bought, fx, settings.costs.conversion)
        _convert(ledger, own[0], bought, -sum((entry.cash for entry in own), ZERO), rate, fx)


def close_balances(ledger: Ledger, fx: Fx, settings: FundSettings) -> None:
    """Value every currency at the day's rate, and make the conversions that nobody has to order."""
    _revalue(ledger, fx)
    if not ledger.balances:
        return
    paper, cost = settings.execution is Execution.PAPER, settings.costs.conversion
    held = [Money(balance.amount, currency) for currency, balance in sorted(ledger.balances.items())]
    if not settings.keep_balances or (paper and not ledger.shares):
        wanted = [-money for money in held if not paper or fx.is_known(money.currency)]
    elif paper:
        home = ledger.cash - sum(balance.value for balance in ledger.balances.values())
        wanted = conversions_needed([*held, Money(home, fx.currency)], fx, cost)
    else:
        wanted = []
    for bought in wanted:
        cause = Entry(
            date=ledger.day,
            kind=EntryKind.CONVERSION,
            reference="balance",
            reason="",
            settle_date=_settles(ledger, bought) if settings.keep_balances else None,
        )
        _convert(ledger, cause, bought, fx.value(bought), conversion_rate(bought, fx, cost), fx)


def _settles(ledger: Ledger, bought: Money) -> date | None:
    """Money is needed no sooner than a purchase settles, and is there no sooner than a sale does."""
    today = [
        (entry, entry.settle_date)
        for entry in ledger.settling
        if entry.date == ledger.day and entry.settle_date
    ]
    brought = [day for entry, day in today if entry.currency == bought.currency and entry.amount > 0]
    return max(brought) if bought.amount < 0 and brought else min((day for _, day in today), default=None)


def _convert(ledger: Ledger, cause: Entry, bought: Money, value: Decimal, rate: Decimal, fx: Fx) -> None:
    """Its two legs differ by the cost."""
    reason = f"{'bought' if bought.amount > 0 else 'sold'} {Money(abs(bought.amount), bought.currency)}"
    leg = replace(cause, kind=EntryKind.CONVERSION, reason=f"{reason} at {rate:.8g}", shares=0)
    reference = f"{cause.reference}: {bought.currency}"
    ledger.post(replace(leg, reference=reference, cash=value, currency=bought.currency, amount=bought.amount))
    paid = fx.round(-bought.amount * rate)
    ledger.post(replace(leg, reference=f"{reference}/{fx.currency}", cash=paid, currency=None, amount=ZERO))


def _revalue(ledger: Ledger, fx: Fx) -> None:
    """The cash in hand, and what falls due on each later day."""
    amounts: dict[tuple[str, date | None], tuple[Decimal, Decimal]] = defaultdict(lambda: (ZERO, ZERO))
    for balance in ledger.balances.values():
        amounts[balance.currency, None] = balance.amount, balance.value
    for entry in ledger.unpaid:
        if entry.currency:
            amount, value = amounts[entry.currency, entry.pay_date]
            amounts[entry.currency, entry.pay_date] = amount + entry.amount, value + entry.cash
    for currency, pay_date in sorted(amounts, key=lambda key: (key[0], key[1] or date.min)):
        amount, value = amounts[currency, pay_date]
        money = Money(amount, currency)
        ledger.post(
            Entry(
                date=ledger.day,
                kind=EntryKind.REVALUATION,
                reference=f"{currency} due {pay_date}" if pay_date else currency,
                reason=f"{money} at {fx.rate(currency, 'some cash'):.8g}",
                cash=fx.value(money) - value,
                currency=currency,
                pay_date=pay_date,
            )
        )
