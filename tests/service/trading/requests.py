"""Sizing requests for tests: written out by hand, or drawn at random."""

from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from schemas.market import Quote
from schemas.money import cents, exact
from schemas.orders import Side
from schemas.settings.trading import CostSettings, OrderSettings
from service.mandate.limits import Mandate
from service.mandate.rules import Limit
from service.trading.costs import trade_cost
from service.trading.sizing import SizingRequest

FREE = CostSettings(commission="none", slippage=0)
COSTS = (
    FREE,
    CostSettings(),
    CostSettings(commission="monograph", impact=1),
    CostSettings(commission={"per_order": 5, "rate": "0.001"}, buy_fees={"rate": "0.005"}, slippage=0.002),
)


@dataclass(frozen=True)
class KnownRisk:
    matrix: np.ndarray

    def covariance(self, names):
        return self.matrix[np.ix_(names, names)]


def make_request(
    prices,
    target,
    *,
    cash,
    held=0,
    lots=1,
    reserve=0,
    volumes=None,
    frozen=False,
    covariance=None,
    cash_only=False,
    **limits,
):
    count = len(prices)

    def each(values, dtype):
        return np.broadcast_to(values, count).astype(dtype)

    symbols, held = tuple(f"S{i}" for i in range(count)), each(held, np.int64)
    quotes = [
        Quote(price=exact(price), volume=None if volumes is None else volumes[i], volatility=0.02)
        for i, price in enumerate(prices)
    ]
    cash, reserve = cents(exact(cash)), cents(exact(reserve))
    value = float(held @ np.array(prices) + float(cash - reserve))
    mandate = Mandate(
        symbols=symbols,
        current=held * np.array(prices) / value,
        floor=each(limits.pop("floor", 0), float),
        cap=each(limits.pop("cap", 1), float),
        required=each(limits.pop("required", False), bool),
        fixed=each(False, bool),
        **limits,
    )
    return SizingRequest(
        symbols=symbols,
        held=held,
        target=mandate.current / mandate.current.sum() if target is None else np.array(target, dtype=float),
        quotes=quotes,
        lot_sizes=each(lots, np.int64),
        frozen=each(frozen, bool),
        cash=cash,
        value=value,
        reserve=reserve,
        risk=KnownRisk(0.03 + 0.05 * np.eye(count) if covariance is None else covariance),
        mandate=mandate,
        cash_only=cash_only,
    )


def group(members, lower=0.0, upper=1.0):
    return Limit(
        name="sector Energy",
        setting="sectors",
        coefficients=np.array(members, float),
        lower=lower,
        upper=upper,
    )


def random_covariance(rng, count):
    loadings = np.column_stack([rng.uniform(0.08, 0.25, count), rng.normal(0, 0.07, (count, 3))])
    return loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.35, count) ** 2)


def random_request(rng, count, lots_per_name, *, limits=True):
    """A fund of about `lots_per_name` lots in each name, with limits that its target may only just meet."""
    lots = rng.choice([1, 10, 100], count)
    prices = np.round(rng.uniform(200, 1500, count) / lots, 2)
    invested = rng.random() < 0.75
    held = rng.uniform(0, 2 * lots_per_name * lots).astype(int) * (rng.random(count) < 0.8) * invested
    size = max(held @ prices, 800 * lots_per_name * (1 if invested else count))
    cash = size * rng.uniform(-0.03, 0.2) if held @ prices >= size else size
    target = rng.dirichlet(np.full(count, 3.0)) * (rng.random(count) < 0.85)
    target[0] += 0.01
    target /= target.sum()
    request = make_request(
        prices, target, cash=cash, held=held, lots=lots, reserve=size * rng.choice([0, 0.0025]),
        covariance=random_covariance(rng, count),
    )  # fmt: skip
    if not limits:
        return request

    def sometimes(value, otherwise=None):
        return value if rng.random() < 0.35 else otherwise

    margin, current = rng.choice([0, 0.02]), request.mandate.current
    sectors = rng.integers(0, 3, count) == np.arange(3)[:, None]
    floor = sometimes(target[target > 0].min() * (1 - margin), 0)
    mandate = replace(
        request.mandate,
        floor=np.full(count, float(floor)),
        cap=np.full(count, sometimes(target.max() + margin, 1.0)),
        required=(target > 0) & (rng.random(count) < 0.2) & (floor > 0),
        groups=sometimes(
            tuple(group(s, s @ target - margin - 0.01, s @ target + margin) for s in sectors), ()
        ),
        max_names=sometimes(int(np.count_nonzero(target))),
        max_turnover=sometimes(np.abs(target - current).sum() / 2 + margin) if held.any() else None,
        max_trades=sometimes(int(np.count_nonzero(target - current))) if held.any() else None,
    )
    return replace(request, mandate=mandate)


def random_settings(rng):
    return OrderSettings(min_order_value=int(rng.choice([0, 0, 900]))), COSTS[rng.integers(len(COSTS))]


def price_trade(request, costs, name, shares):
    return trade_cost(costs, Side.BUY if shares > 0 else Side.SELL, abs(int(shares)), request.quotes[name])


def cash_after(request, trades, costs):
    return sum((price_trade(request, costs, i, trades[i]).cash for i in np.flatnonzero(trades)), request.cash)


def weights_after(request, trades):
    return (
        (request.held + trades) * np.array([float(quote.price) for quote in request.quotes]) / request.value
    )


def executed(request, trades, costs):
    """The same request on the next day, with the trades done and prices unchanged."""
    cash = cash_after(request, trades, costs)
    invested = sum(
        (int(n) * q.price for n, q in zip(request.held + trades, request.quotes, strict=True)), Decimal(0)
    )
    return replace(
        request, held=request.held + trades, cash=cash, value=float(invested + cash - request.reserve)
    )
