"""Drifting paths as part of each particle's state: drawn as it goes, and copied with it."""

from collections.abc import Sequence

import numpy as np

from shamble.common import special
from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.rng import scrambled, tags_for, uniforms_for
from shamble.engines.mechanics.schedule import path_rows
from shamble.model.expressions.names import DRIFT
from shamble.model.parts import Parts
from shamble.model.probability.blocks import DriftPath

# A move depends on this many levels before it.
LEVELS_REMEMBERED = 2


class ParticlePaths:
    def __init__(self, parts: Parts, paths: Sequence[DriftPath], parameters: Floats) -> None:
        """It writes the levels into the particles' `parameters`."""
        self.paths, self.known = paths, dict(zip(parts.parameters, parameters, strict=False))
        self.levels = [
            parameters[path_rows(parts, path.name.removeprefix(DRIFT))] for path in paths
        ]
        self.drawn: list[list[Floats]] = [[] for _ in paths]
        """For each path and stretch, its new levels."""
        self.sizes = [0] * len(paths)

    def extend(self, time: float, keys: Keys, parents: Integers | None) -> None:
        for number, (path, levels) in enumerate(zip(self.paths, self.levels, strict=True)):
            first, end = self.sizes[number], min(path.size, path.drift.moves_by(time))
            recent = levels[max(0, first - LEVELS_REMEMBERED) : first]
            if parents is not None:
                recent[:] = recent.take(parents, axis=1)
            if end > first:
                seeds = tags_for(path.name, np.arange(first, end))[:, None] + scrambled(keys)
                scores = special.ndtri(uniforms_for(seeds))
                levels[first:end] = path.carried_on(recent, scores, self.known)[len(recent) :]
            self.drawn[number].append(levels[first:end].copy())
            self.sizes[number] = end

    def along(self, lines: Integers) -> list[Floats]:
        """The paths of these lines of descent, which are by (stretch, line)."""
        return [
            np.vstack([new[:, line] for new, line in zip(drawn, lines, strict=True)])
            for drawn in self.drawn
        ]
