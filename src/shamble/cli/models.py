import json
import tomllib
from typing import Annotated

from typer import Argument

from shamble.cli import console
from shamble.cli.options import Json
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.model import catalogue


def models(
    name: Annotated[str | None, Argument(help="A model to print.", show_default=False)] = None,
    as_json: Json = False,
) -> None:
    """List the catalogue, or print a model to start from."""
    abouts = {each: tomllib.loads(catalogue.text(each))["about"] for each in catalogue.names()}
    if name is None and as_json:
        print(json.dumps({"models": [{"name": k, "about": v} for k, v in abouts.items()]}))
    elif name is None:
        width = max(map(len, abouts)) + 2
        for each, about in abouts.items():
            console.say(f"{each:{width}}{about}", indent=" " * width)
        console.aside("\nTo start from one: shamble models sir > my-model.toml")
    elif (name := name.lower()) not in abouts:
        raise ShambleError(f"The catalogue has no model {quoted(name)}. {suggestion(name, abouts)}")
    elif as_json:
        print(json.dumps({"name": name, "about": abouts[name], "text": catalogue.text(name)}))
    else:
        print(catalogue.text(name), end="")
