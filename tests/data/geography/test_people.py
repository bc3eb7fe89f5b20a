"""The readers of links, degrees, people and presets."""

import struct

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

import shamble
from shamble.common.cache import cached
from shamble.common.files import Input
from shamble.data.geography.gazetteer import find_place, places
from shamble.data.geography.globe import Land, to_degrees, to_points
from shamble.data.geography.people import read_people
from shamble.data.geography.synthesis import synthesise
from shamble.data.links import read_degrees, read_links
from shamble.present.export.save import as_preset
from tests.support import CASES, refused


def file(text, name="file.csv", encoding="utf-8"):
    return Input(name, text.encode(encoding))


def links(text, columns=(), **options):
    labels, pairs = read_links(file(text, **options), columns, None)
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
    assert read_degrees(file(text)).tolist() == [1, 0, 2, 1]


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
        read_degrees(file(text))


@pytest.mark.parametrize(
    "source",
    [
        file("lon,lat\n-1.5,53\n-1.5,53\n0.25,51"),
        file("Our towns\nName;Latitude;Longitude;Population\nA;53,0;-1,5;2\nB;51,0;0,25;1"),
        Input("people.bin", struct.pack("<I6f", 3, -1.5, 53, -1.5, 53, 0.25, 51)),
    ],
)
def test_people(source):
    np.testing.assert_allclose(
        to_degrees(read_people(source, 1)), [[-1.5, -1.5, 0.25], [53, 53, 51]], atol=1e-4
    )


@pytest.mark.parametrize(
    ("source", "phrase"),
    [
        (file("lon,lat\n35,139"), "swapped"),
        (file("lon,lat,people\n1,2,1e12"), "memory"),
        (Input("people.bin", struct.pack("<I2f", 4 * 10**9, 0, 0)), "promises"),
        (Input("people.tif", b"not a picture"), "GeoTIFF"),
    ],
)
def test_bad_people(source, phrase):
    with refused(phrase):
        read_people(source, 1)


@pytest.mark.parametrize(
    ("system", "grid"),
    [("EPSG:4326", (0.01, 0, 3, 0, -0.01, 0)), ("EPSG:32631", (1113, 0, 500_000, 0, -1106, 0))],
)
def test_a_geotiff(tmp_path, system, grid):
    profile = {"width": 2, "height": 2, "count": 1, "dtype": "float32", "nodata": 9999}
    with rasterio.open(
        tmp_path / "a.tif", "w", crs=system, transform=rasterio.Affine(*grid), **profile
    ) as raster:
        raster.write(np.array([[9999, 300], [np.nan, 100]], "f4"), 1)
    lon, lat = to_degrees(read_people(Input(str(tmp_path / "a.tif")), 1))
    assert len(lon) == 400
    assert (lon.mean(), lat.mean()) == pytest.approx((3.015, -0.0075), abs=0.001)


def test_a_country_is_on_land_with_its_cities_in_place():
    points = synthesise(["GB", "IE"], 0.003)
    assert len(points) == pytest.approx(0.003 * 70e6, rel=0.05)
    assert Land(49, 62).holds(*to_degrees(points)).mean() > 0.995
    # Greater London holds about 9 million people, within some 25 km.
    in_london = np.linalg.norm(points - to_points(-0.12, 51.5), axis=1) < 25
    assert in_london.sum() / 0.003 == pytest.approx(9e6, rel=0.2)


def test_places_by_name():
    def in_america(indices):
        return places().country[indices] == b"US"

    assert find_place("portland, ME", in_america) == pytest.approx((-70.26, 43.66), abs=0.05)
    with refused("could be", "Springfield, MO, US"):
        find_place("Springfield", in_america)
    with refused('"Chicago"'):
        find_place("Chicgao", in_america)


@pytest.mark.parametrize(
    "damage",
    [lambda old: old[:-9], lambda old: old.replace(b"\x07\x07", b"\x07\x08"), lambda old: b""],
)
def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("SHAMBLE_CACHE", str(tmp_path))
    cached("sevens", lambda: {"values": np.full(99, 7, np.uint8)})
    assert cached("sevens", dict)["values"].sum() == 693
    (tmp_path / "sevens.npz").write_bytes(damage((tmp_path / "sevens.npz").read_bytes()))
    assert cached("sevens", lambda: {"values": np.ones(3)})["values"].sum() == 3


@pytest.mark.parametrize(
    ("source", "preset"),
    [
        (CASES / "towns/z_conf.xml", "Vaccinated"),
        ("zombie-sim", "seasonal"),
        ("zombie-sim", "zombies"),
    ],
)
def test_a_preset_is_written_back_as_itself(source, preset):
    chosen = shamble.load(source, preset)
    assert shamble.load(as_preset(chosen, None)[1]) == chosen


def test_the_second_versions_presets():
    chosen = shamble.load(
        '<ini><params><p n="A" k_r0="2" h_inf="4" n_seeds="5" s_loc="21"/></params></ini>'
    )
    assert {"R0": 2, "latent": 3, "symptomatic": 0.9}.items() <= chosen.parameters.items()
    assert "51.509" in chosen.to_toml()  # London


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entities"),
        ('<c k_r0="2" n_seeds="1"/>', "h_inf is missing"),
        ('<c k_r0="fast" h_inf="3" n_seeds="1"/>', "k_r0 must"),
        ('<c k_r0="2" h_inf="3" n_seeds="1" s_loc="99"/>', "no city number 99"),
        ("<ini><cities>", "not valid XML"),
    ],
)
def test_bad_presets(text, phrase):
    with refused(phrase):
        shamble.load(text)


@pytest.mark.parametrize(
    "text",
    [
        'lon,lat,people\n4.895,52.37,"1,200"\n4.895,52.37,5000',
        "lon;lat;people\n4,895;52,370;6.200",
        "lon lat n\n4.895 52 6200\nTotal 52 6200",
    ],
)
def test_commas_in_numbers(text):
    lon, _ = to_degrees(read_people(file(text), 1))
    assert (len(lon), lon.mean()) == pytest.approx((6200, 4.895))
