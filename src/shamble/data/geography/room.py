"""Whether a map's people would fit in memory."""

import os
from contextlib import suppress

from shamble.common.errors import ShambleError

MAX_PEOPLE = 1_000_000_000
BYTES_FOR_A_PERSON, BYTES_FOR_A_MEMBER = 36, 10
"""The second is for each kind of venue."""


def check_room(people: float, venues: int = 0) -> None:
    room = MAX_PEOPLE * BYTES_FOR_A_PERSON
    needed = people * (BYTES_FOR_A_PERSON + venues * BYTES_FOR_A_MEMBER)
    with suppress(AttributeError, ValueError, ImportError):  # Windows has neither
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        room = min(
            room,
            os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
            limit if limit > 0 else room,
        )
    if needed > 0.8 * room:
        raise ShambleError(
            f"{people:,.0f} people would need {needed / 1e9:,.1f} GB of memory, and at most "
            f"{0.8 * room / 1e9:,.1f} GB can be used. Simulate fewer, with --sample 0.01."
        )
