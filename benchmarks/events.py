"""The exact engine against rebop, on one large outbreak and on many small ones."""

import numba
import numpy as np
import rebop

import shamble
from benchmarks.common import best_times, report
from shamble.compile.rng import exponential, uniform

DAYS = 200


def race(people, runs):
    model = shamble.load(
        {
            "compartments": {"S": people - 20, "I": 20, "R": 0},
            "flows": {"infect": f"S -> I : {0.5 / people} * S * I", "recover": "I -> R : 0.25 * I"},
        }
    )
    peer = rebop.Gillespie()
    peer.add_reaction(0.5 / people, ["S", "I"], ["I", "I"])
    peer.add_reaction(0.25, ["I"], ["R"])

    def ours():
        return shamble.simulate(
            model, DAYS, every=10, engine="exact", runs=runs, seed=1, threads=1
        )["R"].values[:, -1]

    def theirs():
        start = {"S": people - 20, "I": 20}
        return np.array(
            [peer.run(start, DAYS, DAYS // 10, rng=seed)["R"][-1] for seed in range(runs)]
        )

    events = [2 * rival().sum() - 20 * runs for rival in (ours, theirs)]
    assert abs(events[0] / events[1] - 1) < 0.02
    speeds = np.divide(events, best_times(ours, theirs, rounds=4))
    report(f"{people:,} people: million events a second", speeds[0] / 1e6)
    report("  rebop", speeds[1] / 1e6)
    report("  speed over rebop", speeds[0] / speeds[1], target=1.5)


@numba.njit
def draw_for_events(rng, events):
    total = 0.0
    for _ in range(events):
        total += uniform(rng) + exponential(rng)
    return total


(drawing,) = best_times(lambda: draw_for_events(np.ones(1, np.uint64), 10**7))
report("An event's two random numbers alone, in nanoseconds", drawing * 100)
race(1_000_000, 4)
race(1000, 1000)
