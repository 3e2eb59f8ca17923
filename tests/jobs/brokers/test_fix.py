from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jobs.brokers.fix.reports import read_execution_reports

FILL = "35=8|17=E1|11=core-1|150=F|55=NA|54=1|32=100|31=10.255|75=20240401|15=USD|"


def message(body, delimiter="\x01", version="4.4"):
    """Framed by hand, so that the library is not checked against itself."""
    text = f"8=FIX.{version}|9={len(body)}|{body}".replace("|", "\x01").replace("~", "|")
    return f"{text}10={sum(text.encode()) % 256:03}\x01".replace("\x01", delimiter).encode()


def read(*lines):
    log = read_execution_reports(b"\n".join(lines))
    rows = [
        {"line": line} | {name: cell for name, cell in row.items() if cell is not None}
        for line, row in log.rows
    ]
    return rows, [(line, reason) for line, reason, _ in log.refused]


@pytest.mark.parametrize("delimiter", ["\x01", "|", "^A"])
def test_a_fill_is_found_among_other_messages_and_log_text(delimiter):
    body = FILL + "12=1.00|13=3|136=2|137=0.02|137=0.10|48=US0846707026|22=4|58=one~two|"
    fills, refused = read(
        b"session opened",
        message("35=0|", delimiter) + message(FILL.replace("150=F", "150=0"), delimiter),
        b"20240401-20:00:01.123 : " + message(body, delimiter) + b"\r",
    )
    assert refused == []
    assert fills == [
        {
            "line": 3,
            "fill_id": "E1",
            "order_id": "core-1",
            "date": date(2024, 4, 1),
            "shares": 100,
            "price": Decimal("10.255"),
            "commission": Decimal("1.00"),
            "fees": Decimal("0.12"),
            "dialect": "fix",
            "symbol": "NA",
            "isin": "US0846707026",
            "side": "BUY",
            "currency": "USD",
            "status": "new",
        }
    ]


@pytest.mark.parametrize(
    ("version", "new", "corrected", "cancelled"),
    [("4.4", "150=F", "150=G", "150=H"), ("4.2", "150=1|20=0", "150=1|20=2", "150=0|20=1")],
)
def test_corrections_and_cancellations_name_their_fill(version, new, corrected, cancelled):
    bodies = [
        FILL.replace("150=F", new),
        FILL.replace("150=F", corrected).replace("17=E1", "17=E2|19=E1").replace("32=100", "32=90.0"),
        f"35=8|17=E3|19=E2|11=core-1|{cancelled}|60=20240402-14:00:00|",
        FILL.replace("150=F", "150=2|20=3"),
    ]
    fills, refused = read(*(message(body, version=version) for body in bodies))
    assert refused == []
    assert [
        (f["fill_id"], f["status"], f.get("replaces"), f.get("shares"), f["date"].day) for f in fills
    ] == [
        ("E1", "new", None, 100, 1),
        ("E2", "corrected", "E1", 90, 1),
        ("E3", "cancelled", "E2", None, 2),
    ]


@pytest.mark.parametrize(
    ("fields", "amount"), [("12=0.005|13=1|", "0.50"), ("12=0.001|13=2|", "1.03"), ("12=2|", "2")]
)
def test_commission_is_read_on_its_stated_basis(fields, amount):
    (fill,), _ = read(message(FILL + fields))
    assert fill["commission"] == Decimal(amount)


@pytest.mark.parametrize(
    ("faulty", "reason"),
    [
        (message(FILL).replace(b"32=100", b"32=900"), "CheckSum (10) is"),
        (message(FILL).replace(b"32=100", b"32=100\0"), "BodyLength (9)"),
        (message(FILL)[:-20], "cut short"),
        (message(FILL)[12:], "BeginString (8)"),
        (message(FILL + "oops|"), "tag=value"),
        (message(FILL + "32=200|"), "tag 32 more than once"),
        (message(FILL.replace("17=E1|", "")), "ExecID (17)"),
        (message(FILL.replace("150=F", "150=H")), "ExecRefID (19)"),
        (message(FILL.replace("32=100", "32=0.5")), "whole number"),
        (message(FILL.replace("31=10.255", "31=NaN")), "LastPx (31)"),
        (message(FILL.replace("31=10.255", "31=0")), "above zero"),
        (message(FILL.replace("54=1", "54=5")), "Side (54)"),
        (message(FILL.replace("75=20240401", "75=20241301")), "TradeDate (75)"),
        (message(FILL + "12=1|13=5|"), "CommType (13)"),
        (message(FILL + "12=1|479=EUR|137=1|138=USD|"), "another currency"),
        (message(FILL + "137=1|891=2|"), "MiscFeeBasis (891)"),
    ],
)
def test_a_faulty_message_is_refused_and_its_neighbours_are_read(faulty, reason):
    fills, refused = read(message(FILL), faulty, message(FILL))
    assert [fill["line"] for fill in fills] == [1, 3]
    assert [(line, reason in text) for line, text in refused] == [(2, True)]


@pytest.mark.parametrize(
    ("fields", "statuses"),
    [
        ("35=8|150=4|39=4|", ["order_cancelled"]),
        ("35=8|150=8|39=8|", ["rejected"]),
        ("35=8|150=3|39=3|", ["done_for_day"]),
        ("35=8|150=3|39=2|", ["done_for_day"]),
        ("35=8|150=C|", ["expired"]),
        ("35=8|150=B|39=B|", ["done_for_day"]),
        ("35=8|150=B|39=B|12=0.005|13=1|", ["calculated", "done_for_day"]),
        ("35=8|150=I|39=4|", ["order_cancelled"]),
        ("35=8|150=F|39=4|32=40|31=5|", ["new", "order_cancelled"]),
        ("35=8|150=5|39=4|41=core-0|", ["replaced"]),
        ("35=8|150=6|39=6|", []),
        ("35=8|150=E|39=E|", []),
        ("35=8|150=4|39=5|", []),
        ("35=8|150=8|39=1|", []),
        ("35=8|150=8|39=8|103=6|", []),
        ("35=9|39=8|", []),
    ],
)
def test_only_the_orders_own_state_ends_it(fields, statuses):
    rows, refused = read(message(f"{fields}17=E1|11=core-1|14=40|60=20240401-20:00:00|"))
    assert ([row["status"] for row in rows], refused) == (statuses, [])


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.integers(0, len(message(FILL)) - 1), st.integers(0, 255))
def test_a_damaged_byte_never_changes_a_fill_nor_loses_it_silently(place, byte):
    damaged = bytearray(message(FILL))
    damaged[place] = byte
    fills, refused = read(bytes(damaged))
    assert fills == read(message(FILL))[0] or (refused and not fills)
