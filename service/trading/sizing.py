"""Size whole-lot orders that take a fund from its holdings towards its target weights."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from schemas.arrays import Counts, Mask
from schemas.errors import InfeasibleError
from schemas.money import ZERO
from schemas.orders import Side
from schemas.settings.trading import CostSettings, OrderSettings
from service.trading.costs import trade_cost
from service.trading.request import Sizing, SizingRequest
from service.trading.rounding.objective import Objective
from service.trading.rounding.plans import Plan, plan_cash_trade, plan_rebalance
from service.trading.rounding.position import Position, names_in_play
from service.trading.rounding.search import best_trades

__all__ = ["Sizing", "SizingRequest", "size_orders"]

NAMES_IN_A_NOTE = 8


def size_orders(request: SizingRequest, orders: OrderSettings, costs: CostSettings) -> Sizing:
    """The trades of least tracking risk plus cost among those that cash and the mandate allow."""
    if not request.value > 0:
        raise InfeasibleError(f"the fund has {request.value:,.2f} to invest; check its cash and its flows")
    all_trades = np.zeros(len(request.symbols), dtype=np.int64)
    if not len(names_in_play(request)):
        return Sizing(trades=all_trades, granularity_error=0.0)

    position = Position.of(
        replace(request, mandate=request.mandate.split_near(request.target)), orders, costs
    )
    plan = plan_cash_trade(position) if request.cash_only else plan_rebalance(position)
    trades = _round(position, plan, orders.risk_aversion)
    all_trades[position.names] = trades
    granularity_error = float(np.abs(position.weights(trades) - plan.aim).sum())
    return Sizing(
        trades=all_trades,
        granularity_error=granularity_error,
        # Without progress today there would be none tomorrow, and the remainder would never end.
        unfinished=bool(np.any(plan.capped & (trades * (plan.aim - position.current) > 0))),
        notes=tuple(_notes(position, plan, trades, orders.granularity_warning)),
    )


def _round(position: Position, plan: Plan, risk_aversion: float) -> Counts:
    request = position.request
    spare = request.cash - request.reserve
    objective = Objective.of(position, plan, risk_aversion, float(100 * spare))
    trades = best_trades(objective, plan.lots)
    if _spent(position, trades) > spare or (request.cash_only and objective.judge(trades)[0] > 0):
        trades = min(trades, best_trades(objective, plan.fallback), key=objective.judge)

    # The search counts cents in floats, which on a very large order can be one out.
    coin = position.curves.cents_per_coin
    if ZERO < 100 * (_spent(position, trades) - spare) <= coin * int(np.count_nonzero(trades)):
        cautious = Objective.of(position, plan, risk_aversion, float(100 * spare) - 2 * coin * len(trades))
        trades = best_trades(cautious, plan.fallback)

    # The reserve is there to protect purchases. Alone, it is no reason to sell a lot that is worth keeping.
    if spare < 0 <= request.cash and np.all(plan.lots.high >= 0):
        lenient = Objective.of(position, plan, risk_aversion, float(100 * request.cash))
        return min(np.zeros_like(trades), trades, key=lenient.judge)
    return trades


def _spent(position: Position, trades: Counts) -> Decimal:
    spent = ZERO
    for quote, shares in zip(position.quotes, trades.tolist(), strict=True):
        if shares:
            side = Side.BUY if shares > 0 else Side.SELL
            spent -= trade_cost(position.curves.settings, side, abs(shares), quote).cash
    return spent


def _notes(position: Position, plan: Plan, trades: Counts, warning: float) -> Iterator[str]:
    request, weights = position.request, position.weights(trades)
    if (slowed := plan.capped & (trades != 0)).any():
        yield f"max_volume_share leaves part of the trade in {_listed(position, slowed)} for later days"
    if (stopped := plan.capped & (position.most < position.lots.least) & (trades == 0)).any():
        yield f"max_volume_share allows less than one order in {_listed(position, stopped)}"
    unheld = (weights == 0) & (position.target > 0) & (plan.aim > 0) & ~plan.capped
    if unheld.any() and not request.cash_only:
        yield f"wanted but not held, as whole lots do better without: {_listed(position, unheld)}"

    # Costs also keep a fund from its target, and a larger fund would not pay less of them.
    miss = np.abs(weights - plan.aim).sum()
    unavoidable = np.abs(position.weights(position.nearest(plan.aim, position.lots)) - plan.aim).sum()
    if min(miss, unavoidable) > warning:
        # Rounding misses a weight by a quarter of the smallest order, on average.
        expected = (position.lots.least * position.curves.prices)[position.target > 0].sum() / 4
        enough = float(f"{expected / (warning / 2):.2g}")
        advice = f", or grow it to about {enough:,.0f}" if enough > request.value else ""
        yield (
            f"the fund is too small for its mandate: whole lots miss the target weights by {miss:.1%} "
            f"in total; hold fewer names{advice}"
        )


def _listed(position: Position, names: Mask) -> str:
    symbols = [position.request.symbols[name] for name in position.names[names]]
    more = len(symbols) - NAMES_IN_A_NOTE
    return ", ".join(symbols[:NAMES_IN_A_NOTE]) + (f" and {more} more" if more > 0 else "")
