"""The exact and stepped engines on a network."""

from collections.abc import Collection

import numpy as np

from shamble.common.arrays import Floats, Integers, integer_table
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import quoted, suggestion
from shamble.compile.rng import RngState, new_rng
from shamble.data.networks.links import Links
from shamble.engines.individual.engine import IndividualEngine
from shamble.engines.individual.interventions import Individuals
from shamble.engines.individual.moves import apportioned, by_cells, chosen
from shamble.engines.individual.rules import NOBODY
from shamble.engines.network import events, graphs
from shamble.engines.network.events import EventWorkspace, RuleTables
from shamble.engines.network.graphs import Indices
from shamble.engines.network.lists import BUCKETS, CHANGE, KIND, Lists, People, with_more_space
from shamble.engines.solver import Solver
from shamble.engines.status import OK, PAUSED, RunFailed, Status
from shamble.model.expressions.expression import evaluate
from shamble.model.expressions.names import EVERYONE, TIME
from shamble.model.model import Model
from shamble.model.parts import Intervention, Move
from shamble.runtime.workers import stop_if_cancelled

PROPOSALS_BETWEEN_POLLS = 500_000
SETTING_UP = 3000
"""The cost of starting a run, in events."""


class NetworkEngine(IndividualEngine["Outbreak"]):
    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        super().__init__(model, counted, solver)
        assert self.parts.network
        self.network = self.parts.network
        self.links: Links | None = None
        self.graph: graphs.Graph | None = None
        if self.has_own_people:
            self.links, self.graph = graphs.given_graph(model)
        self.named = self._find_first_cases()
        self._tables: dict[bool, tuple[RuleTables, Lists]] = {}

    def begin(self, values: dict[str, float], key: int) -> "Outbreak":
        return Outbreak(self, values, key)

    def _find_first_cases(self) -> dict[int, int]:
        found = {}
        for compartment, names in self.network.first_cases.items():
            assert self.links
            for name in names:
                if name not in self.links.labels:
                    advice = suggestion(name, self.links.labels[:5000])
                    raise ShambleError(f"The network has nobody called {quoted(name)}. {advice}")
                found[self.links.labels.get_loc(name)] = self.place[compartment]
        return found

    def tables(self, has_help: bool) -> tuple[RuleTables, Lists]:
        """The rules as tables, and empty lists for them."""
        if has_help not in self._tables:
            self._tables[has_help] = self._tabulate(has_help)
        tables, lists = self._tables[has_help]
        return tables, lists._replace(size=np.zeros_like(lists.size))

    def _tabulate(self, has_help: bool) -> tuple[RuleTables, Lists]:
        place, rewiring, rows = self.place, self.network.rewiring, self.rules.tolist()
        if rewiring:
            who, threat = place[rewiring.who], place[rewiring.away_from]
            rows.append([who, events.REWIRING, threat, NOBODY, 1])
        groups: dict[tuple[int, ...], list[int]] = {}
        for index, (own, _, acting, _, _) in enumerate(rows):
            groups.setdefault(tuple(sorted((own, acting))), []).append(index)
        of_person, of_pair = np.full(len(place), -1), np.full((len(place), len(place) + 1), -1)
        widest, of_list = max(map(len, groups.values()), default=1), []
        buckets: list[int] = []
        for (one, other), members in groups.items():
            if one == NOBODY:
                of_person[other] = len(buckets)
            else:
                of_pair[one, other] = of_pair[other, one] = len(buckets)
            for bucket in range(BUCKETS) if has_help and one != NOBODY else [-1]:
                of_list.append(members + [-1] * (widest - len(members)))
                buckets.append(bucket)
        of_pair[:, -1] = (of_pair >= 0).any(axis=1)
        tables = RuleTables(
            rules=integer_table(rows, 5),
            of_list=integer_table(of_list, widest),
            buckets=np.array(buckets, np.int64),
            refuges=np.array([bool(rewiring and name in rewiring.to) for name in place]),
            dt=self.solver.dt if self.solver.engine == "stepped" else 0.0,
        )
        zeros = np.zeros(len(buckets), np.int64)
        return tables, Lists(of_person, of_pair, zeros, zeros, zeros, np.empty((0, 3), np.int32))


class Outbreak(Individuals):
    def __init__(self, engine: NetworkEngine, values: dict[str, float], key: int) -> None:
        self.engine, self.values, self.key, rng = engine, values, key, new_rng(key)
        rewiring, starts = engine.network.rewiring, engine.whole_starts(values, key)
        self.graph, self.mean_degree = self._make_graph(int(starts.sum()), rng)
        size, stubs = len(self.graph.start), len(self.graph.neighbours)
        has_help = self._has_help()
        self.can_rewire = rewiring is not None and not engine.is_nil(rewiring.rate, values)
        if self.can_rewire:
            self.graph = graphs.Graph._make(array.copy() for array in self.graph)
        sizes = starts.sum(axis=0).astype(np.int64)
        if engine.has_own_people:
            sizes = apportioned(size, evaluate(engine.parts.groups.shares(), {}))
        cells = np.arange(engine.cells, dtype=np.uint16).repeat(sizes if engine.cells > 1 else 0)
        self.people = People(
            np.zeros(size, np.int32),
            np.zeros(size, np.int16),
            np.zeros(size if has_help else 0, np.int32),
            np.zeros(engine.tally_rows),
            stream(key, "groups").permutation(cells) if len(cells) else cells,
            engine.cells,
        )
        self._place_first_cases(starts, sizes, rng)
        self.tables, self.lists = engine.tables(has_help)
        self.rates = engine.code.new()
        waiting, pending = np.zeros((2, size if self.tables.dt else 0), np.int32)
        most, fullest = int(self.graph.degree.max()), stubs + 2 * size
        cursor = np.array([0, 0, 0, 0, most, stubs if self.can_rewire else -1, fullest])
        clock = np.array([0, events.first_wait(rng), 0, np.inf])
        bounds = np.zeros(self.tables.of_list.shape)
        self.work = EventWorkspace(bounds, waiting, pending, clock, cursor, rng)
        self.limit = engine.event_limit(size)
        self._make_space(min(stubs // 8 + size // 4, 2**16))

    def _has_help(self) -> bool:
        helping, values = self.engine.network.help, {**self.values, EVERYONE: self.mean_degree}
        return TIME in helping.names or bool(evaluate(helping, values))

    def _begin_helping(self) -> None:
        """Only when needed, as help changes the lists, and so how the random numbers fall."""
        self.people = self.people._replace(allies=np.zeros_like(self.people.packed_state))
        self.tables, self.lists = self.engine.tables(has_help=True)
        self.work = self.work._replace(bounds=np.zeros(self.tables.of_list.shape))
        self.work.cursor[events.ENLISTED] = 0

    def _make_graph(self, people: int, rng: RngState) -> tuple[graphs.Graph, float]:
        graph, degrees = self.engine.graph, self.engine.network.degrees
        if degrees and degrees.law == "complete":
            graph = graphs.complete_graph(people)
        if graph:
            return graph, len(graph.neighbours) / len(graph.start)
        chances = graphs.degree_law(self.engine.model, self.values, people)
        return graphs.configuration_graph(chances, people, rng), graphs.mean_of(chances)

    def _place_first_cases(self, starts: Floats, sizes: Integers, rng: RngState) -> None:
        """A compartment whose people are named has no others."""
        people, named = self.people, self.engine.named
        tally, staying = people.tally.reshape(-1, people.cells), 0 * sizes
        tally[0] = sizes
        for person, kind in named.items():
            people.packed_state[person] = kind or CHANGE  # so that one named to stay is passed over
            cell = people.cell[person] if people.cells > 1 else 0
            tally[0, cell], staying[cell] = tally[0, cell] - 1, staying[cell] + (kind == 0)
            tally[kind, cell] += 1
        for kind in set(named.values()):
            starts[kind] = tally[kind]
        events.place_at_random(people, self.engine.placed(starts, sizes - staying), rng)

    def _make_space(self, entries: int = 0) -> None:
        needed = 2 * int(self.work.cursor[events.MOST_DEGREE]) + 4
        used = self.work.cursor[events.SPACE_USED]
        self.lists = with_more_space(self.lists, max(needed, entries // 4))
        if self.can_rewire and len(self.graph.neighbours) - used < needed:
            spare = np.empty(used // 2 + 4 * needed, np.int32)
            self.graph = self.graph._replace(neighbours=np.append(self.graph.neighbours, spare))

    @property
    def cost(self) -> int:
        proposals = int(self.work.cursor[events.PROPOSALS])
        return SETTING_UP + 2 * proposals + len(self.graph.neighbours) // 2

    def states(self) -> Indices:
        """Each person's compartment, in the model's own order."""
        names = self.engine.compartments
        order = [*map(self.engine.model.compartments.index, names), len(names)]
        return np.array(order, np.int32)[self.people.packed_state & KIND]

    def tally(self) -> Floats:
        return self.people.tally

    def advance(self, stop: float, times: Floats, record: Floats) -> None:
        cursor = self.work.cursor
        if self.engine.code.load(self.rates, self.values, self.mean_degree):
            self.work.clock[events.HORIZON] = 0
            if not len(self.people.allies) and self._has_help():
                self._begin_helping()
        cursor[events.RECORDED], status = 0, PAUSED
        while status != OK:
            pause = int(cursor[events.PROPOSALS]) + PROPOSALS_BETWEEN_POLLS
            state = self.tables, self.rates, self.graph, self.people, self.lists, self.work
            status = events.advance(*state, stop, times, record, min(pause, self.limit))
            if status == events.FULL:
                self._make_space()
            elif status > OK or (status == PAUSED and pause >= self.limit):
                raise RunFailed(status if status > OK else Status.EVENT_LIMIT)
            stop_if_cancelled()

    def move(
        self, intervention: Intervention, move: Move, amounts: Floats, occasion: tuple[int, ...]
    ) -> None:
        people, place = self.people, self.engine.place
        source, target = place[move.source], place[move.target]
        members = np.flatnonzero(people.packed_state & KIND == source)
        present = by_cells(members, people.cell.take, people.cells)
        rank = self.graph.degree.take if intervention.best_connected else None
        if len(moved := chosen(move, amounts, present, self.key, occasion, rank)):
            people.packed_state[moved], people.stages[moved] = target, 0
            counts = [*map(len, by_cells(moved, people.cell.take, people.cells))]
            people.tally.reshape(-1, people.cells)[source] -= counts
            people.tally.reshape(-1, people.cells)[target] += counts
            self.lists.size[:] = self.work.cursor[events.ENLISTED] = 0
