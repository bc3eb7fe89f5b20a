import contextlib
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shamble.model.expressions.expression import ExpressionError, evaluate
from shamble.model.expressions.parser import parse_distribution, parse_expression, parse_transfer

VALUES = {"a": 1.5, "b": 2.0, "c": 0.25}

FORMS = [
    *(f"@ {operator} @" for operator in ("+", "-", "*", "/", "**", "<", ">=")),
    *("(@)", "-@", "max(@, @)", "(@ if @ < b and not c > a else @)"),
]


@st.composite
def arithmetic(draw, depth=3):
    if depth == 0 or draw(st.integers(0, 4)) == 0:
        return draw(st.sampled_from(["a", "b", "c", "3.", ".5", "1e-1"]))
    return re.sub("@", lambda _: draw(arithmetic(depth - 1)), draw(st.sampled_from(FORMS)))


@given(arithmetic())
def test_precedence_is_pythons(text):
    try:
        wanted = eval(text, dict(VALUES))
    except (ArithmeticError, TypeError):
        return
    if not isinstance(wanted, complex):
        assert evaluate(parse_expression(text), VALUES) == pytest.approx(float(wanted), rel=1e-9)


@given(st.text("ab12.e+-*/^()<>=,: ifelsnot_β'[", max_size=25))
def test_any_text_parses_or_is_refused(text):
    for parse in (parse_expression, parse_transfer, parse_distribution):
        with contextlib.suppress(ExpressionError):
            assert parse(text) is not None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("1 < 2 < 2", 0),
        ("min(3, 1, 2)", 1),
        ("floor(exp(1))", 2),
        ("1/0", math.inf),
    ],
)
def test_values(text, value):
    assert evaluate(parse_expression(text), {}) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.b",
        "a[0][1]",
        "2 a",
        "a +",
        "(" * 200 + "a" + ")" * 200,
        "a+" * 999 + "a",
        "exp(1, 2)",
        "",
    ],
)
def test_what_is_not_an_expression(text):
    with pytest.raises(ExpressionError):
        parse_expression(text)


def test_sides_of_a_flow():
    sources, targets, _ = parse_transfer("S + I -> 2 I : 1")
    assert [(name.name, count) for name, count in sources + targets] == [
        ("S", 1),
        ("I", 1),
        ("I", 2),
    ]
    assert parse_transfer("-> S : 1").sources == parse_transfer("S -> : 1").targets == []
