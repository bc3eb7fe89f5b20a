"""Simulation-based calibration of every method. Each p-value should look like a uniform draw."""

from benchmarks.common import report
from shamble.inference.methods import METHODS
from tests.calibration import p_value, ranks

ROUNDS = 300

for method in METHODS:
    report(
        f"{method.name}: p-value over {ROUNDS} fits", p_value(ranks(method, ROUNDS)), target=0.001
    )
