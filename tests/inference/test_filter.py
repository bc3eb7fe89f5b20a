"""The particle filter against likelihoods that are known in closed form or by brute force."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import shamble
from tests.inference.mcmc.test_pmmh import DYING
from tests.support import CASES, ROOT, model, refused

SIR = {"infect": "S -> I : beta * S * I", "remove": "I -> : gamma * I"}
VALUES = {"beta": 0.12, "gamma": 0.6}
STATES = [(s, i) for s in range(10) for i in range(12 - s)]


def small_outbreak(observe, **tables):
    return model({"S": 9, "I": 2}, SIR, parameters=VALUES, observe=observe, **tables)


def chances_in_a_day(engine):
    """From each of the STATES to each, where steps are a quarter of a day."""
    table = np.zeros((len(STATES), len(STATES)))
    for row, (s, i) in enumerate(STATES):
        infection, removal = VALUES["beta"] * i, VALUES["gamma"]
        if engine == "exact":
            for target, rate in (((s - 1, i + 1), infection * s), ((s, i - 1), removal * i)):
                if rate:
                    table[row, [STATES.index(target), row]] += rate, -rate
            continue
        new, gone = (
            stats.binom.pmf(range(n + 1), n, -np.expm1(-rate / 4))
            for n, rate in ((s, infection), (i, removal))
        )
        for a, b in itertools.product(range(s + 1), range(i + 1)):
            table[row, STATES.index((s - a, i + a - b))] += new[a] * gone[b]
    return linalg.expm(table) if engine == "exact" else np.linalg.matrix_power(table, 4)


def forward(engine, densities):
    table, chances = chances_in_a_day(engine), np.eye(len(STATES))[STATES.index((9, 2))]
    for density in densities:
        chances = chances @ table * density(*np.array(STATES).T)
    return np.log(chances.sum())


def assert_estimates(outbreak, data, wanted, particles=400, **options):
    found = shamble.log_likelihood(
        outbreak, data, particles=particles, repeats=60, seed=1, **options
    )
    assert found.se < 0.06
    assert found.value == pytest.approx(wanted, abs=4 * found.se + 1e-6)
    assert found.by_row["log_likelihood"].sum() == pytest.approx(found.value)


S, I = [8, 5, 4, 4], [3, 4, 1, 0]  # noqa: E741
GONE = -np.diff(np.add(S, I), prepend=11)
WAYS_TO_COUNT = {
    "everyone": (
        {"s": "exact(S)", "i": "exact(I)"},
        {"s": S, "i": I},
        lambda row, s, i: (s == S[row]) & (i == I[row]),
    ),
    "the sick": ({"i": "exact(I)"}, {"i": I}, lambda row, s, i: i == I[row]),
    "removals": (
        {"gone": "exact(new(remove))"},
        {"gone": GONE},
        lambda row, s, i: s + i == S[row] + I[row],
    ),
    "some with noise": (
        {"s": "exact(S)", "i": "poisson(I + 0.1)"},
        {"s": S, "i": I},
        lambda row, s, i: (s == S[row]) * stats.poisson.pmf(I[row], i + 0.1),
    ),
    "all with noise": (
        {"i": "binomial(I, 0.7)"},
        {"i": I},
        lambda row, s, i: stats.binom.pmf(I[row], i, 0.7),
    ),
}


@pytest.mark.parametrize("engine", ["exact", "stepped"])
@pytest.mark.parametrize("way", WAYS_TO_COUNT)
def test_it_matches_the_forward_algorithm(engine, way):
    observe, counts, density = WAYS_TO_COUNT[way]
    wanted = forward(engine, [lambda s, i, row=row: density(row, s, i) for row in range(4)])
    data = {"day": [1, 2, 3, 4], **counts}
    assert_estimates(small_outbreak(observe), data, wanted, engine=engine, dt=0.25)


@pytest.mark.parametrize("engine", ["exact", "stepped"])
def test_guidance_reaches_counts_that_luck_never_would(engine):
    dying = model({"X": 500}, {"die": "X -> : 0.2 * X"}, observe={"x": "exact(X)"})
    wanted = stats.binom.logpmf([350, 330], [500, 350], np.exp(-0.2)).sum()
    assert wanted < -40
    assert_estimates(dying, {"day": [1, 2], "x": [350, 330]}, wanted, engine=engine)


def test_noise_makes_arrivals_negative_binomial():
    arriving = model(
        {"X": 0}, {"arrive": "-> X : 6"}, noise={"arrive": 0.5}, observe={"n": "exact(new(arrive))"}
    )
    wanted = stats.nbinom.logpmf([3, 12, 0], 4, 4 / (4 + 6)).sum()
    assert_estimates(arriving, {"day": [1, 2, 3], "n": [3, 12, 0]}, wanted, 4000, dt=0.5)


@pytest.mark.parametrize("engine", ["exact", "stepped"])
def test_a_drifting_path_is_part_of_the_state(engine):
    drifting = model(
        {"X": 0},
        {"arrive": "-> X : 1"},
        parameters={"level": 5},
        drift={"level": {"every": 1, "sd": 0.7, "momentum": 0.5, "scale": "plain"}},
        observe={"y": "normal(level, 1)"},
    )
    seen, days = [5.5, 6, 8, 7, 9], np.arange(5)
    moves = np.tril(0.5 ** (days[:, None] - days)) * (days > 0)
    levels = 0.7 * moves.cumsum(axis=0)
    wanted = stats.multivariate_normal([5] * 5, levels @ levels.T + np.eye(5)).logpdf(seen)
    assert_estimates(drifting, {"day": days + 1, "y": seen}, wanted, engine=engine)


def test_delays_inputs_and_groups():
    arriving = model(
        {"X": 0},
        {"arrive": "-> X : rate"},
        groups={"side": {"names": ["left", "right"], "people": [1, 1]}},
        inputs={"rate": {"days": [0, 1], "values": [0.5, 1.5]}},
        delays={"wait": [0.25, 0.75]},
        observe={"n": "poisson(new(arrive, wait))"},
    )
    runs = shamble.simulate(arriving, 2, engine="exact", runs=200_000, observe=True, seed=2)
    wanted = np.log((runs["n"].values == [1, 2]).all(axis=1).mean())
    found = shamble.log_likelihood(arriving, {"day": [1, 2], "n": [1, 2]}, engine="exact", seed=1)
    assert found.value == pytest.approx(wanted, abs=4 * np.hypot(found.se, 0.012))


def test_a_fit_learns_the_drift_and_a_forecast_carries_it_on():
    drifting = model(
        {"X": 0},
        {"arrive": "-> X : rate"},
        parameters={"rate": 20},
        priors={"rate": "lognormal(3, 0.5)"},
        drift={"rate": {"every": 2, "sd": 0.4}},
        observe={"n": "poisson(new(arrive))"},
        engine="stepped",
        dt=1,
    )
    data = {"day": range(1, 9), "n": [18, 22, 31, 29, 48, 52, 79, 81]}
    fit = shamble.fit(drifting, data, particles=800, seed=1)
    assert (fit.method, fit.verdict) == ("pmmh", "fits")
    rates = shamble.forecast(fit, 4, seed=1).states["rate"]
    assert rates.sel(day=7).median() == pytest.approx(77, rel=0.08)
    assert np.log(rates.sel(day=11) / rates.sel(day=7)).std() == pytest.approx(
        0.4 * 2**0.5, rel=0.1
    )


@pytest.mark.parametrize("engine", ["exact", "stepped"])
def test_a_what_if_that_changes_the_past_is_not_led_back_to_the_counts(engine):
    dying = DYING.with_overlay({"compartments": {"X": 400}, "engine": engine})
    fit = shamble.fit(dying, {"day": [1, 2], "x": [330, 270]}, particles=400, seed=1)
    later, earlier = (
        shamble.forecast(
            fit, 1, overlay={"interventions": [{"day": day, "set": {"rate": 0}}]}, seed=1
        )
        .states["X"]
        .sel(day=3)
        for day in (2, 1)
    )
    assert (later == 270).all() and (earlier == 330).all()
    halved = {"interventions": [{"day": 1, "set": {"rate": 0.1}}]}
    left = shamble.forecast(fit, 1, overlay=halved, seed=1).states["X"].sel(day=2, quantile=0.5)
    assert left == pytest.approx(330 * np.exp(-0.1), abs=2)


def test_equations_have_their_plain_likelihood():
    dying = model({"X": 50}, {"die": "X -> : 0.2 * X"}, observe={"x": "poisson(X)"})
    found = shamble.log_likelihood(dying, {"day": [1, 3], "x": [44, 25]})
    wanted = stats.poisson.logpmf([44, 25], 50 * np.exp([-0.2, -0.6]))
    assert (found.se, found.by_row["log_likelihood"].values) == (0, pytest.approx(wanted, abs=1e-4))


def test_a_collapse_names_its_row_and_a_remedy():
    dying = model({"X": 500}, {"die": "X -> : 0.2 * X"}, observe={"x": "normal(X, 1)"})
    data = {"day": [1, 2, 3], "x": [410, 250, 205]}
    (warning,) = shamble.log_likelihood(dying, data, engine="exact", particles=200, seed=1).warnings
    assert "collapses at x = 250" in warning and "[noise]" in warning


def test_a_forecast_says_when_no_run_matches_the_counts():
    data = {"day": [1, 2, 3], "x": [30, 33, 20]}
    fit = shamble.fit(DYING, data, method="abc-rejection", simulations=4000, keep=0.05, seed=1)
    assert "no random run matched x = 33" in " ".join(shamble.forecast(fit, 1, seed=1).warnings)


def test_threads_make_no_difference():
    files = CASES / "dormitory/model.toml", CASES / "dormitory/sick.csv"
    one, three = (
        shamble.log_likelihood(*files, engine="stepped", seed=1, threads=n) for n in (1, 3)
    )
    assert one.value == three.value


def test_the_measles_example_explains_its_own_counts_best():
    measles = shamble.load(ROOT / "examples/measles/model.toml")
    counts = shamble.simulate(measles, 364, every=7, observe=True, seed=1)
    right, wrong = (
        shamble.log_likelihood(each, counts, particles=300, repeats=3, seed=1).value
        for each in (measles, measles.with_parameters(rho=0.15))
    )
    assert right > wrong + 10


def test_what_has_no_likelihood_is_refused():
    with refused("no likelihood", "--engine stepped"):
        shamble.log_likelihood(small_outbreak({"i": "exact(I)"}), {"day": [1], "i": [2]})
