"""A user's own simulator, set against data so that its fit looks like any other."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.data.counts.counts import Counts
from shamble.data.tables.table import Source
from shamble.engines.observation.predictions import ObservationModel
from shamble.engines.table import FUNCTION_SOLVER
from shamble.inference.budget import Budget
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.model.model import Model
from shamble.model.sources.document import Layer
from shamble.runtime.workers import stop_if_cancelled

SimulatorFunction = Callable[[dict[str, float], Generator], Any]


class FunctionMember(Member):
    """Its model holds only the priors, and observes nothing."""

    def __init__(
        self,
        function: SimulatorFunction,
        data: Any,
        priors: Mapping[str, str] | None,
        budget: Budget,
    ) -> None:
        if not priors:
            raise ShambleError('A function needs priors, as in priors={"beta": "uniform(0, 1)"}.')
        try:
            self.data = np.array(data, float)
        except (TypeError, ValueError):
            self.data = np.empty(0)
        if not self.data.size:
            raise ShambleError(
                "With a function, the data must be an array of numbers like those it makes."
            )
        tables = {
            "compartments": {"_": 0},
            "parameters": dict.fromkeys(priors, 0),
            "priors": dict(priors),
        }
        self.function, self.budget = function, budget
        self.model = Model([Layer(getattr(function, "__name__", "the function"), tables)])
        self.transform = ParameterTransform(self.model.parts.priors)
        self.solver, self.observations = FUNCTION_SOLVER, ObservationModel([])
        places = np.arange(1.0, self.data.size + 1)
        self.counts = Counts(
            days=places,
            columns={"value": self.data.ravel()},
            interval=1.0,
            day_zero=None,
            _since={"value": places - 1},
            _rows=tuple(f"place {place:.0f}" for place in places),
            _source=Source("an array"),
        )

    def call(self, draw: list[float], random: Generator) -> Floats:
        stop_if_cancelled()
        made = np.asarray(
            self.function(dict(zip(self.transform.rows, draw, strict=True)), random), float
        )
        if made.size != self.data.size:
            raise ShambleError(
                f"The simulator made shape {made.shape}, but the data have {self.data.shape}."
            )
        return made.ravel()
