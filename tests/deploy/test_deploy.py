import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from schemas.alerts import AlertKind

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def tool(name, *arguments, given=None):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *arguments], input=given, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "trackline.service"
    unit.write_text(
        (DEPLOY / unit.name)
        .read_text()
        .replace("/opt/trackline/bin", str(Path(sys.executable).parent).replace(" ", r"\x20"))
    )
    assert "trackline" not in tool("systemd-analyze", "verify", unit)


def test_systemd_rates_the_unit_as_well_confined():
    tool("systemd-analyze", "security", "--offline=true", "--threshold=25", DEPLOY / "trackline.service")


def test_each_prometheus_rule_fires_when_it_should():
    tool("promtool", "check", "rules", DEPLOY / "alert-rules.yaml")
    tool("promtool", "test", "rules", Path(__file__).with_name("alert-rules-test.yaml"))


def test_the_runbook_has_one_entry_for_each_alert():
    rules = yaml.safe_load((DEPLOY / "alert-rules.yaml").read_text())["groups"][0]["rules"]
    entries = re.findall(r"^### `(\w+)`", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert sorted(entries) == sorted([*AlertKind, *(rule["alert"] for rule in rules)])


def test_the_container_gets_the_variables_that_the_manual_puts_in_its_file():
    service = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["trackline"]
    [written] = set(re.findall(r">>? (deploy/\S+)", (ROOT / "docs/operations.md").read_text()))
    assert [DEPLOY / each["path"] for each in service["env_file"]] == [ROOT / written]


@pytest.mark.parametrize("lock", ["runtime", "development"])
def test_the_lock_pins_every_dependency_by_name_and_version_alone(lock):
    pins = [Requirement(line) for line in (ROOT / f"requirements/{lock}.txt").read_text().splitlines()]
    assert all(pin.url is None and str(pin.specifier).startswith("==") for pin in pins)
    versions = {canonicalize_name(pin.name): str(pin.specifier)[2:] for pin in pins}
    for needed in map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    ):
        assert versions[canonicalize_name(needed.name)] in needed.specifier, "run `make lock`"
