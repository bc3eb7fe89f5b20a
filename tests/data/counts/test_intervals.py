"""What each count covers: spacings, gaps, running totals, line lists and several files."""

import numpy as np
import pytest

import shamble
from tests.support import FAULTS, input_file, refused

STEADY = FAULTS / "steady.toml"
LINE_LIST = FAULTS / "line_list.csv"


def read(text, **options):
    return shamble.read_counts(input_file(text), **options)


def spans(counts, name="cases"):
    return (counts.days - counts._since[name])[~np.isnan(counts.columns[name])].tolist()


def on_days(*days):
    return "day,cases\n" + "".join(f"{day},5\n" for day in days)


def test_weekly_deaths_beside_daily_cases(tmp_path):
    fit = shamble.fit(FAULTS / "weekly_deaths.toml", FAULTS / "weekly_deaths.csv", seed=1)
    assert fit.posterior["ifr"].mean() == pytest.approx(0.01, rel=0.1)
    fit.save(tmp_path / "fit.nc")
    expected = shamble.forecast(tmp_path / "fit.nc", 0).counts["deaths"].sel(quantile=0.5, day=42)
    assert expected == pytest.approx(fit.counts.columns["deaths"][41], rel=0.2)


def test_daily_counts_that_become_weekly(caplog):
    sir = shamble.load("sir").with_parameters(population=10_000)
    fit = shamble.fit(sir, FAULTS / "daily_then_weekly.csv", seed=1)
    assert fit.posterior["R0"].mean() == pytest.approx(2, abs=0.3)
    assert "from 1 to 7 days at line 23" in caplog.text
    assert "--gaps" in caplog.text


@pytest.mark.parametrize(
    ("days", "gaps", "wanted"),
    [
        ((7, 14, 21, 28, 29, 30, 31), None, [7, 7, 7, 7, 1, 1, 1]),
        ((1, 2, 3, 4, 7, 8, 9), None, [1] * 7),
        ((1, 2, 3, 4, 7, 8, 9), "totals", [1, 1, 1, 1, 3, 1, 1]),
        ((1, 2, 3, 4, 7, 8, 9), "zeros", [1] * 9),
        ((1, 2, 3, 4, 5, 8, 11, 14), None, [1, 1, 1, 1, 1, 3, 3, 3]),
        ((1, 2, 3, 4, 5, 8, 11, 14), "missing", [1] * 8),
        ((7, 14, 28, 35), None, [7] * 4),
        ((7, 14, 28, 35), "zeros", [7] * 5),
        ((2, 6, 10, 12), "zeros", [1] * 11),
    ],
)
def test_what_a_count_after_a_gap_covers(days, gaps, wanted):
    assert spans(read(on_days(*days), gaps=gaps)) == wanted


def test_a_file_that_leaves_out_its_zeros(caplog):
    shamble.fit(STEADY, FAULTS / "no_zero_rows.csv", seed=1)
    assert "no count for 14 days" in caplog.text
    assert "--gaps zeros" in caplog.text
    fit = shamble.fit(STEADY, FAULTS / "no_zero_rows.csv", gaps="zeros", seed=1)
    assert fit.posterior["r"].mean() == pytest.approx(0.5, abs=0.02)


def test_absent_months_as_zeros():
    counts = read("month,cases\n2024-01,3\n2024-04,2\n", gaps="zeros")
    assert (counts.columns["cases"].tolist(), spans(counts)) == ([3, 0, 0, 2], [31, 29, 31, 30])


def test_new_counts_beside_running_totals():
    counts = read("day,cases,deaths\n1,5,1\n2,3,1\n3,4,\n4,2,6\n", totals="deaths")
    assert counts.columns["cases"].tolist() == [5, 3, 4, 2]
    np.testing.assert_equal(counts.columns["deaths"], [1, 0, np.nan, 5])
    assert spans(counts, "deaths") == [1, 1, 2]


@pytest.mark.parametrize("totals", [[1, 4, 12, 30, 41, 45, 46, 46], [*range(10, 260, 10)]])
def test_running_totals_fitted_as_new_counts(totals):
    data = {"day": [*range(1, len(totals) + 1)], "cases": totals}
    assert "--cumulative" in shamble.fit(STEADY, data, seed=1).warnings[0]
    assert "--cumulative" not in str(shamble.fit(STEADY, data, cumulative=True, seed=1).warnings)


def test_a_line_list(caplog):
    for options in ({}, {"add_up": True}):
        with refused("--count"):
            shamble.read_counts(LINE_LIST, **options)
    assert shamble.read_counts(LINE_LIST, count="cases").columns["cases"].tolist() == [1, 0, 2, 3]
    assert "line 8" in caplog.text
    fit = shamble.fit(STEADY, LINE_LIST, count="Cases", last="2023-05-07", seed=1)
    assert fit.posterior["r"].mean() == pytest.approx(1, abs=0.03)


def test_a_line_list_as_a_field_team_types_it(caplog):
    text = (
        "Outbreak at the fair\n\nName;Born;Reported;Date of onset;Outcome\n"
        "A;02.01.1980;15.05.2023;;well\nB;03.04.1991;15.05.2023;13.05.2023 23:10;died\n"
        "C;05.06.2001;22.05.2023;21.05.2023;well\nD;07.08.1975;16.05.2023;13.05.2023 08:00;well\n"
        "E;07.08.1975;16.05.2023;unknown;well\n"
    )
    assert read(text, count="cases").columns["cases"].tolist() == [2, *[0] * 7, 1]
    assert "Left out 2 rows of 5" in caplog.text
    weekly = read(text, count="cases", interval=7, weeks="cdc", where={"outcome!": "died"})
    assert (weekly.columns["cases"].tolist(), str(weekly.day_zero)) == ([1, 0, 1], "2023-05-06")
    with refused("line 6", "is not a time"):
        read(text.replace("21.05.2023", "31.04.2023"), count="cases")


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("onset\n2023-05-01\n2023-05-03\n2023-05-01\n", {}, [2, 0, 1]),
        ("2023-05-01\n2023-05-03\n2023-05-01\n", {}, [2, 0, 1]),
        ("id,onset\n1,45067\n2,45069\n3,45067\n", {}, [2, 0, 1]),
        ("who,when\nname,onset\nA,\nB,2023-05-01\n", {}, [1]),
        ("id,day\n1,3\n2,2\n3,3\n", {}, [0, 1, 2]),
        ("id,week\na,2023-W01\nb,2023-W03\n", {}, [1, 0, 1]),
        ("onset\n2023-05-01\n2023-05-07\n2023-05-08\n", {"interval": 7}, [2, 1]),
        ("onset\n2023-05-01\n2023-05-02\n", {"start": "2023-04-28"}, [0, 0, 1, 1]),
    ],
)
def test_the_shapes_of_line_lists(text, options, wanted):
    assert read(text, count="cases", **options).columns["cases"].tolist() == wanted


def test_several_files_share_one_calendar(write):
    cases = write("date,area,new\n2023-01-06,A,4\n2023-01-07,A,5\n2023-01-07,B,9\n", "a.csv")
    deaths = write("week ending;dead\n07.01.2023;2\n14.01.2023;7\n", "b.csv")
    options = {
        "columns": {"cases": "new", "deaths": "dead"},
        "where": {"area": "A"},
        "totals": "dead",
    }
    counts = shamble.read_counts([cases, deaths], **options)
    assert (str(counts.day_zero), counts.days.tolist()) == ("2022-12-31", [6, 7, 14])
    np.testing.assert_equal(
        dict(counts.columns), {"cases": [4, 5, np.nan], "deaths": [np.nan, 2, 5]}
    )
    assert (spans(counts), spans(counts, "deaths")) == ([1, 1], [7, 7])
    fit = shamble.fit(FAULTS / "weekly_deaths.toml", [cases, deaths], seed=1, **options)
    assert [*fit.counts.columns] == ["cases", "deaths"]
    with refused("None of the files", '"place"'):
        shamble.read_counts([cases, deaths], where={"place": "A"})


def test_one_series_in_several_files(write):
    early, late = (
        write(f"day,cases\n{day},{day}\n{day + 1},{2 * day}\n", f"{day}.csv") for day in (1, 3)
    )
    assert shamble.read_counts([late, early], cumulative=True).columns["cases"].tolist() == [
        1,
        1,
        1,
        3,
    ]
    with refused("same days", "--add-up"):
        shamble.read_counts([early, early])
    assert shamble.read_counts([early, early], add_up=True).columns["cases"].tolist() == [2, 4]


def test_a_line_list_beside_a_file_of_counts(write):
    deaths = write("date,deaths\n2023-05-02,1\n2023-05-04,2\n")
    fit = shamble.fit(FAULTS / "weekly_deaths.toml", [LINE_LIST, deaths], count="cases", seed=1)
    np.testing.assert_equal(
        dict(fit.counts.columns), {"cases": [1, 0, 2, 3], "deaths": [np.nan, 1, np.nan, 2]}
    )


def test_the_first_count_kept_covers_what_it_did():
    assert spans(read(on_days(1, 2, 3, 4, 7, 8), gaps="totals", first=7)) == [3, 1]
    assert spans(read(on_days(7, 14, 21, 28, 29, 30, 31), first=28)) == [7, 1, 1, 1]


def test_line_lists_in_several_files_by_day_and_by_month(write):
    lists = [
        write("#,onset\n#1,2020-01-30\n#2,2020-01-31\nTotal,2\n", "a.csv"),
        write("onset\n2020-02-02\n"),
    ]
    assert shamble.read_counts(lists, count="cases").columns["cases"].tolist() == [1, 1, 0, 1]
    monthly = shamble.read_counts(lists, count="cases", interval=30.4)
    assert (monthly.columns["cases"].tolist(), spans(monthly)) == ([2, 1], [31, 29])


def test_weeks_that_begin_again_between_files(write):
    files = [write("week,Cases\n51,1\n52,2\n", "a.csv"), write("week,cases\n1,3\n2,4\n", "b.csv")]
    counts = shamble.read_counts(files, interval=7)
    assert (counts.days.tolist(), counts.columns["Cases"].tolist()) == (
        [7, 14, 21, 28],
        [1, 2, 3, 4],
    )


def test_a_line_lists_count_can_be_renamed():
    fit = shamble.fit(STEADY, LINE_LIST, count="ill", columns={"cases": "ill"}, seed=1)
    assert fit.counts.columns["cases"].tolist() == [1, 0, 2, 3]
