from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import FAULTS, ROOT

LEVELS = [0.01, 0.025, *np.arange(5, 96, 5) / 100, 0.975, 0.99]
HEADINGS = "reference_date location horizon target target_end_date output_type output_type_id value"
ODD_NAME = "=<img src=x onerror=alert(1)>"


@pytest.fixture
def regions(run):
    rows = pd.read_csv(ROOT / "examples/regions/admissions.csv")
    rows["region"] = rows["region"].map({"Vale": "01", "Fens": ODD_NAME})
    rows.dropna().to_csv("regions.csv", index=False)
    return "shamble fit flu regions.csv --by region --as-of 2025-01-11 --seed 1 --particles 512"


def test_a_hub_file(run, regions):
    found = run(
        f"{regions} --days 28 --hub hub.csv --target 'wk inc flu hosp' --quantiles 0.1 --json "
        "--out fit.nc"
    ).json
    hub = pd.read_csv("hub.csv", dtype={"location": str})
    assert [*hub] == HEADINGS.split()
    assert {*hub["location"]} == {"01", f"'{ODD_NAME}"}
    assert {*hub["reference_date"], *hub["target"], *hub["output_type"]} == {
        "2025-01-11",
        "wk inc flu hosp",
        "quantile",
    }
    assert hub["value"].dtype.kind == "i"
    ahead = found["forecast"]["places"]["01"]
    for horizon, own in hub[hub["location"] == "01"].groupby("horizon"):
        assert own["output_type_id"].tolist() == LEVELS
        assert own["value"].is_monotonic_increasing
        (end,) = {*own["target_end_date"]}
        assert pd.Timestamp(end) == pd.Timestamp("2025-01-11") + pd.Timedelta(weeks=horizon)
        assert own["value"].iloc[3] == ahead["counts"]["cases"]["q10"][ahead["date"].index(end)]
    assert horizon == 3
    run("shamble forecast fit.nc --days 28 --hub again.csv --target 'wk inc flu hosp'")
    assert Path("again.csv").read_text() == Path("hub.csv").read_text()


def test_a_what_if_of_many_places_in_every_form(run, regions):
    run(f"{regions} --out fit.nc --out draws.csv --json")
    endings = " ".join(f"--out ahead.{each}" for each in ("csv", "nc", "png", "html", "json"))
    found = run(
        f"shamble forecast fit.nc --with vaccination --chance 'Rt < 1' {endings} --json"
    ).json
    for each in found["places"].values():
        assert (
            each["counts"]["cases"]["median"][-1]
            < each["baseline"]["counts"]["cases"]["median"][-1] / 3
        )
    assert ODD_NAME[1:] not in Path("ahead.html").read_text("utf-8")
    assert {*pd.read_csv("ahead.csv", dtype=str)["region"]} == {"01", f"'{ODD_NAME}"}


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--target x", "needs --hub"),
        ("--hub out.png", "must end in .csv"),
        ("--hub regions.csv", "also an input"),
        ("--quantiles 90", "above 0 and below 1"),
        ("--days 3 --hub out.csv", "for each interval of 7 days"),
    ],
)
def test_faults(run, regions, flags, phrase):
    assert phrase in run(f"{regions} {flags}", status=2).err


def test_json_has_notes_beside_warnings(run):
    found = run(
        f"shamble fit flu {FAULTS / 'odd_place.csv'} --by place --set population=1e8 "
        "--seed 1 --json"
    ).json
    notes = {note["code"]: note for note in found["notes"]}
    assert notes["same-population"]["severity"] == "note"
    assert notes["excluded-place"]["text"].startswith('"odd": ')
    warnings = [note["text"] for note in found["notes"] if note["severity"] == "warning"]
    assert warnings == found["warnings"]
