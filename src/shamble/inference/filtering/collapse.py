"""Which row makes a filter's estimate scatter, and what would help."""

import numpy as np

from shamble.common.words import rounded
from shamble.inference.filtering.particle_filter import Filtered, ParticleFilter

# With more of the variance than this, one row is named as the cause.
LARGE_SHARE = 0.25


def worst_step(found: Filtered) -> tuple[int, float]:
    """Of repeats at one set of values: the step that loses or scatters them most, and its share."""
    if (lost := found.lost_at[found.lost_at >= 0]).size * 4 >= len(found.lost_at):
        losses = np.bincount(lost)
        return int(losses.argmax()), losses.max() / len(lost)
    kept = found.lost_at < 0
    # The second term stands in when there is only one repeat.
    variances = found.by_step[:, kept].var(axis=1) + (1 / found.ess[:, kept]).mean(axis=1) / 4
    return int(variances.argmax()), float(variances.max() / variances.sum())


def explain_collapse(particle_filter: ParticleFilter, found: Filtered, particles: int) -> str:
    step, share = worst_step(found)
    counts, ess = particle_filter.counts_of(step), found.ess[step].mean()
    left = "none" if not ess else "one or none" if ess < 1.5 else f"about {rounded(ess, 2)}"
    where = f"{counts}, which {left} of its {particles:,} particles could explain"
    if share < LARGE_SHARE:
        return f"No one row is to blame. The worst is {where}. {_advice(particle_filter, step)}"
    return f"It collapses at {where}. Check that row. {_advice(particle_filter, step)}"


def _advice(particle_filter: ParticleFilter, step: int) -> str:
    parts, own = particle_filter.member.model.parts, particle_filter.steps[step].observations
    distributions = [series.observation.distribution for series in own.series]
    if not all(distribution.formula for distribution in distributions):
        wider = "poisson(...) in place of exact(...)"
    elif not all(distribution.dispersion for distribution in distributions):
        wider = "negbin(mean, k)"
    else:
        wider = "a wider distribution"
    looser = "more [noise] or [drift]" if parts.noise or parts.drifts else "[noise] or [drift]"
    return f"It would help to give the counts more scatter, as with {wider}, or the rates {looser}."
