"""The look that all figures share."""

from itertools import cycle

import numpy as np

from shamble.common.arrays import Floats, Image
from shamble.model.model import Model

# Okabe and Ito's colours, which can be told apart without colour vision.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
BLUE, RED, GREEN, ORANGE, PINK, SKY = PALETTE
INK, GREY, AXES, FAINT = "#1f2428", "#6b7280", "#9ca3af", "#e5e7eb"
DASHES = ("-", "--", "-.", ":")
MOST_PANELS = 12
SHADES = np.array([(255, 255, 255), (86, 180, 233), (8, 48, 107)])


def people_label(sample: float) -> str:
    return f"people, scaled up from a {100 * sample:g}% sample" if sample < 1 else "people"


def colours(model: Model) -> dict[str, str]:
    """The susceptible are blue, the infectious red and the recovered green."""
    roles = model.parts.roles
    by_role = ((roles.recovered, GREEN), (roles.infectious, RED), (roles.susceptible, BLUE))
    chosen = {names[0]: colour for names, colour in by_role if names}
    spare = cycle((ORANGE, PINK, SKY, GREY))
    return {name: chosen.get(name) or next(spare) for name in model.compartments}


def shaded(levels: Floats) -> Image:
    """From white at 0 to dark blue at 1."""
    steps = np.linspace(0, 1, len(SHADES))
    return np.dstack([np.interp(levels, steps, channel) for channel in SHADES.T]).astype(np.uint8)
