"""The files and options that made a fit, from which a report writes its command."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

from shamble.common.files import Input
from shamble.data.counts.layouts.several_files import files_in
from shamble.model.model import Model


def names_of_files(data: Any) -> list[str]:
    files = (file for file in files_in(data) if isinstance(file, str | os.PathLike | Input))
    return [file.name if isinstance(file, Input) else str(file) for file in files]


def recipe_of(model: Model, files: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    recipe = {
        "model": model_recipe(model),
        "data": files if files[1:] else next(iter(files), None),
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
