"""The ode engine on a network: deriving the master equations from a model's flows."""

from collections.abc import Collection

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from shamble.common.arrays import Floats, integer_table
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted
from shamble.engines.individual.engine import IndividualEngine
from shamble.engines.individual.interventions import Individuals
from shamble.engines.network import graphs, master
from shamble.engines.network.master import ALONE, DEAD, MasterSystem, MasterWorkspace
from shamble.engines.solver import Solver
from shamble.engines.status import OK, BadSetting, RunFailed, Status
from shamble.model.model import Model
from shamble.model.parts import Intervention, Move
from shamble.runtime.workers import stop_if_cancelled

MAX_DEGREE = 400  # the state grows with its square
REWIRED_LINKS = 24  # room for those that a refuge gains
NEGLIGIBLE_TAIL = 1e-8
MAX_STEPS = 500_000
CELL_STEPS_BETWEEN_POLLS = 500_000


class MasterEngine(IndividualEngine["Equations"]):
    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        super().__init__(model, counted, solver)
        assert self.parts.network
        self.network = self.parts.network
        self.kinds, self.stops_at_switches = self._two_kinds(), self.code.uses_time

    def begin(self, values: dict[str, float], key: int) -> "Equations":
        return Equations(self, values)

    def _two_kinds(self) -> list[str]:
        def refuse(reason: str) -> ShambleError:
            return ShambleError(
                f"The network's equations cannot follow {self.model.name}: {reason}. Use --engine "
                "exact."
            )

        if self.parts.groups:
            raise refuse("it has [groups]")
        rules, rewiring = self.parts.rules, self.network.rewiring
        contacts = [name for rule in rules if rule.actor for name in (rule.source, rule.actor)]
        fleeing = [rewiring.who, rewiring.away_from] if rewiring else []
        sources = [rule.source for rule in rules]
        kinds = [*dict.fromkeys([*contacts, *fleeing, *sources, *self.compartments, ""])][:2]
        for rule in rules:
            for name in (rule.source, rule.actor):
                if name and name not in kinds:
                    raise refuse(
                        f"the flow {quoted(rule.flow)} involves {name}, and all but "
                        f"{listed(kinds)} must be dead ends"
                    )
            if not rule.actor and self.parts.stages[rule.source] > 1:
                raise refuse(f"the flow {quoted(rule.flow)} leaves {rule.source}, which has stages")
        moves = [move for event in self.parts.interventions for move in event.moves]
        if any(move.source not in kinds and move.target in kinds for move in moves):
            raise refuse("an intervention brings people back from a dead end")
        if not set(fleeing) <= set(kinds) or self.network.first_cases:
            raise refuse(
                f"flight must be between {listed(kinds)}, and the first cases must be random"
            )
        return kinds

    def kind_of(self, compartment: str | None) -> int:
        return self.kinds.index(compartment) if compartment in self.kinds else DEAD

    def system(self, most: int) -> MasterSystem:
        place, rewiring = self.place, self.network.rewiring
        kinds = [
            (self.kind_of(source), self.kind_of(target), self.kind_of(actor) if actor else ALONE)
            for _, source, target, actor, *_ in self.parts.rules
        ]
        refuges = [bool(rewiring and name in rewiring.to) for name in self.tallied]
        m, n = np.nonzero(np.add.outer(*[np.arange(most + 1)] * 2) <= most)
        cell = np.full((most + 2, most + 2), len(m))
        cell[m, n] = np.arange(len(m))
        return MasterSystem(
            rules=np.hstack([self.rules, integer_table(kinds, 3)]),
            who_rewires=self.kind_of(rewiring.who) if rewiring else -1,
            refuges=np.array(refuges, float),
            kinds=np.array([place[name or None] for name in self.kinds]),
            neighbours=np.array([[*m, 0], [*n, 0]], float),
            moved=np.array([cell[m + 1, n], cell[m, n + 1]]),
        )


class Equations(Individuals):
    def __init__(self, engine: MasterEngine, values: dict[str, float]) -> None:
        self.engine, self.values, starts = engine, values, engine.starts(values)[:, 0]
        if engine.has_own_people:
            people = len(graphs.given_graph(engine.model)[0].labels)
            starts[0] = people - starts[1:].sum()
            engine.placed(np.floor(starts[:, None] + 0.5), np.array([people]))
        self.people = float(starts.sum())
        graphs.check_size(round(self.people), 0)
        chances = graphs.degree_law(engine.model, values, round(self.people))
        self.mean_degree = graphs.mean_of(chances)
        self.most = self._most_neighbours(chances)
        self.system, self.rates = engine.system(self.most), engine.code.new()
        self.m, self.n = self.system.neighbours[:, :-1].astype(int)
        cells, tallied = len(self.m) + 1, len(engine.tallied)
        state, trial = np.zeros((2, 2 * cells + tallied))
        tables = map(np.zeros, [(8, len(state)), (2, 3, 3), (2, 3, 3), (2, 2, 3, 2)])
        self.work = MasterWorkspace._make(
            [state, trial, *tables, tallied, np.array([0, 1e-3, 0, 0])]
        )
        self.cells, self.shares = state[: 2 * cells].reshape(2, cells)[:, :-1], state[2 * cells :]
        self.shares[: len(starts)] = starts / self.people
        self._start_cells(np.pad(chances, (0, self.most))[: self.most + 1])

    def _most_neighbours(self, chances: Floats) -> int:
        most = max(1, int(np.argmax(np.cumsum(chances) > 1 - NEGLIGIBLE_TAIL)))
        rewiring = self.engine.network.rewiring
        if rewiring and not self.engine.is_nil(rewiring.rate, self.values):
            most += REWIRED_LINKS
        if most > MAX_DEGREE:
            raise BadSetting(
                f"the equations take degrees up to {MAX_DEGREE}, not {most:,}. Use --engine exact."
            )
        return most

    def _start_cells(self, chances: Floats) -> None:
        """Each person starts in each compartment independently."""
        shares = self.shares[self.system.kinds]
        living = np.minimum(1, shares.sum())
        among_living = chances @ _binomials(self.most, living) / chances.sum()
        split = _binomials(self.most, shares[1] / living if living else 0)
        degrees = self.m + self.n
        self.cells[:] = np.outer(shares, among_living[degrees] * split[degrees, self.n])

    @property
    def cost(self) -> int:
        return 10_000 + 3 * int(self.work.clock[master.STEPS]) * len(self.m)

    def tally(self) -> Floats:
        return np.maximum(self.people * self.shares, 0)

    def advance(self, stop: float, times: Floats, record: Floats) -> None:
        self.engine.code.load(self.rates, self.values, self.mean_degree)
        steps, rtol = 1 + CELL_STEPS_BETWEEN_POLLS // len(self.m), self.engine.solver.rtol
        for index, time in enumerate([*times.tolist(), stop]):
            arguments = self.system, self.rates, self.work, time, rtol, steps, not self.has_plans
            while (status := master.advance(*arguments)) != OK:
                if status > OK or self.work.clock[master.STEPS] > MAX_STEPS:
                    raise RunFailed(status if status > OK else Status.STEP_LIMIT)
                stop_if_cancelled()
            record[:, index : index + 1] = self.tally()[:, None]

    def move(
        self, intervention: Intervention, move: Move, amounts: Floats, occasion: tuple[int, ...]
    ) -> None:
        (amount,) = amounts.tolist()
        source, target = self.engine.place[move.source], self.engine.place[move.target]
        share = min(amount / self.people, self.shares[source])
        kind, new_kind = self.engine.kind_of(move.source), self.engine.kind_of(move.target)
        if share > 0 and kind not in (DEAD, new_kind):
            chances = share / self.shares[source]
            if intervention.best_connected:
                chances = self._from_the_top(kind, share)
            self._convert(kind, new_kind, self.cells[kind] * chances)
        self.shares[source] -= share
        self.shares[target] += share

    def _from_the_top(self, kind: int, share: float) -> Floats:
        """The chance that someone in each cell is among the best connected."""
        if self.cells.sum() < 0.99:
            raise ShambleError(
                "The network's equations forget links to dead ends, so they can find the "
                "best-connected only while under 1% of people are in one. Use --engine exact."
            )
        by_degree = np.bincount(self.m + self.n, np.maximum(self.cells[kind], 0))
        above = by_degree.sum() - np.cumsum(by_degree)
        return np.clip((share - above) / (by_degree + 1e-300), 0, 1)[self.m + self.n]

    def _convert(self, kind: int, new_kind: int, leaving: Floats) -> None:
        """Move these people, and change each neighbour of theirs with the chance that implies."""
        counts, size = (self.m, self.n), self.most + 1
        chances = [(leaving @ k) / max(self.cells[kind] @ k, 1e-300) for k in counts]
        stayed = self.cells.copy()
        stayed[kind] -= leaving
        self.cells[:] = 0
        groups = [(viewer, viewer, stayed[viewer]) for viewer in (0, 1)]
        if new_kind != DEAD:
            groups.append((kind, new_kind, leaving))
        for was, becomes, shares in groups:
            before, after = np.zeros((size, size)), np.zeros((size, 2 * size))
            before[counts[kind], counts[1 - kind]] = shares
            taken = _binomials(self.most, float(np.clip(chances[was], 0, 1)))
            for count in range(size):
                shift = 0 if new_kind == DEAD else count
                moved = taken[count:, count, None] * before[count:]
                after[: size - count, shift : shift + size] += moved
            self.cells[becomes] += after[counts[kind], counts[1 - kind]]


def _binomials(most: int, chance: float) -> Floats:
    """[trials, successes]"""
    trials, wins = np.ogrid[: most + 1, : most + 1]
    losses = np.maximum(trials - wins, 0)
    ways = gammaln(trials + 1) - gammaln(wins + 1) - gammaln(losses + 1)
    logs = ways + xlogy(wins, chance) + xlog1py(losses, -chance)
    return np.exp(np.where(wins <= trials, logs, -np.inf))
