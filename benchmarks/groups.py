"""An SEIR model in 16 ages against diffrax and epydemix; and the same in 300 places."""

import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from epydemix import EpiModel
from epydemix.population import Population

import shamble
from benchmarks.common import best_times, report
from shamble.engines.engine import new_random_keys, parameter_batch
from shamble.engines.table import choose_solver, make_engine

jax.config.update("jax_enable_x64", True)
AGES, DAYS, RUNS = 16, 180, 1024
TIMES = np.arange(DAYS + 1.0)
random = np.random.default_rng(1)
PEOPLE = random.uniform(2e4, 8e4, AGES).round()
LINKS = np.exp(-np.abs(np.subtract.outer(range(AGES), range(AGES))) / 2) + 0.1
CONTACTS = LINKS * PEOPLE / np.linalg.eigvals(LINKS * PEOPLE).real.max()
AGE = {
    "names": [f"a{each}" for each in range(AGES)],
    "people": PEOPLE.tolist(),
    "contacts": CONTACTS.tolist(),
}
SEIR = (
    shamble.load("seir")
    .with_parameters(population=PEOPLE.sum(), I0=160)
    .with_overlay({"groups": {"age": AGE}})
)
BETAS = random.uniform(0.4, 0.7, RUNS)


def by_shamble(model, runs=RUNS, **options):
    engine = make_engine(model, choose_solver(model, **options))
    batch, keys = (
        parameter_batch(model, {"beta": BETAS[:runs]}, runs, 0),
        new_random_keys(random, runs),
    )
    return lambda: np.concatenate(
        [
            engine.run(batch[:, n : n + 64], TIMES, keys.of(slice(n, n + 64))).series["I[]"]
            for n in range(0, runs, 64)
        ],
        axis=2,
    )


def by_diffrax(rtol):
    def slope(_, y, beta):
        infections = beta * y[0] * (CONTACTS @ (y[2] / y.sum(axis=0)))
        return jnp.stack(
            [-infections, infections - 0.5 * y[1], 0.5 * y[1] - 0.25 * y[2], 0.25 * y[2]]
        )

    start = np.outer([PEOPLE.sum() - 160, 0, 160, 0], PEOPLE / PEOPLE.sum())
    options = {
        "saveat": diffrax.SaveAt(ts=TIMES),
        "stepsize_controller": diffrax.PIDController(rtol, rtol * 1e-6),
    }

    def solve(beta):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(slope), diffrax.Tsit5(), 0, DAYS, None, start, beta, **options
        ).ys

    solve_all = jax.jit(jax.vmap(solve))
    return lambda: np.asarray(solve_all(BETAS))[:, :, 2].transpose(1, 2, 0)


def by_epydemix(runs):
    model, population = EpiModel(compartments=[*"SEIR"], parameters={"beta": 0.55}), Population()
    population.add_population(PEOPLE, AGE["names"])
    population.add_contact_matrix(CONTACTS)
    model.set_population(population)
    model.add_transition("S", "E", params=("beta", "I"), kind="mediated")
    model.add_transition("E", "I", params=0.5, kind="spontaneous")
    model.add_transition("I", "R", params=0.25, kind="spontaneous")
    first = {"S": PEOPLE - 10, "I": np.full(AGES, 10), "E": np.zeros(AGES), "R": np.zeros(AGES)}
    return lambda: model.run_simulations(
        start_date="2020-01-01", end_date="2020-06-29", initial_conditions_dict=first, Nsim=runs
    )


truth = by_shamble(SEIR, rtol=1e-11)()


def error(solve):
    """The worst relative one, in the infectious of any age on any day."""
    return np.abs(solve() / truth - 1).max()


ours = by_shamble(SEIR)
theirs = next(
    each
    for each in map(by_diffrax, (1e-4, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9))
    if error(each) <= 2 * error(ours)
)
quick, slow = best_times(ours, theirs, rounds=3)
report("a solve, µs", 1e6 * quick / RUNS)
report("diffrax at equal error, µs", 1e6 * slow / RUNS)
report("times faster than diffrax", slow / quick, 10)

quick, slow = best_times(by_shamble(SEIR, 256, engine="stepped", dt=1), by_epydemix(16), rounds=3)
report("a run of stepped, µs", 1e6 * quick / 256)
report("epydemix, µs", 1e6 * slow / 16)
report("times faster than epydemix", slow / 16 / (quick / 256), 50)

for neighbours in (2, 20, 149):
    gaps = np.abs(np.subtract.outer(range(300), range(300)))
    links = (np.minimum(gaps, 300 - gaps) <= neighbours) * 0.01 + np.eye(300)
    began = time.perf_counter()
    country = SEIR.with_overlay(
        {"groups": {"place": {"names": [f"p{n}" for n in range(300)], "contacts": links.tolist()}}}
    )
    solve = by_shamble(country, 1)
    report(
        f"300 places with {np.count_nonzero(links):,} links: seconds to load and compile",
        time.perf_counter() - began,
        3,
        at_most=True,
    )
    report("and for a run", best_times(solve, rounds=1)[0])
