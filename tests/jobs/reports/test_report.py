"""The pages, in a real browser."""

import shutil

import pytest

from tests.office import FUND

MISCHIEF = "<script>document.title = 'run'</script>"
COLOURED_PIXELS = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 40, canvas.width, canvas.height - 40).data;
    let count = 0;
    for (let at = 0; at < pixels.length; at += 4) count += Math.abs(pixels[at] - pixels[at + 2]) > 100;
    return count;
}"""


@pytest.fixture
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


def test_every_page_draws_its_charts_offline_and_shows_text_as_text(make_office, small_market, browser):
    office = make_office()
    office.run("2021-01-04")
    office.send(
        "symbol,name,sector", *(f"{symbol},{MISCHIEF},<b>{symbol[:3]}" for symbol in small_market.symbols)
    )
    office("run")
    office("backtest", "core", "--report")
    office(
        "sweep",
        "core",
        "--grid",
        f"exclude=X,</script>{MISCHIEF}",
        "--grid",
        "holdings=4,8",
        "--workers",
        "1",
    )

    page, trouble, requests = browser.new_context(offline=True).new_page(), [], []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: requests.append(request.url))
    charts = {"core.html": 3, "core.backtest.html": 3, "core.sweep.html": 1, "index.html": 0}
    for name, count in charts.items():
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto((office.workspace.reports / name).as_uri())
            drawn = [canvas.evaluate(COLOURED_PIXELS) > 30 for canvas in page.locator("canvas").all()]
            assert drawn == [True] * count, name
            assert page.title().endswith("trackline")
            assert (MISCHIEF in page.inner_text("body")) == bool(count)
            assert page.evaluate("document.documentElement.scrollWidth") <= width, name
    assert trouble == []
    assert {url.rpartition("/")[2] for url in requests} == charts.keys()
    page.get_by_role("link", name="core").click()
    assert page.inner_text("h1") == "core"


def test_a_live_page_shows_its_alerts_and_a_fund_called_index_keeps_its_own(make_office):
    office = make_office(f"tracking_error_limit = 0.0001\n[funds.index]{FUND}")
    office("run")
    shutil.rmtree(office.workspace.reports)
    assert [path.rpartition("/")[2] for path in office("report").split()] == [
        "core.html",
        "index.fund.html",
        "index.html",
    ]
    for name in ("core.html", "index.html"):
        assert "the limit is 0.01%" in (office.workspace.reports / name).read_text()


def test_a_run_rewrites_a_page_only_when_it_would_change(make_office):
    office = make_office()
    office.run("2021-05-04")
    page = office.workspace.reports / "core.html"
    first = page.stat().st_mtime_ns
    office.run("2021-05-04")
    assert page.stat().st_mtime_ns == first
    office.run("2021-05-05")
    assert "to 2021-05-05" in page.read_text()


def test_a_report_that_cannot_be_written_raises_an_alert_and_spares_the_run(make_office):
    office = make_office()
    office.workspace.reports.write_text("in the way")
    office.run("2021-05-04")
    assert "reports are stale" in office("status")
    office.workspace.reports.unlink()
    office.run("2021-05-04")
    assert "Nothing needs a person" in office("status")
