"""Equations let a wave grow back from a sliver of a person, where a real one would have ended."""

from collections.abc import Iterator, Mapping

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, Diagnostic
from shamble.common.words import rounded
from shamble.engines.solver import Solver
from shamble.model.checking.roles import carriers
from shamble.model.expressions.expression import evaluate
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.model import Model
from shamble.model.parts import Parts

# A model with no more than this many people counts in shares of the population.
SHARES = 1.5
# With several runs, it is worth saying if this share of them do it.
NOTABLE_SHARE = 0.1
# That share is then known to a point.
RUNS_CHECKED = 1000
REVIVAL = "revival"


def revivals(
    model: Model, solver: Solver, series: Mapping[str, Floats], times: Floats
) -> Iterator[Diagnostic]:
    """The series are by (time, run)."""
    parts = model.parts
    if solver.is_random or not parts.roles.infectious or _has_imports(parts):
        return
    series = {name: series[name][:, :RUNS_CHECKED] for name in parts.starts}
    infected = np.sum([series[name] for name in carriers(parts)], axis=0)
    before = np.maximum.accumulate(infected)
    after = np.maximum.accumulate(infected[::-1])[::-1]
    has_people = np.sum([series[name][0] for name in parts.starts], axis=0) > SHARES
    is_dip = np.minimum(before, after) >= np.maximum(1, 2 * infected)
    is_trough = (infected > 0) & (infected < 1) & is_dip & has_people
    if (runs := np.flatnonzero(is_trough.any(axis=0))).size < NOTABLE_SHARE * infected.shape[1]:
        return
    depths = np.where(is_trough, infected, np.inf)[:, runs]
    typical = depths[:, np.argsort(depths.min(axis=0))[len(runs) // 2]]
    share = len(runs) / infected.shape[1]
    which = f"In {share:.0%} of the runs, a" if infected.shape[1] > 1 else "A"
    yield Diagnostic(
        REVIVAL,
        f"{which} wave came back from less than one person: {rounded(typical.min(), 2)} were "
        f"infected on day {times[typical.argmin()]:g}. A real outbreak would probably have ended "
        "there.",
        Advice("Try {}, or add a flow of imported cases.", "--engine exact"),
    )


def _has_imports(parts: Parts) -> bool:
    """Whether cases arise when nobody is infected."""
    nobody = dict.fromkeys(carriers(parts), 0.0)
    values = parts.nominal() | dict.fromkeys((*parts.starts, EVERYONE, TIME), 1.0) | nobody
    return any(evaluate(parts.flows[name].rate, values) > 0 for name in parts.infections)
