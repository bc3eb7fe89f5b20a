"""Made-up outbreaks with a known truth, from code that shares nothing with shamble's."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import shamble

AHEAD, BEFORE = 14, 30
WEEKDAYS = np.array([0.7, 0.9, 1.1, 1.2, 1.2, 1.1, 0.8])
# A gamma distribution of mean 5 and sd 3, to the nearest day.
WAITS = np.diff(stats.gamma.cdf(np.arange(-0.5, BEFORE), 25 / 9, scale=9 / 5))


class Outbreak(NamedTuple):
    rt: np.ndarray
    counts: np.ndarray
    """For days 1, 2, 3..., of which the last AHEAD are to be forecast."""

    def table(self, interval=1):
        seen = self.counts[:-AHEAD].reshape(-1, interval).sum(axis=1)
        return pd.DataFrame({"day": interval * np.arange(1, len(seen) + 1), "cases": seen})


def _log_rt(random, kind, days):
    time = np.arange(days)
    if kind == "wandering":
        return (
            random.normal(0.1, 0.15) + random.normal(0, random.uniform(0.015, 0.06), days).cumsum()
        )
    if kind == "waves":
        return random.uniform(0.1, 0.35) * np.sin(
            2 * np.pi * (time / random.uniform(50, 130) + random.random())
        )
    before, after = random.uniform(0.15, 0.5), random.uniform(-0.45, -0.05)
    start = random.uniform(0.3, 0.7) * days
    return np.interp(time, [start, start + random.uniform(4, 20)], [before, after])


def by_renewal(seed, kind, typical, days=84):
    """A branching process, whose median count is within a factor of three of `typical`."""
    random, generation = np.random.default_rng(seed), WAITS[1:] / WAITS[1:].sum()
    for _ in range(1000):
        rt = np.exp(_log_rt(random, kind, days + AHEAD))
        first = typical * np.exp(random.uniform(-3, 2))
        infections = np.full(BEFORE + len(rt), first)
        for day, each in enumerate([rt[0]] * BEFORE + [*rt]):
            earlier = np.append(infections[:day][::-1], [first] * BEFORE)[: len(generation)]
            infections[day] = random.poisson(min(1e12, each * generation @ earlier))
        reported = np.convolve(infections, WAITS)[BEFORE : len(infections)] * np.resize(
            WEEKDAYS, len(rt)
        )
        k = random.uniform(0.08, 0.3) ** -2
        counts = random.poisson(reported * random.gamma(k, 1 / k, len(rt)))
        if typical / 3 < np.median(counts) < typical * 3 and counts[days - 7 : days].any():
            return Outbreak(rt, counts)
    raise AssertionError("No outbreak was of that size.")


def coverage(seed):
    """The shares within trend's 95% bands: of Rt on all days and today, and of the next counts."""
    outbreak = by_renewal(
        seed, ("wandering", "waves", "lockdown")[seed % 3], (5, 100, 5000, 20)[seed % 4]
    )
    fit = shamble.fit("trend", outbreak.table(), seed=seed)
    outlook, today = shamble.forecast(fit, AHEAD), len(outbreak.rt) - AHEAD

    def is_within(bands, truth):
        return (bands[0] <= truth) & (truth <= bands[-1])

    rt = is_within(outlook.states["Rt"].values[:, :today], outbreak.rt[:today])
    counts = is_within(outlook.counts["cases"].values[:, -AHEAD:], outbreak.counts[-AHEAD:])
    return fit, (rt.mean(), rt[-1], counts.mean())


def verdict_on(seed, change):
    """Of seir, on an outbreak whose transmission is steady, locked down, or has a second wave."""
    random = np.random.default_rng(seed)
    people, interval = 10 ** random.uniform(4, 6.5), int(random.choice([1, 1, 7]))
    model = shamble.load("seir").with_overlay(
        {"parameters": {"population": people}, "priors": {"sigma": False}}
    )
    r0, overdispersion = random.uniform(1.6, 2.6), random.uniform(0.01, 0.15)
    # By then, about a fiftieth have caught it.
    day = np.log(people / 250) / (np.sqrt(1 / 64 + r0 / 8) - 3 / 8)
    lockdown = {"day": day, "set": {"beta": random.uniform(0.12, 0.21)}}
    changes = {
        "steady": [],
        "lockdown": [lockdown],
        "second wave": [lockdown | {"until": day + 45}],
    }
    truth = model.with_overlay({"interventions": changes[change]}).with_parameters(
        beta=r0 / 4, I0=5
    )
    rows = int((day + (110 if change == "second wave" else random.uniform(40, 70))) / interval)
    infected = shamble.simulate(truth, rows * interval, every=interval).isel(run=0)
    means = np.diff((infected["I"] + infected["R"]).values).clip(0)
    counts = random.poisson(means * random.gamma(1 / overdispersion, overdispersion, rows))
    table = pd.DataFrame({"day": interval * np.arange(1, rows + 1), "cases": counts})
    return shamble.fit(model, table, seed=seed, particles=1000).verdict
