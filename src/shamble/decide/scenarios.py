"""What-ifs: overlays and settings laid over a fitted model."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted, suggestion
from shamble.model.dating import starting_on
from shamble.model.groups.groups import base_of
from shamble.model.model import Model
from shamble.model.settings import can_set, without_prior
from shamble.model.sources.document import Layer
from shamble.model.sources.layers import ModelSource

Overlays = ModelSource | Sequence[ModelSource]
BASELINE = "baseline"


class Scenario(NamedTuple):
    name: str
    models: Sequence[Model]
    """One for each fit."""


def as_overlays(overlays: Overlays) -> list[ModelSource]:
    return (
        [*overlays]
        if isinstance(overlays, Sequence) and not isinstance(overlays, str)
        else [overlays]
    )


def make_scenarios(
    fitted: Sequence[Model],
    overlay: Overlays,
    versus: Overlays,
    settings: Mapping[str, float | str],
    start: date | None = None,
) -> tuple[Scenario | None, list[Scenario]]:
    """The what-if, if there is one, and its rivals. Each takes the settings that it knows."""
    used: set[str] = set()
    known: dict[str, None] = {}

    def scenario(name: str, overlays: Sequence[ModelSource]) -> Scenario | None:
        models = []
        taken: dict[str, float | str] = {}
        for model in (_laid_over(model, overlays) for model in fitted):
            names = dict.fromkeys([*model.parameters, *model.compartments])
            own = {key: value for key, value in settings.items() if can_set(model, key)}
            models.append(starting_on(model.with_parameters(**own) if own else model, start))
            known.update(names)
            taken |= own
        used.update(taken)
        name = name or listed(f"{key} = {value}" for key, value in taken.items())
        return Scenario(name, models) if overlays or taken else None

    stack = as_overlays(overlay)
    rivals: list[Scenario] = []
    name = " + ".join(_name(layer, "what-if") for layer in stack)
    what_if = scenario("what-if" if name == BASELINE else name, stack)
    names = {BASELINE, what_if.name if what_if else ""}
    for number, rival in enumerate(as_overlays(versus), start=1):
        name = _name(rival, f"scenario {number}")
        name = f"{name} ({number})" if name in names else name
        names.add(name)
        rivals += filter(None, [scenario(name, [rival])])
    for name in settings:
        if name not in used:
            raise ShambleError(
                f"There is no parameter {quoted(name)} to set. {suggestion(name, known)}"
            )
    return what_if, rivals


def _laid_over(model: Model, overlays: Sequence[ModelSource]) -> Model:
    """An overlay that gives a fitted parameter a value means it, so that drops the posterior."""
    changed = model.with_overlay(*overlays)
    added = changed.document.layers[len(model.document.layers) :]
    given = {name for layer in added for name in layer.tables.get("parameters", {})}
    dropped: dict[str, Any] = {}
    for name in sorted(given):
        if any(
            name in (prior, base_of(prior)) and prior in changed.priors for prior in model.priors
        ):
            dropped |= without_prior(changed, name, dropped)
    return (
        Model([*changed.document.layers, Layer("overlay", {"priors": dropped})])
        if dropped
        else changed
    )


def _name(overlay: ModelSource, otherwise: str) -> str:
    return otherwise if isinstance(overlay, Mapping) or "\n" in str(overlay) else Path(overlay).stem
