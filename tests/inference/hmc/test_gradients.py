"""The tape against the engine's own likelihood, and its gradient against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shamble
from shamble.inference.hmc.coordinates import Coordinates
from shamble.inference.hmc.density import TapedPosterior
from shamble.inference.members import FitOptions, build_problem
from tests.support import NO_SHRINKING

DAYS = 20
INFECTIONS = [
    "beta * S * I / N",
    "beta * S * I / N * (1 + 0.3 * cos(t / 2))",
    "beta * S * I^0.9 / N",
    "beta * push * S * tanh(I / N)",
    "beta * S * I / N / (1 + sqrt(gamma + R / N))",
    "(beta if t % 7 < 5 else beta / 2) * S * I / N",
]
INTERVENTIONS = {
    "none": [],
    "set": [{"day": 6.5, "set": {"beta": "beta * share"}}],
    "window": [{"day": 4, "until": 11, "set": {"gamma": "gamma * (1 + share)"}}],
    "overlap": [
        {"day": 3, "until": 9, "set": {"beta": "beta * share"}},
        {"day": 6, "until": 14, "set": {"beta": "beta + gamma"}},
    ],
    "fitted day": [{"day": "when", "until": "when + 5.2", "set": {"beta": "beta * share"}}],
    "moves": [{"day": 2, "every": 4, "move": "S -> R : 0.1 * share * S"}],
}
DELAYS = [
    "gamma(3, 1)",
    "gamma(mean = when / 2, sd = 2)",
    "lognormal(share, 0.5)",
    2,
    [0.2, 0.5, 0.3],
]
OBSERVATIONS = [
    "poisson(share * new(infect, wait) + 0.1)",
    "negbin(weekday(0.3) * new(infect, wait, wait) + 0.1, k)",
    "normal(I, k + sqrt(R))",
    "lognormal(log(1 + new(recover)), 1 / k)",
    "binomial(200, share * (I + 1) / N)",
    "betabinomial(200, (I + 1) / N, 10 * k)",
]
PRIORS = {
    "beta": "lognormal(-0.5, 0.2)",
    "gamma": "gamma(40, 80 / beta)",
    "share": "beta(20, 20)",
    "when": "normal(8, 1, lower = 5)",
    "k": "uniform(4, 4 + when)",
    "I0": "loguniform(5, 20)",
    "wobble": "halfnormal(0.1)",
}


def taped(
    infection=INFECTIONS[0],
    interventions="none",
    delay=2,
    observation=OBSERVATIONS[0],
    engine="ode",
    **tables,
):
    """A problem, its tape, and some points from its prior."""
    chosen = shamble.load(
        {
            "compartments": {"S": "1000 - I0", "I": "I0", "R": 0},
            "parameters": {
                "beta": 0.6,
                "gamma": 0.3,
                "share": 0.5,
                "when": 8,
                "k": 8,
                "I0": 10,
                "wobble": 0.1,
            },
            "flows": {"infect": f"S -> I : {infection}", "recover": "I -> R : gamma * I"},
            "inputs": {"push": {"days": [3, 8.5, 20], "values": [1, 1.4, 0.7], "between": "line"}},
            "interventions": INTERVENTIONS[interventions],
            "delays": {"wait": delay},
            "priors": PRIORS,
            "observe": {"seen": observation},
            **tables,
        }
    )
    counts = shamble.simulate(chosen, DAYS, observe=True, seed=1)
    problem = build_problem(chosen, counts, FitOptions({"engine": engine}), 1)
    coordinates = Coordinates(problem.transform)
    draws = problem.transform.draw(np.random.default_rng(1), 5)
    points = coordinates.to_points(draws)
    assert coordinates.to_draws(points) == pytest.approx(draws)
    return problem, TapedPosterior(problem, coordinates, 1 / 8, points), points, draws


def assert_sound(problem, posterior, points, draws):
    assert posterior.log_likelihood(points) == pytest.approx(
        problem.log_likelihood(draws), rel=2e-4, abs=2e-3
    )
    for point, gradient in zip(points.T, posterior.gradient(points).T, strict=True):
        up, down = (
            posterior.log_density(point[:, None] + nudge * np.eye(len(point)))
            for nudge in (1e-6, -1e-6)
        )
        assert gradient == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("kind", range(len(OBSERVATIONS)))
def test_each_kind_of_rate_intervention_delay_and_count(kind):
    assert_sound(
        *taped(INFECTIONS[kind], [*INTERVENTIONS][kind], DELAYS[kind % 2 + 1], OBSERVATIONS[kind])
    )


@settings(max_examples=20, phases=NO_SHRINKING)
@given(
    st.sampled_from(INFECTIONS),
    st.sampled_from([*INTERVENTIONS]),
    st.sampled_from(DELAYS),
    st.sampled_from(OBSERVATIONS),
    st.sampled_from(
        [
            {},
            {"beta": {"every": 3, "sd": "wobble", "momentum": "share", "persistence": "share"}},
            {"gamma": {"every": 2.5, "sd": 0.1}},
        ]
    ),
    st.sampled_from([{}, {"I": 3}]),
)
def test_random_models(infection, interventions, delay, observation, drift, stages):
    assert_sound(*taped(infection, interventions, delay, observation, drift=drift, stages=stages))


def test_eulers_steps():
    assert_sound(*taped(interventions="window", engine="euler"))


def test_the_tapes_prior_is_the_models():
    problem, posterior, points, draws = taped(
        observation=OBSERVATIONS[1], drift={"beta": {"every": 3, "sd": "wobble", "momentum": 0.5}}
    )
    to_draws, size = Coordinates(problem.transform).to_draws, len(points)
    volumes = [
        np.linalg.slogdet(
            (
                to_draws(point[:, None] + 1e-6 * np.eye(size))
                - to_draws(point[:, None] - 1e-6 * np.eye(size))
            )
            / 2e-6
        )[1]
        for point in points.T
    ]
    prior = posterior.log_density(points) - posterior.log_likelihood(points)
    assert prior == pytest.approx(problem.transform.log_prior(draws) + volumes, abs=1e-5)


def test_groups():
    age = {
        "names": ["a", "b", "c"],
        "people": [1, 2, 3],
        "contacts": {"home": np.eye(3).tolist(), "work": [[1, 2, 0], [1, 1, 1], [0, 1, 3]]},
    }
    town = {"names": ["port", "hills"], "moves": [[0, 0.1], [0.05, 0]]}
    priors = PRIORS | {
        "work": "uniform(0.5, 1)",
        "beta": {"age": PRIORS["beta"]},
        "gamma": "gamma(40, 130)",
    }
    for interventions, observation in (
        ("overlap", "poisson(new(infect[age], wait) + 0.1)"),
        ("moves", "normal(I[port] / N[a], 0.1)"),
    ):
        assert_sound(
            *taped(
                INFECTIONS[5],
                interventions,
                DELAYS[0],
                observation,
                groups={"age": age, "town": town},
                priors=priors,
                drift={"beta": {"every": 8, "sd": "wobble"}},
                stages={"I": 2},
            )
        )


@pytest.mark.parametrize(
    "observation", ["binomial(80 + when, share)", "betabinomial(80 + when, share, k)"]
)
def test_a_number_of_trials_is_rounded_on_the_tape_as_elsewhere(observation):
    problem, posterior, points, draws = taped(observation=observation)
    assert posterior.log_likelihood(points) == pytest.approx(
        problem.log_likelihood(draws), abs=1e-6
    )
    smooth = posterior.values(points, posterior.smooth_likelihood)
    assert np.abs(smooth - posterior.log_likelihood(points)).max() > 0.01
    assert_sound(problem, posterior, points, draws)
