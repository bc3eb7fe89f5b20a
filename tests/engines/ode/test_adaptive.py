import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import shamble
from shamble.engines.engine import parameter_batch
from shamble.engines.ode import rosenbrock, stiff
from shamble.engines.status import Status
from shamble.engines.table import choose_solver, make_engine
from tests.support import CASES, expected, model, path_of

GLOBAL_ERROR = 20
"""A whole run's error, in units of the tolerance for one step."""


def run_batch(loaded, times, **draws):
    runs = len(next(iter(draws.values())))
    engine = make_engine(loaded, choose_solver(loaded))
    return engine.run(parameter_batch(loaded, draws, runs, 0), np.array(times, float))


def test_logistic_from_gentle_to_very_stiff():
    beta, days = np.geomspace(1e-5, 1e3, 200), np.arange(11.0)[:, None]
    wanted = 999 * 1000 / (999 + np.exp(np.minimum(1000 * beta * days, 700)))
    found = run_batch(shamble.load("sz"), days[:, 0], beta=beta).series["S"]
    np.testing.assert_allclose(found, wanted, rtol=5e-5, atol=1e-9)


def test_wakefield_on_day_15():
    end = shamble.simulate(CASES / "wakefield/alone.toml", 15).isel(run=0, day=-1)
    for name, value in expected("wakefield", "alone.toml_on_day_15").items():
        assert float(end[name]) == pytest.approx(value, abs=0.02)


def test_robertsons_stiff_reactions():
    flows = {
        "a": "A -> B : 0.04 * A",
        "b": "2 B -> B + C : 3e7 * B^2",
        "c": "B + C -> A + C : 1e4 * B * C",
    }
    run = shamble.simulate(model({"A": 1, "B": 0, "C": 0}, flows), 1e5, every=1e4)

    def derivative(_, y):
        a, b, c = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [c - a, a - b - c, b]

    peer = solve_ivp(derivative, (0, 1e5), [1, 0, 0], "Radau", run["day"], rtol=1e-10, atol=1e-16)
    np.testing.assert_allclose(run[["A", "B", "C"]].to_array()[:, 0], peer.y, rtol=1e-5)


def test_a_stiff_run_with_forcing_and_an_intervention():
    chasing = model(
        {"X": 2},
        {"f": "-> X : 1e7 * (level + sin(t) - X)"},
        parameters={"level": 2},
        interventions=[{"day": 4.5, "set": {"level": 5}}],
    )
    days = np.arange(11)
    assert path_of(chasing, "X", 10) == pytest.approx(
        np.where(days < 4.5, 2, 5) + np.sin(days), rel=1e-5
    )


@pytest.mark.parametrize("stages", [1, 30])
def test_error_follows_the_tolerance(stages):
    """With many stages the step is generated in another way, so both are measured."""
    staged = shamble.load("sirs").with_overlay({"stages": {"R": stages}})
    truth = path_of(staged, "I", 200, rtol=1e-12)
    for rtol in (1e-4, 1e-6, 1e-8):
        assert np.abs(path_of(staged, "I", 200, rtol=rtol) / truth - 1).max() < GLOBAL_ERROR * rtol


def test_the_stiff_step_has_order_four():
    loaded = model({"X": 1}, {"f": "X -> : X * X * (1 + t)"})
    engine = make_engine(loaded, choose_solver(loaded))
    batch = engine.new_batch(parameter_batch(loaded, {}, 1, 0), np.ones(1))

    def error(steps):
        lanes = engine.new_lanes(batch)
        work = stiff.new_workspace(engine.program, lanes)
        lanes.state[:] = 1
        for now in np.arange(steps) / steps:
            take_stiff_step(work.system, work.steps, now, 1 / steps)
        return abs(lanes.state[0, 0] - 1 / 2.5)

    assert np.log2(error(8) / error(16)) == pytest.approx(4, abs=0.5)


@numba.njit
def take_stiff_step(system, work, now, step):
    rosenbrock.linearise(system, work, 0, now, step, 1e-6, 1e-9)
    rosenbrock.try_step(system, work, 0, now, now + step, 1.0, 1.0)
    rosenbrock.finish_step(system, work, 0, True, 1e-9)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("100 if 50 < t < 50.01 else 0", 1),
        ("exp(-4 * (t - 70)^2)", np.pi**0.5 / 2),
        ("floor(t / 30)", 120),
    ],
)
def test_brief_changes_in_a_rate_are_not_missed(rate, total):
    assert path_of(model({"X": 0}, {"f": f"-> X : {rate}"}), "X", 100, every=100)[
        -1
    ] == pytest.approx(total, rel=1e-4)


def test_a_root_can_drain_a_compartment():
    found = path_of(model({"X": 4}, {"f": "X -> : sqrt(X)"}), "X", 6)
    assert found == pytest.approx([4, 2.25, 1, 0.25, 0, 0, 0], abs=1e-5)


def test_a_failure_is_a_status_on_its_own_row():
    loaded = model({"X": "start"}, {"f": "-> X : k * X^2"}, parameters={"start": 1, "k": 0})
    runs = run_batch(loaded, [1, 2], start=[1, -1, 1, 1], k=[-1, 0, 1, np.nan])
    assert runs.status.tolist() == [
        Status.OK,
        Status.BAD_START,
        Status.NOT_FINITE,
        Status.NOT_FINITE,
    ]
    assert runs.series["X"][:, 0] == pytest.approx([1 / 2, 1 / 3], rel=GLOBAL_ERROR * 1e-6)
    assert np.isnan(runs.series["X"][:, 1:]).all()


def test_a_rate_that_switches_back_and_forth_holds_the_threshold():
    path = path_of(model({"X": 0}, {"f": "-> X : 1 if X < 1 else -1"}), "X", 1000)
    assert path[1:] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("engine", ["ode", "euler"])
def test_a_run_is_the_same_in_any_batch_on_any_threads(engine):
    options = {"from_priors": True, "seed": 1, "engine": engine}
    many = shamble.simulate("sirs", 30, runs=5000, threads=3, **options)
    assert many.equals(shamble.simulate("sirs", 30, runs=5000, threads=1, **options))
    assert many.isel(run=slice(7)).equals(shamble.simulate("sirs", 30, runs=7, **options))
