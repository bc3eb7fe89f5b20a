"""The headlines of a simulation: R0, the peak, and the final size."""

from collections.abc import Iterator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.words import listed, rounded
from shamble.engines.simulation.result import Simulation
from shamble.model.model import Model
from shamble.model.reproduction import RT
from shamble.model.sources.labels import as_noun, compartment_names
from shamble.present.text.pieces import Answer, people

# An outbreak is still going if the last tenth of the run has this share of its cases.
STILL_GOING = 0.01


def run_figures(model: Model, runs: Simulation) -> Iterator[Answer]:
    """Of several runs: the median, with the range."""
    roles, series = model.parts.roles, runs.series
    if RT in series and np.isfinite(first := np.nanmedian(series[RT][:, 0])):
        way = "hold level" if abs(first - 1) < 0.01 else "grow" if first > 1 else "shrink"
        what = "R0: how many others each case infects at the start"
        yield Answer(rounded(first, 3), what, f"So at first it tends to {way}.")
    elif roles.cases:
        why = "It needs cases who mix freely and, in the end, stop infecting for good."
        yield Answer("no R0", "for this model", why)
    if roles.infectious:
        infectious = np.nan_to_num(np.sum([series[name] for name in roles.infectious], axis=0))
        day = np.median(runs.days[infectious.argmax(axis=1)])
        names = compartment_names(model)
        who = as_noun(roles.infectious[0], names[roles.infectious[0]])
        who = who if len(roles.infectious) == 1 else f"people in {listed(roles.infectious)}"
        end = "It is still rising at the end." if day == runs.days[-1] else ""
        yield _spread(infectious.max(axis=1), f"the peak of {who}, on day {rounded(day, 2)}", end)
    if "cases" in series and "cases" not in model.parts.scope.meanings:
        cases = np.nan_to_num(series["cases"][:, 1:])
        everyone = np.nanmedian(np.sum([series[name][:, 0] for name in model.compartments], axis=0))
        share = np.median(cases.sum(axis=1)) / everyone if everyone else np.inf
        detail = f"That is {share:.0%} of everyone." if 0.005 < share <= 1 else ""
        is_going = cases[:, -(cases.shape[1] // 10) :].sum() > STILL_GOING * cases.sum()
        what = f"cases by day {runs.days[-1]:g}, and it is not over" if is_going else "cases in all"
        yield _spread(cases.sum(axis=1), what, detail)


def _spread(values: Floats, what: str, detail: str) -> Answer:
    low, median, high = map(people, np.quantile(values, [0.025, 0.5, 0.975]))
    spread = f" 95% of the runs give {low} to {high}." if low != high else ""
    return Answer(median, what, (detail + spread).strip())
