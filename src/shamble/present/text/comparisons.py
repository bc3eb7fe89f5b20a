"""Comparisons in sentences and tables."""

import math

from shamble.common.words import rounded
from shamble.decide.compare import Comparison, strength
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


def model_answers(comparison: Comparison) -> list[Answer]:
    rows = zip(comparison.table["probability"].items(), comparison.fits, strict=True)
    ranked = sorted(rows, key=lambda row: -row[0][1])[:4]
    return [
        Answer(percent(p), f"the probability of {name}", fit.model.about)
        for (name, p), fit in ranked
    ]


def evidence_grid(comparison: Comparison) -> Grid:
    best, rows = comparison.table["log_evidence"].max(), []
    for name, (evidence, error, probability) in comparison.table.iterrows():
        shown = (
            f"{evidence:.2f} ± {max(error, 0.01):.2f}"
            if math.isfinite(evidence)
            else "no run came close"
        )
        against = (
            f"{_factor(best - evidence)} ({strength(best - evidence)})" if evidence < best else "–"
        )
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
