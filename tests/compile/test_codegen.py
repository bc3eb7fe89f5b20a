import ctypes

import numpy as np
import pytest

from shamble.compile.codegen import MachineCode, Pass, Routine
from shamble.compile.memory import LANES, MemoryLayout
from shamble.model.expressions.expression import evaluate
from shamble.model.expressions.parser import parse_expression

TEXTS = [
    *(f"a {operator} b" for operator in "+ - * / ** < <= > >= == != and or".split()),
    *(f"{function}(a)" for function in "exp log sqrt abs sin cos floor - not".split()),
    *("min(a, b)", "max(a, b)", "a if b else 3", "a ** 3", "exp(40 * a)", "cos(1000 * b)"),
]


@pytest.mark.parametrize("all_lanes", [True, False])
def test_machine_code_agrees_with_numpy(all_lanes):
    exprs = {text: parse_expression(text) for text in TEXTS}
    layout = MemoryLayout({"in": ["a", "b"], "out": TEXTS})
    code = MachineCode({"run": Routine([Pass(exprs)], all_lanes)}, layout)
    run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.addresses["run"])
    layout = layout.allocate()
    layout[:2] = np.random.default_rng(1).normal(0, 8, (2, LANES))
    layout[:2, :7] = [[0, 0, 2, np.nan, 1, np.inf, -np.inf], [0, 1, 2, 1, np.nan, 1, 1]]
    for lane in range(1 if all_lanes else LANES):
        run(layout.ctypes.data + 8 * lane)
    for row, (text, expr) in zip(layout[2:-1], exprs.items(), strict=True):
        wanted = evaluate(expr, {"a": layout[0], "b": layout[1]})
        floor = 1e-15 if "cos" in text or "sin" in text else 1e-300
        np.testing.assert_allclose(row, wanted, rtol=1e-13, atol=floor, err_msg=text)
