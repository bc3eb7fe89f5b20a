"""Which flows make cases, and who is susceptible or infectious, from the shape of the flows."""

from collections.abc import Collection, Mapping

from shamble.model.expressions.expression import ZERO, Expr, Name, call, evaluate, total
from shamble.model.expressions.terms import expand
from shamble.model.parts import Flow, Parts, Roles

DIED_OUT = "died_out"


def sources(flow: Flow) -> list[str]:
    return [name for name, change in flow.changes.items() if change < 0]


def targets(flow: Flow) -> list[str]:
    return [name for name, change in flow.changes.items() if change > 0]


def infer_roles(
    flows: Mapping[str, Flow], sizes: Mapping[str, float], parameters: Mapping[str, float]
) -> Roles:
    """A case is someone who is moved by a contact with the infectious, and is not infected yet.

    The infectious are those whose contacts lead to more of their own kind. `sizes` are the
    compartments on day 0.
    """
    causes = {
        name: _causes(flow, sizes, parameters) for name, flow in flows.items() if sources(flow)
    }
    contacts = [name for name in causes if causes[name]]
    infectious: set[str] = set()
    # Where each of two kinds converts the other, the commoner one is the susceptible.
    for name in sorted(
        contacts, key=lambda name: -max(map(sizes.__getitem__, sources(flows[name])))
    ):
        if infectious.isdisjoint(sources(flows[name])) and _reproduces(name, flows, causes):
            infectious |= causes[name]
    if not infectious:  # an outbreak from a source that never grows, such as a reservoir
        largest = max(sizes, key=sizes.__getitem__)
        infectious = {
            each for name in contacts if largest in sources(flows[name]) for each in causes[name]
        }
    spontaneous = [flow for name, flow in flows.items() if name not in contacts]
    infected = _upstream(
        infectious,
        spontaneous,
        {
            each
            for name in contacts
            if causes[name] & infectious
            for each in sources(flows[name])
            if sizes[each] > 0
        }
        - infectious,
    )
    cases = [
        name
        for name in contacts
        if causes[name] & infectious and not infected.issuperset(sources(flows[name]))
    ]
    at_risk = {each for name in cases for each in sources(flows[name])} - infectious
    led_to = {
        each
        for flow in flows.values()
        if not infectious.isdisjoint(sources(flow))
        for each in targets(flow)
    }
    first_at_risk = sorted(
        (name for name in sizes if name in at_risk),
        key=lambda name: name in led_to and not sizes[name] > 0,
    )
    susceptible = tuple(first_at_risk or [*sizes][:1])
    recovered = (
        led_to - infectious - {susceptible[0], *(name for name in at_risk if sizes[name] > 0)}
    )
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
    usual = dict.fromkeys(flow.rate.names, 1.0) | {
        name: value or 0.5 for name, value in parameters.items()
    }
    rate = evaluate(flow.rate, usual)
    return {
        name
        for name in named - {*sources(flow)}
        if not evaluate(flow.rate, usual | {name: 2.0}) < rate
    }


def _reproduces(name: str, flows: Mapping[str, Flow], causes: Mapping[str, set[str]]) -> bool:
    """Whether those whom a flow moves lead to more of what drives it, and not by going back."""
    reached, barred = {*targets(flows[name])}, {*sources(flows[name])}
    for _ in flows:
        steps = (
            flow
            for other, flow in flows.items()
            if not reached.isdisjoint(causes.get(other) or sources(flow))
        )
        if (further := {each for flow in steps for each in targets(flow)} - barred) <= reached:
            break
        reached |= further
    return not reached.isdisjoint(causes[name])


def _upstream(found: set[str], flows: Collection[Flow], barred: Collection[str]) -> set[str]:
    """These compartments, and those from which these flows lead to them."""
    for _ in flows:
        feeding = {each for flow in flows if _adds_to(flow, found) for each in sources(flow)}
        if (feeding := feeding - {*barred}) <= found:
            break
        found = found | feeding
    return found


def carriers(parts: Parts) -> set[str]:
    """The infectious, and those who become so with no further contact, such as the exposed."""
    others = [flow for name, flow in parts.flows.items() if name not in parts.roles.cases]
    return _upstream({*(parts.roles.infectious or parts.starts)}, others, parts.roles.susceptible)


def extinction(parts: Parts) -> Expr:
    """Whether nobody is infectious, and nothing is under way that would make anyone so."""
    present = total([Name(name) for name in parts.roles.infectious or parts.starts])
    feeding = carriers(parts)
    stirring = [call(">", f.rate, ZERO) for f in parts.flows.values() if _adds_to(f, feeding)]
    return call("==", present + total(stirring), ZERO)


def _adds_to(flow: Flow, compartments: Collection[str]) -> bool:
    return any(change > 0 and name in compartments for name, change in flow.changes.items())
