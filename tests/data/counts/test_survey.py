"""The first guess at what a file holds. All these counts are made up."""

import numpy as np
import pandas as pd
import pytest

from shamble.data.counts.options import Reading
from shamble.data.counts.reader import read_observed
from shamble.data.counts.survey import Picks, survey
from tests.support import input_file

NEW = np.array([30, 24, 41, 38, 52, 47, 66, 60, 81, 75, 70, 92, 88, 79, 85, 64, 71, 55])
DATES = pd.date_range("2021-05-01", periods=len(NEW)).strftime("%Y-%m-%d")


def surveyed(frame, column=None, where=None, kind=None):
    file = input_file(frame.to_csv(index=False))
    found = survey(file, Reading(), Picks(column, where or {}, kind))
    return found, read_observed(file, {"cases": True}, found.reading)


def long(**places):
    return pd.concat(pd.DataFrame({"date": DATES, "area": k, "n": v}) for k, v in places.items())


@pytest.mark.parametrize(
    ("frame", "kind"),
    [
        (pd.DataFrame({"data": DATES, "totale_casi": NEW.cumsum(), "nuovi_positivi": NEW}), "new"),
        (pd.DataFrame({"onset_date": DATES, "nr": range(len(NEW)), "value": NEW}), "new"),
        (pd.DataFrame({"date": DATES, "deaths": 1, "cases": NEW.cumsum()}), "totals"),
        (pd.DataFrame({"id": range(NEW.sum()), "onset": DATES.repeat(NEW), "age": 9}), "cases"),
        (long(North=NEW - 9, South=9), "new"),
        (long(North=NEW - 9, Isles=2, Nation=NEW, South=7), "new"),
        (long(deaths=1, cases=NEW), "new"),
        (
            pd.DataFrame(
                [["A", *(NEW - 9).cumsum()], ["B", *(0 * NEW + 9).cumsum()]],
                columns=["land", *DATES],
            ),
            "totals",
        ),
    ],
)
def test_new_cases_are_found(frame, kind):
    found, counts = surveyed(frame)
    assert found.picks.kind == kind
    assert counts.columns["cases"].tolist() == NEW.tolist()


def test_picks_stand_if_they_can():
    frame = long(North=NEW - 9, South=9).assign(code=lambda rows: rows["area"].str[0])
    found, counts = surveyed(frame, "gone", {"area": "South", "code": "N"})
    assert found.labels == {"area": ["North", "South"]}
    assert found.picks == Picks("n", {"area": "South"}, "new")
    assert {*counts.columns["cases"]} == {9}


def test_odd_cases_before_it_took_off_are_left_out(caplog):
    cases = [1, 0, 0, 0, 0, *NEW]
    dates = pd.date_range(end=DATES[-1], periods=len(cases))
    _, counts = surveyed(pd.DataFrame({"date": dates, "cases": cases}))
    assert counts.columns["cases"].tolist() == NEW.tolist()
    assert "odd cases before 2021-05-01" in caplog.text


def test_a_total_that_stalls_is_a_missing_report(caplog):
    totals = NEW.cumsum()
    totals[5] = totals[4]
    _, counts = surveyed(pd.DataFrame({"date": DATES, "cases": totals}))
    np.testing.assert_array_equal(counts.columns["cases"][4:8], [52, np.nan, 47 + 66, 60])
    assert counts.days[6] - counts._since["cases"][6] == 2
    assert "no report" in caplog.text


def test_cautions():
    listed = pd.DataFrame({"onset": DATES.repeat(NEW), "date_reported": DATES.repeat(NEW)})
    found, _ = surveyed(listed)
    assert (found.picks.column, found.cautions) == ("date_reported", [])
    assert surveyed(listed, "onset")[0].cautions[0].code == "late-onsets"
    assert surveyed(long(North=NEW), kind="totals")[0].cautions[0].code == "not-totals"


def test_a_large_place_is_not_taken_for_the_total():
    _, counts = surveyed(long(Capital=NEW[::-1] + 9, North=NEW - 9, South=9 + 0 * NEW))
    assert counts.columns["cases"].tolist() == (NEW + NEW[::-1] + 9).tolist()


def test_counts_that_are_headed_new_may_rise_for_weeks():
    found, _ = surveyed(pd.DataFrame({"date": DATES, "new_cases": NEW.cumsum()}))
    assert found.picks.kind == "new"


@pytest.mark.parametrize("other", ["ct_value", "hospitalised"])
def test_a_list_with_an_id_for_each_row_is_counted(other):
    cases = {"case_id": range(NEW.sum()), "date": DATES.repeat(NEW), other: 1.5}
    assert surveyed(pd.DataFrame(cases))[1].columns["cases"].tolist() == NEW.tolist()
