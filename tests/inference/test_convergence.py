import numpy as np
import pytest
from arviz_stats.base import array_stats

from shamble.inference.convergence import effective_size, r_hat


@pytest.mark.parametrize("shape", [(2, 4), (2, 5), (3, 7), (2, 10), (4, 101), (16, 500)])
@pytest.mark.parametrize("memory", [-0.7, 0, 0.6, 0.99])
def test_diagnostics_agree_with_arviz(shape, memory):
    for seed in range(10):
        draws = np.random.default_rng(seed).standard_normal(shape)
        for step in range(1, shape[1]):
            draws[:, step] += memory * draws[:, step - 1]
        draws = draws.round(1 + seed % 2 * 9)  # half have ties, as rejected steps make
        assert effective_size(draws) == pytest.approx(array_stats.ess(draws), rel=1e-9)
        assert r_hat(draws) == pytest.approx(array_stats.rhat(draws), rel=1e-9)
