import json
import tomllib
from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.options import Json
from shamble.common.errors import ShambleError
from shamble.common.options import Form, Option
from shamble.common.words import listed, quoted, suggestion
from shamble.model import catalogue

NAME_WIDTH = 18


def models(
    name: Annotated[
        str | None, Option("A model or overlay to print.", "[NAME]", form=Form.POSITIONAL)
    ] = None,
    suited_to: Annotated[
        str, Option("The model that an overlay is to suit.", "MODEL", ("--for",))
    ] = "szr",
    as_json: Json = False,
) -> None:
    """List the catalogue, or print a model or an overlay to start from."""
    from shamble.model.loading import load_config
    from shamble.model.sources.builtin_overlays import BUILTIN_OVERLAYS, builtin_overlay

    abouts = _abouts(".")
    overlays = BUILTIN_OVERLAYS | _abouts("overlays")
    if name is None and as_json:
        lists = {"models": _records(abouts), "overlays": _records(overlays)}
        print(json.dumps(lists))
    elif name is None:
        _show(abouts)
        console.say("\nReady overlays, for --with and --versus:\n")
        _show(overlays)
        console.say(f"\nPresets, for zombie-sim --preset: {listed(load_config().presets)}.")
        console.aside("\nTo start from one: shamble models sir > my-model.toml")
    elif (name := name.lower()) not in (known := abouts | overlays):
        raise ShambleError(f"The catalogue has no model {quoted(name)}. {suggestion(name, known)}")
    else:
        if name in BUILTIN_OVERLAYS:
            text = builtin_overlay(name, shamble.load(suited_to).parts)
        else:
            text = catalogue.text(name, "." if name in abouts else "overlays")
        print(
            json.dumps({"name": name, "about": known[name], "text": text})
            if as_json
            else text.rstrip()
        )


def _abouts(folder: str) -> dict[str, str]:
    return {
        name: tomllib.loads(catalogue.text(name, folder))["about"]
        for name in catalogue.names(folder)
    }


def _records(abouts: dict[str, str]) -> list[dict[str, str]]:
    return [{"name": name, "about": about} for name, about in abouts.items()]


def _show(abouts: dict[str, str]) -> None:
    for name, about in abouts.items():
        console.say(f"{name:{NAME_WIDTH}}{about}", indent=" " * NAME_WIDTH)
