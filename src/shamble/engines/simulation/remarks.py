"""What a user should be told about a run before trusting it."""

from collections.abc import Iterator, Mapping

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, Diagnostic
from shamble.common.words import quoted, rounded
from shamble.engines.mechanics.schedule import own_values
from shamble.engines.solver import Solver
from shamble.engines.status import RunFailed
from shamble.model.expressions.expression import ONE, evaluate
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.expressions.terms import expand, is_per_person
from shamble.model.groups.groups import base_of
from shamble.model.model import Model

FEWEST_CONTACTS, MOST_CONTACTS = 0.005, 200
LONGEST_SHARE_OF_A_STAY = 0.25


def remarks(model: Model, solver: Solver) -> Iterator[Diagnostic]:
    """At the model's own values, on day 0."""
    parts, values = model.parts, {**own_values(model), TIME: 0.0}
    starts = {name: float(evaluate(expr, values)) for name, expr in parts.starts.items()}
    if parts.rules:
        yield from _contacts(model, values, sum(starts.values()))
    if parts.map:
        yield from _unused_on_a_map(model)
    for name, start in starts.items():
        if solver.is_random and 0 < start < 0.5:
            yield Diagnostic(
                "rounded-to-nobody",
                f"{name} starts at {start:g}, which a random engine rounds to nobody.",
            )
    if solver.engine == "stepped" and not parts.map:
        known = {**values, **starts, EVERYONE: sum(starts.values())}
        fastest = max(_total_rates(model, known), default=0)
        if fastest * solver.dt > LONGEST_SHARE_OF_A_STAY:
            yield Diagnostic(
                "long-steps",
                f"Steps of {solver.dt:g} are long beside a rate of {rounded(fastest)}, and bias "
                "the result.",
                Advice("Use a shorter {}.", "--dt"),
            )
    if parts.network and solver.engine == "ode":
        helping, rewiring = parts.network.help, parts.network.rewiring
        if evaluate(helping, values) or (rewiring and evaluate(rewiring.rate, values)):
            yield Diagnostic(
                "approximate-equations",
                "With help or flight the equations are an approximation, and near the outbreak "
                "threshold they can be far off.",
                Advice("Check them with {}.", "--engine exact"),
            )
        if parts.network.degrees is None:
            yield Diagnostic(
                "degrees-only",
                "The equations use only this network's degrees, and not who is linked to whom.",
                severity="note",
            )


def _unused_on_a_map(model: Model) -> Iterator[Diagnostic]:
    from shamble.engines.spatial.schedule import initiator_of

    parts, first = model.parts, model.compartments[0]
    assert parts.map
    travellers = {initiator_of(rule, parts.roles.susceptible) for rule in parts.rules if rule.actor}
    for name in parts.map.travel:
        if name not in travellers:
            yield Diagnostic(
                "unused-travel",
                f"The travel limit of {name} does nothing: it makes no contacts of its own.",
            )
    if parts.placed_starts.get(first):
        yield Diagnostic(
            "first-compartment",
            f"On a map {first} is everyone not placed elsewhere, whatever it is given by place.",
        )
    local = (event for event in parts.interventions if event.area)
    for name in dict.fromkeys(base_of(name) for event in local for name in event.settings):
        yield Diagnostic(
            "setting-is-global",
            f"An intervention sets {name} on the whole map: near limits only its moves.",
        )


def _total_rates(model: Model, known: Mapping[str, float]) -> Iterator[float]:
    for flow in model.parts.flows.values():
        for term in expand(flow.rate, model.compartments):
            for name in term.factors[:1]:
                if is_per_person(term, name, model.compartments):
                    yield float(evaluate(term.coefficient, known)) * model.parts.stages[name]


def _contacts(model: Model, values: Mapping[str, float], people: float) -> Iterator[Diagnostic]:
    try:
        everyone, lead = _what_n_means(model, values, round(people) if np.isfinite(people) else 0)
    except RunFailed:
        return  # the run itself says why
    parts, rates = model.parts, dict[str, float]()
    in_all: dict[tuple[str, str | None], Floats] = {}
    for rule in parts.rules:
        if not rule.actor:
            continue
        weight = parts.map.weights[rule.setting] if parts.map else ONE
        rate = rule.coefficient * parts.groups.total(weight * parts.groups.shares())
        own = everyone * evaluate(rate, {**values, EVERYONE: everyone})
        in_all[rule.flow, rule.actor] = in_all.get((rule.flow, rule.actor), 0) + own
    for (flow, _), by_cell in in_all.items():
        rates[flow] = max(float(by_cell.max()), rates.get(flow, 0))
    implied = ", ".join(f"{rounded(rate)} for {quoted(flow)}" for flow, rate in rates.items())
    yield Diagnostic(
        "contacts", f"{lead} Contacts a day, on day 0: {implied or 'none'}.", severity="note"
    )
    if parts.map and rates and any(sum(flow.changes.values()) < 0 for flow in parts.flows.values()):
        yield Diagnostic(
            "wasted-contacts",
            "On a map, N does not fall as people leave: a contact with one of them is wasted.",
            severity="note",
        )
    if any(rate > MOST_CONTACTS or 0 < rate < FEWEST_CONTACTS for rate in rates.values()):
        structure = model.parts.structure
        yield Diagnostic(
            "absurd-contacts",
            "Warning: that many contacts is absurd. A rate without / N changes its meaning on a "
            f"{structure}.",
            Advice(
                "Divide it by N and give contacts a day; for szr, use {}.",
                f"--with szr-{structure}",
            ),
        )


def _what_n_means(model: Model, values: Mapping[str, float], people: int) -> tuple[float, str]:
    if model.parts.map:
        from shamble.engines.spatial.geography import Geography

        geography = Geography(model, values)
        people = len(geography.population)
        share = f", a sample of {100 * geography.sample:g}%" if geography.sample < 1 else ""
        return people, f"The map has {people:,} people{share}."
    from shamble.engines.network import graphs

    people = len(graphs.given_graph(model)[0].labels) if "edges" in model.files else people
    mean = graphs.mean_of(graphs.degree_law(model, values, people))
    return mean, f"The mean degree is {rounded(mean)}."
