"""When a breach calls for a trade, and keeping orders that are sent again from making one."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from schemas.books import Pending
from schemas.limits import Standing, is_continuous
from schemas.orders import Order, Reason, Rebalance, Side
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.limits.watch import Watch
from service.fund.orders import obstacle
from service.fund.pro_forma import ProForma
from service.fund.triggers import Trigger
from service.mandate.measure import Reading, avoidable, worsened
from service.mandate.symbols import follow_renames
from service.market.view import MarketView

_BREACHES_TOLD = 3


def is_cured(rule: str, settings: FundSettings) -> bool:
    return settings.triggers.limits or is_continuous(rule)


def needs_cure(
    limits: Sequence[Standing], account: Account, view: MarketView, settings: FundSettings, pending: Pending
) -> Trigger | None:
    """A breach that the open orders will not end, and that names which can trade today could."""
    broken = {limit.rule for limit in limits if limit.breached and is_cured(limit.rule, settings)}
    if not broken or account.winding_up or account.nav <= 0:
        return None
    settings, _ = follow_renames(settings, view.securities, pending.symbols_since, view.day)
    values = _values(account, (), view)
    watch, _ = Watch.of_measurable(values.keys(), account.nav, view, settings)
    stuck = np.array([obstacle(identity, account, view, settings) is not None for identity in watch.ids])
    left = [each for each in avoidable(watch.weights(values), stuck, watch.rules) if each.rule in broken]
    if not left:
        return None
    more = f"; and {len(left) - _BREACHES_TOLD} more" if len(left) > _BREACHES_TOLD else ""
    return Trigger(Reason.BREACH, f"In breach: {'; '.join(map(str, left[:_BREACHES_TOLD]))}{more}.")


def without_idle_cash(pro_forma: ProForma, settings: FundSettings) -> ProForma:
    """A cure leaves idle cash to its own triggers, unless that cash can itself break a cured limit."""
    spare, problem = pro_forma.cash - pro_forma.reserve, pro_forma.problem
    if spare <= 0 or settings.triggers.limits or settings.strategy.max_active_weight is not None:
        return pro_forma
    value = pro_forma.value - float(spare)
    growth = pro_forma.value / value
    problem = replace(problem, current=problem.current * growth, assets=problem.assets * growth, value=value)
    return replace(pro_forma, problem=problem, reserve=pro_forma.cash, value=value)


def within_limits(
    rebalance: Rebalance, account: Account, view: MarketView, settings: FundSettings
) -> Rebalance:
    """Orders that were sized at other prices, less any that would now make or deepen a breach."""
    if not (rebalance.orders and settings.strategy.limits_holdings and account.nav > 0):
        return rebalance
    watch = Watch.of(_values(account, rebalance.orders, view).keys(), account.nav, view, settings)
    before = watch.read(_values(account, (), view))

    def harm(orders: Iterable[Order], against: Sequence[Reading] = before) -> Reading | None:
        after = watch.read(_values(account, orders, view))
        return next((r for r in after if is_cured(r.rule, settings) and worsened(r, against)), None)

    if (first := harm(rebalance.orders)) is None:
        return rebalance
    kept, notes = [order for order in rebalance.orders if order.side is Side.SELL], []
    after_sales = [*before, *watch.read(_values(account, kept, view))]
    for order in rebalance.orders[len(kept) :]:
        if breach := harm([*kept, order], after_sales):
            notes.append(f"{order.symbol} is left out: with it, {breach}")
        else:
            kept.append(order)
    if harm(kept):
        kept, notes = [], [f"nothing is sent again: with these orders, {first}"]
    turnover = float(sum(order.value for order in kept) / account.nav) / 2
    return replace(rebalance, orders=tuple(kept), notes=(*rebalance.notes, *notes), turnover=turnover)


def _values(account: Account, orders: Iterable[Order], view: MarketView) -> dict[int, Decimal]:
    """What each holding is worth once the open orders, and these, have filled."""
    values = defaultdict(Decimal, {identity: held.value for identity, held in account.positions.items()})
    for order in (*(waiting.order for waiting in account.open_orders), *orders):
        held = account.positions.get(order.security_id)
        price = held.price if held else view.close(order.security_id) or order.reference_price
        rate = held.rate if held else order.rate
        values[order.security_id] += order.side.sign * order.shares * price * rate
    return {identity: max(round(value, 2), Decimal(0)) for identity, value in values.items()}
