"""Adapting the transport, the metric and the step, in windows that end once nothing changes."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.inference.hmc.chains import Chains, Positions, Transition
from shamble.inference.hmc.metric import Metric, learn_metric
from shamble.inference.hmc.step_length import NEGLIGIBLE_ERROR, Refinement
from shamble.inference.hmc.transport import Transport
from shamble.inference.likelihood.problem import Problem
from shamble.inference.sampler import State

WINDOWS = (12, 16, 24, 32)
MOST_WINDOWS, LAST_WINDOW = 12, 16
# The chains have settled once no unknown's mean moves by more than this many of its sds from one
# window to the next, nor its sd by more than this factor.
SETTLED_SHIFT, SETTLED_STRETCH = 0.6, 1.6
TARGET_ACCEPTANCE = 0.85
# A quarter turn of a standard normal's orbit makes a draw independent of the last. A little more
# allows for the directions that the metric has taken to be narrower than they are.
DURATION = 1.25 * math.pi / 2
MOST_STEPS, MOST_STEPS_AT_FIRST = 500, 24
# The curvature is averaged over this many points divided by the unknowns, and at most over 16.
CURVATURE_EFFORT, MOST_CURVATURES = 1500, 16
POINTS_CHECKED = 128
GOLDEN = (math.sqrt(5) - 1) / 2


class Tuned(NamedTuple):
    chains: Chains
    here: Positions
    step: float
    iterations: int
    has_settled: bool
    longest_step: float = 1.0

    def move(
        self, iteration: int, random: np.random.Generator, most: int = MOST_STEPS, reach: float = 1
    ) -> tuple[Positions, Transition]:
        jitter = 0.5 + iteration * GOLDEN % 1
        steps = int(np.clip(round(jitter * reach * DURATION / self.step), 1, most))
        return self.chains.move(self.here, self.step, steps, random)


def warm_up(
    problem: Problem, refinement: Refinement, optimum: Floats, count: int, seed: int
) -> Generator[State, None, Tuned]:
    coordinates, random = refinement.coordinates, stream(seed, "hmc warm-up")
    posterior = refinement.for_searching(optimum[:, None])
    transport = Transport(problem, coordinates, posterior, optimum, optimum[:, None])
    chains = Chains(
        problem, coordinates, posterior, transport, Metric(0 * optimum, transport.spreads), False
    )
    tuned = Tuned(chains, _scattered(chains, count, random), 0.3, 0, False)
    earlier = None
    for window in range(MOST_WINDOWS):
        length = WINDOWS[min(window, len(WINDOWS) - 1)]
        tuned, path = yield from _adapt_step(tuned, length, MOST_STEPS_AT_FIRST * 2**window, random)
        has_settled = earlier is not None and _agree(earlier, path)
        tuned = _adapt_shape(tuned, refinement, path, random)._replace(has_settled=has_settled)
        earlier = path
        if has_settled and window >= len(WINDOWS) - 1:
            break
    tuned, _ = yield from _adapt_step(tuned, LAST_WINDOW, MOST_STEPS, random)
    return tuned


def with_shorter_steps(
    tuned: Tuned, refinement: Refinement, seed: int
) -> Generator[State, None, Tuned]:
    """For trajectories that diverge. These reach further into the tails, so all is learnt again."""
    random = stream(seed, "hmc warm-up", tuned.iterations)
    tuned = tuned._replace(step=tuned.step / 2, longest_step=tuned.step / 2)
    tuned, path = yield from _adapt_step(tuned, WINDOWS[-1], MOST_STEPS, random)
    tuned = _adapt_shape(tuned, refinement, path, random)
    tuned, _ = yield from _adapt_step(tuned, LAST_WINDOW, MOST_STEPS, random)
    return tuned


def _scattered(chains: Chains, count: int, random: np.random.Generator) -> Positions:
    """About the optimum, and nearer to it where the posterior falls off faster than it should."""
    size = chains.density.size
    positions = random.standard_normal((size, count))
    peak = chains.at(np.zeros((size, 1))).log_density[0]
    if peak == -np.inf:
        raise ShambleError(
            "hmc could not find a point at which to start: the equations may be too stiff for it.",
            Advice("Use {}.", "--method smc"),
        )
    for _ in range(30):
        here = chains.at(positions)
        if not (is_far := here.log_density < peak - 2 * size - 20).any():
            break
        positions = positions * np.where(is_far, 0.5, 1)
    return here


def _adapt_step(
    tuned: Tuned, length: int, most: int, random: np.random.Generator
) -> Generator[State, None, tuple[Tuned, Floats]]:
    """Also return the window's points, by (unknown, chain, iteration), without its first third."""
    path, steps, moved = [], [], np.zeros(len(tuned.here.log_density))
    for iteration in range(length):
        here, transition = tuned.move(tuned.iterations, random, min(most, MOST_STEPS))
        learning_rate = 2.5 / (1 + iteration) ** 0.5
        step = tuned.step * math.exp(learning_rate * (_acceptance(transition) - TARGET_ACCEPTANCE))
        tuned = tuned._replace(
            here=here, step=min(step, tuned.longest_step), iterations=tuned.iterations + 1
        )
        if iteration >= length // 3:
            path.append(here.points)
            steps.append(tuned.step)
            moved += transition.acceptance_rate
        yield State(0.05 + 0.45 * tuned.iterations / (tuned.iterations + 40), "warming up")
    good = _sound_chains(tuned.here, moved)
    chains = np.arange(len(moved))
    picks = np.where(np.isin(chains, good), chains, random.choice(good, len(moved)))
    here = Positions._make(values[..., picks] for values in tuned.here)
    usual_step = float(np.exp(np.log(steps).mean()))
    return tuned._replace(here=here, step=usual_step), np.stack(path, axis=2)[:, good]


def _acceptance(transition: Transition) -> float:
    """Of the integrator. A few trajectories that hit a wall would do so whatever their steps."""
    chances = np.exp(-np.maximum(transition.energy_error, 0))
    is_finite = np.isfinite(transition.energy_error)
    return float(chances[is_finite].mean() if is_finite.mean() > 0.5 else chances.mean())


def _sound_chains(here: Positions, moved: Floats) -> Integers:
    """Those that are neither stuck nor far below the rest."""
    heights = here.log_density + here.correction
    is_sound = (moved >= np.median(moved) / 10) & (
        heights >= np.median(heights) - 12 - 4 * len(here.points) ** 0.5
    )
    return np.flatnonzero(is_sound) if is_sound.any() else np.arange(len(moved))


def _agree(earlier: Floats, later: Floats) -> bool:
    sds = [path.std(axis=(1, 2)) + 1e-300 for path in (earlier, later)]
    shifts = np.abs(earlier.mean(axis=(1, 2)) - later.mean(axis=(1, 2))) / sds[1]
    return bool(
        shifts.max() < SETTLED_SHIFT
        and np.abs(np.log(sds[0] / sds[1])).max() < math.log(SETTLED_STRETCH)
    )


def _adapt_shape(
    tuned: Tuned, refinement: Refinement, path: Floats, random: np.random.Generator
) -> Tuned:
    problem = refinement.problem
    coordinates = refinement.coordinates
    points = path.reshape(len(path), -1)
    posterior, error = refinement.for_sampling(
        points[:, random.choice(points.shape[1], POINTS_CHECKED)]
    )
    averaged = int(np.clip(CURVATURE_EFFORT // len(points), 1, MOST_CURVATURES))
    centre = points.mean(axis=1)
    around = (
        points[:, random.choice(points.shape[1], averaged)] if averaged > 1 else centre[:, None]
    )
    transport = Transport(problem, coordinates, posterior, centre, around)
    plain = Chains(
        problem, coordinates, posterior, transport, Metric(0 * centre, np.ones(len(centre))), False
    )
    metric = learn_metric(transport.from_points(points), transport.spreads, plain.gradient)
    chains = Chains(problem, coordinates, posterior, transport, metric, error > NEGLIGIBLE_ERROR)
    return tuned._replace(chains=chains, here=chains.at_points(tuned.here.points))
