"""A rebalance's files, by what is stored of its listings and of the fund's cash."""

from sqlalchemy import Connection

from db.books.flows import flows_after
from db.books.funds import FundRow
from db.books.lifecycle import live_orders
from db.books.state import read_balances, read_valuation
from db.market.listings import broker_symbols, read_listed
from jobs.brokers.order_files import Routing, render
from jobs.ingest.store.rates import read_fx
from schemas.lifecycle import AT_THE_BROKER
from schemas.listings import Listed
from schemas.money import ZERO, Money
from schemas.orders import Reason, Rebalance
from schemas.settings.trading import FileSettings
from schemas.settings.workspace import Settings
from service.trading.conversions import conversions_for
from service.trading.settlement import remainder


def order_files(
    connection: Connection,
    settings: Settings,
    fund: FundRow,
    rebalance: Rebalance,
    files: FileSettings | None = None,
) -> dict[str, bytes]:
    own, listed = settings.fund(fund.name), read_listed(connection, settings.market.listing)
    routing = Routing(
        market=settings.market,
        listed=listed,
        broker_symbols=broker_symbols(connection, rebalance.trade_date),
        conversions=_conversions(connection, settings, listed, fund, rebalance) if own.keep_balances else (),
    )
    return render(rebalance, files or own.files, settings.currency_of(own), routing)


def _conversions(
    connection: Connection, settings: Settings, listed: Listed, fund: FundRow, rebalance: Rebalance
) -> list[tuple[Money, Money]]:
    own, day = settings.fund(fund.name), rebalance.date
    earlier = (r for r in live_orders(connection, fund) if r.state in AT_THE_BROKER and r.order.date < day)
    valuation = read_valuation(connection, fund, day)
    if own.triggers.flows:
        due = (flow for flow in flows_after(connection, fund, day) if flow.date <= rebalance.trade_date)
        cash, flow = valuation.cash, sum((each.cash for each in due), ZERO)
    else:
        cash, flow = valuation.cash - valuation.flow, valuation.flow
    return conversions_for(
        rebalance.orders,
        [remainder(record, day) for record in earlier],
        cash,
        read_balances(connection, fund, day),
        read_fx(connection, settings, listed, settings.currency_of(own), day),
        own.costs.conversion,
        flow=flow,
        closing=rebalance.reason is Reason.FULL_REDEMPTION,
    )
