"""The readers of links, degrees, people and presets."""

import struct

import numpy as np
import pytest
import rasterio

import shamble
from shamble.common.files import Input
from shamble.data.geography.gazetteer import find_place, places, read_countries
from shamble.data.geography.globe import Land, to_degrees, to_points
from shamble.data.geography.people import read_people
from shamble.data.geography.synthesis import synthesise
from shamble.runtime.cluster import with_its_files
from tests.support import FAULTS, input_file, refused


@pytest.mark.parametrize(
    "source",
    [
        input_file("lon,lat\n-1.5,53\n-1.5,53\n0.25,51"),
        input_file("Our towns\nName;Latitude;Longitude;Population\nA;53,0;-1,5;2\nB;51,0;0,25;1"),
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
        (input_file("lon,lat\n35,139"), "swapped"),
        (input_file("lon,lat,people\n1,2,1e12"), "memory"),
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
    "text",
    [
        'lon,lat,people\n4.895,52.37,"1,200"\n4.895,52.37,5000',
        "lon;lat;people\n4,895;52,370;6.200",
        "lon lat n\n4.895 52 6200\nTotal 52 6200",
    ],
)
def test_commas_in_numbers(text):
    lon, _ = to_degrees(read_people(input_file(text), 1))
    assert (len(lon), lon.mean()) == pytest.approx((6200, 4.895))


def on_the_map(file):
    return shamble.load("sir").with_overlay({"map": {"population": str(file)}})


def test_a_geotiffs_sidecar_gives_its_code_for_no_data():
    loaded = on_the_map(FAULTS / "nodata.tif")
    for each in (loaded, with_its_files(loaded)):
        assert len(read_people(each.files["population"], 1)) == 450


@pytest.mark.parametrize("ending", [".tfw", ".TFW", ".tifw", ".wld"])
def test_a_world_file_places_a_geotiff(tmp_path, ending):
    (tmp_path / "England.tif").write_bytes((FAULTS / "world.tif").read_bytes())
    with refused("does not say where it lies"):
        read_people(on_the_map(tmp_path / "England.tif").files["population"], 1)
    (tmp_path / f"England{ending}").write_bytes((FAULTS / "world.tfw").read_bytes())
    lon, lat = to_degrees(read_people(on_the_map(tmp_path / "England.tif").files["population"], 1))
    assert (lon.min(), lat.max()) == pytest.approx((-2, 53), abs=0.1)


@pytest.mark.parametrize(
    ("name", "country", "lon", "lat"),
    [
        ("Frisco", "US", -96.8, 33.2),
        ("Waterloo", "US", -92.3, 42.5),
        ("Puyallup, WA", "US", -122.3, 47.2),
        ("New York", "US", -74.0, 40.7),
        ("Saint Louis, Missouri", "US", -90.2, 38.6),
        ("Ft. Worth", "US", -97.3, 32.7),
        ("London, ON", "CA", -81.2, 43.0),
        ("Perth, WA", "AU", 115.9, -32.0),
        ("Perth, Scotland", "GB", -3.4, 56.4),
        ("Brno, Czech Republic", "CZ", 16.6, 49.2),
        ("Bombay", "IN", 72.9, 19.1),
    ],
)
def test_places_by_their_own_names(name, country, lon, lat):
    found = find_place(name, lambda indices: places().country[indices] == country.encode())
    assert found == pytest.approx((lon, lat), abs=0.11)


def test_countries_by_their_common_names():
    names = "Czech Republic+Côte d'Ivoire+the Gambia+St. Lucia+Trinidad & Tobago+U.S.A."
    assert read_countries(names) == ("CI", "CZ", "GM", "LC", "TT", "US")
