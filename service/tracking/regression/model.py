"""The paper's constraints (sections 3.2 and 3.7), in a form whose linear relaxation is much tighter.

The paper bounds each name's cost by two rows. Here only a name that is already held has a variable, for its
sale; purchases follow from the budget. A name that is dropped is sold in full, which the relaxation is told.
"""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Indices, Vector
from service.tracking.regression.instance import Instance
from service.tracking.regression.programme import Programme, Term

WHOLE = 100.0
"""The fund's value in the programme. In percent, HiGHS's absolute tolerances do not show in the weights."""
ALPHA_UNIT = 100.0
"""Alphas are multiplied by this, to be of the size of betas."""
_UNCHANGED = 1e-10


@dataclass(frozen=True, kw_only=True)
class Model:
    """A programme, and the variables in it that have a meaning outside. Blocks have one for each symbol."""

    instance: Instance
    programme: Programme
    amounts: Indices
    chosen: Indices
    sales: Indices
    """Only of the names that are held now."""
    spent: int
    """The sum of the paper's G: the cost, and any cash left over."""
    gamma: int
    alpha: int
    """Less its target, and times 1 - gamma; so is `beta`."""
    beta: int

    def holdings(self, solution: Vector) -> Vector:
        """Fractions of C, cleared of the solver's rounding errors."""
        current = self.instance.mandate.current
        amounts = np.where(solution[self.chosen] > 0.5, solution[self.amounts] / WHOLE, 0)
        unchanged = self.instance.mandate.fixed | ((amounts > 0) & (np.abs(amounts - current) < _UNCHANGED))
        return np.where(unchanged, current, amounts)


def build(instance: Instance) -> Model:
    mandate, costs, programme = instance.mandate, instance.costs, Programme()
    size, held = len(mandate.symbols), mandate.current > 0
    current, floor, cap = (
        WHOLE * mandate.current,
        WHOLE * instance.least_amounts,
        WHOLE * tightened_caps(instance),
    )

    amounts = programme.variables(size, upper=cap)
    chosen = programme.variables(size, mandate.required, mandate.cap > 0, integer=True)
    programme.total((1, chosen), least=mandate.name_limit, most=mandate.name_limit)
    programme.each((1, amounts), (-floor, chosen), least=0)
    programme.each((1, amounts), (-cap, chosen), most=0)

    sales = programme.variables(int(held.sum()), upper=current[held])
    programme.each((1, sales), (1, amounts[held]), least=current[held])
    programme.each((1, sales), (current[held], chosen[held]), least=current[held])

    # Purchases are the new holdings, plus the sales, less the old holdings.
    spent, gamma = programme.variable(), programme.variable(WHOLE * instance.gamma, WHOLE * instance.gamma)
    cost: list[Term] = [(costs.buy_rate, amounts), (costs.buy_rate + costs.sell_rate, sales)]
    if costs.per_trade or mandate.max_trades is not None:
        trades = _count_trades(programme, instance, amounts, chosen, cap)
        cost.append((WHOLE * costs.per_trade, trades))
    programme.total(*cost, (-1, spent), most=costs.buy_rate * current.sum())
    if instance.self_financing:
        programme.total((1, amounts), (1, spent), least=WHOLE, most=WHOLE)
        programme.total((1, spent), (-1, gamma), most=0)
    else:
        programme.total((1, amounts), least=WHOLE, most=WHOLE)
        programme.upper[spent] = np.inf if instance.cost_limit is None else WHOLE * instance.cost_limit
    if mandate.max_turnover is not None:
        programme.total((1, sales), most=WHOLE * (mandate.max_purchases - 1) + current.sum())
    _limit_weights(programme, instance, amounts, chosen)
    if instance.lots:
        free = ~mandate.fixed & (cap > 0)
        lot, odd = WHOLE * instance.lots.size[free], WHOLE * instance.lots.odd[free]
        counts = programme.variables(len(lot), upper=np.rint((cap[free] - odd) / lot), integer=True)
        programme.each((1, amounts[free]), (-lot, counts), (-odd, chosen[free]), least=0, most=0)

    def miss(slopes: Vector, target: float) -> int:
        """Equations 9 to 11, multiplied out by 1 - gamma."""
        variable, level = programme.variable(-np.inf), WHOLE * target
        programme.total((slopes, amounts), (target, gamma), (-1, variable), least=level, most=level)
        return variable

    return Model(
        instance=instance,
        programme=programme,
        amounts=amounts,
        chosen=chosen,
        sales=sales,
        spent=spent,
        gamma=gamma,
        alpha=miss(ALPHA_UNIT * instance.lines.alpha, ALPHA_UNIT * (instance.target_alpha or 0)),
        beta=miss(instance.lines.beta, 1),
    )


def tightened_caps(instance: Instance) -> Vector:
    """No name can weigh more than the other K - 1 floors leave, or than the limits let the fund buy."""
    mandate, costs = instance.mandate, instance.costs
    floors = np.sort(instance.least_amounts[mandate.cap > 0])[: mandate.name_limit]
    others = floors.sum() - np.minimum(instance.least_amounts, floors.max(initial=0))
    purchases = mandate.max_purchases
    if instance.cost_limit is not None and (round_trip := costs.buy_rate + costs.sell_rate):
        cash = 1 - float(mandate.current.sum())
        purchases = min(purchases, (instance.cost_limit + costs.sell_rate * cash) / round_trip)
    room = np.clip(np.minimum(1 - others, mandate.current + max(purchases, 0)), 0, mandate.cap)
    return np.where(mandate.fixed, mandate.cap, instance.lots.below(room) if instance.lots else room)


def _count_trades(
    programme: Programme, instance: Instance, amounts: Indices, chosen: Indices, cap: Vector
) -> int:
    """A variable for the number of names traded: the new ones, and the old ones that are not left alone."""
    mandate = instance.mandate
    held = mandate.current > 0
    current, floor, cap = WHOLE * mandate.current[held], WHOLE * instance.least_amounts[held], cap[held]
    alone = programme.variables(len(current), mandate.fixed[held], mandate.keepable[held], integer=True)
    programme.each((1, alone), (-1, chosen[held]), most=0)
    programme.each((1, amounts[held]), (-floor, chosen[held]), (floor - current, alone), least=0)
    programme.each((1, amounts[held]), (-cap, chosen[held]), (cap - current, alone), most=0)
    trades = programme.variable(upper=mandate.trade_limit)
    programme.total((1, trades), (-1, chosen[~held]), (1, alone), least=len(current), most=len(current))
    return trades


def _limit_weights(programme: Programme, instance: Instance, amounts: Indices, chosen: Indices) -> None:
    """Caps and group limits bind the weights that are reported, which are the amounts over `scale`."""
    mandate = instance.mandate
    free, fixed = ~mandate.fixed, WHOLE * mandate.current * mandate.fixed
    scale = programme.variable(0 if instance.self_financing else 1, 1)
    programme.total((free, amounts), (fixed.sum() - WHOLE, scale), least=0, most=0)
    if instance.self_financing:
        capped = free & (mandate.cap > 0) & (mandate.cap < 1)
        programme.each((1, amounts[capped]), (-WHOLE * mandate.cap[capped], scale), most=0)
        pinned, weight = instance.pinned, WHOLE * mandate.cap[instance.pinned]
        programme.each((1, amounts[pinned]), (-weight, scale), (-weight, chosen[pinned]), least=-weight)
    for group in mandate.groups:
        members, given = (group.coefficients * free, amounts), group.coefficients @ fixed
        programme.total(members, (given - WHOLE * group.lower, scale), least=0)
        programme.total(members, (given - WHOLE * group.upper, scale), most=0)
