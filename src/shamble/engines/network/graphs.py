"""Graphs: laws of degree, the configuration model, and links from a file."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from shamble.common.arrays import Floats
from shamble.common.files import Input
from shamble.compile.jit import kernel
from shamble.compile.rng import RngState, uniform
from shamble.data.networks.links import MAX_DEGREE, Links, read_degrees, read_links
from shamble.engines.status import BadSetting
from shamble.model.expressions.expression import evaluate
from shamble.model.model import Model

Indices = NDArray[np.int32]

MAX_PEOPLE = 100_000_000
MAX_LINKS = 500_000_000  # so that stubs have 32-bit indices


class Graph(NamedTuple):
    """Person p's neighbours are `neighbours[start[p] : start[p] + degree[p]]`."""

    start: Indices
    degree: Indices
    space: Indices
    """How many neighbours each person has room for."""
    neighbours: Indices

    def pairs(self) -> Indices:
        owners = np.arange(len(self.start), dtype=np.int32).repeat(self.degree)
        shifts = self.start - (np.cumsum(self.degree) - self.degree)
        others = self.neighbours[np.arange(len(owners)) + shifts[owners]]
        return np.column_stack([owners, others])[owners < others]


def given_graph(model: Model) -> tuple[Links, Graph]:
    network = model.parts.network
    assert network
    return _read_graph(model.files["edges"], network.columns, network.header_lines)


@lru_cache(maxsize=4)
def _read_graph(
    file: Input, columns: tuple[str | int, ...], header_lines: int | None
) -> tuple[Links, Graph]:
    links = read_links(file, columns, header_lines)
    return links, _from_pairs(links.pairs, len(links.labels))


def _from_pairs(pairs: Indices, people: int) -> Graph:
    owners = pairs.ravel()
    graph = _with_space(np.bincount(owners, minlength=people).astype(np.int32))
    graph.degree[:] = graph.space
    graph.neighbours[:] = pairs[:, ::-1].ravel()[np.argsort(owners, kind="stable")]
    return graph


@lru_cache(maxsize=1)
def complete_graph(people: int) -> Graph:
    check_size(people, people - 1)
    return _from_pairs(np.column_stack(np.triu_indices(people, 1)).astype(np.int32), people)


def check_size(people: int, mean_degree: float) -> None:
    if not 1 <= people <= MAX_PEOPLE or people * mean_degree / 2 > MAX_LINKS:
        raise BadSetting(
            f"a network needs 1 to {MAX_PEOPLE:,} people, and at most {MAX_LINKS:,} links."
        )


def _with_space(space: Indices) -> Graph:
    ends = np.cumsum(space, dtype=np.int32)
    return Graph(ends - space, np.zeros_like(space), space, np.empty(ends[-1], np.int32))


def degree_law(model: Model, values: Mapping[str, float], people: int) -> Floats:
    """The chance of each degree, from 0 up."""
    network = model.parts.network
    assert network
    if network.degrees is None:
        return np.bincount(given_graph(model)[1].degree) / people
    law, arguments = network.degrees
    if law == "complete":
        return _chances("regular", (people - 1.0,), None)
    numbers = tuple(float(evaluate(argument, values)) for argument in arguments)
    return _chances(law, numbers, model.files.get("degrees"))


@lru_cache(maxsize=8)
def _chances(law: str, arguments: tuple[float, ...], file: Input | None) -> Floats:
    size = arguments[-1] if arguments else 0
    weights = np.zeros(1)
    if file:
        weights = read_degrees(file)
    elif law == "table":
        weights = np.bincount(np.array(arguments[::2], int), arguments[1::2]).astype(float)
    elif not 0 <= size <= MAX_DEGREE:
        pass
    elif law == "poisson":
        degrees = np.arange(int(size + 10 * size**0.5 + 20))
        weights = np.exp(xlogy(degrees, size) - size - gammaln(degrees + 1))
    elif law == "powerlaw" and size >= 1 and abs(arguments[0]) < 40:
        weights = np.append(0, np.arange(1.0, int(size + 0.5) + 1) ** -arguments[0])
    elif law == "regular":
        weights = np.bincount([int(size + 0.5)]).astype(float)
    if not (weights.min(initial=0) >= 0 and 0 < weights.sum() < np.inf):
        raise BadSetting(
            f"its degrees must lie from 0 to {MAX_DEGREE:,}, with weights of 0 or more."
        )
    return np.trim_zeros(weights / weights.sum(), "b")


def mean_of(chances: Floats) -> float:
    return float(chances @ np.arange(len(chances)))


def configuration_graph(chances: Floats, people: int, rng: RngState) -> Graph:
    """Independent degrees with an even sum, and stubs paired at random. Self-loops are dropped."""
    check_size(people, mean_of(chances))
    space = np.empty(people, np.int32)
    _draw_degrees(np.cumsum(chances), space, rng)
    graph = _with_space(space)
    _pair_stubs(np.arange(people, dtype=np.int32).repeat(space), graph, rng)
    return graph


@kernel
def _draw_degrees(cdf: Floats, degrees: Indices, rng: RngState) -> None:
    is_odd = 0
    for turn in range(len(degrees) + 100):
        if turn >= len(degrees) and not is_odd:
            return
        person = turn
        if turn >= len(degrees):
            person = int(uniform(rng) * len(degrees))
            is_odd ^= degrees[person] & 1
        mark, low, span = uniform(rng), 0, len(cdf)
        while span > 1:
            low += span // 2 * (cdf[low + span // 2 - 1] < mark)
            span -= span // 2
        degrees[person] = low
        is_odd ^= low & 1


@kernel
def _pair_stubs(stubs: Indices, graph: Graph, rng: RngState) -> None:
    """Shuffled first and joined afterwards, so that the processor can overlap its cache misses."""
    for last in range(len(stubs) - 1, 0, -2):
        other = int(uniform(rng) * last)
        stubs[other], stubs[last - 1] = stubs[last - 1], stubs[other]
    for last in range(len(stubs) - 1, 0, -2):
        a, b = stubs[last], stubs[last - 1]
        if a != b:
            graph.neighbours[graph.start[a] + graph.degree[a]] = b
            graph.neighbours[graph.start[b] + graph.degree[b]] = a
            graph.degree[a] += 1
            graph.degree[b] += 1
