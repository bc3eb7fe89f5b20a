"""Sums that count nobody twice, and tables whose cells are not where they seem."""

import numpy as np
import openpyxl
import pytest

import shamble
from tests.support import FAULTS, input_file, refused


def cases(file, **options):
    file = input_file(file) if isinstance(file, str) else file
    return shamble.read_counts(file, **options).columns["cases"].tolist()


def by_region(series):
    rows = (
        f"{day},{name},{n}\n"
        for name, values in series.items()
        for day, n in enumerate(values, 1)
        if n is not None
    )
    return "day,region,cases\n" + "".join(rows)


def test_a_national_row_is_named():
    with refused('"US" is the sum of "North" and "South"', "region!=US"):
        cases(FAULTS / "national_row.csv", add_up=True)
    assert cases(FAULTS / "national_row.csv", add_up=True, where={"region!": "US"}) == [7, 11, 17]


@pytest.mark.parametrize(("order", "days"), [("abEcd", 4), ("acEbd", 20), ("acEbd", 3)])
def test_a_subtotal_is_named(order, days):
    parts = dict(zip("abcd", np.random.default_rng(1).integers(10, 99, (4, days)), strict=True))
    assert cases(by_region(parts), add_up=True) == sum(parts.values()).tolist()
    parts["E"] = parts["a"] + parts["b"]
    with refused('"E" is the sum of "a" and "b"'):
        cases(by_region({name: parts[name] for name in order}), add_up=True)


def test_a_total_in_a_wide_file_or_among_columns():
    with refused('"Utopia" is the sum'):
        cases("place,2020-03-01,2020-03-02\nUtopia,7,9\nx,3,4\ny,4,5\n", add_up=True)
    with refused('"both" is the sum'):
        cases("day,a,b,both\n1,3,4,7\n2,4,5,9\n", columns={"cases": ["a", "b", "both"]})


def test_a_row_that_is_nearly_the_total_gets_a_note(caplog):
    cases(by_region({"a": [100, 150], "b": [200, 250], "US": [303, 405]}), add_up=True)
    assert '"US" is close to the sum of the others' in caplog.text


def test_two_columns_are_added(caplog):
    columns = {"cases": ["local", "imported"]}
    fit = shamble.fit(FAULTS / "steady.toml", FAULTS / "two_columns.csv", columns=columns, seed=1)
    assert fit.posterior["r"].mean() == pytest.approx(33.25, abs=0.25)
    assert 'is the sum of "local" and "imported"' in caplog.text


@pytest.mark.parametrize("code", ["-99", "-999", "-1", "-9", "99999"])
def test_a_code_is_never_added(code, caplog):
    text = (FAULTS / "suppressed.csv").read_text().replace("-99", code)
    np.testing.assert_equal(cases(text, add_up=True), [302, np.nan, np.nan, 304])
    assert "line 5" in caplog.text


def test_a_region_with_no_row(caplog):
    text = by_region({"a": [1, 2, 3], "b": [10, None, 30]})
    assert cases(text, add_up=True) == [11, 2, 33]
    assert '"b" has no row beside line 3' in caplog.text
    np.testing.assert_equal(cases(text, add_up=True, gaps="missing"), [11, np.nan, 33])
    np.testing.assert_equal(cases(text, add_up=True, cumulative=True), [11, np.nan, 22])


@pytest.mark.parametrize("heading", ["variable", "outcome"])
def test_cases_and_deaths_are_not_added_to_each_other(heading):
    text = f"day,region,{heading},value\n1,a,cases,10\n1,b,cases,20\n1,a,deaths,1\n1,b,deaths,2\n"
    assert cases(text, add_up=True) == [30]


def test_a_national_file_and_a_repeated_row_are_named(write, caplog):
    files = [
        write(f"day,cases\n1,{n}\n2,{2 * n}\n", f"{name}.csv")
        for name, n in (("N", 3), ("S", 4), ("UK", 7))
    ]
    with refused("is the sum of"):
        cases(files, add_up=True)
    cases("day,region,cases\n1,N,1\n1,S,10\n2,N,2\n2,S,20\n2,S,20\n", add_up=True)
    assert '"S" has more than one row at a time, as in rows 5 and 6' in caplog.text


def test_rs_row_names():
    assert shamble.read_counts(FAULTS / "r_row_names.txt").columns["ill"].tolist() == [2, 7, 19]
    assert cases('"day","cases"\n"1",4,20\n"2",5,30\n') == [20, 30]
    assert cases("date\tcases\n1\t2020-03-01\t20\n2\t2020-03-02\t30\n") == [20, 30]
    with refused("3 cells under a header of 2"):
        cases("day,cases\n1,1,234\n2,2,345\n")


def test_merged_labels():
    assert len(cases(FAULTS / "merged_region.xlsx", where={"region": "South"})) == 5
    assert cases("region,day,cases\nN,1,5\n,2,6\nS,1,7\n,2,8\n", where={"region": "S"}) == [7, 8]


def test_a_merged_year_is_repeated_and_a_merged_count_is_not(tmp_path):
    book = openpyxl.Workbook()
    for row in (["week", "year", "cases"], [1, 2023, 5], [2, None, 6]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "book.xlsx")
    assert cases(tmp_path / "book.xlsx") == [5, 6]
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "book.xlsx")
    with refused("row 3", "merged"):
        cases(tmp_path / "book.xlsx")


def test_a_hidden_sheet_is_read_only_by_name():
    visible = cases(FAULTS / "hidden.xlsx")
    assert visible == [1, 2, 3, 4, 5] == cases(FAULTS / "hidden.xlsx", sheet=1)
    assert cases(FAULTS / "hidden.xlsx", sheet="old") != visible


def test_a_very_hidden_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for sheet, count in ((book.active, 9), (book.create_sheet("shown"), 2)):
        sheet.append(["day", "cases"])
        sheet.append([1, count])
    book.active = 1
    book.worksheets[0].sheet_state = "veryHidden"
    book.save(tmp_path / "book.xlsx")
    assert cases(tmp_path / "book.xlsx") == [2]
