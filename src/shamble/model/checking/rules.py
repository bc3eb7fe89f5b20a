"""Flows as things that happen to one person at a time."""

from collections.abc import Collection

from shamble.model.expressions.expression import ZERO, Expr, ExpressionError
from shamble.model.expressions.terms import expand
from shamble.model.parts import Flow, Rule

FORMS = (
    "Its rate must be a sum of terms such as c * X and c * X * Y, where X is who moves, and c uses "
    "only parameters, t and N."
)


def rules_of(name: str, flow: Flow, compartments: Collection[str], structure: str) -> list[Rule]:
    sources = [key for key, change in flow.changes.items() if change < 0]
    targets = [key for key, change in flow.changes.items() if change > 0]
    if len(sources) != 1 or len(targets) > 1 or any(abs(n) > 1 for n in flow.changes.values()):
        raise ExpressionError(
            f"cannot run on a {structure}: it must move one existing person, as in S -> Z."
        )
    by_actor: dict[str | None, Expr] = {}
    for coefficient, factors in expand(flow.rate, compartments):
        if coefficient == ZERO:
            continue
        if (
            sources[0] not in factors
            or len(factors) > 2
            or not coefficient.names.isdisjoint(compartments)
        ):
            raise ExpressionError(f"cannot run on a {structure}. {FORMS}")
        others = list(factors)
        others.remove(sources[0])
        actor = others[0] if others else None
        by_actor[actor] = by_actor.get(actor, ZERO) + coefficient
    target = targets[0] if targets else None
    return [Rule(name, sources[0], target, actor, c) for actor, c in by_actor.items()]
