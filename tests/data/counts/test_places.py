"""Files of many places, and files that keep each revision of a count."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shamble
from shamble.common.files import Dialect
from shamble.data.counts.layouts.by_place import read_populations, split_by
from shamble.data.counts.options import Reading
from shamble.data.counts.reader import open_tables
from tests.support import input_file, refused

REVISED = """as_of,date,location,value
2024-01-10,2024-01-06,01,5
2024-01-10,2024-01-06,02,50
2024-01-17,2024-01-06,01,6
2024-01-17,2024-01-13,01,7
2024-01-17,2024-01-13,02,70
2024-01-24,2024-01-13,02,80
2024-01-24,2024-01-20,01,9
2024-01-24,2024-01-20,02,90
"""


def by_place(text, heading, **options):
    places = split_by(open_tables(input_file(text), {"cases": True}, Reading(**options)), heading)
    return {place: each.counts().columns["cases"].tolist() for place, each in places.items()}


@pytest.mark.parametrize(
    ("as_of", "wanted"),
    [
        (None, [56, 87, 99]),
        ("2024-01-23", [56, 77]),
        ("2024-01-17", [56, 77]),
        ("2024-01-16", [55]),
    ],
)
def test_a_sum_over_numbered_places_takes_each_count_once(as_of, wanted):
    counts = shamble.read_counts(
        input_file(REVISED), columns={"n": "value"}, add_up=True, as_of=as_of
    )
    assert counts.columns["n"].tolist() == wanted
    assert str(counts.day_zero + pd.Timedelta(days=counts.days[0])) == "2024-01-06"


@settings(max_examples=40)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 5), st.integers(1, 5), st.sampled_from("ab")),
        st.integers(0, 99),
        min_size=4,
    ),
    st.integers(0, 5),
)
def test_each_place_has_the_latest_value_that_was_published(published, version):
    published |= {(0, day, place): 1 for day in (1, 2) for place in "ab"}
    rows = [
        f"2024-02-0{v + 1},2024-01-1{day},{place},{n}" for (v, day, place), n in published.items()
    ]
    text = "\n".join(["As of,date,place,cases", *rows])
    for place, found in by_place(text, "place", as_of=f"2024-02-0{version + 1}").items():
        known = sorted(key for key in published if key[0] <= version and key[2] == place)
        wanted = {day: published[v, day, place] for v, day, _ in known}
        assert found == [wanted[day] for day in sorted(wanted)]


def test_as_of_is_the_time_if_nothing_else_is():
    counts = shamble.read_counts(input_file("as_of,week,cases\n2024-01-06,1,3\n2024-01-13,2,4\n"))
    assert counts.days.tolist() == [7, 14]


@pytest.mark.parametrize(
    ("text", "as_of", "phrases"),
    [
        ("date,cases\n2024-01-06,3\n", "2024-01-07", ["needs a column as_of", "--to"]),
        (REVISED, "2024-01-09", ["nothing as of", "2024-01-10"]),
        (REVISED, "soon", ["--as-of must be a date"]),
        (REVISED + "2024-01-24,2024-01-20,01,8\n", None, ["is a repeat of"]),
    ],
)
def test_faults_of_revisions(text, as_of, phrases):
    with refused(*phrases):
        shamble.read_counts(
            input_file(text), as_of=as_of, where={"location": "01"} if "location" in text else {}
        )


def test_places_keep_their_spelling_in_long_and_wide_files():
    assert by_place(REVISED, "Location") == {"01": [6, 7, 9], "02": [50, 80, 90]}
    wide = "province,country,2024-01-01,2024-01-02\nEast,Oz,1,2\nWest,Oz,10,20\n,Mu,5,6\n"
    assert by_place(wide, "country") == {"Mu": [5, 6], "Oz": [11, 22]}


def test_a_line_list_has_zeros_to_its_end_in_every_place():
    text = "onset,town\n2024-01-01,a\n2024-01-01,A\n2024-01-02,b\n2024-01-04,b\n"
    assert by_place(text, "town", count="cases") == {"a": [2, 0, 0, 0], "b": [1, 0, 1]}


@pytest.mark.parametrize(
    "table",
    [
        input_file(
            'Census\n\nLocation;Location name;Population\n1;Aa;"1 200 000"\n2;Bb;30\n3;Cc;\n'
        ),
        pd.DataFrame({"location": ["01", "02"], "population": [1.2e6, 30]}),
        {"01": 1_200_000, 2: np.int64(30)},
    ],
)
def test_populations(table):
    assert read_populations(table, "location", Dialect()).people == {1: 1_200_000, 2: 30}


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("town,size\na,3", 'needs the columns "town" and "population"'),
        ("town,population\na,-3", "not a number of people"),
        ("town,population\na,3\nA,4", "another population"),
    ],
)
def test_faults_of_populations(text, phrase):
    with refused(phrase):
        read_populations(input_file(text), "town", Dialect())


def test_populations_take_the_options_of_the_counts():
    file = input_file("town;population\nŁódź;1.200\nKoło;950", encoding="cp1250")
    with refused("could be 1.2 or 1,200", "--decimal"):
        read_populations(file, "town", Dialect())
    facts = read_populations(file, "town", Dialect(decimal=",", encoding="cp1250"))
    assert dict(zip(facts.names.values(), facts.people.values(), strict=True)) == {
        "Łódź": 1200,
        "Koło": 950,
    }
