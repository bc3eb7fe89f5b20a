import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shamble
from shamble.common.files import Input
from shamble.data.networks.links import read_degrees, read_links
from shamble.engines.network.graphs import given_graph
from tests.support import FAULTS, input_file, refused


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
    text = "from,to\nAnn Lee,Zoë\nZoë,Ann Lee\nZoë,Zoë\nNan,Zoë\nBo,\n"
    assert links(text, encoding=encoding) == (
        ["Ann Lee", "Bo", "Nan", "Zoë"],
        ["Ann Lee-Zoë", "Nan-Zoë"],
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
        ("k;count\n1;1.700", "could be 1.7 or 1,700"),
    ],
)
def test_bad_degrees(text, phrase):
    with refused(phrase):
        read_degrees(input_file(text))


def links_of(file):
    found = read_links(input_file(file) if isinstance(file, str) else Input(str(file)), (), None)
    return len(found.labels), sorted("-".join(sorted(found.labels[pair])) for pair in found.pairs)


def test_numbers_saved_as_decimals_are_the_same_people():
    assert links_of(FAULTS / "float_labels.csv") == (5, ["1-2", "2-3", "3-4", "4-5"])
    assert links_of("from,to\n1e+05,2\n3,100000\n") == (3, ["100000-2", "100000-3"])
    assert links_of("from,to\n1.1,1.10\n1.10,2\n")[0] == 3


def test_na_is_nobody_unless_it_is_quoted(caplog):
    assert links_of(FAULTS / "na_links.csv") == (6, ["p1-p3", "p1-p4", "p2-p5"])
    assert 'Took "NA" for nobody' in caplog.text
    assert links_of("from,to\nnull,a\nnull,b\n") == (2, [])
    assert links_of('from,to\n"NA","ZA"\n') == (2, ["NA-ZA"])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1,0\n1,0,1\n0,1,0\n", "123"),
        ("0 1 0\n0 0 1\n0 0 0\n", "123"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "abc"),
        ("who,a,b,c\na,0,2,0\nb,2,0,5\nc,0,5,0\n", "abc"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", "abc"),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", "012"),
    ],
)
def test_an_adjacency_matrix(text, names):
    a, b, c = names
    assert links_of(text) == (3, [f"{a}-{b}", f"{b}-{c}"])


@pytest.mark.parametrize("name", ["#1", "% x", "NA", "a;b"])
def test_a_graphs_nodes_keep_any_label(name):
    graph = networkx.Graph([(name, "b"), (name, "c"), ("c", "d")])
    loaded = shamble.load("sir").with_overlay({"network": {"edges": graph}})
    links, _ = given_graph(loaded)
    assert (sorted(links.labels), len(links.pairs)) == (sorted(graph), 3)
