"""Rounding by trying every order list, written from the documented rules and without the search's code."""

import numpy as np

from tests.service.trading.requests import price_trade, weights_after


def allowed_trades(request, orders, name):
    held, lot, price = int(request.held[name]), int(request.lot_sizes[name]), request.quotes[name].price
    if request.target[name] == 0:
        return [-held]
    whole = range(-(held // lot) * lot, int(request.value / float(price)) - held + 1, lot)
    return sorted({0, -held, *(shares for shares in whole if abs(shares) * price >= orders.min_order_value)})


def score(request, orders, costs, trades):
    miss = weights_after(request, trades) - request.target
    paid = sum(price_trade(request, costs, name, trades[name]).total for name in np.flatnonzero(trades))
    return orders.risk_aversion * miss @ request.risk.matrix @ miss + float(paid) / request.value


def best_score(request, orders, costs):
    """The least risk plus cost among the lists that keep the reserve and every limit; None if none does."""
    options = [allowed_trades(request, orders, name) for name in range(len(request.symbols))]
    picks = np.indices([len(trades) for trades in options]).reshape(len(options), -1)
    trades = np.column_stack([np.array(option)[pick] for option, pick in zip(options, picks, strict=True)])
    cash, paid = int(100 * request.cash), 0
    for name, pick in enumerate(picks):
        priced = [price_trade(request, costs, name, shares) for shares in options[name]]
        cash = cash + np.array([int(100 * cost.cash) for cost in priced])[pick]
        paid = paid + np.array([float(cost.total) for cost in priced])[pick]

    mandate, weights, slack = request.mandate, weights_after(request, trades), 1e-7
    kept = (cash >= 100 * request.reserve) & (weights <= mandate.cap + slack).all(axis=1)
    kept &= ((weights >= mandate.floor - slack) | ((weights == 0) & ~mandate.required)).all(axis=1)
    for group in mandate.groups:
        total = weights @ group.coefficients
        kept &= (total >= group.lower - slack) & (total <= group.upper + slack)
    if mandate.max_turnover is not None:
        kept &= np.abs(weights - mandate.current).sum(axis=1) / 2 <= mandate.max_turnover + slack
    if mandate.max_trades is not None:
        kept &= np.count_nonzero(trades, axis=1) <= mandate.max_trades
    miss = weights[kept] - request.target
    scores = (
        orders.risk_aversion * ((miss @ request.risk.matrix) * miss).sum(axis=1) + paid[kept] / request.value
    )
    return scores.min() if kept.any() else None
