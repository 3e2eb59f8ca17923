"""Stand-ins for the outside world, on loopback ports of the test's own."""

import json
import os
import select
import socket
import struct
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread

import pytest

from jobs.alerts import channels


class Receiver(HTTPServer):
    """Answers with each of `statuses` in turn, then with 200, and keeps what it accepted."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/services/T0/very-secret-path"
        self.statuses, self.texts, self.pings = [], [], 0


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        payload = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        if status == 200:
            self.server.texts.append(payload["text"])
        self.send_response(status)
        self.end_headers()

    def do_GET(self):
        self.server.pings += 1
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(channels, "PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Receiver() as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


class _Socks(BaseRequestHandler):
    """RFC 1928 without a login, to this machine only. With `greeting` set, it says that and no more."""

    def handle(self):
        client = self.request
        client.recv(3, socket.MSG_WAITALL)
        if self.server.greeting is not None:
            client.sendall(self.server.greeting)
            client.recv(1)
            return
        client.sendall(b"\5\0")
        request, port = struct.unpack("!8sH", client.recv(10, socket.MSG_WAITALL))
        assert request == b"\5\1\0\1" + socket.inet_aton("127.0.0.1")
        self.server.targets.append(port)
        with socket.create_connection(("127.0.0.1", port)) as target:
            client.sendall(b"\5\0\0\1" + bytes(6))
            other = {client: target, target: client}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)


@pytest.fixture
def socks_proxy(monkeypatch):
    """The only proxy in the environment. Name it after any fixture that sets `no_proxy`."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with ThreadingTCPServer(("127.0.0.1", 0), _Socks) as server:
        server.targets, server.greeting = [], None
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{server.server_address[1]}")
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def closed_port():
    """Held but not listening, so that it refuses connections and nothing else can take it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]
