import re
from pathlib import Path

import pytest

from schemas.errors import SettingsError
from schemas.settings.overrides import apply_overrides
from schemas.settings.strategy import Strategy


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"holding": 4}, "nearest valid name is 'holdings'"),
        ({"holdings": 0}, "holdings"),
        ({"holdings": 4, "sparsity": 1e-7}, "sparsity cannot be used together with holdings"),
        ({"measure": "cvar", "solver": "mm"}, "'cvar' has no closed form"),
        ({"huber_threshold": 0.01}, "huber_threshold cannot be used with measure = 'ete'"),
        ({"method": "full", "measure": "dr"}, "measure cannot be used with method = 'full'"),
        ({"method": "full", "holdings": 4}, "holdings cannot be used with method = 'full'"),
        ({"method": "two_step"}, "needs holdings"),
        ({"selection": "random"}, "selection cannot be used with method = 'sparse'"),
        ({"method": "least_squares", "long_only": False, "max_weight": 0.1}, "max_weight cannot be used"),
        ({"sector_sparsity": "count"}, "needs holdings or sparsity"),
        ({"sector_limits": {"Energy": {"min": 0.2, "max": 0.1}}}, "sector_limits.Energy: min = 0.2 is above"),
    ],
)
def test_what_cannot_work_is_refused_by_name(settings, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        Strategy.parse(settings, "test")


def test_stored_settings_read_back():
    strategy = Strategy(method="two_step", holdings=5, groups={"banks": {"symbols": ["JPM"], "max": 0.1}})
    assert Strategy.parse(strategy.model_dump(mode="json"), "test") == strategy


def test_the_manual_covers_every_setting():
    docs = Path(__file__).parents[3] / "docs"
    manual = "".join((docs / name).read_text(encoding="utf-8") for name in ("methods.md", "mandates.md"))
    assert [key for key in Strategy.model_fields if f"`{key}" not in manual] == []


def test_overrides_reach_into_tables_and_keep_symbols_as_text():
    base = {"holdings": 40, "sector_limits": {"Energy": {"min": 0.01}}}
    changed = apply_overrides(
        base,
        [
            "holdings=",
            "sparsity = 1e-7",
            "measure=dr",
            "exclude=1E5,TRUE,0700",
            'must_hold=["BRK.B", "NA"]',
            "max_weights.BRK.B=0.02",
            "sector_limits.Energy.max=0.05",
            "sector_limits.Health Care={max = 0.2}",
        ],
    )
    assert changed == {
        "sparsity": 1e-7,
        "measure": "dr",
        "exclude": ["1E5", "TRUE", "0700"],
        "must_hold": ["BRK.B", "NA"],
        "max_weights": {"BRK.B": 0.02},
        "sector_limits": {"Energy": {"min": 0.01, "max": 0.05}, "Health Care": {"max": 0.2}},
    }
    assert base == {"holdings": 40, "sector_limits": {"Energy": {"min": 0.01}}}


@pytest.mark.parametrize("assignment", ["holdings", "=3", "holdings.x=1"])
def test_a_malformed_override_is_refused(assignment):
    with pytest.raises(SettingsError, match="--set"):
        apply_overrides({"holdings": 4}, [assignment])
