"""A scenario on the page's map, as a model."""

from typing import Annotated, Any

from pydantic import Field

from shamble.common.errors import ShambleError
from shamble.data.geography import gazetteer
from shamble.engines.mechanics.schedule import own_values
from shamble.engines.spatial.population import Population, population_of
from shamble.model.expressions.expression import evaluate
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.loading import zombie_sim
from shamble.model.model import Model
from shamble.model.sources.builtin_overlays import scaled_flow
from shamble.model.sources.presets import WHOLE_EARTH, City, Config
from shamble.web.texts import MAX_DAYS, Body, ModelText, Short

HOME = ("GB", "IE")
MAX_PEOPLE = 8_000_000
MAX_COUNTRIES = 6
SAMPLES = (1, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
MOST_CONTACTS = 100
# These weights give the next-generation matrix an eigenvalue of 1, so that R0 keeps its meaning.
SCHOOLS = {
    "groups": {"schooling": {"names": ["pupils", "others"], "people": [0.2, 0.8]}},
    "parameters": {"schools_open": 1},
    "map": {
        "community": 0.75,
        "venues": {
            "school": {
                "size": 300,
                "who": "pupils",
                "radius": 2,
                "contacts": "0.625 * schools_open",
            }
        },
    },
}

Point = tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]]


class Country(Body):
    country: Short = "+".join(HOME)

    @property
    def codes(self) -> tuple[str, ...]:
        if len(codes := gazetteer.read_countries(self.country)) > MAX_COUNTRIES:
            raise ShambleError(f"Here, a map may have {MAX_COUNTRIES} countries.")
        return codes

    @property
    def sample(self) -> float:
        return next(s for s in SAMPLES if sum(gazetteer.count_people(self.codes, s)) <= MAX_PEOPLE)

    @property
    def population(self) -> Population:
        return population_of("+".join(self.codes), float(self.sample))


class Action(Body):
    """Something that is done while a run goes on."""

    day: Annotated[int, Field(ge=0, le=MAX_DAYS)]
    school: bool | None = None
    """Whether the schools are open from now on."""
    vaccinate: Annotated[float, Field(ge=0, le=1)] = 0
    """This share of those still at risk, everywhere."""

    def as_intervention(self, model: Model) -> dict[str, Any]:
        return {
            "day": self.day,
            **({} if self.school is None else {"set": {"schools_open": int(self.school)}}),
            "move": _vaccination(model, self.vaccinate),
        }


class MapScenario(Country):
    name: Short = "Scenario"
    values: Annotated[dict[Short, float], Field(max_length=40)]
    """A preset's attributes, apart from its cities."""
    start: Point | None = None
    clinic: Point | None = None
    everywhere: bool = False
    """Vaccinate the whole map."""
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] = MAX_DAYS
    schools: bool = False
    actions: Annotated[list[Action], Field(max_length=40)] = Field(default_factory=list)
    model: ModelText | None = None
    """In place of Zombie Sim's own. It takes the kernel, the start and the vaccination."""
    first_day: Annotated[int, Field(ge=0, le=MAX_DAYS)] = 0
    """Earlier days are run, but not sent."""

    def load(self) -> Model:
        model = self.as_preset()
        model = _on_the_map_of(model, self.model.load()) if self.model else model
        if self.schools:
            model = model.with_overlay(SCHOOLS)
        elif any(action.school is not None for action in self.actions):
            raise ShambleError("There are no schools to close in this run.")
        actions = [action.as_intervention(model) for action in self.actions]
        return model.with_overlay({"interventions": actions}) if actions else model

    def as_preset(self) -> Model:
        cities = [
            City("", *point) for point in ((0, 0), self.start or (0, 0), self.clinic or (0, 0))
        ]
        given = self.values | {
            "s_loc": bool(self.start),
            "v_city": 2 * bool(self.clinic or self.everywhere),
        }
        given |= {"i_rad": WHOLE_EARTH} if self.everywhere else {}
        tables = Config(
            "The scenario", cities, {self.name: {k: repr(float(v)) for k, v in given.items()}}
        ).overlay(None)
        tables["map"] |= {"population": "+".join(self.codes), "sample": self.sample}
        own = tables["parameters"]
        if own["R0"] * (abs(own["centre"]) + abs(own["amplitude"])) > MOST_CONTACTS:
            raise ShambleError(f"Here, R0 may reach {MOST_CONTACTS} at the peak of its season.")
        return zombie_sim(tables, "The scenario")


def _vaccination(model: Model, share: float) -> str:
    first = model.parts.roles.susceptible[0]
    immune = "vaccinated" if "vaccinated" in model.compartments else "V"
    return f"{first} -> {immune} : {share!r} * {first}"


def _on_the_map_of(preset: Model, own: Model) -> Model:
    """Each person keeps the contacts a day that they have among the model's own people."""
    tables, values = preset.document.tables, {**own_values(own), TIME: 0.0}
    starts = {name: float(evaluate(start, values)) for name, start in own.parts.starts.items()}
    people = sum(starts.values())
    if own.parts.structure or not people > 0:
        raise ShambleError("Only a model in which everyone meets can be taken to the map.")
    idle = {
        name: False
        for name, flow in own.parts.flows.items()
        if min(flow.changes.values(), default=0) >= 0
        and flow.rate.names <= own.parameters.keys()
        and not evaluate(flow.rate, values)
    }
    clinic = dict(tables["interventions"][0])
    seeded = dict.fromkeys(own.parts.roles.infectious[:1], preset.parameters["seeds"])
    changes = {"flows": idle, "compartments": {"vaccinated": 0, **seeded}}
    meeting = [
        k for k, grouping in own.document.tables.get("groups", {}).items() if "contacts" in grouping
    ]
    groups = {"groups": {name: {"contacts": False} for name in meeting}} if meeting else {}
    model = own.with_overlay(changes | groups)
    clinic["move"] = _vaccination(model, preset.parameters["coverage"])
    ground = {key: value for key, value in tables["map"].items() if key != "travel"}
    model = model.with_overlay({"map": ground, "seed": tables["seed"], "interventions": [clinic]})
    contacts, scaled = 0.0, {}
    for rule in model.parts.rules:
        if rule.actor:
            contacts += people * evaluate(rule.coefficient, {**values, EVERYONE: people}).max()
            if EVERYONE not in rule.coefficient.names:
                scaled[rule.flow] = scaled_flow(model.parts, rule.flow, f"{people!r} / N")
    if any(rule.flow in scaled and not rule.actor for rule in model.parts.rules):
        raise ShambleError(
            "For the map, write each rate of contact with / N, as in beta * S * I / N."
        )
    if not contacts <= MOST_CONTACTS:
        raise ShambleError(f"Here, a person may make {MOST_CONTACTS} contacts a day.")
    return model.with_overlay({"flows": scaled})
