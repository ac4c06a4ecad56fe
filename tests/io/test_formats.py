"""Workbooks, Parquet and archives."""

import datetime
import gzip
import io
import random
import sys
import tracemalloc
import zipfile
from contextlib import suppress
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from gascompile import DataError
from gascompile.io.reading import grid

DAYS = pd.bdate_range("2024-01-08", periods=6, name="Date")
CLOSE = pd.Series([1.234, 987.0, 0.1 + 0.2, 1e-9, 2.5, 3.125], DAYS, name="Close")
TEXT = CLOSE.to_csv().encode()


def workbook(rows, epoch=None, number_format=None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"] if number_format else ():
        cell.number_format = number_format
    book.save(stream)
    return stream.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def rewritten(data, old, new):
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in files.values())
    return zipped({name: content.replace(old, new) for name, content in files.items()})


DELTAS = {"use_dictionary": False, "column_encoding": {"a": "DELTA_BYTE_ARRAY"}}


def parquet(table, **options):
    pq.write_table(pa.table(table), stream := io.BytesIO(), **options)
    return stream.getvalue()


BOOK = workbook([("Date", "Close"), *CLOSE.items()])
FILES = {
    "gzip": gzip.compress(TEXT),
    "zip": zipped({"a/": b"", "a/b.csv": TEXT, "__MACOSX/a/._b.csv": b"\0", ".DS_Store": b"\0"}),
    "xlsx": BOOK,
    "xlsx in a zip": zipped({"b.xlsx": BOOK}),
    "stored index": CLOSE.to_frame().to_parquet(),
    "unnamed index": CLOSE[::-1].rename_axis(None).to_frame().to_parquet(),
    "left-over index": CLOSE.reset_index().iloc[[4, 0, 5, 1, 2, 3]].to_parquet(),
    "periods": CLOSE.to_period("D").to_frame().to_parquet(),
    "two levels of names": pd.concat({("Close", "IBM"): CLOSE}, axis=1).to_parquet(),
    "typed dates": parquet({"d": DAYS.date, "tags": [[1, 2]] * 6, "Close": CLOSE.to_numpy()}),
    "coded dates": parquet({"d": DAYS.strftime("%Y%m%d").astype(int), "y": CLOSE.to_numpy()}),
    "text as differences": parquet({"a": DAYS.strftime("%F"), "y": CLOSE.to_numpy()}, **DELTAS),
    "Arrow types": CLOSE.reset_index().convert_dtypes(dtype_backend="pyarrow").to_parquet(),
    "decimals": parquet({"d": DAYS, "y": [Decimal(str(value)) for value in CLOSE]}),
    "Parquet in gzip": gzip.compress(CLOSE.to_frame().to_parquet()),
}


@pytest.mark.parametrize("way", FILES)
def test_a_format_is_told_by_its_content(reading, way):
    series = reading(FILES[way])
    assert list(series.index) == list(DAYS) and series.attrs["notes"] == ()
    np.testing.assert_allclose(series, CLOSE, rtol=1e-15)


def test_any_damage_to_a_format_is_read_or_refused_cleanly(reading):
    rng, taken = random.Random(0), 0
    for _ in range(150):
        data = bytearray(rng.choice(list(FILES.values())))
        at = rng.randrange(len(data))
        data[at : at + rng.choice([1, 1, 1, 50, 10_000])] = rng.randbytes(1)
        with suppress(DataError):
            taken += reading(bytes(data)).dtype == float
    assert 0 < taken < 150


def test_parquet_keeps_its_zone_and_its_nulls(reading):
    times = pd.date_range("2021-11-07 00:30", periods=6, freq="30min", tz="America/New_York")
    frame = pd.DataFrame({"n": pd.array([None, 1, 2, None, 4, 5], "Int64")}, times)
    series = reading(frame.to_parquet())
    assert list(series.index) == list(times) and str(series.index.tz) == "America/New_York"
    for found in (series, reading(frame.to_parquet(index=False))):
        np.testing.assert_array_equal(found, [np.nan, 1, 2, np.nan, 4, 5])


def test_a_long_parquet_file(reading):
    data = pd.concat({"A": CLOSE, "B": 2 * CLOSE}, names=["ticker"]).to_frame().to_parquet()
    with pytest.raises(DataError, match="--by ticker"):
        reading(data)
    assert list(reading(data, by="ticker")["B"]) == list(2 * CLOSE)


def test_parquet_without_pyarrow_says_what_to_install(reading, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match="pip install pyarrow"):
        reading(FILES["stored index"])


def test_the_files_of_a_zip_are_never_joined(reading):
    data = zipped({"a.csv": b"y\n1\n2\n", "more/b.csv": TEXT})
    with pytest.raises(DataError, match=r"a\.csv, more/b\.csv.*--sheet"):
        reading(data)
    assert list(reading(data, sheet="b.csv")) == list(CLOSE)


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (gzip.compress, "2 GB"),
        (lambda data: gzip.compress(data) + gzip.compress(b"1\n"), "2 GB"),
        (lambda data: zipped({"a.csv": data}), "2 GB"),
        (lambda data: zipped({"a.gz": gzip.compress(data)}), "2 GB"),
        (lambda data: zipped({"a.csv": data}, zipfile.ZIP_BZIP2), "deflate"),
        (lambda data: zipped({"[Content_Types].xml": b"", "xl/a.xml": data}), "2 GB"),
        (lambda data: parquet({"a": [data]}), "2 GB"),
        (lambda data: parquet({"a": [data[:10_000]] * 3000}, **DELTAS), "2 GB"),
    ],
    ids=["gzip", "two members", "zip", "nested", "bzip2", "xlsx", "Parquet", "differences"],
)
def test_a_bomb_is_refused_without_being_unpacked(reading, monkeypatch, pack, message):
    data = pack(b"1" * 30_000_000)
    monkeypatch.setattr(grid, "MAX_BYTES", 3_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=message):
            reading(data)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("way", ["gzip", "xlsx", "stored index"])
def test_the_limit_on_cells_holds_in_every_format(reading, monkeypatch, way):
    monkeypatch.setattr(grid, "MAX_CELLS", 11)
    with pytest.raises(DataError, match="11 cells"):
        reading(FILES[way])


@pytest.mark.parametrize("kind", [datetime.time, datetime.timedelta])
def test_date_and_time_cells(reading, kind):
    times = pd.date_range("2024-01-08 21:00", periods=6, freq="90min")
    clocks = times.time if kind is datetime.time else (times - times.normalize()).to_pytimedelta()
    rows = list(zip(times.normalize(), clocks, CLOSE, strict=True))
    series = reading(workbook([("Date", "Time", "Close"), *rows[::-1]]))
    assert list(series.index) == list(times)
    np.testing.assert_allclose(series, CLOSE, rtol=1e-15)


@pytest.mark.parametrize(("epoch", "zero"), [(None, "1899-12-30"), (CALENDAR_MAC_1904, "1904")])
def test_serial_days_count_from_the_workbooks_epoch(reading, epoch, zero):
    rows = zip((DAYS - pd.Timestamp(zero)).days, CLOSE, strict=True)
    assert list(reading(workbook([("Date", "y"), *rows], epoch)).index) == list(DAYS)


def test_a_formula_needs_its_stored_value(reading):
    rows = [(day, i + 1, f"=B{i + 2}*2") for i, day in enumerate(DAYS)]
    data = workbook([("Date", "a", "Close"), *rows])
    empty = b"<v />" if b"<v />" in zipfile.ZipFile(io.BytesIO(data)).read(SHEET) else b"<v></v>"
    for unworked in (data, rewritten(data, empty, b"<v>0</v>")):
        with pytest.raises(DataError, match="row 2 of the column Close holds a formula"):
            reading(unworked)
    assert list(reading(data, "a")) == [1, 2, 3, 4, 5, 6]
    assert list(reading(rewritten(data, empty, b"<v>7</v>"))) == [7] * 6
    gap = workbook([("Date", "y"), (DAYS[0], 1), (DAYS[1], '=""'), (DAYS[2], 3)])
    assert reading(rewritten(gap, b'<c r="B3"', b'<c r="B3" t="str"')).isna().sum() == 1


SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("header", [("Date", "y"), ("x", "y")])
def test_dates_that_are_formulas_without_values(reading, header):
    rows = [(DAYS[0], 1.5), *((f"=A{i}+1", i) for i in range(2, 7))]
    with pytest.raises(DataError, match=r"row 3 .* formula"):
        reading(workbook([header, *rows]), "y")


def test_percent_cells_are_noted(reading):
    rows = [("Date", "r"), *zip(DAYS, [0.0065, -0.01, 0.002] * 2, strict=True)]
    series = reading(workbook(rows, number_format="0.00%"))
    assert series.iloc[0] == 0.0065 and "percent" in series.attrs["notes"][0]
    assert reading(workbook(rows, number_format='0.00"%"')).attrs["notes"] == ()


def test_a_strict_workbook_is_named(reading):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    with pytest.raises(DataError, match="Strict"):
        reading(rewritten(BOOK, usual, b"purl.oclc.org/ooxml/spreadsheetml/main"))
