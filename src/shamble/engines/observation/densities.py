"""The log density of one count in very many runs, in vector code."""

import numpy as np

from shamble.common.arrays import Flags, Floats
from shamble.compile.codegen import MachineCode
from shamble.compile.formulas import Formulas, compiled_once
from shamble.compile.jit import call, kernel
from shamble.compile.memory import FIRST_LANE, LANES_IN_USE, MemoryLayout
from shamble.engines.observation.predictions import Prediction
from shamble.model.probability.observations import DISTRIBUTIONS

AT_ONCE = 264
DENSITY, SEEN, FIRST_ARGUMENT = range(3)


@compiled_once
def _code(family: str) -> MachineCode:
    distribution = DISTRIBUTIONS[family]
    layout = MemoryLayout({"rows": ["density", "seen", *distribution.arguments]}, lanes=AT_ONCE)
    routine = Formulas({"density": distribution.log_density}).routine("density")
    return MachineCode({"density": routine}, layout)


def add_log_density(prediction: Prediction, totals: Floats) -> None:
    """For a series of one count. It adds -inf where that cannot happen."""
    distribution = prediction.distribution
    if not distribution.formula:
        totals += prediction.log_density()[0]
        return
    code = _code(prediction.series.observation.family)
    memory = np.empty((code.layout.length, AT_ONCE))
    memory[SEEN], memory[code.layout.rows[LANES_IN_USE]] = prediction.series.counts[0], AT_ONCE
    arguments = np.empty((len(prediction.arguments), len(totals)))
    for row, values in zip(arguments, prediction.arguments, strict=True):
        row[:] = values
    _add(code.addresses["density"], memory, arguments, distribution.allows(*arguments), totals)


@kernel
def _add(
    routine: int, memory: Floats, arguments: Floats, is_allowed: Flags, totals: Floats
) -> None:
    for first in range(0, len(totals), AT_ONCE):
        own, allowed = totals[first : first + AT_ONCE], is_allowed[first:]
        for row in range(len(arguments)):
            values = arguments[row, first:]
            for lane in range(len(own)):
                memory[FIRST_ARGUMENT + row, lane] = values[lane]
        call(routine, memory, FIRST_LANE)
        for lane in range(len(own)):
            density = memory[DENSITY, lane]
            own[lane] += density if allowed[lane] & (density < np.inf) else -np.inf
