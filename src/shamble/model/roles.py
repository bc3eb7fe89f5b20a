"""Which flows make cases and who is infectious, read from the shape of the flows."""

from collections.abc import Collection, Mapping, Sequence

from shamble.model.expression import ZERO, Expr, Name, call, total
from shamble.model.parts import Flow, Parts, Roles
from shamble.model.terms import expand

DIED_OUT = "died_out"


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


def carriers(parts: Parts) -> set[str]:
    """The infectious, and those who become so with no further contact, such as the exposed."""
    found = set(parts.roles.infectious or parts.starts)
    for _ in parts.starts:
        feeding = [
            f
            for name, f in parts.flows.items()
            if name not in parts.roles.cases and _adds_to(f, found)
        ]
        sources = {name for flow in feeding for name, change in flow.changes.items() if change < 0}
        sources -= {next(iter(parts.starts))}
        if sources <= found:
            break
        found |= sources
    return found


def extinction(parts: Parts) -> Expr:
    """Whether nobody is infectious, and nothing is under way that would make anyone so."""
    present = total([Name(name) for name in parts.roles.infectious or parts.starts])
    feeding = carriers(parts)
    stirring = [call(">", f.rate, ZERO) for f in parts.flows.values() if _adds_to(f, feeding)]
    return call("==", present + total(stirring), ZERO)


def _adds_to(flow: Flow, compartments: Collection[str]) -> bool:
    return any(change > 0 and name in compartments for name, change in flow.changes.items())
