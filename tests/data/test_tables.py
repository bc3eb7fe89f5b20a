"""Every kind of table meets the same slip in the same way."""

from functools import partial

import numpy as np
import pytest

from shamble.common.files import Dialect
from shamble.data.counts.layouts.by_place import read_populations
from shamble.data.geography import people
from shamble.data.groups import matrices
from shamble.data.networks.links import read_degrees
from shamble.data.tables.totals import total_among
from tests.support import input_file, refused


def of_places(file):
    return sum(read_populations(file, "town", file.dialect).people.values())


# Each has a heading and two rows, which lack their last cell; and a way to find their sum.
TABLES = {
    "places": (["town,population", "a,", "b,"], of_places),
    "groups": (["age,people", "young,", "old,"], lambda f: matrices.read_people(f).values.sum()),
    "points": (
        ["lon,lat,people", "-1.5,53.8,", "-1.6,53.9,"],
        lambda f: len(people.read_people(f, 1)),
    ),
    "degrees": (["degree,count", "1,", "2,"], lambda file: read_degrees(file).sum()),
}


def total(kind, first, second, **dialect):
    (heading, one, two), add_up = TABLES[kind]
    file = input_file(f"{heading}\n{one}{first}\n{two}{second}\n")
    return add_up(file._replace(dialect=Dialect(**dialect)))


@pytest.mark.parametrize("kind", TABLES)
def test_marks_of_thousands(kind):
    read = partial(total, kind)
    assert read('"1,200"', "950") == read("1200*", "950") == 2150
    assert read("1.200", "950", decimal=",") == 2150
    with refused('"1.200" could be 1.2 or 1,200', "decimal"):
        read("1.200", "950")
    for second in ("950", "2,400"):
        with refused("line 2", "put the cell in quotes"):
            read("1,200", second)


def test_a_total_is_named_in_a_note_and_all_saints_is_none(caplog):
    found = matrices.read_people(input_file("ward,people\nAll Saints,5\nQuay,7\nAll wards,12"))
    assert found.labels == ("All Saints", "Quay")
    assert '"All wards", which is a total' in caplog.text
    found = matrices.read_people(input_file("ward,people\nAll Cannings,90\nQuay,7\nMill,9"))
    assert found.values.tolist() == [90, 7, 9]


def test_one_wild_count_does_not_hide_a_total():
    parts = np.random.default_rng(1).poisson(40, (3, 10)).astype(float)
    values = np.vstack([parts, parts.sum(axis=0)])
    values[1, 4] = 90_000
    assert total_among(values) == 3
    assert total_among(values[:3]) is None


def test_a_spreadsheets_error_is_no_comment():
    with refused("line 2", "#DIV/0!"):
        read_degrees(input_file("degree,count\n#DIV/0!,5\n2,7\n3,1"))
