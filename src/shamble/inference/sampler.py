"""What every method yields."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from shamble.common.arrays import Floats, Keys

EXCLUDED_PLACES = "excluded_places"
"""In a sample's diagnostics, the numbers of the members that are left out of the sharing."""
CHECKED = "checked_runs"
"""In those of ABC on learnt summaries, how many fresh runs its intervals were tried on."""


class Sample(NamedTuple):
    draws: Floats
    """(parameter, chain, draw), of equal weight unless there are `weights`."""
    log_evidence: float | None = None
    log_evidence_se: float | None = None
    diagnostics: Mapping[str, Any] = {}
    convergence_warnings: Sequence[str] = ()
    weights: Floats | None = None
    ess: float | None = None
    """The effective size of draws that are independent but repeat, and so need no R-hat."""
    keys: Keys | None = None
    """The random key of the run that was accepted with each draw."""
    statistics: Mapping[str, Floats] = {}
    """The sampler's own, by (chain, draw), under ArviZ's names."""


class State(NamedTuple):
    """A method yields one of these after each stretch of work. The latest sample is the result."""

    done: float
    doing: str
    sample: Sample | None = None
