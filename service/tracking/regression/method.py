"""`method = "regression"`: from a problem to weights, with the paper's statistics."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Vector
from schemas.settings.strategy import Strategy
from service.mandate.limits import Mandate
from service.problem import Problem
from service.risk.history import filled_returns, log_growth
from service.risk.model import RiskModel
from service.tracking.regression.diagnosis import explain, refuse_the_impossible
from service.tracking.regression.instance import Instance, pose
from service.tracking.regression.model import build
from service.tracking.regression.stages import Result, run, set_goals
from service.tracking.regression.statistics import describe, past_returns
from service.tracking.sparse.fitting import fit
from service.tracking.sparse.search import NoPortfolioError

_IDLE = 1e-4
"""Cash left over is worth a note from this fraction of the fund."""
_OVERSTATED = 1.02
"""The bias in beta is worth a note once the weights of equation 9 add up to this."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    weights: Vector
    notes: tuple[str, ...]
    statistics: dict[str, float]


def solve(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Solution:
    """Exactly `holdings` names whose line on the benchmark is nearest to what the approach asks for."""
    settings, instance = strategy.regression, pose(problem, strategy, mandate)
    refuse_the_impossible(instance)
    model = build(instance)
    anchor = None if mandate.invested else _anchor(problem, risk, instance.mandate)
    result = run(model, set_goals(model, settings, anchor), settings.time_limit)
    if result is None:
        raise explain(instance, strategy, problem.periods_per_year)

    weights = instance.weights(result.holdings)
    assumed = instance.regression_weights(result.holdings)
    cost = instance.costs.of(result.holdings - mandate.current)
    held = weights.nonzero()[0]
    past = past_returns(weights[held], log_growth(filled_returns(problem)[:, held]))
    statistics = {
        # Adding zero turns a rounded -0.0 into 0.0.
        "alpha": round(float(instance.lines.alpha @ assumed), 10) + 0.0,
        "beta": round(float(instance.lines.beta @ assumed), 9),
        "cost": cost,
        "invested": float(result.holdings.sum()),
        "gap": max(result.gaps.values(), default=0.0),
        **describe(past, log_growth(problem.benchmark), problem.periods_per_year),
    }
    return Solution(
        weights=weights, notes=tuple(_notes(instance, strategy, result, cost)), statistics=statistics
    )


def _anchor(problem: Problem, risk: RiskModel, mandate: Mandate) -> Vector | None:
    """The sparse method's portfolio, to choose among first investments, which tie in alpha, beta and cost.

    Left to itself the solver would put all but three names on their floors.
    """
    try:
        return fit(problem, Strategy(holdings=mandate.max_names), risk, mandate)
    except NoPortfolioError:
        return None


def _notes(instance: Instance, strategy: Strategy, result: Result, cost: float) -> Iterator[str]:
    for stage, gap in result.gaps.items():
        yield (
            f"the {stage} stage stopped short of a proven optimum, with regression.time_limit = "
            f"{strategy.regression.time_limit:g} s; its best portfolio is kept, with a gap of {gap:.2%}"
        )
    if instance.cost_limit != strategy.cost_limit:
        yield "the first investment alone exceeds cost_limit, so it is not counted against it"
    if (idle := 1 - result.holdings.sum() - cost) > _IDLE:
        yield f"alpha, beta and cost are those of holdings that leave {idle:.2%} of the fund in cash"
    if instance.regression_weights(result.holdings).sum() > _OVERSTATED:
        own = instance.lines.beta @ instance.weights(result.holdings)
        yield (
            f"beta takes all of cost_limit to be spent, and the weights' own is {own:.3f}; "
            "lower cost_limit or remove it"
        )
    if len(newcomers := np.flatnonzero((result.holdings > 0) & ~instance.lines.known)):
        symbols = ", ".join(instance.mandate.symbols[i] for i in newcomers)
        yield f"taken to have alpha 0 and beta 1, for want of history: {symbols}"
