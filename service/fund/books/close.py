"""The books of one day: actions, fills, flows and fees, then the valuation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

from schemas.alerts import Alert, AlertKind
from schemas.books import (
    Books,
    Close,
    DayInputs,
    Entry,
    EntryKind,
    Fill,
    FundState,
    OpenOrder,
    Position,
    Valuation,
)
from schemas.market import ENDINGS
from schemas.money import ZERO, Money, cents
from schemas.settings.fund import Execution, FundSettings
from service.fund.account import fees_owed
from service.fund.alerts import (
    action_alerts,
    member_alerts,
    order_alerts,
    price_alerts,
    rate_alerts,
    tracking_alerts,
)
from service.fund.books.actions import apply_actions
from service.fund.books.currencies import close_balances, convert_trade
from service.fund.books.ledger import Ledger, moving
from service.fund.books.valuation import mark_to_market, track, value_fund
from service.market.listings.fx import Fx
from service.market.view import MarketView
from service.trading.execution import Blotter
from service.trading.funding import unsettled_proceeds


def close_books(
    state: FundState, view: MarketView, settings: FundSettings, inputs: DayInputs, *, replay: bool = False
) -> Close:
    """Book the day and value the fund. In a replay the paper fills are among the inputs, not made again."""
    books = state.books
    benchmark_id = view.benchmark_id(settings.benchmark)
    complete = view.is_complete(benchmark_id)
    paper, closed = settings.execution is Execution.PAPER, inputs.pending.closed
    ledger, blotter, marks = Ledger(books, view.day), Blotter(books.open_orders, view), dict(books.positions)

    fx, paper_fills, booked = view.fx(settings.currency), list[Fill](), date.min

    # Other exchanges may have traded since the last valuation, and their days come first.
    for session in view.sessions() if books.valuation else [view]:
        fills = [f for f in inputs.fills if booked < f.date and (f.date <= session.day or session is view)]
        # A merger or delisting may be dated the last day of trading, and then takes what the trades leave.
        traded = {fill.security_id for fill in fills}
        last = [each for each in session.actions if each.type in ENDINGS and each.security_id in traded]
        apply_actions(
            (each for each in session.actions if each not in last), ledger, marks, session, settings
        )
        blotter.apply_actions(session)
        for transfer in inputs.transfers if session is view else ():
            ledger.post(
                moving(transfer, Money(transfer.amount, transfer.currency), fx)
                if transfer.currency
                else transfer
            )
        for fill in fills:
            _book_fill(ledger, marks, fill, session, settings)
            blotter.record(fill)
        apply_actions(last, ledger, marks, session, settings)
        booked = session.day
        blotter.cancel_uncovered(ledger.shares)
        if complete and paper and not replay and blotter.open:
            receipts = unsettled_proceeds(ledger.settling, settings.orders.funding)
            for fill in blotter.execute_on_paper(session, ledger.cash, receipts, settings, closed):
                _book_fill(ledger, marks, fill, session, settings)
                paper_fills.append(fill)
    if complete:
        blotter.expire(settings.order_days)
    if books.valuation:
        ledger.post(_management_fee(books.valuation, fx, settings.management_fee))

    positions = dict(mark_to_market(ledger, marks, view, fx))
    cashed_out = list(_cash_out(ledger, positions, view, settings)) if complete and paper else []
    close_balances(ledger, fx, settings)
    payout = _pay_out(ledger, blotter.open, inputs, settings)
    valuation = value_fund(books, ledger, positions, view, settings)
    books = Books(
        valuation=valuation,
        positions=positions,
        balances=ledger.balances,
        unpaid=tuple(ledger.unpaid),
        settling=tuple(ledger.settling),
        cashed_out=tuple(entry for key, entry in ledger.cashed_out.items() if key and not view.close(key)),
        open_orders=blotter.open,
        fund_growth=books.fund_growth + (valuation.fund_growth,) * complete,
        benchmark_growth=books.benchmark_growth + (valuation.benchmark_growth,) * complete,
    )
    tracking = track(books) if complete else None
    alerts = (
        *price_alerts(positions, view, settings, complete),
        *rate_alerts(books, view, settings),
        *(member_alerts(state.books.valuation, positions, view, benchmark_id) if complete else ()),
        *action_alerts(ledger.entries, settings),
        *cashed_out,
        *order_alerts(
            [e for e in blotter.events if e.order_id not in closed], state.books.open_orders, settings
        ),
        *tracking_alerts(tracking, settings),
    )
    return Close(
        books=books,
        valuation=valuation,
        entries=tuple(ledger.entries),
        paper_fills=tuple(paper_fills),
        payout=payout,
        order_events=tuple(blotter.events),
        tracking=tracking,
        alerts=tuple(replace(alert, fund=state.name, date=view.day) for alert in alerts),
    )


def opening_entries(settings: FundSettings, shares: Mapping[int, int]) -> tuple[Entry, ...]:
    """The transfers of a fund's first day."""
    cash = Entry(
        date=settings.inception,
        kind=EntryKind.OPENING,
        reference="cash",
        reason="opening cash",
        cash=cents(settings.cash),
    )
    position = replace(cash, reason="opening position", cash=ZERO)
    return cash, *(
        replace(position, reference=f"position {number}", security_id=identity, shares=count)
        for number, (identity, count) in enumerate(shares.items(), 1)
    )


def _book_fill(
    ledger: Ledger, marks: dict[int, Position], fill: Fill, session: MarketView, settings: FundSettings
) -> None:
    identity, fx = fill.security_id, session.fx(settings.currency)
    settle_date = session.exchange(identity).settlement_date(fill.date)
    entries = ledger.post_fill(fill, session.symbol(identity), fx, settle_date)
    convert_trade(ledger, fill, entries, fx, settings)
    if close := session.close(identity):
        at_the_close = fx.money(entries[0].shares * close, session.unit(identity))
        ledger.slippage -= entries[0].cash + fx.value(at_the_close)
    mark = Position(security_id=identity, shares=0, price=close or fill.price, priced_on=session.day)
    marks.setdefault(identity, mark)


def _management_fee(last: Valuation, fx: Fx, rate: Decimal) -> Entry:
    day, days = fx.day, (fx.day - last.date).days
    return Entry(
        date=day,
        kind=EntryKind.MANAGEMENT_FEE,
        reference="fee",
        reason=f"{days}/365 of {rate} of NAV {last.nav}",
        cash=fx.round(-max(last.nav, ZERO) * rate * days / 365),
        pay_date=(day.replace(day=1) + timedelta(days=31)).replace(day=1),
    )


def _cash_out(
    ledger: Ledger, positions: dict[int, Position], view: MarketView, settings: FundSettings
) -> Iterator[Alert]:
    """A name that stopped pricing was most likely bought for cash, and no broker will tell a paper fund."""
    fx = view.fx(settings.currency)
    for identity, position in list(positions.items()):
        if position.priced_on == view.day or not position.price or view.is_suspect(identity):
            continue
        if view.exchange(identity).sessions_since(position.priced_on, view.day) >= settings.cash_out_days:
            symbol = view.symbol(identity)
            reason = f"{symbol} has had no price since {position.priced_on}: cashed out at {position.price}"
            entry = Entry(
                date=view.day,
                kind=EntryKind.CASH_OUT,
                reference=symbol,
                reason=reason,
                security_id=identity,
                shares=-position.shares,
            )
            worth = fx.money(position.shares * position.price, position.currency or fx.currency)
            ledger.post(moving(entry, worth, fx))
            ledger.cashed_out[identity] = ledger.entries[-1]
            del positions[identity]
            yield Alert(
                kind=AlertKind.STOPPED_PRICING, subject=f"{symbol} cash-out", message=reason, lasting=False
            )


def _pay_out(
    ledger: Ledger, open_orders: Sequence[OpenOrder], inputs: DayInputs, settings: FundSettings
) -> Entry | None:
    """A full redemption takes the cash once all is sold and nothing is in doubt, and any that follows."""
    pending = inputs.pending
    if (pending.full_redemption or date.max) > ledger.day or ledger.shares or ledger.balances:
        return None
    in_dispute = bool(pending.breaks)
    if inputs.statement:  # the broker may have paid out today, or not yet
        in_dispute = any(
            line.amount
            if line.symbol or line.currency
            else min(abs(line.amount), abs(line.amount - ledger.cash)) > settings.cash_tolerance
            for line in inputs.statement
        )
    waiting = [each for each in open_orders if each.order.order_id not in pending.closed]
    amount = ledger.cash - fees_owed(ledger.unpaid)
    if amount <= 0 or waiting or pending.unsettled or pending.held_trades or in_dispute:
        return None
    payout = Entry(
        date=ledger.day,
        kind=EntryKind.FLOW,
        reference=f"payout {ledger.day}",
        reason=f"the proceeds of the full redemption of {pending.full_redemption}",
        cash=-amount,
    )
    ledger.post(payout)
    return payout
