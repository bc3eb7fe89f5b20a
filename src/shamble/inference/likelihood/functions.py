"""A user's own simulator, dressed so that its fit looks like any other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import listed
from shamble.data.tables.counts import Counts, Source
from shamble.engines.engine import DEFAULT_DT, DEFAULT_RTOL, FUNCTION, Solver
from shamble.inference.likelihood.simulator import SimulatorFunction
from shamble.inference.methods import LIKELIHOOD_FREE
from shamble.model.document import Layer
from shamble.model.model import Model


def wrap_function(
    function: SimulatorFunction, data: Any, priors: Mapping[str, str] | None, method: str
) -> tuple[Model, Counts, Solver, Floats]:
    """A model that holds only the priors, the data as counts, and the data as an array."""
    if method not in LIKELIHOOD_FREE:
        raise ShambleError(
            f"A function has no likelihood. Use the method {listed(LIKELIHOOD_FREE, 'or')}."
        )
    if not priors:
        raise ShambleError('A function needs priors, as in priors={"beta": "uniform(0, 1)"}.')
    try:
        observed = np.array(data, float)
    except (TypeError, ValueError):
        observed = np.empty(0)
    if not observed.size:
        raise ShambleError(
            "With a function, the data must be an array of numbers like those it makes."
        )
    tables = {
        "compartments": {"_": 0},
        "parameters": dict.fromkeys(priors, 0),
        "priors": dict(priors),
    }
    model = Model([Layer(getattr(function, "__name__", "the function"), tables)])
    places = np.arange(1.0, observed.size + 1)
    counts = Counts(
        days=places,
        columns={"value": observed.ravel()},
        interval=1.0,
        day_zero=None,
        _since={"value": places - 1},
        _rows=tuple(f"place {place:.0f}" for place in places),
        _cumulative=False,
        _source=Source("an array"),
    )
    return model, counts, Solver(FUNCTION, DEFAULT_DT, DEFAULT_RTOL), observed
