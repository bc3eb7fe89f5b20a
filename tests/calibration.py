"""Simulation-based calibration: a truth drawn from the prior ranks uniformly in its posterior.

From Talts, Betancourt, Simpson, Vehtari and Gelman, "Validating Bayesian inference algorithms with
simulation-based calibration" (2018). A method needs nothing here but its row in the table.
"""

import numpy as np
from scipy import stats

import shamble
from shamble.common.options import declared
from shamble.inference.method import Needs
from shamble.inference.settings import PmcSettings

# Two counts are their own summaries, and nearly Gaussian, so ABC and synthetic are nearly exact.
OUTBREAK = shamble.load(
    {
        "compartments": {"S": 170, "I": 30},
        "parameters": {"beta": 1, "gamma": 0.3},
        "flows": {"infect": "S -> I : beta * S * I / 200", "recover": "I -> : gamma * I"},
        "priors": {"beta": "lognormal(-0.3, 0.4)", "gamma": "uniform(0.1, 0.9)"},
        "observe": {"cases": "normal(new(infect), 4)", "ill": "normal(I, 4)"},
    }
)
DRAWS, DRAWS_FOR_AN_R_HAT = 200, 4000
TOLERANCES = [1, 0.1, 0.02]


def options_for(method):
    options = {"method": method.name, "particles": DRAWS, "threads": 1}
    if method.needs is Needs.LIKELIHOOD and "chains" in declared(method.settings):
        options["particles"] = DRAWS_FOR_AN_R_HAT
    if "tolerances" in declared(method.settings):
        options["tolerances"] = TOLERANCES if method.settings is PmcSettings else TOLERANCES[-1:]
    return options


def ranks(method, rounds):
    """As shares, by (parameter, round)."""
    solver = {"engine": "stepped", "dt": 0.25} if method.needs is Needs.FILTER else {}
    worlds = shamble.simulate(
        OUTBREAK, 1, runs=rounds, observe=True, from_priors=True, seed=1, **solver
    )
    found = []
    for run in range(rounds):
        world = worlds.isel(run=run, drop=True)
        draws = shamble.fit(
            OUTBREAK, world[["cases", "ill"]], seed=run, **options_for(method), **solver
        ).posterior
        found.append(
            [
                ((draws[name] < world[name]).sum().item() + 0.5) / (draws[name].size + 1)
                for name in OUTBREAK.priors
            ]
        )
    return np.array(found).T


def p_value(ranks):
    """Against a bias, a wrong spread or any other shape, with Bonferroni's correction."""
    scores, rounds = stats.norm.ppf(ranks), ranks.shape[1]
    spread = stats.chi2.cdf(np.square(scores).sum(axis=1), rounds)
    each = [
        *2 * stats.norm.sf(np.abs(scores.mean(axis=1)) * np.sqrt(rounds)),
        *2 * np.minimum(spread, 1 - spread),
        *(stats.kstest(row, "uniform").pvalue for row in ranks),
    ]
    return min(1.0, len(each) * min(each))
