"""Made-up outbreaks on a small map, whose R0 and reach are drawn from their priors."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import shamble

UNKNOWNS = ("R0", "reach")
MODEL = """
[compartments]
S = 3000
I = 15
R = 0
[parameters]
R0 = 2
reach = 2
[flows]
infect = "S -> I : R0 / 3 * S * I / N"
recover = "I -> R : I / 3"
[map]
population = "people.csv"
kernel = { a = "reach", b = 4 }
start = { near = [0.0, 50.0], radius = 3 }
[priors]
R0 = "uniform(1.5, 4)"
reach = "loguniform(0.4, 4)"
[observe]
cases = "poisson(new(infect) + 0.01)"
"""


@cache
def folder():
    made, random = tempfile.TemporaryDirectory(), np.random.default_rng(1)
    people = random.uniform([-0.3, 49.8], [0.3, 50.2], (3000, 2))
    rows = [f"{lon:.4f},{lat:.4f},1" for lon, lat in people]
    Path(made.name, "people.csv").write_text("\n".join(["lon,lat,people", *rows]))
    Path(made.name, "map.toml").write_text(MODEL)
    return made


def fit_to_made_up_counts(seed, runs):
    model, random = shamble.load(Path(folder().name, "map.toml")), np.random.default_rng(seed)
    truth = {"R0": random.uniform(1.5, 4), "reach": 0.4 * 10 ** random.random()}
    counts = shamble.simulate(model.with_parameters(**truth), 40, every=2, observe=True, seed=seed)
    return truth, shamble.fit(model, counts, simulations=runs, seed=seed, threads=1)
