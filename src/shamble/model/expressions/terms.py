"""A rate as a sum of terms, each a coefficient times a product of compartments."""

from collections.abc import Collection
from typing import NamedTuple

from shamble.model.expressions.expression import ONE, ZERO, Call, Expr, Name, Number, call

# Beyond these a rate is left as one term, since products multiply the number of terms.
MAX_TERMS = 200
MAX_POWER = 4


class Term(NamedTuple):
    """`coefficient` holds compartments only where they would not factor out, as in S / (1 + S)."""

    coefficient: Expr
    factors: tuple[str, ...]


def expand(rate: Expr, compartments: Collection[str]) -> list[Term]:
    if rate.names.isdisjoint(compartments):
        return [Term(rate, ())]
    if isinstance(rate, Name):
        return [Term(ONE, (rate.name,))]
    assert isinstance(rate, Call)
    terms = _expand_call(rate, compartments)
    return terms if terms and len(terms) <= MAX_TERMS else [Term(rate, ())]


def _expand_call(rate: Call, compartments: Collection[str]) -> list[Term] | None:
    def of(part: Expr) -> list[Term]:
        return expand(part, compartments)

    match rate.operator, rate.arguments:
        case "+", (left, right):
            return of(left) + of(right)
        case "-", (left, right):
            return of(left) + [Term(-c, factors) for c, factors in of(right)]
        case "negate", (inner,):
            return [Term(-c, factors) for c, factors in of(inner)]
        case "*", (left, right):
            return _product(of(left), of(right))
        case "/", (left, right):
            return [Term(c / right, factors) for c, factors in of(left)]
        case "**", (base, Number(power)) if power in range(1, MAX_POWER + 1):
            terms = once = of(base)
            for _ in range(int(power) - 1):
                terms = _product(terms, once)
            return terms
        case "if", (test, yes, no):
            return [
                *(Term(call("if", test, c, ZERO), fs) for c, fs in of(yes) if c != ZERO),
                *(Term(call("if", test, ZERO, c), fs) for c, fs in of(no) if c != ZERO),
            ]
    return None


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    """The expanded product, or nothing if it would be too long."""
    if len(left) * len(right) > MAX_TERMS:
        return []
    return [Term(a * b, tuple(sorted(xs + ys))) for a, xs in left for b, ys in right]


def is_per_person(term: Term, compartment: str, compartments: Collection[str]) -> bool:
    """Whether the term is c·X: something that happens to a person in X, whoever else there is."""
    return term.factors == (compartment,) and term.coefficient.names.isdisjoint(compartments)


def is_share(amount: Expr, compartment: str, compartments: Collection[str]) -> bool:
    return all(is_per_person(t, compartment, compartments) for t in expand(amount, compartments))
