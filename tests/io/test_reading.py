"""Files as people have them."""

import json
import os
import random
from contextlib import suppress
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

from gascompile import DataError, read
from gascompile.io.cells import MAX_BYTES
from tests.references import FOLDER

EXPECTED = FOLDER / "data" / "raw" / "expected.json"
RAW = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}
DATES = pd.bdate_range("2024-01-08", periods=12)
PRICES = np.array(
    [1234.5, 1240.25, 998.75, 1001, 1010.5, 1020, 987.5, 1100.75, 1111, 1200.5, 1190, 1185.25]
)


def table(date="%Y-%m-%d", number="{:g}", separator=",", header=("Date", "Close"), comma=False):
    numbers = [number.format(price) for price in PRICES]
    numbers = [n.translate(str.maketrans(".,", ",.")) for n in numbers] if comma else numbers
    rows = [header, *zip(DATES.strftime(date), numbers, strict=True)]
    return "\n".join(separator.join(row) for row in rows) + "\n"


@pytest.fixture
def reading(tmp_path):
    def written_and_read(content, *arguments, **options):
        (tmp_path / "data.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read(tmp_path / "data.csv", *arguments, **options)

    return written_and_read


LINES = table().splitlines()
WAYS = {
    "plain": table(),
    "windows": b"\xef\xbb\xbf" + table().replace("\n", "\r\n").encode(),
    "utf-16": table(separator="\t").encode("utf-16"),
    "german": table("%d.%m.%Y", "{:,.2f} €", ";", ("Datum", "Schluss"), comma=True).encode(
        "cp1252"
    ),
    "american": table("%m/%d/%y", '"${:,.2f}"', ", "),
    "words": table('"%b %d, %Y"'),
    "weekday": table("%a %d %B %Y", separator="|"),
    "compact": table("%Y%m%d", separator="   "),
    "zone": table("%Y-%m-%dT00:00:00-05:00"),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "shuffled": "\n".join([LINES[0], *LINES[5:], *LINES[1:5]]),
    "title and footer": "Prices, daily\nFrom 2024\n\n"
    + table()
    + "\nTotal,13279\nSource: an exchange\n",
    "empty rows": "\n,\n".join(LINES),
    "joined files": "\n".join([*LINES[:6], LINES[0], *LINES[6:]]),
    "declared separator": "sep=;\n" + table(separator=";"),
    "no header": "\n".join(LINES[1:]),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_gives_the_same_series(reading, way):
    series = reading(WAYS[way])
    assert list(series.index) == list(DATES) and list(series) == list(PRICES)


@pytest.mark.parametrize(
    "text",
    [
        "count\n3\n0\nNA\n12\n",
        "3\n0\nNA\n12",
        ",count\n0,3\n1,0\n2,\n3,12\n",
        "year;n\n1990;3\n1991;0\n1992;.\n1993;12\n",
        '"n"\n"1" 3\n"2" 0\n"3" NA\n"4" 12\n',
    ],
)
def test_a_count_file(reading, text):
    np.testing.assert_array_equal(reading(text), [3, 0, np.nan, 12])


def test_one_column_of_decimal_commas(reading):
    assert list(reading("r\n0,5\n-1,25\n2,0\n")) == [0.5, -1.25, 2.0]


def test_a_workbook(tmp_path):
    pd.DataFrame({"Date": DATES, "Close": PRICES / 1000}).to_excel(
        tmp_path / "a.xlsx", index=False, startrow=2
    )
    np.testing.assert_allclose(
        read(tmp_path / "a.xlsx", prices=True), 100 * np.diff(np.log(PRICES))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d,p\n01/02/2024,1\n02/02/2024,2\n", "--dayfirst"),
        ("d,p\n13/02/2024,1\n02/14/2024,2\n", "line 3"),
        ("d,a,b\n2024-01-01,1,2\n2024-01-02,2,1\n", "a, b.*--column"),
        ("d;p\n2024-01-01;1.234\n2024-01-02;1.301\n", "--decimal"),
        (table().replace("998.75", "99B.7S"), "line 4"),
        (table().replace("2024-01-10", "2024-02-30"), "line 4"),
        (table().replace("1234.5", "1,234.5"), "more fields"),
        (table() + table().split("\n", 1)[1], "same date"),
        (table().replace("998.75", "-999"), "code for a missing"),
        ("", "empty"),
        ("Date,Close\n", "no observations"),
    ],
)
def test_what_is_ambiguous_or_faulty_is_refused(reading, text, message):
    with pytest.raises(DataError, match=message):
        reading(text)


def test_a_huge_file_is_refused_unread(tmp_path):
    (tmp_path / "a.csv").touch()
    os.truncate(tmp_path / "a.csv", MAX_BYTES + 1)
    with pytest.raises(DataError, match="2 GB"):
        read(tmp_path / "a.csv")


def test_a_sheet_with_an_impossible_row_number_is_refused(tmp_path):
    pd.DataFrame({"y": [1.5, 2.5, 3.5]}).to_excel(tmp_path / "a.xlsx", index=False)
    with ZipFile(tmp_path / "a.xlsx") as sound, ZipFile(tmp_path / "b.xlsx", "w") as damaged:
        for name in sound.namelist():
            damaged.writestr(name, sound.read(name).replace(b'<row r="4"', b'<row r="4000000000"'))
    with pytest.raises(DataError, match="past row 1,048,576"):
        read(tmp_path / "b.xlsx")


def mutated(rng):
    content = rng.choice(list(WAYS.values()))
    data = bytearray(content if isinstance(content, bytes) else content.encode())
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 5, 400])] = bytes(
            rng.choices(b'0129,;."\n\t -/:e#\xff', k=rng.randint(0, 4))
        )
    return bytes(data)


def test_any_damage_is_read_or_refused_cleanly(reading):
    rng, taken = random.Random(0), 0
    for _ in range(300):
        with suppress(DataError):
            taken += reading(mutated(rng), prices=rng.random() < 0.3).dtype == float
    assert 0 < taken < 300


@pytest.mark.parametrize("name", RAW)
def test_real_downloads(name):
    expected = RAW[name]
    series = read(EXPECTED.with_name(name), expected["column"])
    kept = series.dropna()
    assert (len(kept), len(series) - len(kept)) == (
        expected["count"],
        expected["rows_without_value"],
    )
    assert [str(day.date()) for day in kept.index[[0, -1]]] == [
        expected["first_date"],
        expected["last_date"],
    ]
    assert (kept.iloc[0], kept.iloc[-1], kept.sum()) == pytest.approx(
        [expected[k] for k in ("first_value", "last_value", "sum")], rel=1e-9
    )


def test_a_negative_price_is_refused_by_its_date(shared):
    with pytest.raises(DataError, match=r"-36\.98 on 2020-04-20"):
        read(shared / "data" / "raw" / "fred_wti.csv", prices=True)
