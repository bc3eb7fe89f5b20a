"""An engine whose runs are made one at a time, each stopping for its interventions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Generic, Protocol, TypeVar

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.engines.engine import RandomKeys, Trajectories
from shamble.engines.individual.interventions import Individuals, RunInterventions
from shamble.engines.individual.moves import in_whole_people
from shamble.engines.individual.rates import coefficient_code
from shamble.engines.individual.rules import GONE, rule_table
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL, own_values
from shamble.engines.outputs.group_series import by_cell
from shamble.engines.solver import Solver
from shamble.engines.status import RunFailed, Status
from shamble.model.expressions.expression import Expr, evaluate
from shamble.model.expressions.names import IN_SETTING, NEW
from shamble.model.model import Model
from shamble.runtime.workers import stop_if_cancelled

# Without --max-events, a run is taken for a runaway after so many events.
EVENTS_A_PERSON, LOWEST_LIMIT = 2000, 5 * 10**7


class Run(Individuals, Protocol):
    @property
    def cost(self) -> int:
        """The work so far, in events of the well-mixed exact engine."""

    def advance(self, stop: float, times: Floats, record: Floats) -> None:
        """Go on to `stop`, filling the (series, time) record for these times, which precede it."""


Kind = TypeVar("Kind", bound=Run)


class IndividualEngine(ABC, Generic[Kind]):
    stops_at_switches = False
    """Random events need not, as they are thinned under a true bound on their rates."""
    retrospective: Sequence[str] = ()
    """The series that are known only when a run is over."""
    watchers: Mapping[int, Callable[[Kind], None]] = MappingProxyType({})
    """By a run's key, what is to see it at each of the times."""

    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        self.model, self.parts, self.solver = model, model.parts.susceptible_first(), solver
        self.compartments = [*self.parts.starts]
        self.code, self.is_checked = coefficient_code(model), False
        settings = [IN_SETTING + name for name in self.parts.map.weights] if self.parts.map else []
        self.counted = [flow for flow in (*self.parts.flows, *settings) if flow in counted]
        self.place = {name: place for place, name in enumerate([*self.compartments, None])}
        self.tallied = [*self.compartments, GONE, *(NEW + flow for flow in self.counted)]
        self.rules = rule_table(self.parts, self.tallied)
        self.cells = self.parts.groups.size
        self.tally_rows = len(self.tallied) * self.cells
        self.width = self.tally_rows + len(self.parts.changing) + len(self.retrospective)

    @abstractmethod
    def begin(self, values: dict[str, float], key: int) -> Kind:
        """A run on day 0, which keeps `values` and so sees any change to them."""

    def event_limit(self, people: int) -> int:
        return self.solver.max_events or max(LOWEST_LIMIT, EVENTS_A_PERSON * people)

    def retrospective_series(self, run: Kind, times: Floats) -> list[Floats]:
        return []

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        runs, own = parameters.shape[1], self.width - len(self.retrospective)
        record, status = np.empty((runs, self.width, len(times))), np.zeros(runs, np.int64)
        cost = 0
        for index in range(runs):
            stop_if_cancelled()
            key = 0 if random_keys is None else int(random_keys.keys[0, index])
            watch = self.watchers.get(key)
            pauses = times.tolist() if watch else ()
            try:
                column = parameters[:, index]
                for run, _ in self.run_with_pauses(column, key, times, record[index], pauses):
                    if watch:
                        watch(run)
                for row, values in enumerate(self.retrospective_series(run, times), start=own):
                    record[index, row] = values
                cost += run.cost
            except RunFailed as failure:
                if failure.advice:
                    self.check_as_written(today=column[len(self.parts.parameters)])
                status[index], record[index] = failure.status, np.nan
        groups, rows = self.parts.groups, record.transpose(1, 2, 0)
        tallies = np.split(rows[: self.tally_rows], len(self.tallied))
        series = {
            groups.each(name): by_cell(block, groups)
            for name, block in zip(self.tallied, tallies, strict=True)
        }
        others = [*self.parts.changing, *self.retrospective]
        series |= zip(others, rows[self.tally_rows :], strict=True)
        return Trajectories(series, status, cost).as_increments()

    def run_with_pauses(
        self,
        parameters: Floats,
        key: int,
        times: Floats,
        record: Floats,
        pauses: Collection[float] = (),
    ) -> Iterator[tuple[Kind, bool]]:
        """Make one run, yielding it at each pause and the end, and whether it has more plans."""
        values = dict(zip(self.parts.constants, parameters.tolist(), strict=False))
        interventions = RunInterventions(
            self.model, values, parameters, times[-1], self.stops_at_switches
        )
        run, done, changing = self.begin(values, key), 0, self.parts.changing
        settings = record[self.tally_rows :][: len(changing)]
        for pause in [*(pause for pause in pauses if pause < times[-1]), float(times[-1])]:
            stop = -np.inf
            while stop < pause:
                stop = min(interventions.next_stop, pause)
                before, after = np.searchsorted(times, [stop * MINUS_TOL, stop * PLUS_TOL + 1e-300])
                run.has_plans = interventions.next_stop <= times[-1]
                # A kernel is compiled again for each memory layout, so it gets a plain one.
                between = np.empty((self.tally_rows, before - done))
                run.advance(stop, times[done:before], between)
                record[: len(between), done:before] = between
                settings[:, done:before].T[:] = [values[name] for name in changing]
                interventions.carry_out(stop, run)
                record[: len(between), before:after].T[:] = run.tally()
                settings[:, before:after].T[:] = [values[name] for name in changing]
                done = after
            yield run, interventions.next_stop <= times[-1]

    def starts(self, values: Mapping[str, float]) -> Floats:
        """By (compartment, cell)."""
        found = (evaluate(self.parts.starts_in_cells[name], values) for name in self.compartments)
        shape = (*self.parts.groups.cells, 1, 1)
        starts = np.array([np.broadcast_to(start, shape).ravel() for start in found])
        if not ((starts >= 0) & (starts < np.inf))[self.has_own_people :].all():
            raise RunFailed(Status.BAD_START)
        return starts

    def whole_starts(self, values: Mapping[str, float], key: int) -> Floats:
        starts = enumerate(self.starts(values))
        return np.array([in_whole_people(start, key, "start", kind) for kind, start in starts])

    @property
    def has_own_people(self) -> bool:
        """Whether a file or a country fixes how many there are."""
        return self.parts.network is None or self.parts.network.degrees is None

    def placed(self, starts: Floats, people: Integers) -> Integers:
        """With the first compartment taking everyone in each cell who is not placed elsewhere."""
        others, groups = starts[1:].sum(axis=0), self.parts.groups
        if (others > people).any():
            cell, group = np.argmax(others > people), ""
            if self.cells > 1:
                group = groups.joined(" of the group ", [*groups.selections(groups.by_axis)][cell])
            raise RunFailed(
                Status.BAD_START,
                f"it starts with {others[cell]:,.0f} people{group} outside {self.compartments[0]}, "
                f"but there are only {people[cell]:,}. Lower the starting numbers.",
            )
        return np.vstack([people - others, starts[1:]]).astype(np.int64)

    def is_nil(self, expr: Expr, values: Mapping[str, float]) -> bool:
        """Whether it is 0 for a whole run, whose start can then skip the work for it."""
        steady = values.keys() - {*self.parts.changing, *self.parts.scheduled}
        return expr.names <= steady and not evaluate(expr, values).any()

    def check_as_written(self, today: float) -> None:
        """A fault that the model has at its own values is an error, not an unlucky draw."""
        try:
            if not self.is_checked:
                self.begin(own_values(self.model, today), 0)
        except RunFailed as failure:
            if failure.advice:
                raise failure.as_error(self.model.name) from None
        self.is_checked = True
