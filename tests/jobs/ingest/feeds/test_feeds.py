import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from structlog.testing import capture_logs

from jobs.ingest.collect import collect
from jobs.ingest.feeds import pacing
from jobs.ingest.feeds.pull import pull_feeds
from jobs.ingest.feeds.timing import closes_final_at
from schemas.settings.workspace import Settings
from tests.jobs.ingest.conftest import prices

NOW = datetime(2024, 1, 4, 22, tzinfo=UTC)
TIINGO_FINAL = datetime(2024, 1, 5, 1, 15, tzinfo=UTC)
TOKEN = "s3cret/t0ken"
GOOD = (200, "date,close\n2024-01-03,10\n2024-01-04,11\n")


class Provider(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append((self.path, self.headers["Authorization"]))
        status, body, *headers = self.server.replies.pop(0)
        if status is None:
            self.server.done.wait(body)
            return
        self.send_response(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def provider(monkeypatch):
    """A server on this machine that plays back `replies`, with waits recorded and not waited."""
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Provider) as server:
        server.seen, server.replies, server.waits, server.done = [], [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(pacing, "sleep", server.waits.append)
        (thread := threading.Thread(target=server.serve_forever, args=(0.01,))).start()
        yield server
        server.done.set()
        server.shutdown()
        thread.join()


@pytest.fixture
def feed(make_loader, provider):
    def make(*replies, path="/{symbol}?from={start}&to={end}&k={token}", symbols='symbols = ["A"]', more=""):
        provider.replies += replies
        return make_loader(
            f'[feeds.web]\nurl = "{provider.url}{path}"\ntoken_env = "FEED_TOKEN"\nstart = 2024-01-02\n'
            f"requests_per_minute = 1e9\n{symbols}\n{more}"
        )

    return make


def errors(loader, now=NOW):
    return [result.error for result in pull_feeds(loader.workspace, now=now) if result.error]


def test_a_feed_asks_only_for_what_is_missing(feed, provider):
    loader = feed(GOOD, (200, "date,close\n2024-01-04,11.5\n2024-01-05,12\n"))
    assert errors(loader) == errors(loader) == errors(loader, datetime(2024, 1, 6, tzinfo=UTC)) == []
    assert provider.seen == [
        ("/A?from=2024-01-02&to=2024-01-04&k=s3cret%2Ft0ken", None),
        ("/A?from=2023-12-28&to=2024-01-05&k=s3cret%2Ft0ken", None),
    ]
    assert loader.closes("A") == [10, 11.5, 12]


def test_the_latest_trade_of_an_open_market_is_not_a_close(feed):
    loader = feed(GOOD)
    errors(loader, datetime(2024, 1, 4, 18, tzinfo=UTC))
    assert loader.closes("A") == [10]


def test_one_reply_may_hold_every_ticker(feed, provider):
    loader = feed((200, prices(A=[10], B=[20])), path="/all.csv", symbols="")
    assert [result.changed for result in collect(loader.workspace)] == [2]
    assert provider.seen == [("/all.csv", f"Bearer {TOKEN}")]


def test_by_default_a_feed_covers_the_benchmark_and_its_members(feed, provider):
    fund = '[funds.f]\nbenchmark = "X"\ninception = 2024-06-03\ncash = 1000\n'
    loader = feed(GOOD, GOOD, path="/{symbol}", symbols="", more=fund)
    loader.load(
        "benchmark,symbol,start_date,end_date\nX,A/B,2020-01-02,\nX,GONE,2020-01-02,2021-01-04\nY,C,2020-01-02,\n"
    )
    errors(loader)
    assert [path for path, _ in provider.seen] == ["/A%2FB", "/X"]


def test_passing_faults_are_retried_with_growing_waits(feed, provider):
    loader = feed((503, ""), (None, 0), (429, "", ("Retry-After", "7")), GOOD)
    assert (errors(loader), loader.closes("A")) == ([], [10, 11])
    assert [wait for wait in provider.waits if wait > 0.1] == [1, 2, 7]


def test_requests_are_spaced_out(make_loader, provider, monkeypatch):
    monkeypatch.setattr(pacing, "monotonic", lambda: 100.0)
    provider.replies += [GOOD, GOOD]
    errors(
        make_loader(
            f'[feeds.web]\nurl = "{provider.url}/{{symbol}}"\nsymbols = ["A", "B"]\nrequests_per_minute = 20'
        )
    )
    assert provider.waits == [0, 3]


@pytest.mark.parametrize(
    ("replies", "more", "message"),
    [
        ([(500, "")] * 3, "retries = 2", "HTTP 500 (3 attempts)"),
        ([(None, 5)], "retries = 0\ntimeout_seconds = 0.05", "timed out"),
        ([(429, "", ("Retry-After", "3600"))], "", "rate limit"),
        ([(200, "Error: over your hourly request allocation")], "retries = 0", "rate limit"),
        ([(401, f'{{"detail": "bad token {TOKEN}"}}')], "", "check the token"),
        ([(200, "Your plan does not cover this.\n")], "", "refused the request, HTTP 200: Your plan"),
        ([(200, "<html>Sign in</html>")], "", "web page"),
        ([(200, f"denied,{TOKEN}\nx,y\n")], "", "no header"),
        ([(200, "0" * 1_100_000)], "[input]\nmax_file_mb = 1", "input.max_file_mb"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_is_bounded_named_and_free_of_the_token(feed, provider, replies, more, message):
    loader = feed(*replies, more=more)
    with capture_logs() as logs:
        (result,) = collect(loader.workspace)
    assert message in result.error
    assert len(provider.seen) == len(replies)
    alerts = loader.rows("SELECT message FROM ops.alerts")
    assert len(alerts) == 1
    assert "s3cret" not in f"{result}{logs}{alerts}"


def test_what_came_before_a_rate_limit_is_kept(feed, provider):
    loader = feed(
        (200, ""),
        (404, ""),
        GOOD,
        (429, ""),
        symbols='symbols = ["A", "B", "C", "D", "E"]',
        more="retries = 0",
    )
    (error,) = errors(loader)
    assert error.startswith("feed web: D: the provider's rate limit")
    assert (loader.closes("C"), len(provider.seen)) == ([10, 11], 4)
    assert "nothing for B" in loader.rows("SELECT message FROM ops.alerts")[0][0]


def test_a_missing_token_is_named(feed, monkeypatch):
    monkeypatch.delenv("FEED_TOKEN")
    assert errors(feed()) == ["feed web: the environment variable FEED_TOKEN must hold the feed's token"]


def test_tiingo(feed, provider):
    reply = (
        "date,close,volume,adjClose,divCash,splitFactor\n2024-01-03,100,5,49.5,0.0,1.0\n"
        "2024-01-04,49.5,9,49.5,0.5,2.0\n"
    )
    loader = feed(
        (200, reply), path="/{symbol}/prices", symbols='symbols = ["BRK.B"]', more='provider = "tiingo"'
    )
    assert errors(loader, TIINGO_FINAL) == []
    assert provider.seen == [("/BRK-B/prices", f"Token {TOKEN}")]
    assert loader.closes("BRK.B") == [100, 49.5]
    assert loader.rows("SELECT type, value::float FROM ops.actions ORDER BY 1") == [
        ("dividend", 0.5),
        ("split", 2),
    ]


def tiingo(feed, *replies, symbols='["A"]', more=""):
    return feed(
        *replies, path="/{symbol}/{end}", symbols=f"symbols = {symbols}", more=f'provider = "tiingo"\n{more}'
    )


def test_tiingos_close_is_taken_only_once_its_corrections_are_in(feed, provider):
    loader = tiingo(feed, GOOD, (200, "date,close\n2024-01-03,10\n2024-01-04,11.25\n"))
    for minutes in (0, 60, 194):  # from 17:00 in New York
        assert errors(loader, NOW + timedelta(minutes=minutes)) == []
        assert loader.closes("A") == [10]
    assert errors(loader, TIINGO_FINAL) == []
    assert loader.closes("A") == [10, 11.25]
    assert [path for path, _ in provider.seen] == ["/A/2024-01-03", "/A/2024-01-04"]


def test_a_close_that_is_late_is_asked_for_until_it_comes(feed):
    loader = tiingo(feed, (200, "date,close\n2024-01-03,10\n"), GOOD)
    assert (errors(loader, TIINGO_FINAL), loader.closes("A")) == ([], [10])
    assert (errors(loader, TIINGO_FINAL), loader.closes("A")) == ([], [10, 11])


@pytest.mark.parametrize(
    ("feeds", "close", "final"),
    [
        ({}, "2024-01-04T21:00Z", "2024-01-04T21:00Z"),
        ({"y": {"provider": "yahoo"}}, "2024-01-04T21:00Z", "2024-01-04T21:15Z"),
        ({"y": {"provider": "yahoo"}, "t": {"provider": "tiingo"}}, "2024-01-04T21:00Z", "2024-01-05T01:15Z"),
        (
            {"t": {"provider": "tiingo"}},
            "2024-07-03T17:00Z",
            "2024-07-04T00:15Z",
        ),  # summer, and an early close
        ({"t": {"provider": "tiingo", "final_after_minutes": 90}}, "2024-01-04T21:00Z", "2024-01-04T22:30Z"),
    ],
)
def test_a_day_is_final_when_its_slowest_feed_is(feeds, close, final):
    settings, close = Settings.parse({"feeds": feeds}, "test"), datetime.fromisoformat(close)
    assert closes_final_at(settings, close.date(), close) == datetime.fromisoformat(final)


@pytest.mark.parametrize(
    "reply",
    [
        "You have run over your 500 symbol look up for this month. Please upgrade at https://example.com",
        "Error: You have run over your hourly request allocation.",
        '{"detail": "You have run over your 500 symbol look up for this month."}',
    ],
)
def test_over_its_cap_tiingo_is_left_alone_and_known_names_have_come_first(feed, provider, reply):
    loader = tiingo(feed, GOOD, (200, reply), symbols='["NEW", "NEWER", "OLD"]')
    loader.load(prices(start=1, OLD=[10]))
    (error,) = errors(loader, TIINGO_FINAL)
    assert "rate limit was reached" in error
    assert "run over your" in error
    assert [path.split("/")[1] for path, _ in provider.seen] == ["OLD", "NEW"]
    assert (loader.closes("OLD"), loader.held()) == ([10, 11], [])


def test_a_feed_goes_through_a_socks_proxy(feed, provider, socks_proxy):
    loader = feed(GOOD)
    assert (errors(loader), loader.closes("A")) == ([], [10, 11])
    assert socks_proxy.targets == [provider.server_port]
