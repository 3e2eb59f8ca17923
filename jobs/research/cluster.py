"""Running pure work on Dask. Workers get the market once, and never touch the database."""

import logging
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from typing import Any, TypeVar
from uuid import uuid4

from schemas.errors import DeliveryError, SettingsError
from schemas.settings.cluster import ClusterSettings
from service.market.view import Market

try:
    import dask
    from distributed import Client, Future, LocalCluster, WorkerPlugin, as_completed, get_worker
    from threadpoolctl import threadpool_limits
except ImportError:
    raise SettingsError('a cluster needs the dask extra: pip install ".[dask]", or use one worker') from None

Result = TypeVar("Result")

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
_LOCAL_CONFIG = {
    # Dask has glibc hand freed memory back at once. Every temporary array is then paged in afresh, which
    # doubles the time of a design.
    "distributed.nanny.pre-spawn-environ": {"OPENBLAS_NUM_THREADS": 1, "OMP_NUM_THREADS": 1},
    # Dask watches itself many times a second, for a dashboard and for spilling, and neither is used here.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


class _MarketPlugin(WorkerPlugin):
    """The scheduler hands a plugin to every worker, also one that joins late or replaces a dead one."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.release = version("trackline")

    def setup(self, worker: object) -> None:
        # Each worker has a core of its own. The variable reaches libraries that are not loaded yet.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        threadpool_limits(1)


def _on_worker(plugin: str, work: Callable[..., Result], *arguments: Any) -> Result:
    held = get_worker().plugins[plugin]
    assert isinstance(held, _MarketPlugin)
    if held.release != version("trackline"):
        raise SettingsError(f"a worker runs trackline {version('trackline')}, not {held.release}: upgrade it")
    return work(held.market, *arguments)


@dataclass(frozen=True)
class Cluster:
    _client: Any
    _plugin: str

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """`work(market, *arguments)` on some worker."""
        result: Result = self._submit(work, *arguments).result()
        return result

    def each(
        self, work: Callable[[Market, Any], Result], cases: Iterable[Any]
    ) -> Iterator[tuple[int, Result | BaseException]]:
        """`work(market, case)` for each case: its position and what it gave or raised, as they finish."""
        positions = {self._submit(work, case): position for position, case in enumerate(cases)}
        for future in as_completed(positions, loop=self._client.loop):
            try:
                yield positions[future], future.result()
            except Exception as error:
                yield positions[future], error

    def _submit(self, work: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        # Bound to the function, the arguments are pickled as they are and not searched for Dask collections.
        future: Future[Any] = self._client.submit(
            partial(_on_worker, self._plugin, work, *arguments), pure=False
        )
        return future


@contextmanager
def start_cluster(settings: ClusterSettings) -> Iterator[Callable[[Market], Cluster]]:
    """Local workers start in the background. What is yielded waits for them, and sends them the market."""
    with ExitStack() as stack, ThreadPoolExecutor(1, initializer=_ignore_interrupts) as background:
        starting = background.submit(
            lambda: settings.scheduler or stack.enter_context(_local_cluster(settings.workers))
        )
        yield lambda market: stack.enter_context(_connect(starting.result(), market))


def _ignore_interrupts() -> None:
    """Workers started from this thread inherit its mask, and leave Ctrl-C to the coordinator."""
    resource_tracker.ensure_running()  # its start would lift the mask again
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


@contextmanager
def _connect(address: Any, market: Market) -> Iterator[Cluster]:
    with ExitStack() as stack:
        try:
            client: Any = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise DeliveryError(f"no Dask scheduler with a worker answers at {address}: {error}") from None
        name = f"trackline-market-{uuid4().hex}"
        client.register_plugin(_MarketPlugin(market), name=name)
        try:
            yield Cluster(client, name)
        finally:
            # Local workers end with us, and after Ctrl-C may still start a case that needs the market.
            if not isinstance(address, LocalCluster):
                # The results are in hand, whatever has become of the scheduler or a worker.
                with suppress(Exception):
                    client.unregister_worker_plugin(name)


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    with (
        dask.config.set(_LOCAL_CONFIG),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            # A case's failure comes back as its result, and Dask calls a heartbeat during shutdown an error.
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
