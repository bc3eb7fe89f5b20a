"""What the page offers: models by their plain names, countries, and controls."""

from typing import Any

from shamble.data.counts.options import Reading
from shamble.data.geography.gazetteer import countries
from shamble.model import catalogue
from shamble.model.sources.labels import is_undead
from shamble.web.options import controls
from shamble.web.texts import ModelText

TITLES = {
    "sir": "One wave, then immunity",
    "seir": "A wait before infecting",
    "sirs": "Immunity that wanes",
    "sis": "No immunity",
    "trend": "A trend in new cases",
    "flu": "Seasonal influenza",
    "szr": "Humans fight back",
    "sz": "Nobody fights back",
    "szr-pairs": "Zombies hunt in pairs",
    "sizr": "The bitten turn slowly",
    "social": "Only friends bite",
    "munz-basic": "Munz: the basic attack",
    "munz-latent": "Munz: slow to turn",
    "munz-quarantine": "Munz: quarantine",
    "munz-cure": "Munz: a cure",
    "munz-strikes": "Munz: strikes",
}
USUAL_DAYS = {"social": 3, "sz": 15, "sizr": 25, "szr": 55, "szr-pairs": 15}
SLOW_TO_TURN = {
    "why": "These are the paper's values. The bitten take 200 days to turn, and a zombie is killed "
    "within hours, so little happens for months.",
    "values": {"rho": 5},
}
# Each is added to the catalogue's sir, to show what else a model can have.
EXAMPLES = {
    "Three ages, who mix unevenly": """
# These contacts are made up. Each row has those that one person of that age makes in a day.
[groups.age]
names = ["child", "adult", "old"]
people = [0.2, 0.6, 0.2]
contacts = [[9, 4.5, 0.5], [1.5, 7, 1], [0.5, 3, 2]]
""",
    "Transmission that drifts": """
[drift]
beta = { every = 7, sd = 0.2 }
""",
}


def offered() -> dict[str, Any]:
    inhabited = {
        code: country["name"]
        for code, country in countries().items()
        if country["population"] > 5000
    }
    sir = catalogue.text("sir")
    return {
        "models": [_entry(name, catalogue.text(name)) for name in catalogue.names()],
        "examples": [_entry(title, sir + text) for title, text in EXAMPLES.items()],
        "order": [*TITLES],
        "reading": controls(Reading),
        "countries": dict(sorted(inhabited.items(), key=lambda pair: pair[1])),
    }


def _entry(name: str, text: str) -> dict[str, Any]:
    model, is_munz = ModelText(text=text).load(), name.startswith("munz")
    return {
        "name": name,
        "text": text,
        "about": model.about,
        "observes": [*model.parts.observations],
        "parameters": dict(model.parameters),
        "setting": model.parts.structure or "mixed",
        "title": TITLES.get(name, name),
        "is_undead": is_undead(model),
        "days": USUAL_DAYS.get(name, 15 if is_munz else 100),
        "lively": SLOW_TO_TURN if is_munz and "rho" in model.parameters else None,
    }
