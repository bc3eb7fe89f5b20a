"""The model view: checking a model's text, and running it."""

import base64
import shlex
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from shamble.common.errors import ShambleError
from shamble.engines.mechanics.schedule import own_values
from shamble.engines.network.graphs import degree_law, mean_of
from shamble.engines.simulation.simulate import first_run, run_ensemble
from shamble.engines.status import RunFailed
from shamble.model.checking.roles import DIED_OUT
from shamble.model.expressions.expression import Expr, evaluate
from shamble.model.expressions.parser import PRODUCT
from shamble.model.expressions.printing import written
from shamble.model.model import Model
from shamble.model.parts import Flow
from shamble.model.sources.labels import comments, compartment_names
from shamble.present.plots.drawing import style
from shamble.present.plots.individual.graph_layout import lay_out
from shamble.present.text import wording
from shamble.present.text.runs import run_figures
from shamble.web.jobs import Event, Job
from shamble.web.texts import DaysField, ModelText, SeedField

ROWS = 200
NETWORK_FRAMES = 100
RUNS_SENT = 12
MOST_GROUPS = 8
MAX_PEOPLE, MAX_LINKS = 10_000, 60_000


class SimulationRequest(ModelText):
    days: DaysField = 100
    engine: Literal["ode", "exact"] = "ode"
    runs: Annotated[int, Field(ge=1, le=200)] = 1
    seed: SeedField = 1

    def recipe(self, model: Model, *flags: str) -> Event:
        options = ["--days", f"{self.days:g}", "--seed", str(self.seed), *flags, "--out", "run.png"]
        return {
            "model": model.to_toml(),
            "command": shlex.join(["shamble", "simulate", "model.toml", *options]),
        }


def describe(body: ModelText) -> Event:
    try:
        model = body.load()
    except ShambleError as error:
        location = error.diagnostic.location
        return {"problem": str(error), "line": location and location.line}
    flows = model.parts.flows
    return {
        "about": model.about,
        "parameters": dict(model.parameters),
        "in_use": _in_use(model),
        "observes": [*model.parts.observations],
        "colours": style.colours(model),
        "names": compartment_names(model),
        "comments": comments(model),
        "fitted": [*model.priors],
        "drifting": [*model.parts.drifts],
        "groups": {
            grouping.name: grouping.names for grouping in model.parts.groups.by_axis.values()
        },
        "flows": [
            {
                "name": name,
                "from": [key for key, change in flow.changes.items() if change < 0],
                "to": [key for key, change in flow.changes.items() if change > 0],
                "rate": written(_as_written(model, flow)),
            }
            for name, flow in flows.items()
        ],
        "equations": [f"d{name}/dt = {_slope(model, name)}" for name in model.compartments],
    }


def _in_use(model: Model) -> list[str]:
    """The parameters that a run depends on, as opposed to those that only describe the counting."""
    parts = model.parts
    counting = {
        name
        for observation in parts.observations.values()
        for a in observation.arguments
        for name in a.names
    }
    running = {
        name
        for expr in (*parts.starts.values(), *(flow.rate for flow in parts.flows.values()))
        for name in expr.names
    }
    return [name for name in parts.parameters if name in running or name not in counting]


def _as_written(model: Model, flow: Flow) -> Expr:
    """Without the paths of what drifts, or the mean of what goes by group."""
    parts = model.parts
    return flow.transfer.amount if parts.groups or parts.drifts else flow.rate


def _slope(model: Model, compartment: str) -> str:
    terms = []
    for flow in model.parts.flows.values():
        if change := flow.changes.get(compartment, 0):
            rate = _as_written(model, flow)
            times = f"{abs(change)} * " * (abs(change) > 1)
            terms.append(f"{'+' if change > 0 else '−'} {times}{written(rate, PRODUCT)}")
    return " ".join(terms).removeprefix("+ ").replace(" ** ", "^").replace(" * ", "·") or "0"


def _small_enough(model: Model) -> Model:
    if model.parts.map:
        raise ShambleError("A model with a [map] runs in the map view, or on the command line.")
    if model.parts.network:
        values = own_values(model)
        people = float(np.sum([evaluate(start, values) for start in model.parts.starts.values()]))
        try:
            fits = (
                0 <= people <= MAX_PEOPLE
                and people * mean_of(degree_law(model, values, round(people))) <= 2 * MAX_LINKS
            )
        except RunFailed as failure:
            raise ShambleError(f"It cannot be run: {failure.advice}") from None
        if not fits:
            raise ShambleError(
                f"Here, a network may have {MAX_PEOPLE:,} people and {MAX_LINKS:,} links."
            )
    return model


def run(body: SimulationRequest, job: Job) -> Event:
    model, every = _small_enough(body.load()), body.days / ROWS
    first = first_run(model, body.days, every, body.seed, 1, body.runs, engine=body.engine)
    runs = run_ensemble(first, body.runs, False, False, job.progress)
    parts, some = model.parts, RUNS_SENT * (body.runs > 1)
    infectious = {
        grouping.names[place]: sum(
            runs.series[parts.groups.joined(n, {axis: place})] for n in parts.roles.infectious
        )
        for axis, grouping in [*parts.groups.by_axis.items()][: bool(parts.roles.infectious)]
        for place in range(min(len(grouping.names), MOST_GROUPS))
    }
    return {
        "day": runs.days,
        "series": {name: _bands(runs.series[name], some) for name in model.compartments},
        "groups": [(name, _bands(values, 0)) for name, values in infectious.items()],
        "drifts": [
            (name, _bands(runs.series[name], some)) for name in [*parts.drifts][:MOST_GROUPS]
        ],
        "figures": [figure._asdict() for figure in run_figures(model, runs)],
        "summary": wording.dying_out(runs) if DIED_OUT in runs.series else "",
        "recipe": body.recipe(
            model, "--every", repr(every), "--engine", body.engine, "--runs", str(body.runs)
        ),
    }


def _bands(values: Any, runs_sent: int) -> Event:
    values = values[~np.isnan(values).all(axis=1)]
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    return {"q025": low, "median": median, "q975": high, "runs": values[:runs_sent]}


def animate(body: SimulationRequest, job: Job) -> Event:
    model, every = body.load(), body.days / NETWORK_FRAMES
    if not (model.parts.network or model.parts.map):
        model = model.with_overlay({"network": {"degrees": "poisson(6)"}})
    replay = first_run(_small_enough(model), body.days, every, body.seed, 1, engine="exact")
    for day, tally, outbreak, _ in replay.snapshots():
        if day == 0:
            places = lay_out(len(outbreak.people.packed_state), outbreak.graph.pairs())
            job.send(
                {
                    "places": places.round(3),
                    "degrees": outbreak.graph.degree.tolist(),
                    "compartments": model.compartments,
                }
            )
        states = base64.b64encode(outbreak.states().astype(np.uint8)).decode()
        links = (
            {"links": outbreak.graph.pairs().tolist()} if day == 0 or outbreak.can_rewire else {}
        )
        job.send(
            {
                "day": day,
                "counts": [tally[name] for name in model.compartments],
                "states": states,
                **links,
            }
        )
    return {"recipe": body.recipe(model, "--engine", "exact", "--figure", "network")}
