import numpy as np
import pandas as pd
import pytest

import shamble
from tests.support import CASES, model, path_of, refused


@pytest.mark.parametrize("source", ["sizr", CASES / "sizr/model.toml"])
def test_reproduces_the_reports_data(source):
    observed = pd.read_csv(CASES / "sizr/observed.csv")
    made = shamble.simulate(source, 25, observe=True).isel(run=0)
    for name in ("humans", "zombies"):
        np.testing.assert_allclose(made[name], observed[name], rtol=1e-9)


def test_has_order_one():
    decay = model({"X": 1}, {"f": "X -> : X"})
    coarse, fine = (
        path_of(decay, "X", 1, engine="euler", dt=dt)[-1] - np.exp(-1) for dt in (0.02, 0.01)
    )
    assert coarse / fine == pytest.approx(2, rel=0.02)


def test_negative_states_become_zero():
    assert path_of(model({"X": 1}, {"f": "X -> : 30 * X"}), "X", 1, engine="euler")[-1] == 0


def test_results_between_steps_leave_the_path_alone():
    decay = model({"X": 1}, {"f": "X -> : X"})
    found = path_of(decay, "X", 1, every=0.25, engine="euler", dt=0.5)
    assert found.tolist() == [1, 0.75, 0.5, 0.375, 0.25]


def test_too_many_steps_are_refused():
    with refused("--dt"):
        shamble.simulate("sir", 1000, engine="euler", dt=1e-9)
