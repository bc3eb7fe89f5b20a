"""exp, log and others as plain arithmetic, since the C library's take one lane at a time."""

import math
from collections.abc import Callable, Mapping, Sequence

from shamble.model.expressions.expression import ONE, ZERO, Expr, Number, call

# Each constant is split so that a whole multiple of its first part is exact (Cody and Waite).
LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
PI = (3.1415926534682512, 1.2154201013012384e-10)
STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
# Taylor series, each long enough for a double's precision on its reduced range.
EXP = [1 / math.factorial(n) for n in range(14)]
ATANH = [2 / (2 * n + 1) for n in range(10)]
SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
# Beyond these, exp is 0 or infinite as a double.
EXP_UNDERFLOWS, EXP_OVERFLOWS = -746, 710


def _polynomial(coefficients: Sequence[float], x: Expr) -> Expr:
    """By Estrin's scheme, whose two halves the processor can work on at once."""
    if len(coefficients) == 1:
        return Number(coefficients[0])
    square = x * x
    return _polynomial(coefficients[::2], square) + x * _polynomial(coefficients[1::2], square)


def _nearest(x: Expr) -> Expr:
    return call("lower whole", x + Number(0.5))


def _reduce(x: Expr, times: Expr, constant: tuple[float, float]) -> Expr:
    return x - times * Number(constant[0]) - times * Number(constant[1])


def _exp(x: Expr) -> Expr:
    x = call("least", Number(EXP_OVERFLOWS), call("most", Number(EXP_UNDERFLOWS), x))
    exponent = _nearest(x * Number(1 / math.log(2)))
    # Scaling in two halves lets the result overflow and underflow as it should.
    half = call("lower whole", exponent * Number(0.5))
    near_one = _polynomial(EXP, _reduce(x, exponent, LOG_2))
    return near_one * call("2**whole", half) * call("2**whole", exponent - half)


def _sine(x: Expr, phase: float) -> Expr:
    """sin(x + phase × π)"""
    half_turns = _nearest(x * Number(1 / math.pi) + Number(phase))
    rest = _reduce(x, half_turns - Number(phase), PI)
    is_odd = half_turns - Number(2) * call("lower whole", half_turns * Number(0.5))
    return (ONE - Number(2) * is_odd) * rest * _polynomial(SIN, rest * rest)


def _log(x: Expr) -> Expr:
    """With x = m 2ⁿ and m near 1, log m = 2 atanh((m - 1) / (m + 1)). It is NaN unless x > 0."""
    exponent = call("exponent", x * Number(math.sqrt(2)))
    near_one = x * call("2**whole", -exponent)
    ratio = (near_one - ONE) / (near_one + ONE)
    value = ratio * _polynomial(ATANH, ratio * ratio) + exponent * Number(math.log(2))
    return call("if", call(">", x, ZERO), value, Number(math.nan))


def _shifted(x: Expr) -> tuple[Expr, Expr, Expr]:
    """x + 6, where Stirling's series holds; and x (x + 1) ... (x + 5), with its derivative."""
    pair = x * (x + Number(5))
    product = pair * (pair + Number(4)) * (pair + Number(6))
    slope = (Number(2) * x + Number(5)) * (Number(24) + pair * (Number(20) + Number(3) * pair))
    return x + Number(6), product, slope


def _lgamma(x: Expr) -> Expr:
    shifted, product, _ = _shifted(x)
    inverse = ONE / shifted
    log_root_two_pi = Number(0.5 * math.log(2 * math.pi))
    series = inverse * _polynomial(STIRLING, inverse * inverse) + log_root_two_pi
    value = (shifted - Number(0.5)) * _log(shifted) - shifted + series - _log(product)
    return call("if", call(">", x, ZERO), value, Number(math.nan))


def _digamma(x: Expr) -> Expr:
    shifted, product, slope = _shifted(x)
    both = ONE / (shifted * product)
    inverse = both * product
    square = inverse * inverse
    series = square * _polynomial([-(2 * n + 1) * c for n, c in enumerate(STIRLING)], square)
    return _log(shifted) - Number(0.5) * inverse + series - slope * both * shifted


def _power(base: Expr, power: Expr) -> Expr:
    size = call("least", Number(1e300), call("most", Number(1e-300), call("abs", base)))
    value = _exp(power * _log(size))
    half = power * Number(0.5)
    sign = call("if", call("==", half, call("floor", half)), ONE, Number(-1))
    sign = call("if", call("==", power, call("floor", power)), sign, Number(math.nan))
    at_zero = call("if", call(">", power, ZERO), ZERO, ONE / call("==", power, ZERO))
    otherwise = call("if", call("==", base, ZERO), at_zero, sign * value)
    return call("if", call(">", base, ZERO), value, otherwise)


def _remainder(value: Expr, divisor: Expr) -> Expr:
    """Exact while the quotient is below 2⁵³, as a fused product is not rounded."""
    rest = call("fma", -call("floor", value / divisor), divisor, value)
    return call("if", call("<", rest * divisor, ZERO), rest + divisor, rest)


def atanh(x: Expr) -> Expr:
    """For x up to a third."""
    return x * _polynomial([1 / (2 * n + 1) for n in range(16)], x * x)


def stirling_error(inverse: Expr) -> Expr:
    """What Stirling's formula leaves out of log Γ(x), from 1 / x."""
    return inverse * _polynomial(STIRLING[:4], inverse * inverse)


Expansions = Mapping[str, Callable[..., Expr]]
EXPANSIONS: dict[str, Callable[..., Expr]] = {
    "exp": _exp,
    "sin": lambda x: _sine(x, 0.0),
    "cos": lambda x: _sine(x, 0.5),
}
FOR_RANDOM_RATES = EXPANSIONS | {"**": _power, "%": _remainder}
"""These lose a few more digits than the C library's, which chance would never show."""
FOR_DENSITIES: dict[str, Callable[..., Expr]] = {
    "log": _log,
    "lgamma": _lgamma,
    "digamma": _digamma,
    "normal_cdf": lambda x: Number(0.5) * call("erfc", x * Number(-math.sqrt(0.5))),
}
"""These hold only for ordinary numbers, and a density that they make NaN counts as 0."""
