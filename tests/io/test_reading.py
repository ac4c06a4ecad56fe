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
from gascompile.io.reading.grid import MAX_BYTES
from tests.references import FOLDER

RAW, FORMS = (
    json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    for path in (FOLDER / "data" / kind / "expected.json" for kind in ("raw", "forms"))
)
# These are refused until their mark of a missing value is named.
REFUSED = {"cdc_x_for_missing.csv": "X", "noaa_minus_9_99.csv": "-9.99"}
DATES = pd.bdate_range("2024-01-08", periods=12)
PRICES = np.array(
    [1234.5, 1240.25, 998.75, 1001, 1010.5, 1020, 987.5, 1100.75, 1111, 1200.5, 1190, 1185.25]
)


def table(date="%Y-%m-%d", number="{:g}", separator=",", header=("Date", "Close"), comma=False):
    numbers = [number.format(price) for price in PRICES]
    numbers = [n.translate(str.maketrans(".,", ",.")) for n in numbers] if comma else numbers
    rows = [header, *zip(DATES.strftime(date), numbers, strict=True)]
    return "\n".join(separator.join(row) for row in rows) + "\n"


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
    "bars inside quotes": "\n".join(f'{line},"XNYS|7890|USD"' for line in LINES),
    "tabs inside quotes": "\n".join(f'{line},"a\t1\t""b"";2"' for line in LINES),
    "bars in text": "\n".join(f"{line},XNYS|7890|USD" for line in LINES),
    "lines inside quotes": "\r\n".join(f'{line},"was\r\n2023-01-02,7,\n\n#"' for line in LINES),
    "line break in a name": table(header=("Date", '"Close\n(USD)"')),
    "tabs and spaces": "\n".join(line.replace(",", " x\t") for line in LINES),
    "header as a comment": "# " + table(separator=" "),
    "no header": "\n".join(LINES[1:]),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_gives_the_same_series(reading, way):
    series = reading(WAYS[way])
    assert list(series.index) == list(DATES) and list(series) == list(PRICES)
    assert series.attrs["notes"] == ()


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


@pytest.mark.parametrize("row", ["{}", "home,{}"])
def test_missing_rows_are_not_taken_for_a_repeated_header(reading, row):
    series = reading("\n".join(map(row.format, ["y", "NA", 5, "NA", 2, "NA", "NA", 7])))
    np.testing.assert_array_equal(series, [np.nan, 5, np.nan, 2, np.nan, np.nan, 7])
    assert series.attrs["notes"] == ()


def test_a_short_row_between_blanks_is_noted(reading):
    assert "Line 3 has fewer" in reading("a b c\n4 2 3\n1   3\n7 1 5\n", "b").attrs["notes"][0]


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
        ('d,p,n\n2024-01-01,1,"a\nb"\n2024-01-02,2,c\n2024-01-03,x,d\n', "line 5 of"),
        ('d,p,n\n2024-01-01,1,"a\n2024-01-02,2,b\n2024-01-03,3,"c\n', "quotation mark in line 2"),
        (table("%Y%m%d").replace("1234.5", "closed"), "line 2 .*'closed'"),
        ("r\n0.5\n1.5\n2.5*\n", "line 4"),
        ("", "empty"),
        ("Date,Close\n", "no observations"),
    ],
)
def test_what_is_ambiguous_or_faulty_is_refused(reading, text, message):
    with pytest.raises(DataError, match=message):
        reading(text)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "日期,收盘价"),
        ("gbk", "统计时间,居民消费价格指数"),
        ("gbk", "Date,成交量"),
        ("big5", "日期,收盤價"),
        ("shift_jis", "日付,終値"),
        ("shift_jis", "データの日,ドル円のスポットレート"),
        ("euc_jp", "日付,終値"),
        ("euc_kr", "날짜,종가"),
        ("cp1251", "Дата,Курс доллара"),
        ("koi8_r", "Дата,Курс доллара"),
        ("cp1250", "Data,Wartość złotego"),
        ("cp1252", "Data,Último"),
        ("cp1252", "Année,Clôture"),
        ("cp1252", "Data,Variação"),
        ("cp1252", "Päivä,Määrä"),
        ("cp1252", "År,Værdi"),
        ("cp1252", "Tag,Größe in m³"),
        ("cp1252", "Day,°C"),
        ("cp1252", "Day,£"),
        ("cp1252", "Day,µg/m³ “raw”"),
        ("cp1252", "ÅÅÅÅ-MM-DD,Värde"),
        ("cp1252", "Día,Nº"),
    ],
)
def test_a_legacy_encoding(reading, encoding, header):
    series = reading(table(header=header.split(",")).encode(encoding))
    assert [series.index.name, series.name] == header.split(",") and list(series) == list(PRICES)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1250", "Změna"), ("cp1254", "Kapanış"), ("cp1253", "Τιμή")]
)
def test_the_wanted_name_settles_the_encoding(reading, encoding, name):
    assert reading(table(header=("Date", name)).encode(encoding), name).name == name


@pytest.mark.parametrize(
    ("mark", "missing"), [("X", "X"), ("-9.990", -9.99), ("-999", ["?", "-999"]), ("0", [0])]
)
def test_further_marks_of_a_missing_value(reading, mark, missing):
    rows = [f"{line.split(',')[0]},{mark}" for line in LINES[1:9]]
    series = reading("\n".join(["Date,X", *rows, *LINES[9:]]), missing=missing)
    np.testing.assert_array_equal(series, [np.nan] * 8 + list(PRICES[8:]))
    assert series.name == "X" and series.attrs["notes"] == ()


def test_an_unknown_mark_or_a_code_is_never_read_in_silence(reading):
    for mark in ("X", "-9.99", "-99", "-999.9"):
        with pytest.raises(DataError, match=r"line 4 .*missing="):
            reading(table().replace("998.75", mark))
    (note,) = reading(table().replace("998.75", "99999")).attrs["notes"]
    assert "Line 4" in note and "99999" in note
    limit_down = reading("r\n0.5\n-1.2\n-9.99\n0.3\n2.5\n")
    assert limit_down[2] == -9.99 and "-9.99" in limit_down.attrs["notes"][0]
    assert reading("r\n0.5\n-7.2\n-9.99\n0.3\n2.5\n").attrs["notes"] == ()


def test_a_column_that_ends_does_not_cut_the_others(reading):
    text = "d,a,b,c\n2024-01-01,1,3,\n2024-01-02,2,9,\n2024-01-03,4,,\n2024-01-04,16,,\n"
    found = reading(text, ["a", "b", "c"], prices=True)
    expected = np.log([[2, 3, np.nan], [2, np.nan, np.nan], [4, np.nan, np.nan]])
    np.testing.assert_allclose(found, 100 * expected)
    assert found.attrs["notes"] == ("There are no returns for c, with fewer than two prices.",)


def test_a_return_over_another_columns_trading_day_is_noted(reading):
    found = reading("a,b\n1,3\n2,\n4,27\n", ["a", "b"], prices=True)
    np.testing.assert_allclose(found, 100 * np.log([[2, np.nan], [2, 9]]))
    assert "Prices of b are missing" in found.attrs["notes"][0]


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
    series = read(FOLDER / "data" / "raw" / name, expected["column"])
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


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.filterwarnings("ignore:The file (holds|mixes)")
def test_the_forms_of_real_exports(name):
    expected, path = FORMS[name], FOLDER / "data" / "forms" / name
    if word := expected.get("refused") or REFUSED.get(name):
        with pytest.raises(DataError, match=expected.get("or_refused", word)):
            read(path, **expected["args"])
        if "refused" in expected:
            return
    kept = read(path, **expected["args"], missing=REFUSED.get(name, ())).dropna()
    assert (len(kept), kept.iloc[0], kept.iloc[-1], kept.sum()) == pytest.approx(
        [expected[k] for k in ("count", "first_value", "last_value", "sum")], rel=1e-9
    )
    if "first_date" in expected:
        dates = [pd.Timestamp(expected[k]) for k in ("first_date", "last_date")]
        assert list(kept.index[[0, -1]]) == dates


def test_a_negative_price_is_refused_by_its_date(shared):
    with pytest.raises(DataError, match=r"-36\.98 on 2020-04-20"):
        read(shared / "data" / "raw" / "fred_wti.csv", prices=True)


def test_a_currency_that_is_no_longer_quoted(shared):
    found = read(shared / "data" / "raw" / "ecb_eurofxref.csv", ["USD", "RUB"], prices=True)
    assert len(found) == 999 and list(found.count()) == [999, 184]
