"""python -m benchmarks.measles FOLDER: the particle filter on measles in London, against pypomp.

The folder has cases.csv and covariates.csv, as docs/benchmarks.md describes. Run it on one core.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import shamble
from benchmarks.common import best_times, report

MODEL = Path(__file__).parent.parent / "examples/measles/model.toml"
PUBLISHED, ALLOWED = -3804.9, 6
PARTICLES, REPEATS = 2000, 2
READING = {"where": {"town": "London"}, "first": "1950-01-01", "last": "1963-12-31"}


def london(folder, scratch):
    """The example, with the real population and births. Their times are years from 1950."""
    table = pd.read_csv(folder / "covariates.csv").query("town == 'London' and time >= 1949.9")
    days = (table["time"] - 1950) * 365.25 + 2
    table.assign(day=days.clip(0))[["day", "pop", "birthrate"]].drop_duplicates(
        "day", keep="last"
    ).to_csv(path := Path(scratch, "london.csv"), index=False)
    real = {"file": str(path), "between": "line", "days": False, "values": False}
    return shamble.load(MODEL).with_overlay({"inputs": {"pop": real, "birthrate": real}})


def draw_exactly():
    """In place of pypomp's approximate samplers. Each takes its key from the uniforms given."""
    import jax
    from pypomp.models.measles import _samplers as samplers

    def exact(draw):
        def sampler(uniforms, *arguments):
            bits = jax.lax.bitcast_convert_type(uniforms.ravel()[:2], "uint32")
            key, shape = jax.random.wrap_key_data(bits), uniforms.shape[-1:]
            return draw(key, *arguments, shape=shape).astype(uniforms.dtype)

        return sampler

    samplers.gamma, samplers.poisson, samplers.binom = map(
        exact, (jax.random.gamma, jax.random.poisson, jax.random.binomial)
    )
    jax.clear_caches()


def pypomp_filter():
    import jax
    import pypomp
    from pypomp.models.measles.uk_measles import UKMeasles

    values = shamble.load(MODEL).parameters | {
        "S_0": 0.0297,
        "E_0": 5.17e-5,
        "I_0": 5.14e-5,
        "R_0": 0.97,
    }
    peer = UKMeasles.pomp("London", pypomp.PompParameters(dict(values)), model="001")

    def run():
        peer.pfilter(PARTICLES, key=jax.random.key(1), reps=REPEATS)
        return float(peer.results_history[-1].logLiks.mean())

    return run


def main(folder):
    with tempfile.TemporaryDirectory() as scratch:
        model, cases = london(Path(folder), scratch), Path(folder, "cases.csv")

        def ours(particles=PARTICLES, repeats=REPEATS):
            options = {"particles": particles, "repeats": repeats, "seed": 1, "threads": 1}
            return shamble.log_likelihood(model, cases, **options, **READING)

        found = ours(5000, 4)
        print(f"Log likelihood of {len(found.by_row)} weeks: {found.value:.1f} ± {found.se:.1f}")
        report("Its distance from the published one", abs(found.value - PUBLISHED), ALLOWED, True)
        steps = PARTICLES * REPEATS * 7 * len(found.by_row)
        for draws in ("its own approximate draws", "JAX's exact draws"):
            theirs = pypomp_filter()
            own, peer = best_times(ours, theirs, rounds=1)
            report("Nanoseconds for a particle's step, everything included", own / steps * 1e9)
            report(f"  pypomp, with {draws}", peer / steps * 1e9)
            report("  speed over it", peer / own, target=15)
            draw_exactly()


if __name__ == "__main__":
    main(*sys.argv[1:])
