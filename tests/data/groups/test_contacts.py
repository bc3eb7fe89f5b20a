"""Contact matrices, tables of people and counts by group, in the forms in which they are
published."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shamble
from shamble.data.groups import ages
from shamble.data.groups.matrices import read_matrix, read_people
from shamble.model.checking.cautions import cautions
from tests.support import CASES, input_file, refused

MATRIX = [[1.5, 2, 3], [4, 5, 6], [7, 8, 9]]
BANDS = ("0-4", "5-19", "20+")
PAIRS = [(a, b, MATRIX[i][j]) for i, a in enumerate(BANDS) for j, b in enumerate(BANDS)]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1.5,2,3\n4,5,6\n7,8,9", ()),
        ("Contacts a day\n\n1,5;2;3\n4;5;6\n7;8;9\nSource: made up", ()),
        ('"V1","V2","V3"\n1.5,2,3\n4,5,6\n7,8,9', ()),
        (",0,1,2\n0,1.5,2,3\n1,4,5,6\n2,7,8,9", ()),
        ('"","V1","V2","V3"\n"1",1.5,2,3\n"2",4,5,6\n"3",7,8,9', ()),
        ("0-4,5-19,20+\n1.5,2,3\n4,5,6\n7,8,9", BANDS),
        ("0-4\t1.5\t2\t3\n5-19\t4\t5\t6\n20+\t7\t8\t9", BANDS),
        ("age,X20.,X0.4,X5.19\n0-4,3,1.5,2\n5-19,6,4,5\n20+,9,7,8", BANDS),
        ("0-4 5-19 20+\n0-4 1.5 2 3\n5-19 4 5 6\n20+ 7 8 9", BANDS),
        (",0,5,20\n0,1.5,2,3\n5,4,5,6\n20,7,8,9", ("0", "5", "20")),
        (
            "age_contactor,age_contactee,mean\n" + "\n".join(f"{a},{b},{n}" for a, b, n in PAIRS),
            BANDS,
        ),
        ("to,from,rate\n" + "\n".join(f"{b},{a},{n}" for a, b, n in PAIRS), BANDS),
    ],
)
def test_forms_of_a_matrix(text, labels):
    found = read_matrix(input_file(text))
    assert (found.labels, found.values.tolist()) == (labels, MATRIX)


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        ("1,2,3,4,5\n1,2,3,4,5", ["2 rows of 5", "square"]),
        ("1,2\n3,-4", ["line 2, column 2", "below 0"]),
        ("1,,3\n4,5,6\n7,8,9", ["line 1, column 2", "empty"]),
        ("from,to,n\na,b,1\nb,a,1\na,b,2", ["line 4", "paired already"]),
        ("g,a,b\na,1,2\nc,3,4", ["once in its rows"]),
    ],
)
def test_faults_in_a_matrix(text, phrases):
    with refused(*phrases):
        read_matrix(input_file(text))


@pytest.mark.parametrize(
    "text",
    [
        "age,people\n0-4,10\n5-19,30\n20+,60\nTotal,100",
        "Age;M;F\n0-4;4;6\n5-19;15;15\n20+;29;31",
        "0-4,5-19,20+\n10,30,60",
        '"","age","year","pop"\n1,0-4,2020,10\n2,5-19,2020,30\n3,20+,2020,60',
    ],
)
def test_forms_of_a_table_of_people(text):
    found = read_people(input_file(text))
    assert (found.labels, found.values.tolist()) == (BANDS, [10, 30, 60])


@pytest.mark.parametrize(
    "labels",
    [
        ["[0,5)", "[5,20)", "[20,Inf)"],
        ["<5", "5 to 19", "20 and over"],
        ["00–04", "05–19", "20 plus"],
        ["age_0_4", "age_5_19", "age_20+"],
    ],
)
def test_ages_are_recognised(labels):
    assert ages.breaks_of(labels) == (0, 5, 20)


breaks = st.sets(st.integers(1, 80), max_size=8).map(lambda each: (0.0, *map(float, sorted(each))))


@given(breaks, breaks, st.integers(0, 99))
def test_regrouping_keeps_everyone_and_every_contact(own, wanted, seed):
    random, years = np.random.default_rng(seed), tuple(map(float, range(91)))
    people, contacts = random.uniform(1, 2, 91), random.random((len(own),) * 2)
    before, after = (ages.regrouped_people(people, years, each) for each in (own, wanted))
    contacts = (contacts + contacts.T) / before[:, None]
    totals = after[:, None] * ages.regrouped_contacts(contacts, own, wanted, people, years)
    assert (after.sum(), totals.sum()) == pytest.approx((people.sum(), (before @ contacts).sum()))
    assert totals == pytest.approx(totals.T)


def test_five_year_bands_are_merged_by_adding_columns_and_averaging_rows(tmp_path):
    random = np.random.default_rng(1)
    people, links = random.uniform(1, 3, 85), random.random((16, 16))
    sizes = np.add.reduceat(people, range(0, 80, 5))
    contacts = (links + links.T) / sizes[:, None]
    pd.DataFrame({"group_name": [*range(84), "84+"], "value": people}).to_csv(
        tmp_path / "people.csv", index=False
    )

    def load(matrix):
        np.savetxt(path := tmp_path / f"{matrix[0, 1]}.csv", matrix, delimiter=",")
        return (
            shamble.load("sir")
            .with_overlay(
                {
                    "groups": {
                        "age": {
                            "breaks": [0, 20, 65],
                            "people": tmp_path / "people.csv",
                            "contacts": path,
                        }
                    }
                }
            )
            .parts
        )

    (age,), firsts = load(contacts).groups.by_axis.values(), [0, 4, 13]
    summed = np.add.reduceat(np.add.reduceat(sizes[:, None] * contacts, firsts), firsts, axis=1)
    assert age.names == ("0-19", "20-64", "65+")
    assert age.contacts[""] == pytest.approx(summed / np.add.reduceat(sizes, firsts)[:, None])
    assert [
        "contacts-transposed" in [caution.code for caution in cautions(load(each), 0)]
        for each in (contacts, contacts.T)
    ] == [False, True]


def test_a_country_fills_in_ages_and_layers():
    kenya = shamble.load("seir").with_overlay(
        {"groups": {"age": {"country": "Kenya", "breaks": [0, 20, 65]}}}
    )
    open_schools, closed = (
        shamble.simulate(kenya.with_parameters(school=each, I0=0), 0).isel(run=0, day=0)
        for each in (1, 0)
    )
    assert open_schools["Rt"] == pytest.approx(2)
    layers = next(iter(kenya.parts.groups.by_axis.values())).contacts
    whole, rest = (
        np.linalg.eigvals(sum(layers.values()) - share * layers["school"]).real.max()
        for share in (0, 1)
    )
    assert closed["Rt"] == pytest.approx(2 * rest / whole)
    assert 450 < open_schools["S[age]"].sel(age="0-19") < 550


FITTED = shamble.load(CASES / "ages/model.toml").with_overlay(CASES / "ages/fit.toml")
LONG = pd.read_csv(CASES / "ages/cases.csv")


def counts_of(table, **options):
    from shamble.data.counts.options import Reading
    from shamble.inference.pairing import counts_for

    return {
        name: each.tolist()
        for name, each in counts_for(FITTED, table, Reading(**options)).columns.items()
    }


def test_counts_by_group_may_be_long_or_wide():
    wide = LONG.pivot(index="day", columns="age", values="cases").rename(columns="cases[{}]".format)
    other = (
        LONG.rename(columns={"age": "Group", "cases": "n"})
        .assign(Group=LONG["age"].str.upper(), deaths=0)
        .sample(frac=1, random_state=1)
    )
    totals = LONG.assign(cases=LONG.groupby("age")["cases"].cumsum())
    assert (
        counts_of(LONG)
        == counts_of(wide)
        == counts_of(other, columns={"cases": "n"})
        == counts_of(totals, totals=["cases"])
    )
    assert [*counts_of(LONG)] == ["cases[young]", "cases[adult]", "cases[old]"]


def test_made_up_counts_by_group_can_be_fitted():
    made = shamble.simulate(FITTED, 70, every=7, observe=True, seed=1)
    assert counts_of(made)["cases[old]"] == made["cases[age]"].sel(age="old").values[0].tolist()


def test_an_unknown_group_or_a_repeat_is_named():
    with refused('"all" is not a group', "--where"):
        counts_of(pd.concat([LONG, pd.DataFrame({"day": [7], "age": ["all"], "cases": [0]})]))
    with refused("second count for young"):
        counts_of(pd.concat([LONG, LONG[:1]]))


def test_labels_may_stand_last():
    matrix = read_matrix(input_file("old,young,age\n1,2,young\n3,4,old\n"))
    assert (matrix.labels, matrix.values.tolist()) == (("young", "old"), [[2, 1], [4, 3]])
    people = read_people(input_file("people,age\n10,young\n30,old\n"))
    assert (people.labels, people.values.tolist()) == (("young", "old"), [10, 30])


def test_people_who_could_be_read_in_two_ways_are_asked_about(write):
    def shares(**keys):
        people = str(write("age,people\nyoung,950\nold,1.200"))
        grouped = shamble.load("sir").with_overlay({"groups": {"age": {"people": people, **keys}}})
        return next(iter(grouped.parts.groups.by_axis.values())).people

    with refused('"1.200" could be 1.2 or 1,200', 'decimal = ","'):
        shares()
    assert shares(decimal=",") == pytest.approx(np.array([950, 1200]) / 2150)
