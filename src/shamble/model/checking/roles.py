"""Which flows make cases, and who is susceptible or infectious, from the shape of the flows."""

from collections.abc import Collection, Mapping
from itertools import product

from shamble.model.expressions.expression import ZERO, Expr, Name, call, evaluate, total
from shamble.model.expressions.terms import expand
from shamble.model.parts import Flow, Parts, Roles

DIED_OUT = "died_out"


def sources(flow: Flow) -> list[str]:
    return [name for name, change in flow.changes.items() if change < 0]


def targets(flow: Flow) -> list[str]:
    return [name for name, change in flow.changes.items() if change > 0]


def reachable(start: set[str], links: Collection[tuple[str, str]]) -> set[str]:
    """These compartments, and all those that a chain of links leads to."""
    found = {*start}
    while further := {b for a, b in links if a in found} - found:
        found |= further
    return found


def infer_roles(
    flows: Mapping[str, Flow], sizes: Mapping[str, float], parameters: Mapping[str, float]
) -> Roles:
    """A case is someone who is moved by a contact with the infectious, and is not infected yet.

    The infectious are those whose contacts lead to more of their own kind. `sizes` are the
    compartments on day 0.
    """
    moved = {name: {*sources(flow)} for name, flow in flows.items()}
    causes = {name: _causes(flows[name], sizes, parameters) for name in flows if moved[name]}
    contacts = [name for name in causes if causes[name]]
    infectious: set[str] = set()
    # Where each of two kinds converts the other, the commoner one is the susceptible.
    for name in sorted(
        contacts, key=lambda name: -max(map(sizes.__getitem__, sources(flows[name])))
    ):
        if infectious.isdisjoint(moved[name]) and _reproduces(name, flows, causes):
            infectious |= causes[name]
    if not infectious:  # an outbreak from a source that never grows, such as a reservoir
        largest = max(sizes, key=sizes.__getitem__)
        infectious = {
            cause for name in contacts if largest in moved[name] for cause in causes[name]
        }
    spontaneous = [flow for name, flow in flows.items() if name not in contacts]
    exposures = [name for name in contacts if causes[name] & infectious]
    met = {source for name in exposures for source in moved[name] if sizes[source] > 0}
    infected = _upstream(infectious, spontaneous, met - infectious)
    cases = [name for name in exposures if not moved[name] <= infected]
    at_risk = {source for name in cases for source in moved[name]} - infectious
    exits = (flow for name, flow in flows.items() if moved[name] & infectious)
    led_to = {target for flow in exits for target in targets(flow)}
    first_at_risk = sorted(
        (name for name in sizes if name in at_risk),
        key=lambda name: name in led_to and not sizes[name] > 0,
    )
    susceptible = tuple(first_at_risk or [*sizes][:1])
    occupied = {name for name in at_risk if sizes[name] > 0}
    recovered = led_to - infectious - occupied - {susceptible[0]}
    return Roles(
        cases=tuple(cases),
        infectious=tuple(name for name in sizes if name in infectious),
        recovered=tuple(name for name in sizes if name in recovered),
        susceptible=susceptible,
    )


def _causes(flow: Flow, compartments: Collection[str], parameters: Mapping[str, float]) -> set[str]:
    """The compartments that drive a flow, and not those that only dilute or crowd it."""
    factors = {name for term in expand(flow.rate, compartments) for name in term.factors}
    named = factors if factors - {*sources(flow)} else flow.rate.names & {*compartments}
    # Somewhere ordinary, where no parameter switches the rate off.
    usual = dict.fromkeys(flow.rate.names, 1.0)
    usual |= {name: value or 0.5 for name, value in parameters.items()}
    rate = evaluate(flow.rate, usual)
    others = named - {*sources(flow)}
    return {name for name in others if not evaluate(flow.rate, usual | {name: 2.0}) < rate}


def _reproduces(name: str, flows: Mapping[str, Flow], causes: Mapping[str, set[str]]) -> bool:
    """Whether those whom a flow moves lead to more of what drives it, and not by going back."""
    barred = sources(flows[name])
    links = [
        (cause, target)
        for other, flow in flows.items()
        for cause, target in product(causes.get(other) or sources(flow), targets(flow))
        if target not in barred
    ]
    return not reachable({*targets(flows[name])}, links).isdisjoint(causes[name])


def _upstream(found: set[str], flows: Collection[Flow], barred: Collection[str]) -> set[str]:
    """These compartments, and those from which these flows lead to them."""
    links = (link for flow in flows for link in product(targets(flow), sources(flow)))
    return reachable(found, [(target, source) for target, source in links if source not in barred])


def carriers(parts: Parts) -> set[str]:
    """The infectious, and those who become so with no further contact, such as the exposed."""
    others = [flow for name, flow in parts.flows.items() if name not in parts.roles.cases]
    return _upstream({*(parts.roles.infectious or parts.starts)}, others, parts.roles.susceptible)


def extinction(parts: Parts) -> Expr:
    """Whether nobody is infectious, and nothing is under way that would make anyone so."""
    present = total([Name(name) for name in parts.roles.infectious or parts.starts])
    infected = carriers(parts)
    inflows = (flow for flow in parts.flows.values() if infected & {*targets(flow)})
    return call("==", present + total([call(">", flow.rate, ZERO) for flow in inflows]), ZERO)
