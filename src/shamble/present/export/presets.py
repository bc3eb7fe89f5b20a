"""A model as a preset for Zombie Sim."""

from collections.abc import Sequence

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.model.expressions.expression import ONE
from shamble.model.loading import ORIGINAL_TIMING, ZOMBIE_SIM, load, load_config, timing_gap
from shamble.model.model import Model
from shamble.model.parts import COMMUNITY
from shamble.model.sources.presets import City, write_config


def as_preset(model: Model, seed: int | None, cities: Sequence[City] = ()) -> tuple[str, str]:
    """A model's line for Zombie Sim, and a whole z_conf.xml."""

    def locate(name: str) -> tuple[float, float]:
        from shamble.engines.spatial.geography import Geography

        return Geography(model, model.parameters).population.locate(name)

    stated = load(ZOMBIE_SIM)
    own, usual = model.parts, stated.parts
    shape, *shapes = (
        (p.flows, [*p.starts.items()][1:], p.stages, p.fixed_stays, p.map and p.map.travel)
        for p in (own, usual, stated.with_overlay(ORIGINAL_TIMING).parts)
    )
    if own.map and own.map.weights != {COMMUNITY: ONE}:
        raise ShambleError("A preset cannot have homes, schools or workplaces.")
    vaccination = usual.interventions[0].moves
    if shape not in shapes or any(plan.moves != vaccination for plan in own.interventions):
        raise ShambleError(
            "A preset cannot change zombie-sim's compartments, flows, stages, travel or moves."
        )
    if shape == shapes[0]:
        note("preset-timing", timing_gap(model))
    seeded = model if seed is None else model.with_overlay({"seed": seed % 2**62})
    return write_config(seeded.parts, cities or load_config().cities, locate)
