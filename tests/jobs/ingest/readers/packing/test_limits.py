import bz2
import gzip
import io
import lzma
import random
import struct
import tracemalloc
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from jobs.ingest.readers import sources
from jobs.ingest.readers.packing import archives, limits
from jobs.ingest.readers.sources import read_file, unpack
from schemas.errors import InputError
from schemas.settings.sources import InputSettings
from tests.jobs.ingest.readers.reading import closes, read, workbook, zipped

MB = 2**20
CLEAN = b"date,symbol,close\n2024-01-02,A,5\n"
REPEATS = b"1,1\n" * (MB // 2)
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


@pytest.fixture(autouse=True)
def _small_scale(monkeypatch):
    """A megabyte stands for the 32 that are always allowed, which keeps the files cheap."""
    for module in (limits, archives, sources):
        monkeypatch.setattr(module, "SMALL", MB)


def zipped_by(method, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        archive.writestr("a.csv", content)
    return buffer.getvalue()


def peak_while_refusing(work, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("end", [b"\n", b"\r"])
def test_a_line_may_be_as_long_as_the_limit_wherever_it_lies(end):
    settings, draw = InputSettings(max_line_mb=1), random.Random(1)
    for _ in range(20):
        lengths = [draw.choice([0, 10, MB // 3, MB - 1, MB, MB + 1]) for _ in range(4)]
        text = end.join(b"x" * length for length in lengths)
        if max(lengths) > MB:
            with pytest.raises(InputError, match=r"input\.max_line_mb"):
                list(unpack("a", text, settings))
        else:
            assert [source.content for source in unpack("a", text, settings)] == [text]


def test_an_endless_line_is_not_read_to_its_end(tmp_path):
    with (path := tmp_path / "a.csv").open("wb") as file:
        file.write(CLEAN)
        file.truncate(500 * MB)
    assert peak_while_refusing(lambda: read_file(path, InputSettings()), "max_line_mb") < 20 * MB


@pytest.mark.parametrize(
    "pack", [lambda text: gzip.compress(text, 0), lambda text: zipped_by(METHODS[0], text)]
)
def test_a_large_archive_is_judged_before_it_is_read_in(pack, tmp_path):
    (path := tmp_path / "a").write_bytes(content := pack(REPEATS * 20))
    assert read_file(path, InputSettings()) == content
    settings = InputSettings(max_unpacked_mb=30)
    assert peak_while_refusing(lambda: read_file(path, settings), "max_unpacked_mb") < 25 * MB


def test_a_vast_number_of_members_is_refused_unlisted(monkeypatch):
    monkeypatch.setattr(
        zipfile, "ZIP_FILECOUNT_LIMIT", 5
    )  # above which it writes the record for large archives
    content = zipped({f"{n}.csv": CLEAN for n in range(6)})
    assert len(list(unpack("a.zip", content, InputSettings(max_members=6)))) == 6
    monkeypatch.delattr(zipfile, "ZipFile")
    with pytest.raises(InputError, match="max_members"):
        next(unpack("a.zip", content, InputSettings(max_members=5)))


def test_fix_messages_need_no_line_ends():
    [source] = unpack("a", b"8=FIX.4.4\x019=5\x0135=0\x0110=163\x01" * 100_000, InputSettings())
    assert len(source.content) > 2 * MB


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, lambda text: bz2.compress(text, 1), lzma.compress, lambda text: zipped({"a": text})],
)
def test_what_is_packed_too_tightly_waits_for_a_higher_limit(pack):
    content = pack(REPEATS)
    with pytest.raises(InputError, match=r"input\.max_unpack_ratio"):
        list(unpack("a", content, InputSettings()))
    [source] = unpack("a", content, InputSettings(max_unpack_ratio=10**6))
    assert source.content == REPEATS


def test_a_stream_that_is_heading_over_the_limit_is_not_unpacked_that_far():
    content = gzip.compress(REPEATS) * 1000
    settings = InputSettings(max_unpacked_mb=1000, max_unpack_ratio=10**6)
    assert peak_while_refusing(lambda: list(unpack("a", content, settings)), "max_unpacked_mb") < 40 * MB


@pytest.mark.parametrize("method", METHODS)
def test_each_way_of_zipping_is_read_and_its_damage_noticed(method):
    content = zipped_by(method, CLEAN)
    assert closes(read(content)) == [("2024-01-02", "A", 5)]
    with pytest.raises(InputError, match="damaged"):
        read(content[:50] + bytes([content[50] ^ 0xFF]) + content[51:])


def test_a_member_that_understates_its_size_is_not_unpacked_whole():
    content = bytearray(zipped({"a.csv": REPEATS * 30}))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 100)
    assert peak_while_refusing(lambda: read(bytes(content)), "damaged") < 20 * MB


@pytest.mark.parametrize(
    ("members", "settings", "message"),
    [
        ({f"{n}.csv": CLEAN for n in range(6)}, {"max_members": 5}, "max_members"),
        ({f"{n}.zip": zipped({"a": CLEAN, "b": CLEAN}) for n in range(2)}, {"max_members": 5}, "max_members"),
        ({f"{n}.gz": gzip.compress(REPEATS[: MB // 2]) for n in range(3)}, {}, "max_unpack_ratio"),
    ],
)
def test_an_archive_is_refused_before_its_first_document(members, settings, message):
    with pytest.raises(InputError, match=message):
        next(unpack("a.zip", zipped(members), InputSettings(**settings)))


def test_an_archive_may_reach_its_limits():
    content = zipped({f"{n}.zip": zipped({"a": REPEATS[: MB // 4], "b": CLEAN}) for n in range(3)})
    assert len(list(unpack("a.zip", content, InputSettings(max_members=9, max_unpacked_mb=1)))) == 6


def long_text_in_every_row():
    buffer = io.BytesIO()
    column = pa.DictionaryArray.from_arrays([0] * 10_000, ["x" * 10_000])
    parquet.write_table(pa.table({"symbol": column}), buffer, store_schema=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (lambda: b"a," * 1000 + b"\n" + b"1,1\n" * 1000, {}, "max_unpack_ratio"),
        (lambda: CLEAN + b"\n" * 1_100_000, {}, "next to nothing"),
        (lambda: pd.DataFrame({"close": [1.0] * 500_000}).to_parquet(), {}, "max_unpack_ratio"),
        (long_text_in_every_row, {}, "max_unpack_ratio"),
        (lambda: workbook(Far=[["date"], *[[]] * 2000, {"XFD": 1}]), {}, "stray cell"),
        (lambda: workbook(A=[[1]], B=[[1]]), {"max_members": 1}, "max_members"),
    ],
)
def test_a_small_file_of_a_vast_table_is_refused(make, settings, message):
    with pytest.raises(InputError, match=message):
        read(make(), input=settings)


def test_parquet_names_the_columns_that_it_leaves_out():
    table = pd.DataFrame({"date": ["2024-01-02"], "symbol": ["A"], "close": [5.0], "ticks": [[1, 2]]})
    [batch] = read(table.to_parquet())
    assert closes([batch]) == [("2024-01-02", "A", 5)]
    assert any("ticks" in note for note in batch.notes)
