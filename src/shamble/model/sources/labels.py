"""Plain names for a model's compartments and parameters, from the comments beside them."""

import re

from shamble.model.expressions.expression import Name
from shamble.model.model import Model

COMMENTED = re.compile(r"""(?m)^[ \t]*(\w+)[ \t]*=(?:[^#"'\n]|"[^"\n]*"|'[^'\n]*')*#[ \t]*(.*\S)""")
# A longer comment is taken for a remark, and not a name.
LONGEST_NAME = 30
ADDED_BY_OVERLAYS = {"army": "soldiers", "quarantined": "in quarantine", "vaccinated": "vaccinated"}


def comments(model: Model) -> dict[str, str]:
    texts = (layer.text for layer in reversed(model.document.layers))
    return {name: words for text in texts for name, words in COMMENTED.findall(text)}


def compartment_names(model: Model) -> dict[str, str]:
    """A model that has lost its comments, as a saved fit's has, goes by what is counted or by its
    roles."""
    parts, found = model.parts, dict[str, str]()
    for role in ("susceptible", "recovered", "infectious"):
        if len(names := getattr(parts.roles, role)) == 1 and "zombies" not in parts.observations:
            found[names[0]] = role
    for name, observation in parts.observations.items():
        if isinstance(mean := observation.arguments[0], Name):
            found[mean.name] = name
    found |= ADDED_BY_OVERLAYS
    found |= {name: words for name, words in comments(model).items() if len(words) <= LONGEST_NAME}
    return {name: found.get(name, name) for name in model.compartments}


def as_noun(name: str, label: str) -> str:
    """To follow a number: zombies, or people who are infectious."""
    if label == name:
        return f"people in {name}"
    is_plural = label.endswith("s") and not re.search(r"ous$|^(with|in) |,", label)
    return label if is_plural else f"people who are {label}"


def is_undead(model: Model) -> bool:
    words = (*compartment_names(model).values(), *model.parts.observations, model.about)
    return "Z" in model.parts.roles.infectious or "zombie" in " ".join(words).casefold()
