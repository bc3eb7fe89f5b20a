"""Reverse-mode differentiation of expressions whose parts may be shared many times over."""

from collections.abc import Collection, Iterable, Mapping

from shamble.model.expressions.algebra import partials
from shamble.model.expressions.expression import (
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    evaluate,
    total,
)
from shamble.model.expressions.operators import DISCRETE, OPERATORS


def in_order(exprs: Iterable[Expr]) -> list[Expr]:
    """Each distinct node once, after its arguments."""
    done: dict[int, Expr] = {}
    stack = [(expr, False) for expr in reversed([*exprs])]
    while stack:
        node, is_ready = stack.pop()
        if id(node) in done:
            continue
        if is_ready or not isinstance(node, Call):
            done[id(node)] = node
        else:
            stack.append((node, True))
            stack += [(argument, False) for argument in reversed(node.arguments)]
    return [*done.values()]


def replaced(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """As `substitute`, but once for each node."""
    found: dict[int, Expr] = {}
    for node in in_order([expr]):
        if isinstance(node, Call) and not node.names.isdisjoint(values):
            found[id(node)] = Call(node.operator, tuple(found[id(a)] for a in node.arguments))
        else:
            found[id(node)] = values.get(node.name, node) if isinstance(node, Name) else node
    return found[id(expr)]


def shared(exprs: Mapping[str, Expr]) -> dict[str, Expr]:
    """The same values, with equal parts as one node, and one reciprocal for each divisor."""
    known: dict[object, Expr] = {}

    def node_for(operator: str, *arguments: Expr) -> Expr:
        if all(isinstance(value, Number) for value in arguments) and operator in OPERATORS:
            number = Number(float(evaluate(Call(operator, arguments), {})))
            return known.setdefault(number, number)
        key = (operator, *map(id, arguments))
        return known[key] if key in known else known.setdefault(key, Call(operator, arguments))

    found: dict[int, Expr] = {}
    one = known[ONE] = ONE
    for node in in_order(exprs.values()):
        if not isinstance(node, Call):
            found[id(node)] = known.setdefault(node, node)
            continue
        arguments = [found[id(argument)] for argument in node.arguments]
        if node.operator == "/" and arguments[0] is not one:
            found[id(node)] = node_for("*", arguments[0], node_for("/", one, arguments[1]))
        else:
            found[id(node)] = node_for(node.operator, *arguments)
    return {name: found[id(expr)] for name, expr in exprs.items()}


def adjoints(seeded: Collection[tuple[Expr, Expr]], active: Collection[str]) -> dict[str, Expr]:
    """For each active name, the sum over the outputs of its seed times the output's derivative."""
    gathered: dict[int, list[Expr]] = {}
    for output, seed in seeded:
        gathered.setdefault(id(output), []).append(seed)
    found, conditional = dict[str, Expr](), set[int]()
    for node in reversed(in_order(output for output, _ in seeded)):
        if id(node) not in gathered or node.names.isdisjoint(active):
            continue
        adjoint = total(gathered[id(node)])
        if isinstance(node, Name):
            found[node.name] = found.get(node.name, ZERO) + adjoint
            continue
        assert isinstance(node, Call)
        is_conditional = id(node) in conditional
        terms = _pull_back(node, adjoint, is_conditional)
        for argument, term in zip(node.arguments, terms, strict=True):
            if term is not ZERO:
                gathered.setdefault(id(argument), []).append(term)
            if is_conditional or node.operator in ("if", "min", "max", "mix"):
                conditional.add(id(argument))
    return found


def _pull_back(node: Call, adjoint: Expr, is_conditional: bool) -> list[Expr]:
    """Each argument's adjoint. In a branch that is not taken, a derivative may well be NaN."""
    a, b = node.arguments[0], node.arguments[-1]
    match node.operator:
        case operator if operator in DISCRETE:
            return [ZERO] * len(node.arguments)
        case "+":
            return [adjoint, adjoint]
        case "-":
            return [adjoint, -adjoint]
        case "negate":
            return [-adjoint]
        case "if":
            return [ZERO, call("if", a, adjoint, ZERO), call("if", a, ZERO, adjoint)]
        case "min" | "max":
            is_first = call("<=" if node.operator == "min" else ">=", a, b)
            return [call("if", is_first, adjoint, ZERO), call("if", is_first, ZERO, adjoint)]
        case "mix":
            gap = node.arguments[1] - b
            slopes = [call("if", call("==", gap, gap), gap, ZERO), a, ONE - a]
        case "/" if a == ONE:
            slopes = [ZERO, -(node * node)]
        case "**" if isinstance(b, Number) and b.value in (1, 2):
            slopes = [ONE if b.value == 1 else a + a, ZERO]
        case "**" | "sqrt":  # these may have no derivative at 0, where it is taken as 0
            slopes = [call("if", a, slope, ZERO) for slope in partials(node)]
        case _:
            slopes = partials(node)
    terms = [ZERO if slope is ZERO else adjoint * slope for slope in slopes]
    if not is_conditional:
        return terms
    return [ZERO if term is ZERO else call("if", adjoint, term, ZERO) for term in terms]
