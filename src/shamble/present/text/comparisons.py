"""Comparisons in sentences and tables."""

import math

from shamble.common.words import rounded
from shamble.decide.compare import Comparison, strength
from shamble.inference.results.fit import Fit
from shamble.present.text.pieces import Answer, Grid, percent

PRIORS_MATTER = (
    "The result depends on the priors' widths. Making one prior ten times wider than it need be "
    "divides that model's evidence by ten, though its fit is no worse."
)
SCALE = "A Bayes factor of 1 to 3 is slight, up to 10 substantial, to 100 strong, then decisive."


def _factor(log_factor: float) -> str:
    return "over a million" if log_factor > math.log(1e6) else rounded(math.exp(log_factor))


def favourite(comparison: Comparison) -> str:
    ranked = comparison.table["log_evidence"].sort_values(ascending=False)
    gap = ranked.iloc[0] - ranked.iloc[1]
    return (
        f"The counts favour {ranked.index[0]} over {ranked.index[1]} by a Bayes factor of "
        f"{_factor(gap)}, which is {strength(gap)}."
    )


def by_probability(comparison: Comparison) -> list[tuple[str, float, Fit]]:
    table = comparison.table
    rows = zip(table.index, table["probability"], comparison.fits, strict=True)
    return sorted(rows, key=lambda row: -row[1])


def model_answers(comparison: Comparison) -> list[Answer]:
    return [
        Answer(percent(probability), f"the probability of {name}", fit.model.about)
        for name, probability, fit in by_probability(comparison)[:4]
    ]


def evidence_grid(comparison: Comparison) -> Grid:
    best, rows = comparison.table["log_evidence"].max(), []
    for name, (evidence, error, probability) in comparison.table.iterrows():
        shown = "no run came close"
        if math.isfinite(evidence):
            shown = f"{evidence:.2f} ± {max(error, 0.01):.2f}"
        gap = best - evidence
        against = f"{_factor(gap)} ({strength(gap)})" if evidence < best else "–"
        rows.append([name, shown, against, percent(probability)])
    return Grid(["model", "log evidence", "Bayes factor against", "probability"], rows)


def small_print(comparison: Comparison) -> list[str]:
    if comparison.tolerance is None:
        return [SCALE, PRIORS_MATTER]
    by_abc = (
        "By ABC, the evidence is the chance that a run lands within the shared tolerance "
        f"{rounded(comparison.tolerance)} of the data. It depends on that, and on the summaries."
    )
    return [by_abc, SCALE, PRIORS_MATTER]
