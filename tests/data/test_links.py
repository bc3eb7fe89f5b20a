import pytest
from hypothesis import given
from hypothesis import strategies as st

from shamble.data.links import read_degrees, read_links
from tests.support import input_file, refused


def links(text, columns=(), **options):
    labels, pairs = read_links(input_file(text, **options), columns, None)
    return sorted(labels), sorted("-".join(sorted(labels[pair])) for pair in pairs)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n3 4",
        "1\t2\n2 3\n3\t4",
        "1 2 {'a': 4, 'b': 5}\n2 3 {'a': 1, 'b': 2}\n3 4 {}",
        "# Nodes: 4\n# FromNodeId\tToNodeId\n1\t2\n2\t1\n2\t3\n3\t3\n3\t4\n",
        "Who met whom\n\nSource;Target;Weight\r\n1;2;0,5\r\n2;3;1,5\r\n3;4;2\r\n\r\nFrom our "
        "survey",
        "%%MatrixMarket matrix\n4 4 3\n1 2\n3 2\n4 3",
        "140\t1\t2\tMED\tMED\n160\t2\t3\tMED\tNUR\n180\t3\t4\tNUR\tNUR\n200\t4\t3\tNUR\tNUR\n220\t2\t1\tMED\tMED",
        'first, second\n"1", "2"\n2 , 3\n3,4',
    ],
)
def test_edge_lists_as_people_download_them(text):
    assert links(text) == ([*"1234"], ["1-2", "2-3", "3-4"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_and_what_was_done(encoding, caplog):
    text = "from,to\nAnn Lee,Zoë\nZoë,Ann Lee\nZoë,Zoë\nNA,Zoë\nBo,\n"
    assert links(text, encoding=encoding) == (
        ["Ann Lee", "Bo", "NA", "Zoë"],
        ["Ann Lee-Zoë", "NA-Zoë"],
    )
    assert "Merged 1 repeated pair. Dropped 1 self-loop" in caplog.text


def test_unclear_columns():
    with refused("unclear"):
        links("a,x,m,m\nb,y,f,m\nc,z,f,f")
    text = "1 2 3\n2 3 1\n3 1 4\n4 4 2"
    with refused("unclear", "columns ="):
        links(text)
    assert links(text, columns=(1, 2))[1] == ["1-2", "1-3", "2-3"]


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1), st.sampled_from(",;\t |")
)
def test_any_edge_list_reads_back(pairs, separator):
    wanted = sorted({f"{min(pair)}-{max(pair)}" for pair in pairs if pair[0] != pair[1]})
    assert links("\n".join(f"{a}{separator}{b}" for a, b in pairs))[1] == wanted


@pytest.mark.parametrize(
    "text",
    [
        "2\n2\n3\n0",
        "Friends\n2\n\n2\n3\n0",
        "id,contacts\n1,2\n2,2\n3,3\n4,\n5,0",
        "degree;count\n0;1\n2;2\n3;1",
    ],
)
def test_surveyed_degrees(text):
    assert read_degrees(input_file(text)).tolist() == [1, 0, 2, 1]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("1,2\n2,5", "unclear"),
        ("k\n2\n-1", "line 3"),
        ("k\n2.5", "whole"),
        ("k;count\n1;1.700", "thousands"),
    ],
)
def test_bad_degrees(text, phrase):
    with refused(phrase):
        read_degrees(input_file(text))
