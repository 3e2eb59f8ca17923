"""Taking the steps of the daily run on Dask workers."""

from contextlib import ExitStack
from datetime import date
from threading import Lock
from typing import TYPE_CHECKING

import structlog

from db.engine import describe
from schemas.books import Day, DayInputs, FundState
from schemas.settings.cluster import ClusterSettings
from schemas.settings.fund import FundSettings
from service.fund.step import take_step
from service.market.view import Market

if TYPE_CHECKING:
    from jobs.research.cluster import Cluster

log = structlog.get_logger()


class RemoteSteps(ExitStack):
    """Sends the days that will design a portfolio to a cluster, which starts when the first one comes.

    The step gives the same result anywhere, so whatever the cluster fails to do is done here.
    """

    def __init__(self, settings: ClusterSettings) -> None:
        super().__init__()
        self._settings = settings
        self._cluster: Cluster | None = None
        self._tried = False
        self._starting = Lock()

    def __call__(
        self, market: Market, state: FundState, day: date, settings: FundSettings, inputs: DayInputs
    ) -> Day:
        rebalancing = state.rebalancing
        due = (
            state.books.valuation is None
            or rebalancing.owed
            or (rebalancing.next_rebalance or date.max) <= day
        )
        try:
            if due and inputs.may_trade and (cluster := self._start(market)):
                return cluster.run(take_step, state, day, settings, inputs)
        except Exception as error:
            log.warning("cluster.failed", error=describe(error))
        return take_step(market, state, day, settings, inputs)

    def _start(self, market: Market) -> "Cluster | None":
        with self._starting:
            if not self._tried:
                self._tried = True
                from jobs.research.cluster import start_cluster

                self._cluster = self.enter_context(start_cluster(self._settings))(market)
                log.info("cluster.connected")
        return self._cluster
