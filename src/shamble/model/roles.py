"""Which flows make cases and who is infectious, read from the shape of the flows."""

from collections.abc import Mapping, Sequence

from shamble.model.parts import Flow, Roles
from shamble.model.terms import expand


def infer_roles(compartments: Sequence[str], flows: Mapping[str, Flow]) -> Roles:
    """A case is someone taken out of the first compartment by a contact."""
    first, others = compartments[0], set(compartments[1:])
    causes = {
        name: _causes(flow, compartments) & others
        for name, flow in flows.items()
        if flow.changes.get(first, 0) < 0
    }
    infectious = set().union(*causes.values())
    led_to = {
        name
        for flow in flows.values()
        if any(flow.changes.get(source, 0) < 0 for source in infectious)
        for name, change in flow.changes.items()
        if change > 0
    }
    return Roles(
        cases=tuple(name for name, by in causes.items() if by),
        infectious=tuple(name for name in compartments if name in infectious),
        recovered=tuple(name for name in compartments[1:] if name in led_to - infectious),
    )


def _causes(flow: Flow, compartments: Sequence[str]) -> set[str]:
    """The compartments that drive a flow, without those that only dilute it, as in I / (S + R)."""
    terms = expand(flow.rate, compartments)
    factors = {name for term in terms for name in term.factors}
    return factors if factors - {compartments[0]} else set(flow.rate.names)
