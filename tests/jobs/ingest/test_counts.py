"""Every row of a file is counted once: as stored, already known, held or skipped."""

import random
from collections import Counter

import pytest
import simplefix

from schemas.inputs import Tally
from tests.jobs.ingest.conftest import DAYS, prices

FUND = '[funds.f]\nbenchmark = "X"\ninception = 2024-01-02\ncash = 1_000_000\nexecution = "manual"\n'
DAY = DAYS[3]
COUNTS = "rows_total, rows_stored, rows_known, rows_held, rows_skipped"

# The header, the n-th good row, and the n-th bad one.
KINDS = {
    "prices": ("date,symbol,close", f"{DAY},T{{n}},10", f"{DAY},BAD{{n}},-1"),
    "actions": ("date,symbol,type,value", f"{DAY},T{{n}},dividend,0.1", f"{DAY},BAD{{n}},split,0"),
    "securities": ("symbol,name,lot_size", "T{n},Name {n},10", "BAD{n},Name,0.5"),
    "members": ("benchmark,symbol,start_date", f"X,T{{n}},{DAY}", "X,BAD{n},2024-02-30"),
    "weights": ("benchmark,date,symbol,weight", f"X,{DAY},T{{n}},0.01", f"X,{DAY},BAD{{n}},-0.1"),
    "holdings": ("date,symbol,weight", f"{DAY},T{{n}},0.01", f"{DAY},BAD{{n}},x1"),
    "fills": (
        "fill_id,date,symbol,side,shares,price",
        f"F{{n}},{DAY},A,BUY,{{n}},10",
        f"B{{n}},{DAY},NONE,BUY,1,10",
    ),
    "flows": ("fund,date,amount,flow_id", f"f,{DAY},10{{n}},S{{n}}", "f,2023-01-03,5,B{n}"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_counts_are_those_of_the_rows_that_were_written(make_loader, kind):
    rng, loader, (header, good, bad) = random.Random(kind), make_loader(FUND), KINDS[kind]
    loader.load(prices(A=[10, 10.1] * 3))
    seen = set()
    for _ in range(4):
        numbers = rng.sample(range(1, 16), rng.randint(2, 8))
        rows = [(good.format(n=n), "known" if n in seen else "stored") for n in numbers]
        rows += [(bad.format(n=n), "held") for n in rng.sample(range(5), rng.randint(0, 3))]
        rows += [(rng.choice(["# checked", header]), "skipped") for _ in range(rng.randint(0, 2))]
        rows += [("", None)] * rng.randint(0, 2)
        if kind not in ("fills", "flows"):
            rows += [(good.format(n=n), "skipped") for n in numbers[: rng.randint(0, 2)]]
        rng.shuffle(rows)
        rows += [("Source: our own office", "skipped")] * rng.randint(0, 1)
        content = "\n".join([header, *(text for text, _ in rows)]) + "\n"
        result = loader.load(content, again=True, symbol="X" if kind == "holdings" else None)

        expected = Tally(**Counter(outcome for _, outcome in rows if outcome))
        assert (result.kind, result.tally) == (kind, expected), content
        assert loader.rows(f"SELECT {COUNTS} FROM ops.loads ORDER BY load_id DESC LIMIT 1") == [
            (
                sum(bool(text) for text, _ in rows),
                expected.stored,
                expected.known,
                expected.held,
                expected.skipped,
            )
        ]
        # A whole list of holdings replaces that of its day.
        seen = {*numbers} if kind == "holdings" and not expected.held else seen | {*numbers}


def test_a_statement_is_stored_known_or_held_as_a_whole(make_loader):
    loader, statement = make_loader(FUND), f"date,symbol,shares,cash\n{DAY},A,5,\n{DAY},,,9\nTotal,,5,9\n"
    assert loader.load(statement).tally == Tally(stored=2, skipped=1)
    assert loader.load(statement, again=True).tally == Tally(known=2, skipped=1)
    assert loader.load(statement.replace("A,5", "A,x")).tally == Tally(held=2, skipped=1)


def test_closes_that_the_checks_hold_count_as_held_and_not_as_stored(loader):
    assert loader.load(prices(A=[100, 101, 10_100])).tally == Tally(stored=2, held=1)
    history = [50, 51, 52, 53]
    loader.load(prices(B=history))
    assert loader.load(prices(B=[close * 0.9 for close in history])).tally == Tally(held=4)


def test_each_message_of_a_fix_log_is_counted(make_loader):
    def message(kind, **tags):
        built = simplefix.FixMessage()
        for tag, value in {"t8": "FIX.4.4", "t35": kind, **tags}.items():
            built.append_pair(int(tag[1:]), value)
        return built.encode().decode() + "\n"

    def fill(name):
        return message("8", t150="F", t17=name, t55="A", t54=1, t32=5, t31=10, t75=f"{DAY:%Y%m%d}")

    loader = make_loader(FUND)
    loader.load(prices(A=[10, 10.1] * 3), fill("E1"))
    log = message("0") + fill("E1") + fill("E2") + fill("E3").replace("32=5", "32=6") + message("0")
    assert loader.load(log).tally == Tally(stored=1, known=1, held=1, skipped=2)
