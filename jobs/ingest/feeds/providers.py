"""Fetching one ticker's prices, as a table that the readers can take, from each kind of provider."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime
from math import inf
from urllib.parse import quote

import httpx

from jobs.ingest.feeds.pacing import PassingError, UnknownTickerError
from jobs.web.client import open_client
from schemas.errors import DeliveryError
from schemas.settings.secrets import MASK, conceal
from schemas.settings.sources import FeedSettings

TIINGO_URL = "https://api.tiingo.com/tiingo/daily/{symbol}/prices?startDate={start}&endDate={end}&format=csv"

# Some providers, Tiingo among them, complain with status 200: in JSON, or in a line of prose.
_COMPLAINT = re.compile(
    r"""error\b | you\ have\ run\ over | \{\s*"(detail|error|note|information) | [a-z]+\ [^\n]*[.!]\Z""",
    re.IGNORECASE | re.VERBOSE,
)
_OVER_QUOTA = re.compile(r"run over your|allocation", re.IGNORECASE)

Fetch = Callable[[str, date, date], bytes]
"""From a ticker and the first and last day wanted to the reply, which is empty if there is nothing."""


@contextmanager
def connect(feed: FeedSettings, unit: Callable[[str], str], max_bytes: int) -> Iterator[Fetch]:
    if feed.provider == "yahoo":
        from jobs.ingest.feeds.yahoo import fetch_yahoo

        yield lambda symbol, start, end: fetch_yahoo(feed, unit(symbol), symbol, start, end)
        return
    url = feed.url or TIINGO_URL
    token = _token(feed.token_env or ("TIINGO_API_KEY" if feed.provider == "tiingo" else None))
    scheme = "Token" if feed.provider == "tiingo" else "Bearer"
    headers = {"Authorization": f"{scheme} {token}"} if token and "{token}" not in url else {}
    # httpx drops the Authorization header when a redirect leads to another host.
    with open_client(feed.timeout_seconds, headers=headers, follow_redirects=True, max_redirects=5) as client:
        yield _Web(client, url, token, feed.timeout_seconds, max_bytes).fetch


def providers_ticker(feed: FeedSettings, symbol: str) -> str:
    """Tiingo and Yahoo write a share class with a hyphen. At Yahoo any other suffix is an exchange."""
    if feed.provider == "tiingo":
        return symbol.replace(".", "-")
    return re.sub(r"\.([ABC])$", r"-\1", symbol) if feed.provider == "yahoo" else symbol


def _token(variable: str | None) -> str:
    if variable is None:
        return ""
    token = os.environ.get(variable, "").strip()
    if not (token and token.isascii() and token.isprintable()):
        raise DeliveryError(f"the environment variable {variable} must hold the feed's token")
    conceal(token)
    conceal(quote(token, safe=""))
    return token


@dataclass(frozen=True, repr=False)
class _Web:
    client: httpx.Client
    url: str
    token: str
    timeout: float
    max_bytes: int

    def fetch(self, symbol: str, start: date, end: date) -> bytes:
        # No message here quotes the address or an exception's text, since either may hold the token.
        url = self.url.format(
            symbol=quote(symbol, safe=""), start=start, end=end, token=quote(self.token, safe="")
        )
        deadline = time.monotonic() + self.timeout
        content = bytearray()
        try:
            with self.client.stream("GET", url) as reply:
                for block in reply.iter_bytes():
                    content += block
                    if len(content) > self.max_bytes:
                        raise DeliveryError("the reply is too large; raise input.max_file_mb")
                    if time.monotonic() > deadline:  # httpx times each read, so a trickle would never end
                        raise httpx.ReadTimeout("")
        except httpx.TimeoutException:
            raise PassingError(f"timed out after {self.timeout:g} s") from None
        except httpx.ProxyError:
            raise PassingError("the proxy did not connect; check ALL_PROXY and HTTPS_PROXY") from None
        except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError) as error:
            raise PassingError(f"the connection failed ({type(error).__name__})") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise DeliveryError(
                f"the request failed ({type(error).__name__}); check the feed's url"
            ) from None
        return self._body(reply, bytes(content))

    def _body(self, reply: httpx.Response, content: bytes) -> bytes:
        opening = content[:2000].decode(errors="replace").strip()
        for secret in filter(None, (self.token, quote(self.token, safe=""))):
            opening = opening.replace(secret, MASK)
        complains = bool(_COMPLAINT.match(opening))
        said = f"HTTP {reply.status_code}" + (f": {' '.join(opening.split())[:160]}" if complains else "")
        over_quota = complains and _OVER_QUOTA.search(opening)
        if over_quota or reply.status_code == 429 or (complains and "rate limit" in opening.lower()):
            # A quota is for an hour or more, so asking again now would only use up requests.
            wait = inf if over_quota else _retry_after(reply)
            raise PassingError(f"the provider's rate limit was reached, {said}", wait=wait, limited=True)
        if reply.status_code == 408 or reply.is_server_error:
            raise PassingError(f"the server failed, {said}", wait=_retry_after(reply))
        if reply.status_code in (401, 403):
            raise DeliveryError(f"the provider refused access, {said}; check the token")
        if reply.status_code == 404 or (complains and "not found" in opening.lower()):
            raise UnknownTickerError(said)
        if complains or not reply.is_success:
            raise DeliveryError(f"the provider refused the request, {said}")
        return b"" if opening in ("", "[]", "{}", "No data") else content


def _retry_after(reply: httpx.Response) -> float | None:
    given = reply.headers.get("Retry-After", "")
    try:
        return (
            float(given)
            if given.isdecimal()
            else max((parsedate_to_datetime(given) - datetime.now(UTC)).total_seconds(), 0)
        )
    except (ValueError, TypeError):
        return None
