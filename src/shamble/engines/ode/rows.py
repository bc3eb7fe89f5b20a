"""The rows of memory that the adaptive solver's routines and kernels share."""

from collections.abc import Mapping, Sequence

from shamble.compile.codegen import Pass, each
from shamble.model.expressions.expression import Expr, Name

CONTROLS = (
    "now",  # the lane's time
    "step",  # the next step to try
    "stop",  # no step may cross this time
    "next_output",  # or the stop, if that is sooner
    "steps_to_check",  # until the next check for stiffness
    "atol",  # the absolute error allowed while a slot fills
    "rtol",
    "max_step",
    "flagged",  # 1 if the kernel must see to the lane
    "before",  # the time at which the last step began
    "taken",  # the last step's length
    "reached",  # its end
    "error",  # its error, against the tolerance
    "fraction",  # how far along it `next_output` lies
    "margin",  # below 0 if `point` is past a switch on the state
    "crossed",  # how far along the last step that was first seen, or 0
)
NOW, STEP, STOP, NEXT_OUTPUT, STEPS_TO_CHECK, ATOL, RTOL, MAX_STEP_SIZE, FLAGGED = range(9)
BEFORE, TAKEN, MARGIN_TO_SWITCH, CROSSED = map(
    CONTROLS.index, ("before", "taken", "margin", "crossed")
)

GROUPS = (
    "point",  # where the rates are being evaluated
    "derivative",  # between steps, at `state`
    "start",  # with `k0` and `dense_term`, it describes the last step's curve
    "dense_term",
    "output",  # that curve's value at `next_output`
    "floor",  # the absolute error allowed: `atol`, or TINY
    "rounding",  # the rounding error in `derivative`, where a rate is a difference
    "carried",  # a counter's events from the last output to the start of the last step
    *(f"k{stage}" for stage in range(7)),
)
"""Each has a row for each slot."""

# Relative accuracy holds down to this, which leaves room for products before they underflow.
TINY = 1e-250


def control(name: str) -> Name:
    return Name(f"@{name}")


def rows_in(group: Name, slots: Sequence[str]) -> list[str]:
    return [slot if group == each("state") else f"{group.name}:{slot}" for slot in slots]


def moved_to(group: Name, slots: Sequence[str]) -> dict[str, Name]:
    return dict(zip(slots, map(Name, rows_in(group, slots)), strict=True))


def assign(values: Mapping[Name, Expr], rows: int = 1, first_row: int = 0) -> Pass:
    return Pass({name.name: value for name, value in values.items()}, rows, first_row)
