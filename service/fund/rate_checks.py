"""Whether the exchange rates are good enough to design a portfolio on."""

from collections.abc import Sequence

from schemas.errors import DataError
from schemas.money import major
from schemas.settings.fund import FundSettings
from service.fund.pro_forma import ProForma
from service.market.view import MarketView

MOST_UNCONVERTED = 0.2
"""The share of the names, or of any name's returns, that a design can do without for lack of rates."""
_NAMES_TOLD = 3


def require_rates(pro_forma: ProForma, view: MarketView, settings: FundSettings) -> None:
    """Refuse a design that would leave out a currency only because its rates are missing."""
    fx, lost = view.fx(settings.currency), pro_forma.window.unconverted
    if lost is None:
        return
    benchmark, excluded = (
        view.benchmark_id(settings.benchmark),
        set(map(str.upper, settings.strategy.exclude)),
    )
    wanted = {
        identity: share
        for identity, share, eligible in zip(
            (*pro_forma.ids, benchmark), lost, (*pro_forma.problem.eligible, True), strict=True
        )
        if eligible and view.symbol(identity).upper() not in excluded
    }

    def refuse(ids: Sequence[int], fault: str) -> DataError:
        symbols = [f"{view.symbol(identity)} ({view.unit(identity)})" for identity in ids[:_NAMES_TOLD]]
        more = f" and {len(ids) - _NAMES_TOLD} more" * (len(ids) > _NAMES_TOLD)
        currencies = ", ".join(sorted({major(view.unit(identity)) for identity in ids}))
        return DataError(
            f"{', '.join(symbols)}{more} cannot be converted to {fx.currency}, since {fault} {currencies}: "
            "load the rates as `date,base,quote,rate`, or exclude those names"
        )

    if never := [identity for identity in wanted if fx.worth(view.unit(identity)) is None]:
        raise refuse(never, "there is no rate for")
    doubtful = [identity for identity in wanted if fx.doubt(identity)]
    if benchmark in doubtful or len(doubtful) > MOST_UNCONVERTED * len(wanted):
        raise refuse(doubtful, "there is no current rate for")
    if short := [identity for identity, share in wanted.items() if share > MOST_UNCONVERTED]:
        raise refuse(short, "much of strategy.lookback has no rates for")
