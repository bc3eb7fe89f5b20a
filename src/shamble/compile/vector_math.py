"""exp, sin and cos as plain arithmetic, since the C library's take one lane at a time."""

import math
from collections.abc import Callable, Sequence

from shamble.model.expression import ONE, Expr, Number, call

# Each constant is split so that a whole multiple of its first part is exact (Cody and Waite).
LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
PI = (3.1415926534682512, 1.2154201013012384e-10)
EXP = [1 / math.factorial(n) for n in range(14)]
SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]


def _polynomial(coefficients: Sequence[float], x: Expr) -> Expr:
    """By Estrin's scheme, whose two halves the processor can work on at once."""
    if len(coefficients) == 1:
        return Number(coefficients[0])
    square = x * x
    return _polynomial(coefficients[::2], square) + x * _polynomial(coefficients[1::2], square)


def _nearest(x: Expr) -> Expr:
    return call("lower whole", x + Number(0.5))


def _less(x: Expr, times: Expr, constant: tuple[float, float]) -> Expr:
    return x - times * Number(constant[0]) - times * Number(constant[1])


def _exp(x: Expr) -> Expr:
    x = call("least", Number(710), call("most", Number(-746), x))
    doublings = _nearest(x * Number(1 / math.log(2)))
    # Scaling in two halves lets the result overflow and underflow as it should.
    half = call("lower whole", doublings * Number(0.5))
    near_one = _polynomial(EXP, _less(x, doublings, LOG_2))
    return near_one * call("2**whole", half) * call("2**whole", doublings - half)


def _wave(x: Expr, lead: float) -> Expr:
    """sin(x + lead × π)"""
    half_turns = _nearest(x * Number(1 / math.pi) + Number(lead))
    rest = _less(x, half_turns - Number(lead), PI)
    is_odd = half_turns - Number(2) * call("lower whole", half_turns * Number(0.5))
    return (ONE - Number(2) * is_odd) * rest * _polynomial(SIN, rest * rest)


EXPANSIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": _exp,
    "sin": lambda x: _wave(x, 0.0),
    "cos": lambda x: _wave(x, 0.5),
}
