"""Why each name is traded, and its weights, for whoever approves the orders."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from schemas.orders import Order, Reason, Rebalance, Side
from service.fund.account import Account
from service.fund.pro_forma import ProForma
from service.mandate.measure import Reading, readings, worsened
from service.trading.request import SizingRequest


def with_motives(
    orders: Sequence[Order], request: SizingRequest, pro_forma: ProForma, reason: Reason
) -> Iterator[Order]:
    """Weights are shares of NAV, with open orders counted as filled."""
    rules, place = request.mandate.rules, {identity: name for name, identity in enumerate(pro_forma.ids)}
    breaches = [each for each in readings(request.mandate.current, rules) if each.breached] if rules else []
    before = pro_forma.weights(pro_forma.held)
    for order in orders:
        name = place[order.security_id]
        shares = int(request.held[name]) + order.side.sign * order.shares
        yield replace(
            order,
            motive=_motive(order, name, request, reason, breaches, eligible=pro_forma.problem.eligible[name]),
            weight_before=float(before[name]),
            weight_after=float(shares * order.share_value / pro_forma.nav),
            index_weight=float(request.risk.index[name]),
        )


def with_motive(rebalance: Rebalance, motive: str, account: Account) -> Rebalance:
    """For orders that no design is behind."""

    def explained(order: Order) -> Order:
        if account.nav <= 0:
            return replace(order, motive=motive)
        held = account.held(order.security_id)
        before, after = (
            float(shares * order.share_value / account.nav)
            for shares in (held, held + order.side.sign * order.shares)
        )
        return replace(order, motive=motive, weight_before=before, weight_after=after)

    return replace(rebalance, orders=tuple(map(explained, rebalance.orders)))


def _motive(
    order: Order,
    name: int,
    request: SizingRequest,
    reason: Reason,
    breaches: Sequence[Reading],
    *,
    eligible: bool,
) -> str:
    buys, current = order.side is Side.BUY, request.mandate.current
    if request.cash_only:
        return "invests cash" if buys else "raises cash"
    if not request.target[name] and not eligible:
        return "is out of the index"
    # Whatever is bought for a fund in cash, it is not to mend anything.
    if current.any() and (rule := _mended(order, name, request, breaches)):
        return f"mends {rule}"
    if request.target[name] == current[name]:
        return "offsets the rounding of others"
    if reason is Reason.BREACH:
        return "reinvests the proceeds" if buys else "makes room under the limits"
    if not request.held[name]:
        return (
            "is required by the mandate" if request.mandate.required[name] else "is chosen to track the index"
        )
    if not request.target[name]:
        return "is no longer chosen"
    return "is below its target" if buys else "is above its target"


def _mended(order: Order, name: int, request: SizingRequest, breaches: Sequence[Reading]) -> str | None:
    """The first breach that this order alone would lessen."""
    concerned = [breach for breach in breaches if name in breach.names]
    if not concerned or request.mandate.rules is None:
        return None
    weights = request.mandate.current.copy()
    shares = int(request.held[name]) + order.side.sign * order.shares
    weights[name] = float(shares * order.share_value) / request.value
    after = readings(weights, request.mandate.rules)
    return next((breach.rule for breach in concerned if worsened(breach, after)), None)
