"""Compartments as runs of slots, one for each stage."""

import numpy as np

from shamble.model.parts import Parts


class Stages:
    """People arrive in a compartment's first slot.

    Each exit at a rate per person hurries them through its k stages at k times that rate, so the
    stay keeps its mean and the exits keep their shares. With groups, a slot has a row for each
    cell.
    """

    def __init__(self, parts: Parts) -> None:
        self.slots: dict[str, list[str]] = {}
        for compartment, count in parts.stages.items():
            name = parts.groups.each(compartment)
            self.slots[name] = [name] if count == 1 else [f"{name}@{k}" for k in range(count)]
        self.names = [slot for slots in self.slots.values() for slot in slots]
        counts = [*parts.stages.values(), 1]
        self.compartment_of_slot = np.arange(len(counts)).repeat(counts)
        """With one more slot, for those who have left."""
        firsts = np.cumsum([0, *counts[:-1]]).tolist()
        self.first_slot = dict(zip([*parts.stages, None], firsts, strict=True))
