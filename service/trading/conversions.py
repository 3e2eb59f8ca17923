"""The conversions that leave no currency overdrawn, for a fund that keeps balances."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal

from schemas.books import Balance
from schemas.money import ZERO, Money, decimals_of
from schemas.orders import Order, Side
from service.market.listings.fx import Fx


def conversions_for(
    orders: Sequence[Order],
    unsettled: Iterable[Order],
    cash: Decimal,
    balances: Collection[Balance],
    fx: Fx,
    cost: Decimal,
    *,
    flow: Decimal = ZERO,
    closing: bool = False,
) -> list[tuple[Money, Money]]:
    """Those that these orders need, each with its estimated cost. `cash` includes the balances.

    What is overdrawn or committed already is not bought again: its conversion went out with earlier orders,
    and may just not have been reported. Nor is a balance sold again for an old overdraft. `flow` is what no
    earlier orders allowed for, and is not in `cash`. If `closing`, all that the orders bring is sold.
    """
    if not orders:
        return []
    amounts = defaultdict(Decimal, {balance.currency: balance.amount for balance in balances})
    amounts[fx.currency] = cash - sum(balance.value for balance in balances)

    def held() -> list[Money]:
        return [Money(amount, currency) for currency, amount in amounts.items()]

    def spend(order: Order) -> None:
        currency = fx.settles_in(order.currency or fx.currency)
        amounts[currency] -= order.outlay / fx.rate(currency, order.symbol)

    for order in (order for order in unsettled if order.side is Side.BUY):
        spend(order)
    for currency in amounts.keys() - {fx.currency}:
        if amounts[currency] < 0:
            amounts[fx.currency] += amounts[currency] * fx.rate(currency, "some cash")
            amounts[currency] = Decimal(0)
    for sold in conversions_needed(held(), fx, cost):
        amounts[sold.currency] += sold.amount
        amounts[fx.currency] -= sold.amount * conversion_rate(sold, fx, cost)
    amounts[fx.currency] += flow
    if closing:
        amounts.clear()
    for order in orders:
        spend(order)
    if closing:
        needed = [-money for money in held() if money and money.currency != fx.currency]
    else:
        needed = conversions_needed(held(), fx, cost)
    return [(each, Money(each.amount * conversion_rate(each, fx, cost), fx.currency)) for each in needed]


def conversions_needed(balances: Iterable[Money], fx: Fx, cost: Decimal) -> list[Money]:
    """What to buy, or to sell if negative, against the fund's own currency.

    `balances` are what each currency will come to, the fund's among them. Whatever is short is bought. If
    that leaves the fund's own currency short, the others are sold for it, the largest first. A currency with
    no current rate is left alone.
    """
    amounts = {money.currency: money for money in balances}
    home = amounts.pop(fx.currency, Money(Decimal(0), fx.currency)).amount
    foreign = sorted(
        (money for money in amounts.values() if money and fx.is_known(money.currency)),
        key=lambda money: (money.amount > 0, -abs(fx.value(money)), money.currency),
    )
    needed = []
    for money in foreign:
        rate = conversion_rate(-money, fx, cost)
        if money.amount > 0:
            if home >= 0:
                break
            coin = Decimal(1).scaleb(-decimals_of(money.currency))
            money = Money(min(money.amount, -home / rate + coin), money.currency)
        needed.append(-money)
        home += fx.round(money.amount * rate)
    return needed


def conversion_rate(bought: Money, fx: Fx, cost: Decimal) -> Decimal:
    """The day's rate, made worse by the cost. A negative amount is sold."""
    return fx.rate(bought.currency, "some cash") * (1 + cost if bought.amount > 0 else 1 - cost)
