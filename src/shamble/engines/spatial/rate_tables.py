"""A model's rules and present rates, as the map's kernels read them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Floats

Records = NDArray[Any]


def records(**fields: str) -> np.dtype[Any]:
    """An aligned record type, from the names that have each type code."""
    pairs = [(name, code) for code, names in fields.items() for name in names.split()]
    return np.dtype(pairs, align=True)


# A slot is one stage of a compartment, which is its `kind`. Nothing happens to someone in a final
# one, short of an intervention.
SLOT = records(u1="kind is_final is_carrier has_next")
# If a contact `is_reverse`, the person who makes it is the one who changes. `sampler` is a table of
# proposals, or else counts on through the venues. `weight` is the value that has its setting's
# weight, and `scale` is its rate over its coefficient.
RULE = records(
    f8="scale",
    u4="weight",
    u2="sampler",
    u1="source actor target_slot is_contact is_reverse is_case",
)
# `wait` is the mean time between proposed events. `stay` is a fixed stay's length, and otherwise 0,
# in which case `endless` is infinite.
TIMING = np.dtype([("wait", "f4"), ("endless", "f4"), ("stay", "f8")])
# One of LEVELS is drawn. One below `top` proposes this rule, and one below `sure` needs no look at
# the clock.
OPTION = np.dtype([("top", "u4"), ("sure", "u4"), ("rule", "u4"), ("is_contact", "u4")])
LEVELS, FEWEST_OPTIONS = 2**31, 4
FLOOR, CEILING = range(2)


class RateTables(NamedTuple):
    slots: Records
    rules: Records
    timings: Records
    """For each slot in each cell."""
    options: Records
    """For each slot in each cell, `width` for any time and as many for the end of a fixed stay."""
    width: int
    limits: Floats
    """A FLOOR and a CEILING on each value in each cell, while these tables hold."""
    contact_bounds: Floats
    """For each rule and its initiator's cell. Empty, unless some contact must be thinned by whom it
    reaches."""
    affects_initiators: bool
    """Whether a contact can change someone who acts."""
    cells: int
