"""A small calibration of every method. The benchmarks have a large one."""

import pytest

from shamble.inference import methods
from shamble.inference.method import Method
from shamble.inference.smc.smc import smc
from tests.calibration import p_value, ranks

ROUNDS = 40


@pytest.mark.parametrize("method", methods.METHODS, ids=lambda method: method.name)
def test_a_method_is_calibrated(method):
    assert p_value(ranks(method, ROUNDS)) > 0.001


@pytest.mark.parametrize(("shift", "stretch"), [(0, 0.5), (0, 2), (1, 1)])
def test_a_wrong_sampler_is_caught(shift, stretch, monkeypatch):
    def distorted(problem, seed, settings):
        *_, last = smc(problem, seed, settings)
        draws = last.sample.draws
        mean, sd = (each(axis=(1, 2), keepdims=True) for each in (draws.mean, draws.std))
        draws = (mean + shift * sd + stretch * (draws - mean)).clip(0.101, None)
        yield last._replace(sample=last.sample._replace(draws=draws))

    monkeypatch.setattr(Method, "sampler", staticmethod(distorted))
    assert p_value(ranks(methods.named("smc"), ROUNDS)) < 0.001
