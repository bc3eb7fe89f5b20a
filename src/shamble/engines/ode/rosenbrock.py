"""One step of Rodas, an L-stable Rosenbrock method of order 4, on a single lane.

From Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import call, inline, subroutine
from shamble.engines.mechanics.time_switches import just_after, just_before
from shamble.engines.ode.rows import TINY
from shamble.engines.ode.tsitouras import FAILED_ERROR, LEAP, NOISE, STEADY

STAGES = 6
GAMMA = 0.25
# The square root of the rounding error, which is best for a finite difference.
NUDGE = 1.5e-8
NODES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
TIME_WEIGHTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
_A5 = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
A = np.array([
    [0, 0, 0, 0, 0],
    [1.544, 0, 0, 0, 0],
    [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
    [*_A5, 0],
    [*_A5, 1],
])  # fmt: skip
C = np.array([
    [0, 0, 0, 0, 0],
    [-5.6688, 0, 0, 0, 0],
    [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
])  # fmt: skip


class OdeSystem(NamedTuple):
    """A routine that finds `derivative` from `state` and `clock`, all on `memory`."""

    routine: int
    memory: Floats
    state: Floats
    clock: Floats
    derivative: Floats
    floor: Floats
    rounding: Floats


class RosenbrockWorkspace(NamedTuple):
    start: Floats
    scale: Floats
    """The linear system is solved in these units, or large slots would swamp tiny ones."""
    derivative: Floats
    time_derivative: Floats
    jacobian: Floats
    matrix: Floats
    pivots: Integers
    stages: Floats


def new_workspace(slots: int) -> RosenbrockWorkspace:
    vectors, matrices = np.zeros((4, slots)), np.zeros((2, slots, slots))
    pivots, stages = np.zeros(slots, np.int64), np.zeros((STAGES, slots))
    return RosenbrockWorkspace._make([*vectors, *matrices, pivots, stages])


@inline
def _find_derivative(system: OdeSystem, lane: int, time: float) -> None:
    system.clock[0, lane] = time
    call(system.routine, system.memory, lane)


@subroutine
def linearise(
    system: OdeSystem,
    work: RosenbrockWorkspace,
    lane: int,
    now: float,
    step: float,
    rtol: float,
    atol: float,
) -> None:
    """The derivative, and by finite differences its change with each slot and with time."""
    state, slots, now = system.state, len(system.state), just_after(now)
    _find_derivative(system, lane, now)
    for slot in range(slots):
        work.start[slot], work.derivative[slot] = state[slot, lane], system.derivative[slot, lane]
    for column in range(slots):
        value = work.start[column]
        work.scale[column] = abs(value) + (system.floor[column, lane] if value else atol) / rtol
        state[column, lane] += NUDGE * work.scale[column]
        _find_derivative(system, lane, now)
        per_nudge, state[column, lane] = 1 / (state[column, lane] - value), value
        for slot in range(slots):
            rise = system.derivative[slot, lane] - work.derivative[slot]
            work.jacobian[slot, column] = rise * per_nudge
    later = now + max(1e-6 * step, 1e-15 * now)
    _find_derivative(system, lane, later)
    for slot in range(slots):
        rise = system.derivative[slot, lane] - work.derivative[slot]
        work.time_derivative[slot] = rise / (later - now)


@subroutine
def try_step(
    system: OdeSystem,
    work: RosenbrockWorkspace,
    lane: int,
    now: float,
    end: float,
    rtol: float,
    atol: float,
) -> float:
    """Step from where `linearise` was called, and return the error against the tolerance."""
    state, slots, stages, step = system.state, len(system.state), work.stages, end - now
    scale = work.scale
    for row in range(slots):
        for column in range(slots):
            work.matrix[row, column] = -work.jacobian[row, column] * scale[column] / scale[row]
        work.matrix[row, row] += 1 / (GAMMA * step)
    _lu_factor(work.matrix, work.pivots)
    for stage in range(STAGES):
        for slot in range(slots):
            value, coupling = work.start[slot], 0.0
            for earlier in range(stage):
                value += A[stage, earlier] * stages[earlier, slot]
                coupling += C[stage, earlier] * stages[earlier, slot]
            state[slot, lane] = value
            stages[stage, slot] = (
                coupling * (1 / step) + step * TIME_WEIGHTS[stage] * work.time_derivative[slot]
            )
        _find_derivative(system, lane, min(just_after(now) + NODES[stage] * step, just_before(end)))
        for slot in range(slots):
            stages[stage, slot] += system.derivative[slot, lane]
            stages[stage, slot] /= scale[slot]
        _lu_solve(work.matrix, work.pivots, stages[stage])
        for slot in range(slots):
            stages[stage, slot] *= scale[slot]
    error = 0.0
    for slot in range(slots):
        state[slot, lane] += stages[-1, slot]
        size = max(abs(work.start[slot]), abs(state[slot, lane]))
        absolute = _floor(system, work, lane, slot, atol) + step * system.rounding[slot, lane]
        ratio = abs(stages[-1, slot]) / (absolute + rtol * size)
        error = max(error, ratio if ratio < FAILED_ERROR else FAILED_ERROR)
    return error


@inline
def _floor(
    system: OdeSystem, work: RosenbrockWorkspace, lane: int, slot: int, atol: float
) -> float:
    """As in the explicit step."""
    leaps = abs(system.state[slot, lane]) >= LEAP * abs(work.start[slot])
    return atol if leaps else system.floor[slot, lane]


@inline
def finish_step(
    system: OdeSystem, work: RosenbrockWorkspace, lane: int, is_kept: bool, atol: float
) -> None:
    for slot in range(len(system.state)):
        value = system.state[slot, lane] if is_kept else work.start[slot]
        if is_kept:
            has_filled = abs(value) < STEADY * abs(work.start[slot])
            floor = TINY if has_filled else _floor(system, work, lane, slot, atol)
            system.floor[slot, lane] = floor
        system.state[slot, lane] = 0.0 if -NOISE * atol < value < NOISE * TINY else value


@inline
def _lu_factor(matrix: Floats, pivots: Integers) -> None:
    """LU in place, with partial pivoting. The diagonal is left as its reciprocal."""
    size = len(pivots)
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        pivots[column] = best
        for other in range(size if best != column else 0):
            matrix[column, other], matrix[best, other] = matrix[best, other], matrix[column, other]
        matrix[column, column] = 1 / matrix[column, column]
        for row in range(column + 1, size):
            factor = matrix[row, column] = matrix[row, column] * matrix[column, column]
            for other in range(column + 1, size if factor != 0 else 0):
                matrix[row, other] -= factor * matrix[column, other]


@inline
def _lu_solve(factors: Floats, pivots: Integers, values: Floats) -> None:
    size = len(pivots)
    for row in range(size):
        value, values[pivots[row]] = values[pivots[row]], values[row]
        for column in range(row):
            value -= factors[row, column] * values[column]
        values[row] = value
    for row in range(size - 1, -1, -1):
        value = values[row]
        for column in range(row + 1, size):
            value -= factors[row, column] * values[column]
        values[row] = value * factors[row, row]
