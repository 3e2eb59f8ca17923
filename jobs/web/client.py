"""The HTTP client of feeds, the webhook and the heartbeat. It goes through the environment's proxy."""

import socket
from contextlib import suppress
from threading import Timer
from typing import Any

import httpx
import socksio

from schemas.errors import DeliveryError


def open_client(timeout: float, **options: Any) -> httpx.Client:
    def watch(request: httpx.Request) -> None:
        request.extensions["trace"] = _SocksHandshake(timeout).follow

    try:
        return httpx.Client(timeout=timeout, event_hooks={"request": [watch]}, **options)
    except (ValueError, httpx.InvalidURL):  # their text quotes the address, which may hold a password
        raise DeliveryError(
            "ALL_PROXY, HTTPS_PROXY or HTTP_PROXY holds an address that cannot be used; "
            "give one such as socks5://HOST:PORT or http://HOST:PORT, and only hosts in NO_PROXY"
        ) from None


class _SocksHandshake:
    """httpcore waits for a SOCKS proxy's answer without limit, and lets a garbled one through as a bug."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout

    def follow(self, event: str, details: dict[str, Any]) -> None:
        if event == "socks.connect_tcp.complete":
            self._socket: socket.socket = details["return_value"].get_extra_info("socket")
            self._timer = Timer(self._timeout, self._hang_up)
            self._timer.daemon = True
            self._timer.start()
        elif event == "socks.setup_socks5_connection.complete":
            self._timer.cancel()
        elif event == "socks.setup_socks5_connection.failed":
            self._timer.cancel()
            self._socket.close()
            if isinstance(details["exception"], socksio.SOCKSError):
                raise httpx.ProxyError("the proxy gave no SOCKS5 answer")

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
