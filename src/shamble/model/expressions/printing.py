"""Expressions back to the text of a model file."""

from shamble.model.expressions.expression import Call, Expr, Name, Number
from shamble.model.expressions.names import NEW, THEN
from shamble.model.expressions.operators import COMPARISONS
from shamble.model.expressions.parser import BINDING, CHOICE, NOT, OR, POWER, SIGN


def written(expr: Expr, loosest: int = CHOICE) -> str:
    """In brackets if it binds more loosely than its place allows."""
    text, binding = _bare(expr)
    return f"({text})" if binding < loosest else text


def _bare(expr: Expr) -> tuple[str, int]:
    tightest = POWER + 1
    match expr:
        case Number(value):
            return repr(value).removesuffix(".0"), SIGN if value < 0 else tightest
        case Name(name) if name.startswith(NEW):
            return f"new({name.removeprefix(NEW).replace(THEN, ', ')})", tightest
        case Name(name):
            return name.removeprefix("@"), tightest
        case Call("if", (test, yes, no)):
            return f"{written(yes, OR)} if {written(test, OR)} else {written(no)}", CHOICE
        case Call("not", (inner,)):
            return f"not {written(inner, NOT)}", NOT
        case Call("negate", (inner,)):
            return f"-{written(inner, SIGN)}", SIGN
        case Call(operator, (left, right)) if operator in BINDING:
            own = BINDING[operator]
            left_needs = own + (operator == "**" or operator in COMPARISONS)
            return f"{written(left, left_needs)} {operator} {written(right, own + 1)}", own
    assert isinstance(expr, Call)
    return f"{expr.operator}({', '.join(map(written, expr.arguments))})", tightest
