"""Orders that were decided under one mandate, read against the mandate as it stands when they leave."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from schemas.books import OpenOrder
from schemas.market import History, value_on
from schemas.orders import Rebalance
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.limits.cure import is_cured
from service.fund.pro_forma import build_pro_forma
from service.mandate.measure import readings, worsened
from service.mandate.rules import define
from service.market.view import MarketView
from service.tracking.design import estimate_risk


def breaches_made(
    rebalance: Rebalance,
    orders: Sequence[OpenOrder],
    account: Account,
    view: MarketView,
    settings: FundSettings,
    attributes: Mapping[str, Mapping[int, History]],
) -> list[str]:
    """What the orders would make or deepen on their trade date, beyond what their ticket owns up to.

    The account is without them. The `attributes` reach to the trade date, which the view does not.
    """
    pro_forma = build_pro_forma(replace(account, open_orders=(*account.open_orders, *orders)), view, settings)
    problem, strategy = pro_forma.problem, settings.strategy
    ahead = {
        key: tuple(
            value_on(attributes.get(key, {}).get(identity, []), rebalance.trade_date) or value
            for identity, value in zip(pro_forma.ids, values, strict=False)
        )
        for key, values in problem.attributes.items()
    }
    index = estimate_risk(problem, strategy).index if strategy.relative else None
    rules = define(replace(problem, attributes=ahead, sectors=ahead.get("sector")), strategy, index)
    traded = {each.order.security_id: each.order.side.sign * each.remaining for each in orders}
    trades = np.array([traded.get(identity, 0) for identity in pro_forma.ids])
    before, after = (
        readings(pro_forma.weights(shares) * rules.assets, rules)
        for shares in (pro_forma.held - trades, pro_forma.held)
    )
    told = {(finding.rule, finding.subject) for finding in rebalance.findings if not finding.passed}
    return [
        str(each)
        for each in after
        if is_cured(each.rule, settings) and worsened(each, before) and (each.rule, each.subject) not in told
    ]
