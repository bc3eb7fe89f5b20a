"""The stepped engine on a map."""

import math
from collections.abc import Collection

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.engines.individual.engine import IndividualEngine
from shamble.engines.individual.interventions import Individuals
from shamble.engines.individual.moves import Persons, by_cells, chosen
from shamble.engines.individual.rates import coefficient_code
from shamble.engines.interventions import TIME_TOLERANCE
from shamble.engines.solver import Solver
from shamble.engines.spatial import propose_contacts, resolve_contacts
from shamble.engines.spatial.agents import (
    CHUNK,
    CONTACTS,
    EVENTS,
    LAST_DAY,
    ThreadScratch,
    new_agents,
    place,
    reschedule,
)
from shamble.engines.spatial.contacts import new_scratch
from shamble.engines.spatial.geography import Geography
from shamble.engines.spatial.schedule import Schedule, present_rates
from shamble.engines.status import RunFailed, Status
from shamble.model.expression import EFFECTIVE_R
from shamble.model.model import Model
from shamble.model.parts import Intervention, Move
from shamble.model.roles import carriers
from shamble.runtime.workers import parallel_for, spare_threads, stop_if_cancelled

WORTH_SHARING = 3000
"""The events in a step at which more threads begin to pay."""
SETTING_UP, A_STEP = 20_000, 1500
"""Costs, in events of the well-mixed exact engine."""


class MapEngine(IndividualEngine["Epidemic"]):
    retrospective = (EFFECTIVE_R,)

    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        super().__init__(model, counted, solver)
        self.schedule, self.code = (
            Schedule(self.parts, self.rules),
            coefficient_code(model),
        )
        self.carriers = carriers(self.parts)

    def begin(self, values: dict[str, float], key: int) -> "Epidemic":
        return Epidemic(self, values, key)

    def retrospective_series(self, run: "Epidemic", times: Floats) -> list[Floats]:
        return [run.effective_r(times)]


class Epidemic(Individuals):
    def __init__(self, engine: MapEngine, values: dict[str, float], key: int) -> None:
        self.engine, self.values, self.key = engine, values, key
        self.geography = Geography(engine.model, values)
        self.tree, self.size = self.geography.population.tree, len(self.geography.population)
        sizes = engine.sizes_of_cells(self.size)
        wanted = engine.placed(engine.whole_starts(values, key), sizes)
        for area in filter(None, (each.area for each in engine.parts.interventions)):
            self.geography.residents(area)  # so that a wrong place is refused now
        self.agents, self.chunks = new_agents(sizes, engine.tally_rows, stream(key, "pieces"))
        if engine.cells > 1:
            self.agents.history["cell"] = self.geography.cells(sizes)
        self.scratches = [self._new_scratch()]
        self.now, self.steps, self.events, self.recent_events = 0.0, 0, 0, 0
        self.limit = engine.solver.max_events or max(5 * 10**7, 2000 * self.size)
        self._tabulate_rates()
        self._reschedule(np.zeros((2, len(self.rate_tables.bounds))))
        self._place_first_cases(wanted.tolist(), stream(key, "first cases"))

    def _new_scratch(self) -> ThreadScratch:
        rates = self.engine.code.new()
        self.engine.code.load(rates, self.values, self.size)
        offspring = np.zeros((2, LAST_DAY + 1), np.int64)
        return ThreadScratch(
            rates,
            new_scratch(),
            offspring,
            np.empty((3, CHUNK + 1), np.int32),
            np.empty((0, 3), np.int32),
        )

    def _tabulate_rates(self) -> None:
        schedule = self.engine.schedule
        travellers = [
            initiator
            for initiator, is_contact in zip(schedule.initiators, schedule.is_contact, strict=True)
            if is_contact
        ]
        proposal_tables = {
            name: self.geography.proposals(name)
            for name in travellers or self.engine.compartments[:1]
        }
        distinct = [*{id(each): each for each in proposal_tables.values()}.values()]
        places = {
            name: [*map(id, distinct)].index(id(each)) for name, each in proposal_tables.items()
        }
        # The kernels compile afresh for each length of tuple, so keep to a few.
        self.proposal_tables = (*distinct, *[distinct[0]] * (-len(distinct) % 2))
        tables = [places.get(initiator, -1) for initiator in schedule.initiators]
        self.rate_tables, self.horizon = schedule.rate_tables(
            self.scratches[0].rates, self.size, self.now, tables
        )
        self.step = schedule.step(self.rate_tables, self.engine.solver.dt)

    def _total_rates(self) -> Floats:
        return np.array([self.rate_tables.bounds[:, -1], self.rate_tables.exits[:, -1]])

    def _reschedule(self, earlier: Floats) -> None:
        is_present = self._totals()[self.rate_tables.kinds] > 0
        differs = (self._total_rates() != earlier).reshape(2, len(is_present), -1)
        if (is_changed := differs.any(axis=(0, 2)) & is_present).any():
            reschedule(self.rate_tables, self.agents, self.chunks, is_changed, earlier[1], self.now)

    def _follow_changes(self, is_due: bool = False) -> None:
        changes = [
            self.engine.code.load(scratch.rates, self.values, self.size)
            for scratch in self.scratches
        ]
        if any(changes) or is_due:
            earlier = self._total_rates()
            self._tabulate_rates()
            self._reschedule(earlier)

    def _place_first_cases(self, wanted: list[list[int]], random: Generator) -> None:
        """Those who carry the outbreak start in its area, and any others anywhere."""
        names, area, spreading = (
            self.engine.compartments,
            self.geography.map.start,
            self.engine.carriers,
        )
        for kind in sorted(range(1, len(names)), key=lambda kind: names[kind] not in spreading):
            if not any(wanted[kind]):
                continue
            among = self.geography.residents(area) if area and names[kind] in spreading else None
            enough = sum(wanted[kind]) if self.engine.cells == 1 else np.inf
            for count, people in zip(
                wanted[kind], self._by_cells(self._members(0, among, enough, random)), strict=True
            ):
                if len(people) < count:
                    advice = (
                        f"it starts with {count:,} people in {names[kind]}, but only "
                        f"{len(people):,} are within the radius."
                    )
                    raise RunFailed(Status.BAD_START, advice)
                self._put(random.choice(people, count, replace=False, shuffle=False), names[kind])

    def _members(
        self,
        kind: int,
        among: NDArray[np.int32] | None,
        enough: float = np.inf,
        random: Generator | None = None,
    ) -> NDArray[np.int32]:
        """Those in a compartment; or if that would be quicker, enough of them at random."""
        is_member = self.rate_tables.kinds == kind
        if random and among is None and 100 * enough < self._totals()[kind] > self.size / 2:
            among = random.choice(
                self.size, min(self.size, int(4 * enough) + 200), replace=False
            ).astype(np.int32)
        if among is None:
            return np.flatnonzero(is_member[self.agents.slots]).astype(np.int32)
        return among[is_member[self.agents.slots[among]]]

    def _put(
        self, people: NDArray[np.int32], compartment: str | None, source: str | None = None
    ) -> None:
        place(
            self.rate_tables,
            self.agents,
            self.chunks,
            np.sort(people),
            self.engine.schedule.first_slot[compartment],
            self.now,
        )
        if compartment in self.engine.carriers and source not in self.engine.carriers:
            day = min(LAST_DAY, math.ceil(self.now))
            self.agents.history["infected_on"][people] = day
            self.scratches[0].offspring[resolve_contacts.CASES, day] += len(people)

    @property
    def cost(self) -> int:
        return SETTING_UP + A_STEP * self.steps + self.size // 4 + 5 * self.events

    @property
    def is_still(self) -> bool:
        """Whether nothing more can happen without an intervention."""
        may_wake = self.horizon < np.inf and self._totals()[self.engine.schedule.timed_kinds].any()
        return bool(self.chunks.soonest[:, 0].min() == np.inf and not may_wake)

    def tally(self) -> Floats:
        return self.chunks.tallies.sum(axis=0)[: self.engine.tally_rows]

    def _totals(self) -> Floats:
        return self.tally().reshape(-1, self.engine.cells).sum(axis=1)

    def _by_cells(self, people: Persons) -> list[Persons]:
        return by_cells(people, self.agents.history["cell"].__getitem__, self.engine.cells)

    def advance(self, stop: float, times: Floats, record: Floats) -> None:
        """Only by whole steps, so that a result or an idle intervention never changes the path."""
        self._follow_changes()
        for index, time in enumerate([*times.tolist(), stop]):
            if self.horizon > stop and self.chunks.soonest[:, 0].min() == np.inf:
                self.now = max(
                    self.now, math.floor(stop / self.step * (1 + TIME_TOLERANCE)) * self.step
                )
                record[:, index:] = self.tally()[:, None]
                return
            while (
                end := (math.floor(self.now / self.step * (1 + TIME_TOLERANCE)) + 1) * self.step
            ) <= time * (1 + TIME_TOLERANCE):
                self.catch_up(end)
            record[:, index : index + 1] = self.tally()[:, None]

    def catch_up(self, now: float) -> None:
        while self.now < now * (1 - TIME_TOLERANCE):
            self._take_step(end := min(now, self.horizon))
            self.now = end
            if self.rate_tables.lower_bounds.min(initial=0) < 0:  # a rate might have gone below 0
                present_rates(self.scratches[0].rates, end)
            if self.now >= self.horizon:
                self._follow_changes(is_due=True)

    def _take_step(self, end: float) -> None:
        """Those whom a contact changes live through the rest of the step in a later round."""
        end, before = float(np.float32(end)), self.events
        while self.chunks.soonest[:, 0].min() <= end:
            self._take_round(end)
            self.steps += 1
            events = int(self.chunks.counts[:, EVENTS].sum())
            self.events, self.recent_events = events, events - self.events
            if self.events > self.limit:
                raise RunFailed(Status.EVENT_LIMIT)
            stop_if_cancelled()
        self.recent_events = self.events - before

    def _take_round(self, end: float) -> None:
        is_busy = self.recent_events > WORTH_SHARING and len(self.chunks.rng) > 1
        self.scratches += [
            self._new_scratch() for _ in range(len(self.scratches), spare_threads() * is_busy)
        ]
        rate_tables, agents, chunks, scratches = (
            self.rate_tables,
            self.agents,
            self.chunks,
            self.scratches,
        )
        parallel_for(
            lambda part, parts: propose_contacts.propose(
                rate_tables,
                self.tree,
                self.proposal_tables,
                agents,
                chunks,
                scratches[part],
                end,
                part,
                parts,
            ),
            is_busy,
        )
        if contacts := int(chunks.counts[:, CONTACTS].sum()):
            for part, scratch in enumerate(scratches):
                if len(scratch.claimed) <= contacts:
                    scratches[part] = scratch._replace(
                        claimed=np.empty((2 * contacts, 3), np.int32)
                    )
            parallel_for(
                lambda part, parts: resolve_contacts.resolve(
                    rate_tables, agents, chunks, scratches[part], end, part, parts
                ),
                is_busy and not rate_tables.affects_initiators,
            )

    def effective_r(self, times: Floats) -> Floats:
        """The mean number infected by those who were infected since the row before."""
        last = np.minimum(np.ceil(times), LAST_DAY).astype(int)
        cases, caused = totals = np.zeros((2, last[-1] + 2))
        totals[:, 1:] = np.sum(
            [scratch.offspring[:, : last[-1] + 1] for scratch in self.scratches], 0
        ).cumsum(1)
        first = np.minimum(np.append(last[0], last[:-1] + 1), last)
        with np.errstate(invalid="ignore"):
            return (caused[last + 1] - caused[first]) / np.where(
                cases[last + 1] > cases[first], cases[last + 1] - cases[first], np.nan
            )

    def census(self, intervention: Intervention) -> Floats:
        counts = self.tally()
        if intervention.area:
            residents = self.geography.residents(intervention.area)
            rows = self.rate_tables.kinds[self.agents.slots[residents]] * self.engine.cells
            counts = np.bincount(
                rows + self.agents.history["cell"][residents], minlength=len(counts)
            ).astype(float)
        return counts

    def move(
        self, intervention: Intervention, move: Move, amounts: Floats, occasion: tuple[int, ...]
    ) -> None:
        self._follow_changes()
        among = self.geography.residents(intervention.area) if intervention.area else None
        present = self._by_cells(self._members(self.engine.place[move.source], among))
        self._put(chosen(move, amounts, present, self.key, occasion), move.target, move.source)
