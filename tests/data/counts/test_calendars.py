"""Every way of writing a time puts a count on the right day."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH

import shamble
from tests.support import FAULTS, input_file, refused


def read(text, **options):
    return shamble.read_counts(input_file(text), **options)


def dates_of(counts):
    return [str(counts.day_zero + timedelta(day)) for day in counts.days]


def test_weeks_that_wrap_keep_the_files_order(caplog):
    counts = shamble.read_counts(FAULTS / "weeks_wrap.csv")
    assert counts.columns["cases"].tolist() == [3, 8, 20, 41, 66, 50, 22, 9]
    assert counts.days.tolist() == [*range(1, 9)]
    assert "The times are weeks" in caplog.text
    assert shamble.read_counts(FAULTS / "weeks_wrap.csv", interval=7).days.tolist() == [
        *range(7, 57, 7)
    ]


@pytest.mark.parametrize(
    ("heading", "numbers"),
    [
        ("week", [52, 53, 1, 2]),
        ("month", [11, 12, 1, 2]),
        ("day", [29, 30, 1, 2]),
        ("day", [364, 365, 1, 2]),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_any_numbers_that_begin_again(heading, numbers, step):
    lines = [f"{number},{count}" for count, number in enumerate(numbers)]
    counts = read("\n".join([f"{heading},cases", *lines[::step]]))
    assert (counts.days.tolist(), counts.columns["cases"].tolist()) == ([1, 2, 3, 4], [0, 1, 2, 3])


def test_weeks_that_wrap_in_each_region():
    lines = [f"{region},{week},{n}" for region in "AB" for n, week in enumerate([51, 52, 1, 2])]
    assert read("\n".join(["region,week,cases", *lines]), add_up=True).columns[
        "cases"
    ].tolist() == [0, 2, 4, 6]


def test_a_column_of_seasons():
    counts = shamble.read_counts(FAULTS / "season_column.csv")
    assert (counts.days.tolist(), dates_of(counts)[0]) == ([7, 14, 21, 28, 35], "2022-12-18")


@pytest.mark.parametrize("season", ["2011/12", "2011-2012", "11/12", "2011"])
def test_seasons_however_they_are_written(season):
    counts = read(
        f"season,week,cases\n{season},51,1\n{season},52,2\n{season},1,3\n".replace(
            "season", "year" if season == "2011" else "season"
        )
    )
    assert dates_of(counts) == ["2011-12-25", "2012-01-01", "2012-01-08"]


def test_periods_dated_by_their_first_days():
    assert dates_of(shamble.read_counts(FAULTS / "week_starting.csv"))[0] == "2023-03-12"
    months = read("date,cases\n2024-01-01,1\n2024-02-01,2\n2024-03-01,3\n")
    assert dates_of(months) == ["2024-01-31", "2024-02-29", "2024-03-31"]
    assert (months.days - months._since["cases"]).tolist() == [31, 29, 31]
    assert (
        dates_of(read("date,cases\n2024-01-01,1\n2024-04-01,2\n2024-07-01,3\n"))[-1] == "2024-09-30"
    )
    wednesdays = "date,cases\n2024-01-03,1\n2024-01-10,2\n"
    assert dates_of(read(wednesdays, period_starts=True)) == ["2024-01-09", "2024-01-16"]
    assert (
        dates_of(shamble.read_counts(FAULTS / "week_starting.csv", period_starts=False))[0]
        == "2023-03-06"
    )


def test_both_calendars_of_weeks():
    assert dates_of(shamble.read_counts(FAULTS / "mmwr.csv"))[0] == "2026-01-10"
    assert dates_of(shamble.read_counts(FAULTS / "mmwr.csv", weeks="iso"))[0] == "2026-01-04"
    assert dates_of(read("year,week,cases\n2026,1,5\n", weeks="cdc")) == ["2026-01-10"]


@pytest.mark.parametrize(
    ("file", "days"), [("utc_autumn", 6), ("utc_london", 7), ("two_digit_years", 6)]
)
def test_clock_changes_and_centuries_leave_no_gap(file, days):
    assert shamble.read_counts(FAULTS / f"{file}.csv").days.tolist() == [*range(1, days + 1)]


def test_hours_across_a_clock_change():
    hours = ["01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"]
    counts = read("time,cases\n" + "".join(f"2024-10-27T{hour},1\n" for hour in hours))
    assert np.diff(counts.days) == pytest.approx(1 / 24)


@pytest.mark.parametrize(("epoch", "first"), [(MAC_EPOCH, "2024-01-02"), (None, "2020-01-01")])
def test_serial_dates_follow_the_workbooks_epoch(tmp_path, epoch, first):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in (["date", "cases"], [43831, 1], [43832, 2]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert dates_of(shamble.read_counts(tmp_path / "book.xlsx"))[0] == first


def test_a_mistyped_year_is_named_in_the_fits_warnings():
    fit = shamble.fit(FAULTS / "steady.toml", FAULTS / "new_year.csv", seed=1)
    assert "line 7" in fit.warnings[0]


def test_a_mistyped_month_in_a_long_file(caplog):
    days = [date(2020, 1, 1) + timedelta(n) for n in range(200) if n != 100]
    days[40] = date(2020, 4, 10)
    read("date,cases\n" + "".join(f"{day},3\n" for day in days))
    assert 'line 42, column "date": "2020-04-10"' in caplog.text


def midnight_in_utc(zone):
    return lambda day: (
        datetime.combine(day, time(), ZoneInfo(zone)).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    )


def cdc_week(saturday):
    wednesday = saturday - timedelta(3)
    return f"{wednesday.year},{(wednesday.timetuple().tm_yday - 1) // 7 + 1}"


def written_as(form):
    return lambda day: day.strftime(form)


# A heading, the weekday on which periods end (None for daily counts), and how their end is written.
CALENDARS = [
    *(
        ("date", None, written_as(form))
        for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%y-%m-%d", "%Y%m%d")
    ),
    *(
        ("date", None, midnight_in_utc(zone))
        for zone in ("Europe/London", "Europe/Berlin", "America/Chicago")
    ),
    ("year,month,day", None, written_as("%Y,%m,%d")),
    ("week", 6, written_as("%G-W%V")),
    ("year,week", 6, written_as("%G,%V")),
    ("MMWR year,MMWR week", 5, cdc_week),
    ("week ending", 4, str),
    ("Week commencing", 6, lambda day: str(day - timedelta(6))),
    ("week_start", 5, lambda day: str(day - timedelta(6))),
]


@settings(max_examples=300)
@given(
    calendar=st.sampled_from(CALENDARS),
    first=st.dates(date(1997, 1, 1), date(2030, 1, 1)),
    values=st.lists(st.integers(0, 5000), min_size=4, max_size=60),
    layout=st.sampled_from(["plain", "newest first", "long", "regions", "totals", "wide"]),
    separator=st.sampled_from(",;\t"),
    title=st.sampled_from(["", "Counts of cases\n\n", "# made up\n"]),
)
def test_one_series_in_any_calendar_and_layout(calendar, first, values, layout, separator, title):
    heading, weekday, spell = calendar
    step = 1 if weekday is None else 7
    first += timedelta(0 if weekday is None else (weekday - first.weekday()) % 7)
    days = [first + timedelta(step * n) for n in range(len(values))]
    rows, options = [*zip(map(spell, days), values, strict=True)], {}
    lines = [
        f"{heading},cases",
        *(f"{t},{v}" for t, v in (rows[::-1] if layout == "newest first" else rows)),
    ]
    if layout == "long":
        lines = [
            f"{heading},variable,value",
            *(f"{t},{n},{v}" for n in ("cases", "deaths") for t, v in rows),
        ]
    elif layout == "regions":
        parts = (
            f"{t},{n},{part}" for t, v in rows for n, part in (("A", v // 3), ("B", v - v // 3))
        )
        lines, options = [f"{heading},region,cases", *parts], {"add_up": True}
    elif layout == "totals":
        totals = zip(rows, np.cumsum(values), strict=True)
        lines, options = (
            [lines[0], *(f"{t},{total}" for (t, _), total in totals)],
            {"totals": "cases"},
        )
    elif layout == "wide" and "," not in heading and not rows[0][0].isdecimal():
        lines = [",".join([heading, *(t for t, _ in rows)]), ",".join(["cases", *map(str, values)])]
    try:
        counts = read(title + "\n".join(lines).replace(",", separator), **options)
    except shamble.ShambleError as refusal:
        assert "--day-first or --month-first" in str(refusal)
        return
    assert dates_of(counts) == [*map(str, days)]
    assert counts.columns["cases"].tolist() == values
    assert (counts.days - counts._since["cases"] == step).all()


@pytest.mark.parametrize(
    ("heading", "first", "second", "end"),
    [
        ("week", "2020-03-02 to 2020-03-08", "2020-03-09 to 2020-03-15", "2020-03-15"),
        ("week", "2020-03-02/2020-03-08", "2020-03-09/2020-03-15", "2020-03-15"),
        ("week", "2-8 Mar 2020", "9-15 Mar 2020", "2020-03-15"),
        ("month", "Jan-20", "Feb-20", "2020-02-29"),
        ("period", "2020 Q1", "2020 Q2", "2020-06-30"),
        ("year,quarter", "2020,1", "2020,2", "2020-06-30"),
        ("season,month", "2022/23,Dec", "2022/23,Jan", "2023-01-31"),
        ("year,week", "2020.0,9.0", "2020.0,10.0", "2020-03-08"),
        ("date", "2020-03-27T23:59:59Z", "2020-03-28T23:59:59Z", "2020-03-28"),
    ],
)
def test_other_ways_to_name_a_period(heading, first, second, end):
    assert dates_of(read(f"{heading},cases,deaths\n{first},3,0\n{second},8,1\n"))[-1] == end


def test_counts_never_stand_in_for_times_that_cannot_be_read():
    with refused("no column of days or dates"):
        read("week,cases,deaths\nfirst,1,0\nsecond,2,0\nthird,3,1\n")
    with refused("could be a month or a day"):
        read("date,cases\nMar-20,1\nMar-21,2\n")
