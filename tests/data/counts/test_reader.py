from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import shamble
from shamble import read_counts
from tests.support import refused

NAN = np.nan
with_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)


def assert_reads(counts, days, **columns):
    assert counts.days.tolist() == days
    np.testing.assert_equal(
        {name: values.tolist() for name, values in counts.columns.items()}, columns
    )


DATE_FORMS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y%m%d",
    "%a %d-%b-%y",
    "%Y-%m-%dT18:00:00Z",
]


@with_files
@given(
    values=st.lists(st.integers(0, 10**7), min_size=2, max_size=8),
    form=st.sampled_from(DATE_FORMS),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [("", "."), (",", "."), (".", ","), (" ", ","), ("'", "."), ("\u00a0", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Weekly report, 2020"], ["# exported by day", "Fälle"]]),
    footer=st.sampled_from([[], ["Source: the ministry"]]),
    newest_first=st.booleans(),
)
def test_any_spelling_reads_alike(
    write, values, form, separator, marks, encoding, ending, title, footer, newest_first
):
    def cell(text):
        return f'"{text}"' if separator in text else text

    spell = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [
        [f"{date(2020, 3, 25) + timedelta(i):{form}}", f"{value + 0.5:,}".translate(spell)]
        for i, value in enumerate(values)
    ]
    table = [["Date", "Fälle"], *(rows[::-1] if newest_first else rows)]
    text = ending.join([*title, *(separator.join(map(cell, row)) for row in table), *footer])
    counts = read_counts(write(text, encoding=encoding))
    assert_reads(counts, [*range(1, len(values) + 1)], Fälle=[value + 0.5 for value in values])


@with_files
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    "",
                    "1",
                    "2",
                    "3",
                    "-1",
                    "x",
                    "day",
                    "date",
                    "week",
                    "year",
                    "2020",
                    "1.234",
                    "2020-01-02",
                    "2020-01-03",
                    "2020-W53",
                    "1/2/20",
                    '"',
                    "#",
                    "Total",
                    "a",
                ]
            ),
            max_size=4,
        ),
        max_size=5,
    ),
    st.booleans(),
)
def test_any_table_reads_or_is_refused(write, rows, cumulative):
    try:
        counts = read_counts(write("\n".join(map(",".join, rows))), cumulative=cumulative)
    except shamble.ShambleError:
        return
    assert (np.diff(counts.days) > 0).all()
    assert counts.days[0] >= 0


@pytest.mark.parametrize(
    ("text", "options", "days", "columns"),
    [
        ("day,a\n0,5\n1,\n3,NA\n4,7", {}, [0, 1, 3, 4], {"a": [5, NAN, NAN, 7]}),
        ("1,2\n2,0\n3,3", {}, [1, 2, 3], {"column2": [2, 0, 3]}),
        ("# day  sick\n 1   20\n 2   31", {}, [1, 2], {"sick": [20, 31]}),
        (",day,a\n0,1,5\n1,2,6", {}, [1, 2], {"a": [5, 6]}),
        ("Day,a\nDay 1,5\nDay 2,6\nTotal,11", {}, [1, 2], {"a": [5, 6]}),
        ("Population,763\nday,a\n(days),(people)\n1,5\n2,6", {}, [1, 2], {"a": [5, 6]}),
        (
            "Datum;n;R\n02.03.2020;984;.\n03.03.2020;1.336;2,25\n;;\nErläuterung;;",
            {},
            [1, 2],
            {"n": [984, 1336], "R": [NAN, 2.25]},
        ),
        ("week,inc\n201601,3\n201553,2\n201552,1", {}, [7, 14, 21], {"inc": [1, 2, 3]}),
        ("week,a\n2019-W49,1\n2019-W50,2\n2019-W52,3", {}, [7, 14, 28], {"a": [1, 2, 3]}),
        (
            "TITLE\nYEAR,WEEK,a\n2014,52,1\n2014,53,X\n2015,1,3",
            {"time": "YEAR,WEEK"},
            [7, 14, 21],
            {"a": [1, NAN, 3]},
        ),
        ("YEAR,WEEK,a\n2015,52,1\n2016,1,3", {}, [7, 14], {"a": [1, 3]}),
        ("month,a\n2020-01,1\n2020-02,2", {}, [31, 60], {"a": [1, 2]}),
        ("date,a\n3 mars 2020,1\n4 mars 2020,2", {}, [1, 2], {"a": [1, 2]}),
        ("date,a\n43891,1\n43892,2", {"start": "2020-02-28"}, [2, 3], {"a": [1, 2]}),
        ("date,a\n03/04/2020,1\n04/04/2020,2", {"day_first": True}, [1, 2], {"a": [1, 2]}),
        ("date,a\n03/04/2020,1\n04/04/2020,2", {"day_first": False}, [31, 62], {"a": [1, 2]}),
        ("day,a\n1,987\n2,1.234", {"decimal": ","}, [1, 2], {"a": [987, 1234]}),
        ("year,a\n1990,1\n1991,2", {"start": 1989}, [1, 2], {"a": [1, 2]}),
        ("day,a\n1,2\n2,\n3,9\n4,9", {"cumulative": True}, [1, 2, 3, 4], {"a": [2, NAN, 7, 0]}),
        (
            "day,a\n1,2\n2,9\n3,7\n4,8",
            {"cumulative": True, "mend_falls": True},
            [1, 2, 3, 4],
            {"a": [2, 5, 0, 1]},
        ),
        (
            "date,a\n2020-01-01,5\n2020-01-02,8\n2020-01-03,9\n2020-01-04,1",
            {"cumulative": True, "first": "2020-01-02", "last": "2020-01-03"},
            [1, 2],
            {"a": [3, 1]},
        ),
        (
            "day,place,a\n1,N,1\n1,S,2\n2,N,3\n2,S,4",
            {"where": {"Place": "s"}},
            [1, 2],
            {"a": [2, 4]},
        ),
        ("day,place,a\n1,N,1\n1,S,2\n2,N,3\n2,S,4", {"add_up": True}, [1, 2], {"a": [3, 7]}),
        ("day,variable,value\n1,a,1\n1,b,2\n2,a,3", {}, [1, 2], {"a": [1, 3], "b": [2, NAN]}),
        ("day,1,2,3\na,5,6,7\nb,1,1,2", {}, [1, 2, 3], {"a": [5, 6, 7], "b": [1, 1, 2]}),
        (
            "Part,Land,Lat,1/22/20,1/23/20\n,A,3.5,1,4\nx,B,1,2,3\ny,B,2,10,20",
            {"where": {"Land": "B"}},
            [1, 2],
            {"B": [12, 23]},
        ),
        (
            "Part,Land,1/22/20,1/23/20\n,A,1,4\nx,B,2,3",
            {"where": {"Land": "A"}, "columns": {"cases": "A"}, "cumulative": True},
            [1, 2],
            {"cases": [1, 3]},
        ),
        (
            "week,7-day average\n1,5.5\n2,9\n3,2\n4,30",
            {},
            [1, 2, 3, 4],
            {"7-day average": [5.5, 9, 2, 30]},
        ),
    ],
)
def test_layouts(write, text, options, days, columns):
    assert_reads(read_counts(write(text), **options), days, **columns)


@pytest.mark.parametrize(
    ("text", "options", "phrases"),
    [
        ("date,a\n03/04/2020,1\n04/04/2020,2", {}, ["line 2", "03/04/2020", "--day-first"]),
        ("day,a\n1,987\n2,1.234", {}, ["line 3", '"a"', "1.234", "--decimal"]),
        ("day,a\n1,5\n2,6\n2,7", {}, ["line 4", "repeat of line 3"]),
        ("day,place,a\n1,N,1\n1,S,2", {}, ["line 3", '--where "place=N"']),
        ("day,a\n1,5\n2,4", {"cumulative": True}, ["line 3", '"a"', "--mend-falls"]),
        ("day,a\n1,5\n2,<5\n3,6", {}, ["line 3", "<5", "not a number"]),
        ("date,a\n2020-02-28,5\n2020-02-30,6", {}, ["line 3", "2020-02-30"]),
        ("date,a\n13/01/2020,5\n01/14/2020,6", {}, ["line 3", "day comes first"]),
        ("day,a\n1,5\n2,1,234", {}, ["line 3", "3 cells"]),
        ('day,a\n1,"5\n2,6\n3,7', {}, ["line 2", "quote"]),
        ("year,a\n1990,1\n1991,2", {}, ["--start 1989"]),
        ("week,a\n2019-W53,1", {}, ["line 2", "not a week"]),
        ("a,b\n123,9\n127,3\n104,5", {}, ["no column of days", "--time"]),
        ("day,a\n1,5", {"columns": {"x": "b"}}, ['no column "b"']),
        ("day,place,a\n1,North,1", {"where": {"place": "Nort"}}, ['"North"']),
        ("day,place,a\n1,N,1\n1,Total,1", {"add_up": True}, ["twice"]),
        ("day,a\n1,5", {"first": 9}, ["no rows"]),
        ("day,a\n1,5", {"cumulativ": True}, ['"cumulative"']),
        ("", {}, ["no counts"]),
    ],
)
def test_doubts_name_the_cell_and_the_way_out(write, text, options, phrases):
    with refused(*phrases):
        read_counts(write(text), **options)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title, count in (("Cases", 1.234), ("Deaths", 2)):
        sheet = book.create_sheet(title)
        for row in (["A title"], [], ["Datum", "n"], [datetime(2020, 3, 4), count], ["Unknown", 9]):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_reads(read_counts(tmp_path / "book.xlsx"), [1], n=[1.234])
    assert_reads(read_counts(tmp_path / "book.xlsx", sheet="deaths"), [1], n=[2])
    book["Cases"]["XFD1000000"] = 1
    book.save(tmp_path / "book.xlsx")
    with refused("limit"):
        read_counts(tmp_path / "book.xlsx")


def test_frames():
    frame = pd.DataFrame(
        {"a": [1.234, None]}, index=pd.date_range("2020-01-05", periods=2, freq="7D")
    )
    assert_reads(read_counts(frame), [7, 14], a=[1.234, NAN])
    assert read_counts(frame).day_zero == date(2019, 12, 29)
