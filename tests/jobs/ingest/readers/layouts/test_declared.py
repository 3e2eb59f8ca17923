"""The known layouts, and those that a workspace declares."""

from pathlib import Path

import pytest

from jobs.ingest.readers.layouts.declared import check_layouts, known_layouts
from schemas.errors import InputError, SettingsError
from schemas.settings.layouts import LayoutSettings
from tests.jobs.ingest.readers.layouts.samples import SAMPLES, shown
from tests.jobs.ingest.readers.layouts.test_unfamiliar import READ
from tests.jobs.ingest.readers.reading import read, reasons

HOUSE = {
    "kind": "prices",
    "headers": ["Stichtag", "Papier", "Wert"],
    "columns": {"Stichtag": "date", "Papier": "symbol", "Wert": "close", "Menge": "volume"},
    "keep": {"Art": "Aktie"},
    "units": {"close": 0.01, "volume": 1000},
    "rewrite": {"symbol": {r"X:(.+)": r"\1"}},
    "date_order": "dmy",
    "decimal": ",",
    "closes": "adjusted",
}
HOUSE_FILE = (
    "Stichtag;Papier;Art;Wert;Menge;Raum\n01/02/2024;X:AB;Aktie;1.234;7;a\n01/02/2024;X:AB;Anleihe;99;1;b\n"
)


@pytest.mark.parametrize("layout", SAMPLES)
def test_a_known_layout_is_read_as_its_source_means_it(layout):
    sample = SAMPLES[layout]
    (batch,) = read(sample.content, sample.name)
    assert (batch.layout, batch.kind, shown(batch), reasons([batch])) == (
        layout,
        sample.kind,
        sample.rows,
        {},
    )
    assert (batch.skipped, batch.basis) == (sample.skipped, sample.basis)


def test_every_known_layout_is_sound_and_has_a_sample_and_a_line_in_the_manual():
    check_layouts(known_layouts())
    manual = (Path(__file__).parents[5] / "docs/files.md").read_text(encoding="utf-8")
    assert known_layouts().keys() == {*SAMPLES, *(case.layout for case in READ.values())} - {None}
    assert [name for name in known_layouts() if f"`{name}`" not in manual] == []


def test_a_workspace_declares_its_own():
    with pytest.raises(InputError, match=r"\[layouts\]"):
        read(HOUSE_FILE)
    (batch,) = read(HOUSE_FILE, layouts={"house": HOUSE})
    assert shown(batch) == ["2024-02-01 AB 12.34 7000"]
    assert (batch.layout, batch.basis, batch.skipped, batch.unused) == ("house", "adjusted", 1, ("Raum",))


def test_a_workspace_overrules_a_known_layout():
    sample = SAMPLES["yahoo"]
    (batch,) = read(
        sample.content, sample.name, layouts={"ours": {"headers": ["Adj Close"], "closes": "raw"}}
    )
    assert (batch.layout, batch.basis) == ("ours", "raw")


def test_a_layouts_order_of_day_and_month_comes_before_the_workspaces():
    content = SAMPLES["schwab_trades"].content.replace("01/16", "02/01").replace("01/17", "02/02")
    (batch,) = read(content, input={"date_order": "dmy"})
    assert shown(batch)[0].startswith("2024-02-01")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"headers": []}, "layouts.house.headers"),
        ({"headers": ["%"]}, "a letter or a digit"),
        ({"colums": {}}, "nearest valid name is 'columns'"),
        ({"columns": {"Wert": "clsoe"}}, "layouts.house.columns: 'clsoe'.*'close'"),
        ({"columns": {"Wert": "weight"}}, "'weight' is not a column that it takes"),
        ({"units": {"symbol": 2}}, "layouts.house.units"),
        ({"units": {"close": 0}}, "greater than 0"),
        ({"keep": {"Art": "(A"}}, "layouts.house.keep.Art: .* not a regular expression"),
        ({"rewrite": {"symbol": {"A": r"\1"}}}, "rewrite.symbol"),
        ({"date_in_name": ["EQ%d"]}, "needs a day, a month and a year"),
        ({"subject_in_title": "A.*"}, "needs a group"),
        ({"wide": True}, "takes no keep"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_key(change, message):
    with pytest.raises(SettingsError, match=message):
        read(HOUSE_FILE, layouts={"house": HOUSE | change})


def test_a_file_that_lacks_what_its_layout_needs_is_not_read_as_something_else():
    with pytest.raises(InputError, match="looks like fills, but has no price column"):
        read(SAMPLES["fidelity_trades"].content.replace("Price ($)", "Px"))


def test_a_column_to_select_by_that_is_missing_is_named():
    (batch,) = read("Stichtag;Papier;Wert\n01/02/2024;X:AB;99\n", layouts={"house": HOUSE})
    assert "read every row, as the layout selects by Art and there is no such column" in batch.notes


@pytest.mark.parametrize("unit", ["cents", "US cents per share", "GBp", "pence", "HKD"])
def test_payouts_in_another_unit_are_refused_unless_a_layout_scales_them(unit):
    content = f"date,symbol,type,Amount ({unit})\n2024-02-01,A,dividend,15\n2024-02-01,B,split,2\n"
    [(line, reason)] = reasons(read(content)).items()
    assert (line, "load the amount in USD" in reason) == (2, True)
    layouts = {"house": {"kind": "actions", "headers": ["type"], "units": {"value": 0.01}}}
    (batch,) = read(content, layouts=layouts)
    check_layouts({"house": LayoutSettings.parse(layouts["house"], "house")})
    assert (batch.rows["cash"][0], batch.rows["ratio"][1], reasons([batch])) == (0.15, 2, {})
