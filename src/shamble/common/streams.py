"""Counter-based random streams, keyed by what they are for and never by who draws them."""

import secrets
import zlib

import numpy as np

from shamble.common.errors import whole_number


def choose_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one short enough to type again."""
    return secrets.randbelow(10**6) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def stream(seed: int, purpose: str, *steps: int) -> np.random.Generator:
    key = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *steps))
    return np.random.Generator(np.random.Philox(key))


def seed_for(seed: int, place: str | None) -> int:
    """A place's own, whichever others there are."""
    return seed if place is None else int(stream(seed, "place", *place.encode()).integers(2**62))
