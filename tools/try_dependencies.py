"""Call once on each dependency that the demo and a fit leave alone, and on any extra."""

from importlib.util import find_spec
from pathlib import Path

import shamble
from shamble.model.loading import load_config
from shamble.web.app import make_app

CASES = Path(__file__).parent.parent / "tests" / "cases"

Path("counts.csv").write_bytes("день,случаи\n1,5\n2,7\n".encode("cp1251"))
assert shamble.read_counts("counts.csv", time="1").days.tolist() == [1, 2]
assert (
    shamble.read_counts(CASES / "faults/merged_region.xlsx", where={"region": "South"}).days.size
    == 5
)
assert "/api/fit" in make_app(load_config()).openapi()["paths"]
run = shamble.simulate(
    shamble.load("sir").with_population("Malta", 0.01),
    2,
    seed=1,
)
shamble.save(run, "map.gif")
if find_spec("imageio_ffmpeg"):
    shamble.save(run, "map.mp4")
if find_spec("rasterio"):
    import numpy as np
    import rasterio

    grid = {"width": 2, "height": 1, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    with rasterio.open(
        "people.tif", "w", transform=rasterio.Affine(0.1, 0, 0, 0, -0.1, 50), **grid
    ) as file:
        file.write(np.array([[[30, 20]]], np.float32))
    assert shamble.simulate(shamble.load("sir").with_population("people.tif"), 0)["S"].item() == 49
if find_spec("distributed"):
    import distributed

    with distributed.Client(
        processes=False, protocol="tcp", dashboard_address=None, host="127.0.0.1"
    ) as client:
        assert shamble.simulate("sir", 1, runs=200, scheduler=client).sizes["run"] == 200
