"""Whatever a release offered is still there. The lists beside this file never change."""

import hashlib
from pathlib import Path

import pytest

from tests.released.surface import ROOT, surface

FOLDER = Path(__file__).parent
KINDS = {
    "alert",
    "argument",
    "column",
    "command",
    "event",
    "file",
    "flag",
    "metric",
    "route",
    "setting",
    "variable",
}


@pytest.mark.parametrize("released", sorted(FOLDER.glob("*.names")), ids=lambda path: path.stem)
def test_no_released_name_has_gone(released, engine):
    promised = set(released.read_text(encoding="utf-8").splitlines())
    with engine.connect() as connection:
        offered = surface(connection)

    assert {line.split()[0] for line in promised} == KINDS
    assert sorted(promised - offered) == []


@pytest.mark.parametrize("released", sorted(FOLDER.glob("*.sha256")), ids=lambda path: path.stem)
def test_no_released_migration_or_dump_has_changed(released):
    for line in released.read_text(encoding="utf-8").splitlines():
        digest, name = line.split()
        assert hashlib.sha256((ROOT / name).read_bytes()).hexdigest() == digest, name
