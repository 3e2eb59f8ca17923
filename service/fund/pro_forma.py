"""A fund as the optimiser sees it: arrays over the index's members and its own holdings."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial

import numpy as np

from schemas.arrays import Counts, Vector
from schemas.errors import DataError
from schemas.market import ENDINGS, TOTAL_SLACK
from schemas.money import ZERO
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.alerts import price_problem
from service.market.members import describe_unknown, unknown_members
from service.market.view import MarketView, Window
from service.problem import Past, Problem
from service.risk.history import fund_history, fund_lookback
from service.risk.metrics import TRADING_DAYS_PER_YEAR
from service.tracking.design import estimate_risk
from service.trading.costs import trade_cost


@dataclass(frozen=True, kw_only=True)
class ProForma:
    """Open orders count as filled, and their names as frozen, so new orders neither repeat nor cross them."""

    ids: tuple[int, ...]
    problem: Problem
    window: Window
    held: Counts
    prices: tuple[Decimal, ...]
    """As quoted. Zero for a name that has no price today and is not held."""
    share_values: Vector
    """The same in the fund's currency; zero also if that has no rate."""
    lot_sizes: Counts
    nav: Decimal
    cash: Decimal
    reserve: Decimal
    value: float
    """The money to have in stocks."""
    notes: tuple[str, ...]

    def weights(self, shares: Counts) -> Vector:
        """Shares as fractions of NAV."""
        weights: Vector = shares * self.share_values / float(self.nav)
        return weights

    def drifted(self, weights: Mapping[int, float], since: date) -> Vector:
        return drift(np.array([weights.get(identity, 0.0) for identity in self.ids]), since, self.window)


@dataclass(frozen=True)
class IndexWeights:
    weights: Mapping[int, float]
    published: bool


def build_pro_forma(
    account: Account, view: MarketView, settings: FundSettings, *, ahead: bool = True
) -> ProForma:
    """The index is taken as it will be on the trade date or, if not `ahead`, as it is today."""
    members = (view.members_ahead if ahead else view.members)(account.benchmark_id)
    shares = Counter({identity: position.shares for identity, position in account.positions.items()})
    price = {identity: view.close(identity) or ZERO for identity in members}
    price |= {identity: position.price for identity, position in account.positions.items()}
    cash = account.cash + account.denied_outlay
    for waiting in (waiting for waiting in account.open_orders if waiting.remaining):
        order = waiting.order
        last = price.get(order.security_id) or view.close(order.security_id) or order.reference_price
        price[order.security_id] = last
        shares[order.security_id] += order.side.sign * waiting.remaining
        quote = view.quote(order.security_id, last, settings.currency)
        cash += (
            -order.outlay
            if waiting.unsettled
            else trade_cost(settings.costs, order.side, order.shares, quote).cash
        )

    # Ordering by symbol keeps the result independent of the order in which securities were first loaded.
    ids = tuple(sorted(price, key=lambda identity: (view.symbol(identity), identity)))
    symbols = tuple(view.symbol(identity) for identity in ids)
    securities = [view.security(identity) for identity in ids]
    lot_sizes = np.array([security.lot_size for security in securities], dtype=np.int64)
    held = np.array([shares[identity] for identity in ids], dtype=np.int64)
    prices, fx = np.array([price[identity] for identity in ids], dtype=float), view.fx(settings.currency)
    if not view.is_all_in(fx.currency):
        worth = {unit: float(fx.worth(unit) or 0) for unit in set(map(view.unit, ids))}
        own = {identity: float(position.rate) for identity, position in account.positions.items()}
        prices *= [own.get(identity) or worth[view.unit(identity)] for identity in ids]
    # Cash that may not be there is kept back, like the buffer. It is no reason to sell, so no more than that.
    uncertain = max(cash - max(account.spendable_cash, ZERO), ZERO)
    reserve = account.reserve(settings) + uncertain
    value = float(held @ prices) + float(cash - reserve)
    kept_back = [
        f"{uncertain:,} of the cash is kept back for a break, an unsettled order or a redemption"
    ] * bool(uncertain)
    if account.nav <= 0 or value <= 0:
        raise DataError(
            "; ".join([f"there is nothing to invest on {view.day}: NAV is {account.nav}", *kept_back])
        )

    returns = partial(
        view.window, account.benchmark_id, ids, basis=settings.benchmark_return, currency=fx.currency
    )
    window = returns(fund_lookback(settings.strategy))
    past = returns(fund_history(settings.strategy), or_fewer=True)
    obstacles = {identity: cause for identity in ids if (cause := cannot_trade(identity, account, view))}
    obstacles |= lookalikes_held(account, view)
    for identity, cause in _unsettled_by_events(account, view):
        if identity in price:
            obstacles.setdefault(identity, cause)
    attributes = view.attributes(ids, settings.strategy.attribute_keys)
    return ProForma(
        ids=ids,
        problem=Problem(
            symbols=symbols,
            returns=window.returns,
            benchmark=window.benchmark,
            periods_per_year=TRADING_DAYS_PER_YEAR,
            dates=window.dates,
            membership=window.membership,
            past=Past(returns=past.returns, benchmark=past.benchmark, membership=past.membership),
            money_traded=window.money_traded,
            current=held * prices / value,
            eligible=np.array([identity in members for identity in ids]),
            frozen=np.array([identity in obstacles for identity in ids]),
            sectors=attributes.get("sector"),
            published=published_today(ids, window, view, account.benchmark_id),
            prices=np.where(prices > 0, prices, np.nan),
            lot_sizes=lot_sizes,
            value=value,
            assets=float(account.nav) / value,
            attributes=attributes,
        ),
        window=window,
        held=held,
        prices=tuple(price[identity] for identity in ids),
        share_values=prices,
        lot_sizes=lot_sizes,
        nav=account.nav,
        cash=cash,
        reserve=reserve,
        value=value,
        notes=tuple(
            f"Not traded, with {cause} on {view.day}: "
            + ", ".join(view.symbol(identity) for identity in obstacles if obstacles[identity] == cause)
            for cause in dict.fromkeys(obstacles.values())
        )
        + _unknown_members(account, view)
        + _odd_total(view, account.benchmark_id)
        + tuple(kept_back),
    )


def in_cash(view: MarketView, settings: FundSettings) -> ProForma:
    """The index's members, as a fund with nothing but cash sees them."""
    account = Account(
        benchmark_id=view.benchmark_id(settings.benchmark),
        nav=Decimal(10**6),
        cash=Decimal(10**6),
        fx=view.fx(settings.currency),
    )
    return build_pro_forma(account, view, settings, ahead=False)


def index_weights(view: MarketView, settings: FundSettings) -> IndexWeights:
    """The benchmark's weights as the risk model of a fund with nothing but cash takes them."""
    pro_forma = in_cash(view, settings)
    weights = estimate_risk(pro_forma.problem, settings.strategy).index.tolist()
    return IndexWeights(
        dict(zip(pro_forma.ids, weights, strict=True)), published=pro_forma.problem.published is not None
    )


def cannot_trade(identity: int, account: Account, view: MarketView) -> str | None:
    """Why a name cannot trade today."""
    if identity in account.frozen:
        return account.frozen[identity]
    if not view.is_tradable(identity):
        return price_problem(identity, view)
    if view.spans_exchanges or not view.is_all_in(account.fx.currency):
        ended = view.exchange(identity).next_session(view.day) is None
        return "an exchange whose calendar has ended" if ended else account.fx.doubt(identity)
    return None


def _unsettled_by_events(account: Account, view: MarketView) -> Iterator[tuple[int, str]]:
    """Names that have a good close, and must not trade on it all the same."""
    for action in view.actions:
        if action.type in ENDINGS:  # it may be dated the last day of trading
            yield action.security_id, f"a {action.type}"
    for action in view.unpriced_spinoffs():
        yield action.security_id, "a spin-off that has no close yet"
    doubted = view.listed_in_doubt(account.benchmark_id) & account.positions.keys()
    for identity in sorted(doubted, key=view.symbol):
        yield identity, "its place in the index in quarantine"


def lookalikes_held(account: Account, view: MarketView) -> dict[int, str]:
    """The holdings that may be members with no prices under another spelling, and so must not be sold."""
    return {
        identity: f"a likeness to the unpriced member {view.symbol(member.security_id)}"
        for member in unknown_members(view, account.benchmark_id)
        for identity in member.lookalikes
        if identity in account.positions
    }


def _unknown_members(account: Account, view: MarketView) -> tuple[str, ...]:
    """A note of them if they bear on the orders: by their weight, or because a holding may be one of them."""
    unknown = unknown_members(view, account.benchmark_id)
    outside = account.positions.keys() - view.members(account.benchmark_id)
    bears = any(outside or member.weight or member.lookalikes for member in unknown)
    return (describe_unknown(unknown, view),) if bears else ()


def _odd_total(view: MarketView, benchmark_id: int) -> tuple[str, ...]:
    published = view.published_weights(benchmark_id)
    if published is None or abs((total := sum(published.weights.values())) - 1) <= TOTAL_SLACK:
        return ()
    return (f"The index's weights of {published.date} total {total:.1%}; a name that they lack has none",)


def published_today(
    ids: tuple[int, ...], window: Window, view: MarketView, benchmark_id: int
) -> Vector | None:
    """The latest published weights, moved on to today. Those from before the window are too old to use."""
    published = view.published_weights(benchmark_id)
    if published is None or published.date < window.start:
        return None
    listed = view.weights_after_mergers(published)
    weights = np.array([listed.get(identity, 0.0) for identity in ids])
    return drift(weights, published.date, window) if weights.any() else None


def drift(weights: Vector, since: date, window: Window) -> Vector:
    """What weights held since that close have become. An unknown return is taken to be the benchmark's."""
    later = np.array([day > since for day in window.dates])
    returns = window.returns[later]
    grown: Vector = weights * np.where(
        np.isnan(returns), 1 + window.benchmark[later, None], 1 + returns
    ).prod(0)
    return grown / float(grown.sum())
