"""The Model: a checked file, with its overlays, that can be hashed, printed and sent anywhere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from shamble.model.checked import CheckedModel
from shamble.model.settings import settings_layer
from shamble.model.sources.document import Layer
from shamble.model.sources.layers import ModelSource, read_layer, with_overlays


class Model(CheckedModel):
    """An immutable model. Make one with `shamble.load`."""

    @property
    def about(self) -> str:
        return self.parts.about

    @property
    def name(self) -> str:
        """The file or catalogue name that it was loaded from."""
        return self.document.layers[0].name

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.parts.settable

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.parts.starts)

    @property
    def priors(self) -> Mapping[str, str]:
        """The parameters to fit, each with its prior as written."""
        return {name: prior.text for name, prior in self.parts.priors.items()}

    def with_parameters(self, /, **values: float | str) -> Model:
        """A copy with these parameters fixed and their priors dropped.

        A compartment's name sets its starting value.
        """
        return Model([*self.document.layers, settings_layer(self, values)])

    def with_overlay(self, *overlays: ModelSource) -> Model:
        """A copy with files, texts or dictionaries in the same format laid over it, in order.

        The name of a ready overlay, such as "cure", also stands for one.
        """
        return Model(with_overlays(self.document, overlays).layers)

    def with_network(self, edges: Any) -> Model:
        """A copy that runs on a NetworkX graph, a pandas frame of links, or a file of them."""
        return self.with_overlay({"network": {"edges": edges}})

    def with_population(self, population: Any = None, sample: float | None = None) -> Model:
        """A copy on the map of some countries, a file or a frame, whole by default."""
        changes = {} if population is None else {"population": population, "sample": 1}
        changes |= {} if sample is None else {"sample": sample}
        kind = "overlay" if hasattr(population, "to_csv") else "--population"
        return Model([*self.document.layers, read_layer({"map": changes}, kind)])

    def to_toml(self) -> str:
        """One file that holds the model and all its overlays."""
        return tomli_w.dumps(self.document.tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __reduce__(self) -> tuple[type[Model], tuple[Sequence[Layer]]]:
        return Model, (self.document.layers,)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(self.compartments)}>"

    __str__ = to_toml


class ModelStructure:
    """A model as a key that ignores its values and priors, which compiled code does not hold."""

    def __init__(self, model: Model) -> None:
        self.model = model
        in_outline = {
            "contacts": [grouping.fingerprint for grouping in model.parts.groups.by_axis.values()],
            "parameters": [*model.parameters],
            "priors": None,
            "inputs": model.parts.varying,
        }
        self.text = repr(model.document.tables | in_outline)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelStructure) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)
