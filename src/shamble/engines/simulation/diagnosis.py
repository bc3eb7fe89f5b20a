"""Which flow made a run fail."""

import math

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, rounded
from shamble.engines.engine import RandomKeys
from shamble.engines.mechanics.schedule import scheduled_value
from shamble.engines.outputs.evaluator import OutputEvaluator
from shamble.engines.outputs.group_series import with_groups
from shamble.engines.status import Status, explain, tally
from shamble.model.expressions.expression import evaluate
from shamble.model.expressions.names import EVERYONE, TIME

HALVINGS = 30
# As shares of one event: how far beyond the last good state the rates are tried.
NUDGES = (0.0, 1e-9, 1e-5, 1e-2, 1.0)
RUNAWAY = 1e12


def report_failures(
    evaluator: OutputEvaluator, parameters: Floats, keys: RandomKeys | None, statuses: Integers
) -> None:
    """Refuse a batch in which every run failed, and mention one in which some did."""
    counts = tally(statuses)
    if not (failed := len(statuses) - counts[Status.OK]):
        return
    reason = f"{explain(counts)}.{blame(evaluator, parameters, keys, statuses)}"
    if not counts[Status.OK]:
        raise ShambleError(f"{evaluator.model.name} cannot be run: {reason}")
    note("failed-runs", f"{failed:,} of {len(statuses):,} runs failed and are left out: {reason}")


def blame(
    evaluator: OutputEvaluator, parameters: Floats, keys: RandomKeys | None, statuses: Integers
) -> str:
    """A sentence about the first run with a bad rate, or nothing."""
    runs = np.flatnonzero(np.isin(statuses, [Status.NOT_FINITE, Status.NEGATIVE_RATE]))
    if not runs.size:
        return ""
    model, one = evaluator.model, slice(runs[0], runs[0] + 1)
    state, good, bad = _last_good_state(evaluator, parameters[:, one], keys and keys.of(one))
    values = dict(zip(model.parts.constants, parameters[:, runs[0]].tolist(), strict=False)) | state
    at_failure = np.array([bad])
    for name in model.parts.scheduled:
        values[name] = scheduled_value(model, name, parameters[:, one], at_failure, False).item()
    flows, is_negative = model.parts.flows, statuses[runs[0]] == Status.NEGATIVE_RATE
    for nudge in NUDGES if state else ():
        for moved in ({}, *(flow.changes for flow in flows.values() if nudge)):
            trial = values | {name: max(0.0, state[name] + nudge * n) for name, n in moved.items()}
            trial[EVERYONE] = sum(trial[name] for name in model.compartments)
            trial[TIME] = bad + nudge * 1e-2 if nudge else good
            for name, flow in flows.items():
                if any(n < 0 and trial[source] == 0 for source, n in flow.changes.items()):
                    continue
                if fault := _fault(float(evaluate(flow.rate, trial)), is_negative):
                    return f" On day {rounded(good)}, the rate of the flow {quoted(name)} {fault}."
    return ""


def _fault(rate: float, is_negative: bool) -> str:
    if is_negative:
        return "goes below 0" if rate < 0 else ""
    return "is undefined" if math.isnan(rate) else "runs away" if abs(rate) > RUNAWAY else ""


def _last_good_state(
    evaluator: OutputEvaluator, parameters: Floats, keys: RandomKeys | None
) -> tuple[dict[str, float], float, float]:
    """With the times just before and just after the failure, by making the run again."""
    parts = evaluator.model.parts
    names = [*evaluator.model.compartments, *parts.changing]
    good, bad, state = 0.0, float(evaluator.times[-1]), {}
    for halving in range(HALVINGS // (3 if evaluator.solver.kind.is_slow else 1)):
        time = (good + bad) / 2 if halving else 0.0
        run = evaluator.engine.run(parameters, np.array([time]), keys)
        if run.status[0] == Status.OK:
            series = with_groups(run.series, parts.groups)
            good, state = time, {name: float(series[name][0, 0]) for name in names}
        elif halving:
            bad = time
        else:  # it fails before anything has happened
            values = dict(zip(parts.constants, parameters[:, 0], strict=False))
            state = {name: float(evaluate(start, values)) for name, start in parts.starts.items()}
            return state, 0.0, 0.0
    return state, good, bad
