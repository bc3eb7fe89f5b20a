"""Fixing a model's parameters and starting values, as --set does."""

from collections.abc import Mapping
from numbers import Real

from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.model.checked import CheckedModel
from shamble.model.expressions.expression import ExpressionError
from shamble.model.groups.groups import base_of
from shamble.model.sources.document import Layer, Table


def settings_layer(model: CheckedModel, values: Mapping[str, float | str]) -> Layer:
    parts = model.parts
    changes: Table = {"parameters": {}, "compartments": {}, "priors": {}}
    for name, value in values.items():
        if base_of(name) in map(base_of, parts.derived):
            raise ShambleError(f"{quoted(name)} is derived. Set the parameters it comes from.")
        if not can_set(model, name):
            advice = suggestion(name, [*parts.settable, *parts.starts])
            title = model.document.layers[0].name
            raise ShambleError(f"{title} has no parameter {quoted(name)}. {advice}")
        if not isinstance(value, str | Real) or isinstance(value, bool):
            raise ShambleError(f"{quoted(name)} must be set to a number, not {value!r}.")
        table = "compartments" if base_of(name) in parts.starts else "parameters"
        changes[table] |= _without_groups(model, table, name)
        changes[table][name] = value if isinstance(value, str) else float(value)
        changes["priors"] |= without_prior(model, name, changes["priors"])
    return Layer("--set", {table: entries for table, entries in changes.items() if entries})


def can_set(model: CheckedModel, name: str) -> bool:
    if base_of(name) not in (*map(base_of, model.parts.settable), *model.parts.starts):
        return False
    try:
        return bool(model.parts.groups.split(name))
    except ExpressionError as fault:
        raise ShambleError(f"{quoted(name)} {fault.problem}") from None


def without_prior(model: CheckedModel, name: str, so_far: Table) -> Table:
    """Changes to [priors]. Where one group loses its prior, the others keep one each."""
    groups = model.parts.groups
    base, selection = groups.split(name)
    if not selection:
        return {name: False} | _without_groups(model, "priors", name)
    texts = {parameter: prior.text for parameter, prior in model.parts.priors.items()}
    others = (groups.joined(base, other) for other in groups.selections(selection))
    kept = {
        other: texts.get(other, texts.get(base, False)) for other in others if other not in so_far
    }
    return kept | {base: False, groups.joined(base, selection): False}


def _without_groups(model: CheckedModel, table: str, name: str) -> Table:
    """Changes that delete whatever a table gives for this name's groups."""
    entries = model.document.tables.get(table, {})
    return {key: False for key in entries if key.startswith(f"{name}[")}
