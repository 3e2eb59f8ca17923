"""From a reason to trade to a checked list of orders."""

import hashlib
from dataclasses import replace

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.books import FundState, Pending, RebalanceState
from schemas.errors import DataError, SettingsError, SolverError, TracklineError
from schemas.orders import Outcome, Reason, Rebalance
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.gate import Knowledge, gate
from service.fund.limits.cure import within_limits, without_idle_cash
from service.fund.limits.motives import with_motive, with_motives
from service.fund.orders import funded, make_orders, resend, waiting_note, wind_up
from service.fund.pro_forma import ProForma, build_pro_forma
from service.fund.rate_checks import require_rates
from service.fund.triggers import Trigger
from service.mandate.guard import guard
from service.mandate.limits import resolve
from service.mandate.symbols import follow_renames
from service.market.coherence import DAYS_IN_DOUBT, find_discord
from service.market.members import require_whole_list
from service.market.view import MarketView
from service.tracking.design import Design, cure, design, estimate_risk
from service.trading.compliance import check_orders
from service.trading.sizing import Sizing, SizingRequest, size_orders
from service.trading.tariffs import tariff_notes

OPTIONAL = (Reason.CALENDAR, Reason.TRACKING_ERROR, Reason.DRIFT)
"""Rebalances that may be skipped when they gain too little."""


def decide(
    state: FundState,
    account: Account,
    trigger: Trigger,
    view: MarketView,
    settings: FundSettings,
    pending: Pending,
) -> Rebalance:
    """Design, round, check and pass the gate. If one fails, the fund keeps its holdings and says why."""
    settings, notes = follow_renames(settings, view.securities, pending.symbols_since, view.day)
    if account.expected_flow:
        notes += (f"NAV and cash include flows of {account.expected_flow:+,} that are still to come",)
    decision = Rebalance(
        fund=state.name,
        date=view.day,
        trade_date=view.calendar.after(view.day),
        reason=trigger.reason,
        outcome=Outcome.ISSUED,
        explanation=trigger.explanation,
        nav=account.nav,
        overdraft=account.overdraft,
        notes=notes,
    )
    try:
        if wound_up := wind_up(decision, account, view, settings):
            rebalance = with_motive(wound_up, "is sold with all the rest", account)
        elif trigger.reason is Reason.RESEND:
            rebalance = resend(decision, pending.unfilled, account, view, settings)
            rebalance = with_motive(
                within_limits(rebalance, account, view, settings), "did not fill", account
            )
        else:
            pro_forma = build_pro_forma(account, view, settings)
            _require_sound_data(
                account, view, cash_only=trigger.reason.cash_only and bool(pro_forma.held.any())
            )
            # No later decision would see a subscription that a cure had left in cash.
            if trigger.reason is Reason.BREACH and not (pending.subscribed and settings.triggers.flows):
                pro_forma = without_idle_cash(pro_forma, settings)
            decision = replace(decision, inputs_digest=_digest(pro_forma), notes=(*notes, *pro_forma.notes))
            if not trigger.reason.partial:
                require_rates(pro_forma, view, settings)
            under_way = _under_way(state.rebalancing, account, pro_forma, view)
            aim = _aim(trigger.reason, pro_forma, state.rebalancing, settings, under_way)
            rebalance = _trade(decision, account, pro_forma, aim, view, settings)
            if under_way.any():
                rebalance = replace(rebalance, unfinished=True)
    except TracklineError as error:
        return replace(decision, outcome=Outcome.BLOCKED, explanation=f"{view.day}: {error}")

    clearance = gate(rebalance, Knowledge(account=account), settings)
    if clearance.refusals:
        explanation = f"{view.day}: the gate refused the orders: {clearance.explanation}"
        return replace(decision, outcome=Outcome.BLOCKED, explanation=explanation)
    return replace(rebalance, notes=rebalance.notes + tariff_notes(rebalance.orders, settings.costs))


def _require_sound_data(account: Account, view: MarketView, *, cash_only: bool) -> None:
    """Trades for cash rest on today's closes alone, and must not wait for anything else."""
    if discord := find_discord(view, account.benchmark_id, 1 if cash_only else DAYS_IN_DOUBT):
        raise DataError(discord)
    if not cash_only:
        require_whole_list(view, account.benchmark_id)


def _under_way(rebalancing: RebalanceState, account: Account, pro_forma: ProForma, view: MarketView) -> Mask:
    """The names whose trade the volume cap may have cut short, and which wait only for their last order."""
    orders = account.open_orders if rebalancing.owed is Reason.REMAINDER else ()
    waiting = {each.order.security_id for each in orders}
    return np.array([identity in waiting and view.is_tradable(identity) for identity in pro_forma.ids])


def _aim(
    reason: Reason, pro_forma: ProForma, rebalancing: RebalanceState, settings: FundSettings, under_way: Mask
) -> Design:
    """The weights to trade towards. Only a full rebalance designs new ones."""
    problem, strategy, every_limit = pro_forma.problem, settings.strategy, settings.triggers.limits
    if strategy.allows_short:
        raise SettingsError(
            "a fund cannot sell short: make the strategy long-only, or use `trackline optimize`"
        )
    if reason is Reason.BREACH:
        return cure(problem, strategy, every_limit=every_limit)
    if reason is Reason.REMAINDER and rebalancing.target_date:
        weights = pro_forma.drifted(rebalancing.target, rebalancing.target_date)
    elif reason.cash_only and pro_forma.held.any():
        weights = problem.current / problem.current.sum()
    elif under_way.any():
        # Held where they are, they would leave their money to other names, only to take it back later.
        free = replace(problem, frozen=problem.frozen & ~under_way)
        return design(free, strategy, every_limit=every_limit)
    else:
        return design(problem, strategy, every_limit=every_limit)
    risk = estimate_risk(problem, strategy)
    return Design(
        weights=weights,
        risk=risk,
        mandate=guard(resolve(problem, strategy, risk), strategy.headroom / 2, every_limit=every_limit),
        solver="none",
    )


def _trade(
    decision: Rebalance,
    account: Account,
    pro_forma: ProForma,
    aim: Design,
    view: MarketView,
    settings: FundSettings,
) -> Rebalance:
    request = SizingRequest(
        symbols=pro_forma.problem.symbols,
        held=pro_forma.held,
        target=aim.weights,
        quotes=[
            view.quote(identity, price, settings.currency) if shares or weight else None
            for identity, price, shares, weight in zip(
                pro_forma.ids, pro_forma.prices, pro_forma.held, aim.weights, strict=True
            )
        ],
        lot_sizes=pro_forma.lot_sizes,
        frozen=pro_forma.problem.frozen,
        cash=pro_forma.cash,
        value=pro_forma.value,
        reserve=pro_forma.reserve,
        risk=aim.risk,
        mandate=aim.mandate,
        cash_only=decision.reason.cash_only and bool(pro_forma.held.any()),
        cure=decision.reason is Reason.BREACH and not settings.triggers.limits,
    )
    sizing = size_orders(request, settings.orders, settings.costs)
    trades = [
        (identity, shares, quote)
        for identity, shares, quote in zip(pro_forma.ids, sizing.trades.tolist(), request.quotes, strict=True)
        if shares and quote
    ]
    findings = check_orders(request, sizing, settings.orders, settings.costs)
    trades, waiting = funded(trades, account, view, settings)
    traded = {identity: shares for identity, shares, _ in trades}
    changes = np.array([traded.get(identity, 0) for identity in pro_forma.ids]) if waiting else sizing.trades
    before = aim.risk.tracking_error(pro_forma.weights(pro_forma.held))
    standing_still = replace(
        decision,
        holdings=int(np.count_nonzero(pro_forma.held)),
        turnover=0.0,
        predicted_before=before,
        predicted_after=before,
        solver=aim.solver,
    )
    orders, curing = make_orders(decision, trades, view, settings.costs), decision.reason is Reason.BREACH
    trading = replace(
        standing_still,
        findings=findings,
        orders=tuple(with_motives(orders, request, pro_forma, decision.reason)),
        target={} if request.cash_only or curing else _by_id(pro_forma, aim.weights),
        notes=(*decision.notes, *aim.notes, *sizing.notes, *waiting_note(waiting)),
        holdings=int(np.count_nonzero(pro_forma.held + changes)),
        turnover=float(np.abs(pro_forma.weights(changes)).sum()) / 2,
        predicted_after=aim.risk.tracking_error(pro_forma.weights(pro_forma.held + changes)),
        granularity_error=sizing.granularity_error,
        # A breach that is left calls for its own cure.
        unfinished=(sizing.unfinished and not curing)
        or waiting > settings.triggers.overdraft * float(account.nav),
    )
    if (why_not := _not_worth_it(trading, settings)) and _may_stand_still(request, sizing, settings):
        return replace(
            standing_still, outcome=Outcome.SKIPPED, explanation=f"{decision.explanation} {why_not}"
        )
    if not trading.orders and not decision.reason.planned:
        why_not = "The cash for it has not come yet." if waiting else "No trade would help."
        return replace(trading, outcome=Outcome.SKIPPED, explanation=f"{decision.explanation} {why_not}")
    return trading


def _not_worth_it(trading: Rebalance, settings: FundSettings) -> str | None:
    multiple = settings.triggers.min_gain
    if multiple is None or trading.reason not in OPTIONAL or not trading.orders:
        return None
    gain = (trading.predicted_before or 0) - (trading.predicted_after or 0)
    cost = float(trading.estimated_costs / trading.nav)
    if gain >= multiple * cost:
        return None
    return (
        f"Predicted tracking error would fall by {gain:.3%}, under {multiple:g} times the cost of {cost:.3%}."
    )


def _may_stand_still(request: SizingRequest, sizing: Sizing, settings: FundSettings) -> bool:
    """A rebalance that the mandate or an overdraft requires is never skipped."""
    no_trades = replace(sizing, trades=np.zeros_like(sizing.trades), unfinished=False)
    try:
        findings = check_orders(request, no_trades, settings.orders, settings.costs)
    except SolverError:
        return False
    return request.cash >= 0 and all(finding.passed for finding in findings)


def _by_id(pro_forma: ProForma, weights: Vector) -> dict[int, float]:
    return {pro_forma.ids[index]: float(weights[index]) for index in np.flatnonzero(weights > 0)}


def _digest(pro_forma: ProForma) -> str:
    """Equal digests mean that two decisions saw the same history, prices, holdings and cash."""
    digest = hashlib.sha256(repr((pro_forma.prices, pro_forma.cash, pro_forma.held.tolist())).encode())
    problem = pro_forma.problem
    past = vars(problem.past) if problem.past else {}
    for part in (*vars(replace(problem, past=None)).values(), *past.values()):
        # NaN has many spellings in bytes, and no return or price is minus two.
        digest.update(
            np.nan_to_num(part, nan=-2).tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        )
    return digest.hexdigest()
