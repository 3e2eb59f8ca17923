from jobs.ingest.readers.grids import read_grids
from jobs.ingest.readers.sources import unpack
from schemas.settings.sources import InputSettings


def test_a_line_break_in_the_middle_column_does_not_pass_for_two_rows():
    text = b'date,symbol,name,close,volume\n2024-01-02,A,"Alpha\nHoldings",5,100\n'
    [source] = unpack("a.csv", text, InputSettings())
    [grid] = read_grids(source, InputSettings())
    assert [row[:5] for row in grid.head()[1:]] == [["2024-01-02", "A", "Alpha\nHoldings", "5", "100"]]
