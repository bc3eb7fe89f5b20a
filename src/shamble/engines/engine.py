"""What every engine offers: a batch of parameters in, trajectories out."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.errors import ShambleError
from shamble.common.streams import seed_for, stream
from shamble.engines.mechanics.schedule import first_path_row, own_values, path_rows, weekday_rows
from shamble.model.expressions.names import DRIFT, NEW, WEEKDAY
from shamble.model.model import Model
from shamble.model.probability.blocks import (
    DriftPath,
    dependent_parameters,
    weekday_effects,
    weekday_factors,
)

MAX_LEVELS = 200_000_000  # 1.6 GB


class Guidance(NamedTuple):
    """How runs are to be led to some exact counts, at the end of a stretch.

    Each target is a sum of events. It has a pivot, which is a reaction that no other target counts.
    """

    reactions: Keys
    """The tags of those that the targets count."""
    effects: Floats
    """(target, reaction): what one event adds. For a pivot it is 1."""
    pivots: Integers
    needed: Floats
    """(target, run). A run with NaN is not guided."""
    log_ratios: Floats = np.empty(0)
    """In a replay, what each run's must be, if it is still the same run."""

    def of(self, runs: slice | Integers) -> "Guidance":
        return self._replace(needed=self.needed[:, runs], log_ratios=self.log_ratios[runs])


class RandomKeys(NamedTuple):
    """Which random stream each run follows. It changes streams at each of the `breaks`."""

    keys: Keys
    """(stretch, run)"""
    breaks: tuple[float, ...] = ()
    guidance: Mapping[int, Guidance] = {}
    """For some stretches."""

    def of(self, runs: slice | Integers) -> "RandomKeys":
        guidance = {stretch: guide.of(runs) for stretch, guide in self.guidance.items()}
        return RandomKeys(self.keys[:, runs], self.breaks, guidance)

    def beside(self, other: "RandomKeys") -> "RandomKeys":
        """These runs and then those, which have the same stretches."""
        guidance = {
            stretch: guide._replace(
                needed=np.hstack([guide.needed, other.guidance[stretch].needed]),
                log_ratios=np.append(guide.log_ratios, other.guidance[stretch].log_ratios),
            )
            for stretch, guide in self.guidance.items()
        }
        return RandomKeys(np.hstack([self.keys, other.keys]), self.breaks, guidance)


def new_random_keys(random: Generator, runs: int) -> RandomKeys:
    first = random.integers(2**63, dtype=np.uint64)
    return RandomKeys(first + np.arange(runs, dtype=np.uint64)[None])


class Trajectories(NamedTuple):
    series: Mapping[str, Floats]
    """(time, run) arrays: each compartment, each parameter that interventions change, and each
    counted flow's events since the time before. A run that failed is NaN throughout."""
    status: Integers
    events: int = 0
    """Roughly how much work the batch took a random engine."""

    def as_increments(self) -> "Trajectories":
        """If the counted flows are still running totals."""
        counted = {
            name: np.diff(totals, axis=0, prepend=0)
            for name, totals in self.series.items()
            if name.startswith(NEW)
        }
        return self._replace(series={**self.series, **counted})


class Engine(Protocol):
    """Made from the model, the flows whose events are to be counted, and the Solver."""

    @property
    def width(self) -> int:
        """How many numbers a run records at each time."""

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        """Run each column of `parameters` from day 0, recording at the increasing `times`.

        Its rows are those of `parameter_batch`.
        A random engine needs `random_keys`.
        """


class RunsInProgress(Protocol):
    parameters: Floats
    """Its own copy, in which the levels that paths have yet to reach may be changed."""
    log_ratios: Floats
    """Of each run's last stretch: its chance under the model, over its chance as it was guided."""

    def advance(
        self,
        times: Floats,
        keys: Keys,
        parents: Integers | None = None,
        guidance: Guidance | None = None,
    ) -> Trajectories:
        """Carry on to the last of these times. Here, counted flows are running totals.

        Each run first becomes a copy of its parent, which must have the same parameters. With a
        parent of -1 it is abandoned.
        """

    def undo(self) -> None:
        """Go back to before the last `advance`."""


class Resumable(Protocol):
    """An engine whose runs can be stopped, copied and carried on, as a particle filter needs."""

    def begin(self, parameters: Floats) -> RunsInProgress: ...

    def single_events(self) -> tuple[Mapping[str, Floats], Keys] | None:
        """If its runs can be guided: what one event does to each series, with a reaction in place
        of each run; and the reactions' tags."""


def parameter_batch(model: Model, draws: Mapping[str, Floats], runs: int, today: float) -> Floats:
    """The model's own values in every column, except for those that are drawn."""
    parts = model.parts
    paths = {name: draws.get(DRIFT + name, np.empty((0, runs))) for name in parts.drifts}
    longest = max(map(len, paths.values()), default=0)
    batch = np.empty((first_path_row(parts) + longest * len(paths), runs))
    for row, (name, value) in enumerate(own_values(model, today).items()):
        batch[row] = draws.get(name, value) if name in parts.parameters else value
    for name in parts.weekdays:
        effects = draws.get(WEEKDAY + name)
        batch[weekday_rows(parts, name)] = 1 if effects is None else weekday_factors(effects)
    for name, path in paths.items():
        levels = batch[path_rows(parts, name)]
        levels[: len(path)] = path
        levels[len(path) :] = path[-1] if len(path) else 0
    return batch


def prior_draws(
    model: Model, runs: int, seed: int, given: Mapping[str, Floats] | None = None
) -> dict[str, Floats]:
    """Those that are given, and the other fitted parameters from their priors.

    Each has its own stream, so that adding one changes none of the others.
    """
    draws, priors = dict(given or {}), model.parts.priors
    for name, prior in priors.items():
        if name not in draws and not prior.parents:
            draws[name] = prior.quantile(stream(seed, f"prior of {name}").random(runs))
    for block in dependent_parameters(priors):
        if block.name in draws:
            continue
        scores = stream(seed, f"prior of {block.name}").standard_normal((1, runs))
        with np.errstate(all="ignore"):
            draws[block.name] = block.from_scores(scores, draws)[0]
    return {name: draws[name] for name in (*priors, *draws)}


def with_blocks(
    model: Model,
    draws: Mapping[str, Floats],
    runs: int,
    seed: int,
    last_time: float,
    place: str | None = None,
) -> dict[str, Floats]:
    """With each path carried on to this time, and any weekdays that are missing.

    A path that is shared has the same future in every place.
    """
    parts, found, own_seed = model.parts, dict(draws), seed_for(seed, place)
    moves = {name: drift.moves_by(last_time) for name, drift in parts.drifts.items()}
    if (size := runs * len(moves) * max(moves.values(), default=0)) > MAX_LEVELS:
        raise ShambleError(
            f"The drifting paths would hold {size:,} numbers, and the limit is {MAX_LEVELS:,}. "
            'Ask for fewer runs or days, or give [drift] a longer "every".'
        )
    known = {**parts.parameters, **draws}
    for name, drift in parts.drifts.items():
        path = DriftPath(DRIFT + name, moves[name], drift)
        levels = draws.get(DRIFT + name, np.empty((0, runs)))
        shape = (max(0, path.size - len(levels)), runs)
        random = stream(seed if name in parts.shared else own_seed, path.name)
        found[path.name] = path.carried_on(levels, random.standard_normal(shape), known)
    for block in weekday_effects(parts):
        if block.name not in draws:
            scores = stream(own_seed, block.name).standard_normal((block.size, runs))
            found[block.name] = block.from_scores(scores, known)
    return found
