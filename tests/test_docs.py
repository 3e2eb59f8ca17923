"""The manual against the product."""

import re
import shlex
from pathlib import Path

import pytest

from jobs.demo.market import write_market
from tests.settings_reference import PAGE, reference

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def test_the_settings_reference_matches_the_models():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run python -m tests.settings_reference"


def test_every_setting_is_read_somewhere_outside_its_model():
    sources = [path for package in ("service", "db", "jobs") for path in (ROOT / package).rglob("*.py")]
    code = "".join(path.read_text(encoding="utf-8") for path in sources)
    keys = set(re.findall(r"^\| `(\w+)` \|", reference(), re.MULTILINE))
    assert len(keys) > 100
    assert [key for key in keys if not re.search(rf'[."]{key}\b', code)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_commands_of_the_first_steps_work(cli, make_database, tmp_path, monkeypatch):
    text = (ROOT / "docs/start.md").read_text(encoding="utf-8")
    first, *commands, _stop = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    [settings] = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TRACKLINE_DATABASE_URL", make_database())
    assert cli(None, *shlex.split(first)[1:]).exit_code == 0
    write_market(tmp_path / "myfunds/inbox", names=60, days=280)
    own = settings.replace("SPXTR", "SIMX").replace("2017-01-03", "2022-01-04")
    (tmp_path / "myfunds/trackline.toml").write_text(own + "[cluster]\nworkers = 1\n")

    for command in commands:
        words = [
            found
            for word in shlex.split(command)[1:]
            for found in (Path().glob(word) if "*" in word else [word])
        ]
        result = cli(None, *words)
        assert result.exit_code == 0, (command, result.stderr[-1000:])
    assert (tmp_path / "myfunds/reports/core.html").exists()
