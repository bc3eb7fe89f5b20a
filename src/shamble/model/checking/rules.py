"""Flows as things that happen to one person at a time."""

from collections.abc import Collection

from shamble.model.checking.roles import sources, targets
from shamble.model.expressions.expression import ZERO, Expr, ExpressionError
from shamble.model.expressions.terms import expand
from shamble.model.parts import Flow, Rule

FORMS = (
    "Its rate must be a sum of terms such as c * X and c * X * Y, where X is who moves, and c uses "
    "only parameters, t and N."
)


def rules_of(name: str, flow: Flow, compartments: Collection[str], structure: str) -> list[Rule]:
    leaving, joining = sources(flow), targets(flow)
    if len(leaving) != 1 or len(joining) > 1 or any(abs(n) > 1 for n in flow.changes.values()):
        raise ExpressionError(
            f"cannot run on a {structure}: it must move one existing person, as in S -> Z."
        )
    source = leaving[0]
    by_actor: dict[str | None, Expr] = {}
    for coefficient, factors in expand(flow.rate, compartments):
        if coefficient == ZERO:
            continue
        if source not in factors or len(factors) > 2 or coefficient.names & {*compartments}:
            raise ExpressionError(f"cannot run on a {structure}. {FORMS}")
        others = list(factors)
        others.remove(source)
        actor = others[0] if others else None
        by_actor[actor] = by_actor.get(actor, ZERO) + coefficient
    target = joining[0] if joining else None
    return [Rule(name, source, target, actor, c) for actor, c in by_actor.items()]
