"""python -m benchmarks.hub FOLDER [MODEL]: flu on FluSight's rounds, against the hub's own scores.

The folder has admissions_as_of.csv, locations.csv and scores.csv, as docs/benchmarks.md describes.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

import shamble
from benchmarks.common import report
from shamble.decide.backtesting.scores import interval_score, on_logs

FLOORS = {"2023-24": (0.81, 0.75), "2024-25": (0.75, 0.69)}
TIMED_ROUND = "2025-01-11"


def with_late_targets(folder, hub):
    """The last rounds' targets were published after the file ends. No round can see these."""
    known = pd.read_csv(folder / "admissions_as_of.csv", dtype={"location": str})
    late = hub[hub["target_end_date"] > known["date"].max()]
    late = late.rename(columns={"target_end_date": "date", "observed": "value"})
    late = late[["date", "location", "value"]].drop_duplicates()
    return pd.concat([known, late.assign(as_of=late["date"].max())], ignore_index=True)


def season_scores(folder, model, hub):
    """On the hub's own tasks, and against the counts that it scored against."""
    result = shamble.backtest(
        model,
        with_late_targets(folder, hub),
        dates=sorted({*hub["reference_date"]}),
        columns={"cases": "value"},
        by="location",
        people=folder / "locations.csv",
        seed=1,
        threads=1,
    )
    ours = result.tasks.assign(number=result.tasks.index).astype({"round": str, "date": str})
    keys = {"round": "reference_date", "place": "location", "date": "target_end_date"}
    both = hub.merge(ours.drop(columns="observed").rename(columns=keys), on=[*keys.values()])
    quantiles = pd.concat([pd.DataFrame(each.quantiles.T) for each in result._trials])
    quantiles, truth = quantiles.to_numpy()[both["number"]].T, both["observed"].to_numpy()
    return both.assign(
        wis=interval_score(quantiles, truth),
        log_wis=interval_score(on_logs(quantiles), on_logs(truth)),
        coverage_95=(quantiles[1] <= truth) & (truth <= quantiles[-2]),
    )


def time_a_round(folder, model):
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "shamble", "fit", model, folder / "admissions_as_of.csv"]
        command += ["--column", "cases=value", "--by", "location", "--as-of", TIMED_ROUND]
        command += ["--people", folder / "locations.csv", "--days", "28"]
        start = time.perf_counter()
        subprocess.run(
            [*command, "--hub", Path(scratch, "out.csv")], capture_output=True, check=True
        )
        return time.perf_counter() - start


def main(folder, model="flu"):
    folder = Path(folder)
    hub = pd.read_csv(folder / "scores.csv", dtype={"location": str})
    hub = hub[hub["location"] != "US"].dropna(subset=["observed", "wis_base"])
    seasons = dict(iter(hub.groupby("season")))
    with ProcessPoolExecutor(len(seasons)) as pool:
        scored = [*pool.map(partial(season_scores, folder, model), seasons.values())]
    for (season, tasks), found in zip(seasons.items(), scored, strict=True):
        print(f"{season}: {len(found):,} of the hub's {len(tasks):,} tasks")
        scales = (("plain", "wis", "wis"), ("log", "log_wis", "logwis"))
        for (scale, ours, theirs), floor in zip(scales, FLOORS.get(season, (1, 1)), strict=True):
            base = found[f"{theirs}_base"]
            report(
                f"  {scale} score, relative", found[ours].sum() / base.sum(), floor, at_most=True
            )
            for name, team in (("the CDC's ensemble", "ens"), ("UMass-flusion", "flusion")):
                rival = found[f"{theirs}_{team}"]
                report(f"    {name}", rival.sum() / base[rival.notna()].sum())
            report("    our baseline", found[f"baseline_{ours}"].sum() / base.sum())
        report("  % within the 95% band", 100 * found["coverage_95"].mean())
    report("% within the 95% band, over all", 100 * pd.concat(scored)["coverage_95"].mean(), 88)
    report("Seconds for the whole command, for one round", time_a_round(folder, model), 60, True)


if __name__ == "__main__":
    main(*sys.argv[1:])
