"""The files and options that made a fit, from which a report writes its command."""

import json
import os
from collections.abc import Mapping
from typing import Any

from shamble.common.files import Input
from shamble.data.counts.layouts.several_files import files_in
from shamble.model.model import Model


def recipe_of(model: Model, data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    names = [
        each.name if isinstance(each, Input) else str(each)
        for each in files_in(data)
        if isinstance(each, str | os.PathLike | Input)
    ]
    recipe = {
        "model": model_recipe(model),
        "data": names if names[1:] else next(iter(names), None),
        "options": {name: value for name, value in options.items() if value is not None},
    }
    return json.loads(
        json.dumps(recipe, default=lambda v: sorted(v) if isinstance(v, set) else str(v))
    )


def model_recipe(model: Model) -> dict[str, Any] | None:
    """The files and settings that make this model on a command line, if any can."""
    recipe: dict[str, Any] = {"files": [], "set": {}}
    for layer in model.document.layers:
        recipe |= {"preset": layer.preset} if layer.preset else {}
        if layer.name == "--population":
            recipe |= layer.tables["map"]
        elif layer.name == "--country":
            recipe["country"] = layer.tables["groups"]["age"]["country"]
        elif not layer.text:
            given = layer.tables.get("parameters", {}) | layer.tables.get("compartments", {})
            recipe["set"] |= {name: value for name, value in given.items() if value is not False}
        elif layer.name in ("model", "overlay") or recipe["set"]:
            return None
        else:
            recipe["files"].append(layer.name)
    return recipe
