"""Asking a provider no faster than it allows, and again when that may help."""

from collections.abc import Callable
from time import monotonic, sleep

import structlog

from schemas.errors import DeliveryError
from schemas.settings.sources import FeedSettings

LONGEST_WAIT = 60.0


class PassingError(DeliveryError):
    """A time-out, a rate limit or a fault of the server."""

    def __init__(self, message: str, *, wait: float | None = None, limited: bool = False) -> None:
        super().__init__(message)
        self.wait = wait
        self.limited = limited
        """A rate limit holds for every ticker, so there is no use in asking for the next."""


class UnknownTickerError(DeliveryError):
    """The provider has nothing under this ticker."""


class UnusableTickerError(DeliveryError):
    """What the provider has under this ticker must not be loaded. The other tickers are not affected."""


class Pace:
    def __init__(self, feed: FeedSettings) -> None:
        self._retries = feed.retries
        self._interval = 60 / feed.requests_per_minute
        self._next = 0.0

    def request(self, send: Callable[[], bytes]) -> bytes:
        attempt = 0
        while True:
            sleep(max(self._next - monotonic(), 0))
            self._next = monotonic() + self._interval
            try:
                return send()
            except PassingError as error:
                wait = min(2.0**attempt, LONGEST_WAIT) if error.wait is None else error.wait
                attempt += 1
                if attempt > self._retries or wait > LONGEST_WAIT:
                    tries = "1 attempt" if attempt == 1 else f"{attempt} attempts"
                    raise PassingError(
                        f"{error} ({tries}); the next run will ask again", limited=error.limited
                    ) from None
                structlog.get_logger().warning("feed.retrying", reason=str(error), seconds=wait)
                sleep(wait)
