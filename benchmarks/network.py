"""The exact engine on a network, against EoN on the same graph."""

import sys
import time
from functools import partial

import EoN
import networkx as nx
import numpy as np

import shamble
from benchmarks.common import CASES, best_times, peak_megabytes, report

PEOPLE, FIRST, RUNS = 10_000, 100, 200
GRAPH = nx.fast_gnp_random_graph(PEOPLE, 3.17 / PEOPLE, seed=1)
SOCIAL = shamble.load(CASES / "social/model.toml")
SIR = SOCIAL.with_overlay({"flows": {"kill": "Z -> R : beta * Z"}})


def simple_contagion():
    contacts = nx.DiGraph()
    contacts.add_edge(("Z", "S"), ("Z", "Z"), rate=4)
    contacts.add_edge(("S", "Z"), ("S", "R"), rate=1)
    start = {person: "Z" if person < FIRST else "S" for person in GRAPH}
    return EoN.fast_simple_contagion(GRAPH, nx.DiGraph(), contacts, start, ("S", "Z", "R"))[1][-1]


def fast_sir():
    return EoN.fast_SIR(GRAPH, 4, 1, initial_infecteds=range(FIRST))[1][-1]


def spared(model):
    return float(shamble.simulate(model, 30, runs=RUNS, seed=1, threads=1)["S"][:, -1].mean())


for name, model, peer, target in (
    ("fast_simple_contagion", SOCIAL, simple_contagion, 50),
    ("fast_SIR", SIR, fast_sir, 30),
):
    run = partial(spared, model.with_network(GRAPH))
    assert abs(run() - np.mean([peer() for _ in range(5)])) < 100
    ours, theirs = best_times(run, peer, rounds=5)
    report("a run, ms", 1e3 * ours / RUNS)
    report(f"  by EoN's {name}", 1e3 * theirs)
    report("  speed over EoN", theirs * RUNS / ours, target=target)

power_law = SOCIAL.with_overlay({"network": {"degrees": "powerlaw(2, 100)"}})
report(
    "the power-law equations with K = 100, s",
    *best_times(partial(shamble.simulate, power_law, engine="ode"), rounds=1),
)
start = time.perf_counter()
command = [
    "simulate",
    "sir",
    "--with",
    "network",
    "--set",
    "population=1e7",
    "--set",
    "I0=100",
    "--set",
    "beta=1",
]
peak = peak_megabytes(sys.executable, "-m", "shamble", *command)
report("ten million people of mean degree 10: the whole command, s", time.perf_counter() - start)
report("  peak memory, MB", peak, target=3000, at_most=True)
