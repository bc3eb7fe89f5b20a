"""Batched solves of the boarding school, against diffrax under jit and vmap.

Each side gets the loosest tolerance at which its worst relative error is within ERROR, and diffrax
gets its best solver and batch size.
"""

import diffrax
import jax
import numpy as np

from benchmarks.common import DAYS, SCHOOL, best_times, by_odeint, posterior_like, report
from shamble.engines.engine import parameter_batch
from shamble.engines.table import choose_solver, make_engine

jax.config.update("jax_enable_x64", True)
ERROR = 2e-6
TOLERANCES = np.geomspace(1e-5, 1e-8, 25)
RUNS = 4096

draws = posterior_like(RUNS)
pairs = np.column_stack([*draws.values()])
truth = np.array([by_odeint(*pair, tolerance=1e-12) for pair in pairs[:64]])


def ours(tolerance):
    engine = make_engine(SCHOOL, choose_solver(SCHOOL, rtol=tolerance))
    parameters = parameter_batch(SCHOOL, draws, RUNS, today=0)
    return lambda: engine.run(parameters, DAYS[1:]).series


def slope(_, state, rates):
    infections, recoveries = rates[0] * state[0] * state[1] / state.sum(), rates[1] * state[1]
    return jax.numpy.stack([-infections, infections - recoveries, recoveries])


def compile_diffrax(solver):
    def solve(rates, tolerance):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(slope),
            solver,
            0.0,
            14.0,
            0.1,
            jax.numpy.array([762.0, 1, 0]),
            rates,
            saveat=diffrax.SaveAt(ts=DAYS[1:]),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance),
        ).ys

    return jax.jit(jax.vmap(solve, in_axes=(0, None)))


def loosest(solve):
    return next(each for each in TOLERANCES if np.abs(solve(each) / truth - 1).max() <= ERROR)


def theirs(solve, tolerance, size):
    batches = [jax.numpy.asarray(batch) for batch in pairs.reshape(-1, size, 2)]
    return lambda: [solve(batch, tolerance).block_until_ready() for batch in batches]


rivals = [
    ours(loosest(lambda tolerance: np.array([*ours(tolerance)().values()]).T[:64])),
    ours(1e-6),
]
for solver in (diffrax.Tsit5(), diffrax.Dopri5()):
    solve = compile_diffrax(solver)
    tolerance = loosest(lambda tolerance, solve=solve: np.asarray(solve(pairs[:64], tolerance)))
    rivals += [theirs(solve, tolerance, size) for size in (64, 256, 1024)]
own, by_default, *peers = (seconds / RUNS * 1e6 for seconds in best_times(*rivals, rounds=20))
report("shamble at its default tolerance, µs a run", by_default)
report("shamble, µs a run", own)
report("diffrax, µs a run", min(peers))
report("times faster than diffrax", min(peers) / own, target=10)
