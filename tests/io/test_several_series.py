"""Several series or tables in one file are never read as one."""

import numpy as np
import pandas as pd
import pytest

from gascompile import DataError

DAYS = pd.bdate_range("2024-01-08", periods=8)
WIDE = pd.DataFrame(
    np.random.default_rng(1).uniform(20, 60, (8, 3)).round(2), DAYS, ["10107", "14593", "93436"]
)
LONG = WIDE.rename_axis("date").melt(var_name="PERMNO", value_name="PRC", ignore_index=False)
LONG = LONG.reset_index()
INTERLEAVED = LONG.sort_values("date", kind="stable")
A, B = WIDE.iloc[:, 0], WIDE.iloc[:, 1]


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def block(values, header="Date,y", form="%Y-%m-%d"):
    return f"{header}\n" + "".join(f"{t:{form}},{value}\n" for t, value in values.items())


PANELS = {
    "stacked": csv(LONG),
    "interleaved": csv(INTERLEAVED),
    "newest first": csv(INTERLEAVED[::-1]),
    "shuffled": csv(LONG.sample(frac=1, random_state=0)),
    "coded dates": csv(INTERLEAVED, date_format="%Y%m%d"),
    "any name": csv(INTERLEAVED).replace("PERMNO", "Wertpapier"),
    "years": csv(INTERLEAVED.assign(date=np.repeat(range(2001, 2009), 3))).replace("date", "year"),
    "steps": csv(LONG.assign(date=[*range(8)] * 3)).replace("date", "t"),
    "no time": csv(LONG.drop(columns="date")),
}


@pytest.mark.parametrize("way", PANELS)
def test_a_long_file_is_refused_by_its_column_and_read_with_by(reading, way):
    by = "Wertpapier" if way == "any name" else "PERMNO"
    with pytest.raises(DataError, match=f"--by {by}"):
        reading(PANELS[way], "PRC")
    found = reading(PANELS[way], by=by)
    np.testing.assert_array_equal(found[WIDE.columns], WIDE)
    assert found.attrs["notes"] == ()
    assert way in ("years", "steps", "no time") or list(found.index) == list(DAYS)


def test_a_series_that_starts_late_is_found_and_aligned(reading):
    text = csv(
        INTERLEAVED.query("PERMNO == '10107' or (PERMNO == '14593' and date > '2024-01-12')")
    )
    with pytest.raises(DataError, match="--by PERMNO"):
        reading(text)
    found = reading(text, prices=True, by="PERMNO")
    np.testing.assert_allclose(found["10107"], 100 * np.diff(np.log(A)))
    np.testing.assert_allclose(found["14593"], [np.nan] * 5 + list(100 * np.diff(np.log(B[5:]))))


def test_a_label_gives_one_series_and_several_columns_give_two_levels(reading):
    text = csv(LONG.assign(VOL=range(24, 0, -1)))
    assert list(reading(text, ["PRC", "14593"], by="PERMNO").iloc[:, 0]) == list(B)
    one = reading(csv(LONG), "14593", by="PERMNO")
    assert one.name == "14593" and list(one) == list(B)
    assert list(reading(text, ["PRC", "VOL"], by="PERMNO")["VOL", "93436"]) == [*range(8, 0, -1)]
    with pytest.raises(DataError, match="labels are: 10107, 14593, 93436"):
        reading(text, "IBM", by="PERMNO")
    with pytest.raises(DataError, match=r"no column 'ticker'\. It has: date, PERMNO"):
        reading(text, by="ticker")


def test_two_columns_of_labels(reading):
    both = pd.concat([LONG.assign(Measure="bid"), LONG.assign(Measure="ask", PRC=LONG.PRC + 1)])
    with pytest.raises(DataError, match="--by PERMNO --by Measure"):
        reading(csv(both), "PRC")
    with pytest.raises(DataError, match="add Measure to --by"):
        reading(csv(both), "PRC", by="PERMNO")
    np.testing.assert_allclose(reading(csv(both), by=["PERMNO", "Measure"])["14593 ask"], B + 1)


def test_tickers_that_never_share_a_time(reading):
    rows = [f"2024-01-08 09:30:{i:02},{'AB'[i * i % 3]},{i}.5\n" for i in range(12)]
    with pytest.raises(DataError, match="--by Symbol"):
        reading("Time,Symbol,Price\n" + "".join(rows))
    levels = [f"2024-01-08 09:30:{i:02},{'AB'[i % 2]},{i % 2}0{i % 3}.5\n" for i in range(12)]
    assert "Papier" in reading("Time,Papier,Kurs\n" + "".join(levels)).attrs["notes"][0]
    renamed = csv(pd.DataFrame({"date": DAYS, "ticker": ["FB"] * 4 + ["META"] * 4, "p": A}))
    assert "(FB, META)" in reading(renamed).attrs["notes"][0]


def test_a_dummy_is_no_label(reading):
    series = reading(csv(pd.DataFrame({"date": DAYS, "indicator": [0, 1] * 4, "y": A})), "y")
    assert list(series) == list(A) and series.attrs["notes"] == ()


def test_trades_in_one_second_are_one_series(reading):
    rng = np.random.default_rng(0)
    times = DAYS[0] + pd.to_timedelta(34_200 + rng.integers(0, 2, 60).cumsum(), "s")
    trades = {"side": rng.choice(["B", "S"], 60), "size": 100 * rng.integers(1, 5, 60)}
    series = reading(csv(pd.DataFrame({"time": times, **trades, "price": np.arange(60) % 7})))
    assert list(series) == list(np.arange(60) % 7) and series.attrs["notes"] == ()


def test_shared_dates_with_no_label_are_noted(reading):
    (note,) = reading(csv(INTERLEAVED.drop(columns="PERMNO"))).attrs["notes"]
    assert "line 2 and line 3" in note


def test_labels_that_are_numbers_with_decimals(reading):
    rows = [
        f"{t:%F} 12:00,{lat},{lon},{A[t] + lon}\n"
        for t in DAYS
        for lat in (0.5, 1.5)
        for lon in (7.25, 8.25)
    ]
    with pytest.raises(DataError, match="--by lat --by lon"):
        reading("time,lat,lon,t2m\n" + "".join(rows), "t2m")


def test_years_do_not_hide_the_fewer_months_below_them(reading):
    rows = [f"{2000 + i},{i}" for i in range(20)] + [f"2019 Q{i},{i}" for i in range(1, 5)]
    series = reading("\n".join(["Date,y", *rows]))
    assert len(series) == 20 and "(quarterly, annual)" in series.attrs["notes"][0]


def test_numbered_parts_of_a_day_are_no_labels(reading):
    rows = [f"{day:%F},{k},{10 * i + k}\n" for i, day in enumerate(DAYS) for k in (1, 2, 3)]
    text = "Date,Settlement Period,Load\n" + "".join(rows[3:] + rows[:3])
    assert list(reading(text)) == [10 * i + k for i in range(8) for k in (1, 2, 3)]


MATCHES = """Date,Home,Away,Goals
2021-08-14,Ely,Rye,3
2021-08-14,Bath,NA,0
2021-08-13,York,Hull,1
2021-08-21,Rye,Bath,2
2021-08-21,Hull,Ely,4
"""


def test_repeats_keep_their_order_and_give_text(reading):
    with pytest.raises(DataError, match="repeats=True"):
        reading(MATCHES)
    found = reading(MATCHES, ["Away", "Goals"], repeats=True)
    assert list(found["Away"]) == ["Hull", "Rye", "NA", "Bath", "Ely"]
    assert list(found["Goals"]) == [1, 3, 0, 2, 4] and found["Goals"].dtype == float
    assert list(found.index.day) == [13, 14, 14, 21, 21] and found.attrs["notes"] == ()
    winners = reading("day,winner\n20210815,Ely\n20210814,Rye\n", "winner", repeats=True)
    assert list(winners) == ["Rye", "Ely"]


TABLES = {
    "title": block(A) + "\nEqual weighted\n" + block(B),
    "title at once": block(A) + "Equal weighted\n" + block(B),
    "another header": block(A) + block(B, "Date,z"),
    "later dates": block(A) + "\nMSFT\n" + block(B.shift(20, "D")),
    "annual below": block(A, ",y", "%Y%m%d") + "\n Annual\n,y\n2023,1.5\n2024,2.5\n",
    "longer and wider": block(A) + "\nYear,a,b,c\n" + "".join(f"{i},1,2,3\n" for i in range(90)),
    "summary above": "Stat,a,b\nLow,1,2\nMid,2,3\nTop,3,4\n\n" + block(A) + "\nMore\n" + block(B),
    "sections": block(A, "Date,y\nAAPL,") + block(B, "MSFT,"),
    "blanks": block(A, "y", "%Y%m%d").replace(",", "  ") + "\nAnnual\ny\n2023 1.5\n2024 2.5\n",
    "undated": "y\n" + "\n".join(map(str, A)) + "\n\nz\n" + "\n".join(map(str, B)),
    "side by side": "Date,y,,Date,y\n"
    + "".join(f"{t:%F},{A[t]},,{t + pd.Timedelta(days=1):%F},{B[t]}\n" for t in DAYS),
}


@pytest.mark.parametrize("way", TABLES)
def test_the_first_table_is_read_with_a_note(reading, way):
    series = reading(TABLES[way])
    assert list(series) == list(A) and series.name == "y"
    (note,) = series.attrs["notes"]
    assert "table" in note


def test_the_table_with_the_wanted_column_is_read(reading):
    assert list(reading(TABLES["another header"], "z")) == list(B)
    beside = TABLES["side by side"].replace("y\n", "z\n", 1)
    series = reading(beside, "z")
    assert list(series) == list(B) and series.index[0] == DAYS[1]
    with pytest.raises(DataError, match="separate tables"):
        reading(beside, ["y", "z"])


def test_tables_under_one_header_that_overlap_are_refused(reading):
    with pytest.raises(DataError, match="several series or tables"):
        reading(block(A) + "\n" + block(B))


@pytest.mark.parametrize(
    "text",
    [
        '"Title","Rate"\n"Release date","14-02-2020"\n"2018","9"\n"2018 Q1","8"\n"2018 Q2","8"\n'
        '"2018 JAN","1"\n"2018 FEB","2"\n"2018 MAR","3"\n',
        "Period,Rate\n2018M01,1\n2018M02,2\n2018M03,3\n2018Q1,8\n",
        "Year,Period,Rate\n2018,M01,1\n2018,M02,2\n2018,M03,3\n2018,M13,9\n",
    ],
)
def test_of_mixed_frequencies_one_is_read(reading, text):
    series = reading(text)
    assert list(series) == [1, 2, 3] and list(series.index.month) == [1, 2, 3]
    assert series.name == "Rate" and "frequencies" in series.attrs["notes"][0]


@pytest.mark.parametrize("form", ["%Y", "X%Y", "%Y [YR%Y]", "%Y-01", "%Y-%m-%d"])
def test_time_along_the_header(reading, form):
    years = pd.date_range("2001", periods=5, freq="YS")
    header = ",".join(years[::-1].strftime(form))
    text = f"Source,A bank\n\nName,Code,Unit,{header}\nErin,ER,%,5,4,..,2,1\nOz,OZ,%,9,8,7,6,5\n"
    series = reading(text, "Erin")
    assert list(series.index) == list(years)
    np.testing.assert_array_equal(series, [1, 2, np.nan, 4, 5])
    assert list(reading(text, "OZ")) == list(reading(text, by="Code")["OZ"]) == [5, 6, 7, 8, 9]
    with pytest.raises(DataError, match="Erin, Oz"):
        reading(text)


def test_a_row_for_each_year_and_a_column_for_each_month(reading):
    months = pd.date_range("2020-01-01", periods=26, freq="MS")
    cells = [*map(str, range(26)), *[""] * 10]
    rows = [f"{2020 + i},{','.join(cells[12 * i : 12 * i + 12])},99" for i in range(3)]
    text = "\n".join([f"Year,{','.join(months[:12].strftime('%b'))},Annual", *rows])
    series = reading(text)
    assert list(series) == list(range(26)) and list(series.index) == list(months)
    assert list(reading(text, "Feb")) == [1, 13, 25]
