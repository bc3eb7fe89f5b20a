"""A model as a preset for Zombie Sim."""

from collections.abc import Sequence

from shamble.common.errors import ShambleError
from shamble.model.model import ZOMBIE_SIM, Model, load, load_config
from shamble.model.presets import City, write_config


def as_preset(model: Model, seed: int | None, cities: Sequence[City] = ()) -> tuple[str, str]:
    """A model's line for Zombie Sim, and a whole z_conf.xml."""

    def locate(name: str) -> tuple[float, float]:
        from shamble.engines.spatial.geography import Geography

        return Geography(model, model.parameters).population.locate(name)

    own, usual = model._parts, load(ZOMBIE_SIM)._parts
    shapes = [
        (p.flows, [*p.starts.items()][1:], p.stages, p.fixed_stays, p.map and p.map.travel)
        for p in (own, usual)
    ]
    if shapes[0] != shapes[1] or any(
        each.moves != usual.interventions[0].moves for each in own.interventions
    ):
        raise ShambleError(
            "A preset cannot change zombie-sim's compartments, flows, stages, travel or moves."
        )
    seeded = model if seed is None else model.with_overlay({"seed": seed % 2**62})
    return write_config(seeded._parts, cities or load_config().cities, locate)
