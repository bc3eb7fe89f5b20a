"""A chain in each lane, all taking the same number of leapfrog steps.

As in Hoffman, Radul and Sountsov, "An adaptive-MCMC scheme for setting trajectory lengths in
Hamiltonian Monte Carlo" (2021), that number is jittered from one iteration to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.compile.jit import kernel
from shamble.compile.tape import Rows, Sweeps, find_gradient, run_sweep
from shamble.compile.tape_code import TAPE_LANES
from shamble.engines.status import OK
from shamble.inference.hmc.coordinates import Coordinates
from shamble.inference.hmc.density import TapedDensity, TapedPosterior
from shamble.inference.hmc.metric import Metric
from shamble.inference.hmc.transport import Transport
from shamble.inference.likelihood.problem import Problem
from shamble.inference.particles import metropolis_accepts
from shamble.runtime.batches import run_in_chunks
from shamble.runtime.cluster import staying_local

# Stan's threshold: no sound trajectory gains this much energy.
DIVERGENT = 1000.0
# Each lane's step is shortened by e to the power of an exponential variate of this mean, so that a
# chain in a narrow place sometimes gets a step that suits it.
SHORTENING = 0.2
# Below this many rows times steps, handing a block to a thread costs more than it saves.
WORTH_A_THREAD = 10_000


@kernel
def _leapfrog(
    sweeps: Sweeps, values: Floats, adjoints: Floats, momenta: Floats, lengths: Floats, steps: int
) -> None:
    first = sweeps.first_unknown
    for step in range(steps + 1):
        find_gradient(sweeps, values, adjoints)
        kick, drift = 0.5 if step in (0, steps) else 1.0, 1.0 if step < steps else 0.0
        for row in range(len(momenta)):
            for lane in range(TAPE_LANES):
                momenta[row, lane] += kick * lengths[lane] * adjoints[first + row, lane]
                values[first + row, lane] += drift * lengths[lane] * momenta[row, lane]
    run_sweep(sweeps.terms, sweeps.operands, values, adjoints)


class Positions(NamedTuple):
    """By chain, on the last axis."""

    positions: Floats
    points: Floats
    log_density: Floats
    """The tape's, over positions."""
    correction: Floats
    """What must be added to make that exact, if it is needed."""


class Transition(NamedTuple):
    """What happened to each chain, under ArviZ's names."""

    acceptance_rate: Floats
    energy_error: Floats
    diverging: Floats
    energy: Floats
    lp: Floats
    step_size: Floats
    n_steps: Floats


class Chains:
    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        posterior: TapedPosterior,
        transport: Transport,
        metric: Metric,
        is_corrected: bool,
    ) -> None:
        """If `is_corrected`, the tape only proposes, and the engine's own likelihood decides."""
        self.problem, self.coordinates, self.posterior = problem, coordinates, posterior
        self.transport, self.metric, self.is_corrected = transport, metric, is_corrected
        terms: list[Rows] = [posterior.sweeps.target]
        tape = posterior.tape.preceded_by(
            lambda tape: transport.on_tape(tape, metric.on_tape(tape, terms), terms)
        )
        self.density = TapedDensity(tape, terms)
        totals = [posterior.likelihood, posterior.smooth_likelihood, self.density.sweeps.target]
        self._rows = np.append(posterior.tape.unknowns, totals)

    def at_points(self, points: Floats) -> Positions:
        return self.at(self.metric.positions(self.transport.from_points(points)))

    def at(self, positions: Floats) -> Positions:
        self._pay(positions.shape[1])
        return self._positions(positions, self.density.values(positions, self._rows))

    def gradient(self, positions: Floats) -> Floats:
        self._pay(positions.shape[1])
        return self.density.gradient(positions)

    def _pay(self, runs: int) -> None:
        self.problem.budget.afford(runs)
        self.problem.budget.spend(np.full(runs, OK))

    def _positions(self, positions: Floats, found: Floats) -> Positions:
        points, (likelihood, smooth_likelihood, density) = found[:-3], found[-3:]
        is_sound = np.isfinite(density)
        true = np.nan_to_num(likelihood[is_sound], nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        if self.is_corrected and is_sound.any():
            true = self.problem.log_likelihood(self.coordinates.to_draws(points[:, is_sound]))
        correction = np.zeros(len(density))
        correction[is_sound] = true - smooth_likelihood[is_sound]
        return Positions(positions, points, np.where(is_sound, density, -np.inf), correction)

    def move(
        self, here: Positions, length: float, steps: int, random: Generator
    ) -> tuple[Positions, Transition]:
        count = len(here.log_density)
        momenta = random.standard_normal(here.positions.shape)
        lengths = length * np.exp(-random.exponential(SHORTENING, count))
        positions, found, kinetic = self._integrate(here.positions, momenta, lengths, steps)
        there = self._positions(positions, found)
        energy = np.square(momenta).sum(axis=0) / 2 - here.log_density
        with np.errstate(all="ignore"):
            error = np.nan_to_num(
                kinetic - there.log_density - energy, nan=np.inf, posinf=np.inf, neginf=-np.inf
            )
            log_ratio = np.nan_to_num(there.correction - here.correction - error, nan=-np.inf)
        accepted = metropolis_accepts(log_ratio, random)
        here = Positions._make(
            np.where(accepted, new, old) for old, new in zip(here, there, strict=True)
        )
        return here, Transition(
            acceptance_rate=np.exp(np.minimum(log_ratio, 0)),
            energy_error=error,
            diverging=(error > DIVERGENT).astype(float),
            energy=energy + np.where(accepted, error, 0),
            lp=here.log_density + here.correction,
            step_size=lengths,
            n_steps=np.full(count, float(steps)),
        )

    def _integrate(
        self, positions: Floats, momenta: Floats, lengths: Floats, steps: int
    ) -> list[Floats]:
        density, count = self.density, len(lengths)

        def work(part: slice) -> list[Floats]:
            lanes = np.arange(TAPE_LANES) % (part.stop - part.start) + part.start
            (values, adjoints), own = density.memory, np.ascontiguousarray(momenta[:, lanes])
            values[density.unknowns] = positions[:, lanes]
            _leapfrog(density.sweeps, values, adjoints, own, lengths[lanes], steps)
            with np.errstate(all="ignore"):
                found = values[density.unknowns], values[self._rows], np.square(own).sum(axis=0) / 2
            return [values[..., : part.stop - part.start] for values in found]

        self._pay(count * (steps + 1))
        into = [np.empty(positions.shape), np.empty((len(self._rows), count)), np.empty(count)]
        is_long = len(density.tape.is_active) * steps > WORTH_A_THREAD
        threads = self.problem.first.threads if is_long else 1
        poll, key = self.problem.budget.watch_the_clock, positions + lengths * momenta * steps
        with staying_local():
            run_in_chunks(work, into, TAPE_LANES, threads, poll, draws=key)
        return into
