"""The stepped engine on a map."""

import math
from collections.abc import Collection
from functools import partial
from itertools import compress

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.streams import stream
from shamble.engines.individual.engine import IndividualEngine
from shamble.engines.individual.interventions import Individuals
from shamble.engines.individual.moves import Persons, by_cells, chosen, in_whole_people
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL
from shamble.engines.solver import Solver
from shamble.engines.spatial.agents import (
    CHUNK,
    CONTACT,
    CONTACTS,
    EVENTS,
    LAST_DAY,
    PADDED,
    ROOM,
    ThreadScratch,
    new_agents,
    place,
    reschedule,
)
from shamble.engines.spatial.cohorts import effective_r
from shamble.engines.spatial.contacts import new_scratch
from shamble.engines.spatial.geography import Geography
from shamble.engines.spatial.propose_contacts import propose
from shamble.engines.spatial.rate_tables import TIMING, Records
from shamble.engines.spatial.resolve_contacts import resolve
from shamble.engines.spatial.schedule import Schedule, present_rates
from shamble.engines.status import RunFailed, Status
from shamble.model.checking.roles import carriers
from shamble.model.expressions.names import EFFECTIVE_R
from shamble.model.model import Model
from shamble.model.parts import Intervention, Move
from shamble.runtime.workers import parallel_for, spare_threads, stop_if_cancelled

WORTH_SHARING = 3000
"""The events in a step at which more threads begin to pay."""
SETTING_UP, A_STEP = 20_000, 1500
"""Costs, in events of the well-mixed exact engine."""


class MapEngine(IndividualEngine["Epidemic"]):
    retrospective = (EFFECTIVE_R,)

    def __init__(self, model: Model, counted: Collection[str], solver: Solver) -> None:
        super().__init__(model, counted, solver)
        self.schedule = Schedule(self.parts, self.rules, self.tallied)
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
        (cells, sizes), self.venues = self.geography.cells(), self.geography.venues()
        for event in engine.parts.interventions:
            if event.area:
                self.geography.residents(event.area)  # so that a wrong place is refused now
        self.agents = new_agents(self.size, cells, stream(key, "pieces"))
        self.scratches = [self._new_scratch()]
        self.placed = np.zeros((len(engine.tallied), engine.cells))
        self.placed[0] = sizes
        self.now, self.steps, self.events, self.recent_events = 0.0, 0, 0, 0
        self.limit = engine.event_limit(self.size)
        self._tabulate_rates()
        never = np.array((np.inf, np.inf, 0), TIMING)
        self._reschedule(np.full(len(self.rate_tables.timings), never))
        self._place_first_cases(sizes, stream(key, "first cases"))

    def _new_scratch(self) -> ThreadScratch:
        rates, fired = self.engine.code.new(), len(self.engine.rules) * self.engine.cells
        self.engine.code.load(rates, self.values, self.size)
        return ThreadScratch(
            rates,
            new_scratch(),
            np.zeros(fired + 2 * PADDED, np.int64)[PADDED:-PADDED],
            np.zeros((LAST_DAY + 1, 3), np.int64),
            np.empty((4, CHUNK + 1), np.uint32),
            np.empty(ROOM, np.uint64),
            np.empty(0, CONTACT),
        )

    def _tabulate_rates(self) -> None:
        schedule, rules = self.engine.schedule, self.engine.parts.rules
        travellers = [*compress(schedule.initiators, schedule.is_contact)]
        names = dict.fromkeys(travellers or self.engine.compartments[:1])
        by_traveller = {name: self.geography.proposals(name) for name in names}
        distinct = [*{id(table): table for table in by_traveller.values()}.values()]
        # The kernels compile afresh for each length of tuple, so keep to a few.
        self.proposal_tables = (*distinct, *[distinct[0]] * (-len(distinct) % 2))
        ids = [*map(id, distinct)]
        tables = {name: ids.index(id(table)) for name, table in by_traveller.items()}
        first = len(self.proposal_tables)
        venues = {name: index for index, name in enumerate(self.geography.map.venues, first)}
        samplers = [
            venues.get(rule.setting, tables.get(initiator, 0))
            for rule, initiator in zip(rules, schedule.initiators, strict=True)
        ]
        rates = self.scratches[0].rates
        self.rate_tables, self.horizon = schedule.rate_tables(rates, self.size, self.now, samplers)
        self.may_turn_negative = rates.uses_time and not rates.lower_bounds[:, 0].min() >= 0
        self.step = schedule.step(self.rate_tables, self.engine.solver.dt)

    def _reschedule(self, earlier: Records) -> None:
        is_present = self._totals()[self.engine.schedule.kinds] > 0
        differs = (self.rate_tables.timings != earlier).reshape(len(is_present), -1)
        if (is_changed := differs.any(axis=1) & is_present).any():
            stays = earlier["stay"].copy()
            reschedule(self.rate_tables, self.agents, is_changed, stays, self.now)

    def _follow_changes(self, is_due: bool = False) -> None:
        load = self.engine.code.load
        changes = [load(scratch.rates, self.values, self.size) for scratch in self.scratches]
        if any(changes) or is_due:
            earlier = self.rate_tables.timings
            self._tabulate_rates()
            self._reschedule(earlier)

    def _place_first_cases(self, sizes: Integers, random: Generator) -> None:
        """Those who carry the outbreak start in its area, and others anywhere, or as placed."""
        engine, groups, area = self.engine, self.engine.parts.groups, self.geography.map.start
        names, starts = engine.compartments, engine.starts(self.values)
        if not groups.of_places:
            engine.placed(engine.whole_starts(self.values, self.key), sizes)
        for kind in sorted(range(1, len(names)), key=lambda k: names[k] not in engine.carriers):
            placed = engine.parts.placed_starts.get(name := names[kind], frozenset())
            classes = groups.classes(but=groups.of_places.keys() - placed)
            amounts = np.bincount(classes, starts[kind]).astype(float).round(9)
            if not (wanted := in_whole_people(amounts, self.key, "start", kind)).any():
                continue
            is_near = name in engine.carriers and not placed
            among = self.geography.residents(area) if area and is_near else None
            found = self._members(0, among, wanted.sum() if len(wanted) == 1 else np.inf, random)
            for count, people in zip(wanted, self._by_classes(found, classes), strict=True):
                if len(people) < count:
                    where = "are there" if among is None else "are within the radius"
                    advice = f"it starts with {count:,.0f} people in {name}, but only "
                    raise RunFailed(Status.BAD_START, f"{advice}{len(people):,} {where}.")
                self._put(random.choice(people, int(count), replace=False, shuffle=False), name)

    def _members(
        self,
        kind: int,
        among: NDArray[np.int32] | None,
        enough: float = np.inf,
        random: Generator | None = None,
    ) -> NDArray[np.int32]:
        """Those in a compartment; or if that would be quicker, enough of them at random."""
        is_member = self.engine.schedule.kinds == kind
        if random and among is None and 100 * enough < self._totals()[kind] > self.size / 2:
            count = min(self.size, int(4 * enough) + 200)
            among = random.choice(self.size, count, replace=False).astype(np.int32)
        if among is None:
            return np.flatnonzero(is_member[self.agents.slots]).astype(np.int32)
        return among[is_member[self.agents.slots[among]]]

    def _put(self, people: NDArray[np.int32], compartment: str | None) -> None:
        slot, moving = self.engine.schedule.first_slot[compartment], self._count(people)
        self.placed -= moving
        self.placed[self.engine.place[compartment]] += moving.sum(axis=0)
        cohorts = self.scratches[0].cohorts
        place(self.rate_tables, self.agents, cohorts, np.sort(people), slot, self.now)

    @property
    def versions(self) -> Keys:
        """A number for each chunk, which changes whenever anything happens to its people."""
        return self.agents.rng[:, 0].copy()

    @property
    def soonest(self) -> float:
        return self.agents.chunk_soonest[:, 0].min()

    @property
    def cost(self) -> int:
        return SETTING_UP + A_STEP * self.steps + self.size // 4 + 5 * self.events

    @property
    def is_still(self) -> bool:
        """Whether nothing more can happen without an intervention."""
        may_wake = self.horizon < np.inf and self._totals()[self.engine.schedule.timed_kinds].any()
        return bool(self.soonest == np.inf and not may_wake)

    def tally(self) -> Floats:
        fired = sum(scratch.fired for scratch in self.scratches)
        changes = self.engine.schedule.effects @ np.reshape(fired, (-1, self.engine.cells))
        return np.ravel(self.placed + changes)

    def _count(self, people: Persons) -> Floats:
        """By (compartment, cell)."""
        rows = self.engine.schedule.kinds[self.agents.slots[people]] * self.engine.cells
        rows += self.agents.cells[people] if self.engine.cells > 1 else 0
        counts = np.bincount(rows, minlength=self.placed.size)
        return counts.reshape(self.placed.shape).astype(float)

    def _totals(self) -> Floats:
        return self.tally().reshape(-1, self.engine.cells).sum(axis=1)

    def _by_classes(self, people: Persons, classes: Integers) -> list[Persons]:
        narrow = classes.astype(np.uint16)
        return by_cells(people, lambda some: narrow[self.agents.cells[some]], classes.max() + 1)

    def advance(self, stop: float, times: Floats, record: Floats) -> None:
        """Only by whole steps, so that a result or an idle intervention never changes the path."""
        self._follow_changes()
        for index, time in enumerate([*times.tolist(), stop]):
            if self.horizon > stop and self.soonest == np.inf:
                self.now = max(self.now, self._whole_steps(stop) * self.step)
                record[:, index:] = self.tally()[:, None]
                return
            while (end := (self._whole_steps(self.now) + 1) * self.step) <= time * PLUS_TOL:
                self.catch_up(end)
            record[:, index : index + 1] = self.tally()[:, None]

    def _whole_steps(self, time: float) -> int:
        return math.floor(time / self.step * PLUS_TOL)

    def catch_up(self, now: float) -> None:
        while self.now < now * MINUS_TOL:
            self._take_step(end := min(now, self.horizon))
            self.now = end
            if self.may_turn_negative:
                present_rates(self.scratches[0].rates, end)
            if self.now >= self.horizon:
                self._follow_changes(is_due=True)

    def _take_step(self, end: float) -> None:
        """Those whom a contact changes live through the rest of the step in a later round."""
        end, before = float(np.float32(end)), self.events
        while self.soonest <= end:
            self._take_round(end)
            self.steps += 1
            events = int(self.agents.counts[:, EVENTS].sum())
            self.events, self.recent_events = events, events - self.events
            if self.events > self.limit:
                raise RunFailed(Status.EVENT_LIMIT)
            stop_if_cancelled()
        self.recent_events = self.events - before

    def _take_round(self, end: float) -> None:
        is_busy = self.recent_events > WORTH_SHARING and len(self.agents.rng) > 1
        while is_busy and len(self.scratches) < spare_threads():
            self.scratches.append(self._new_scratch())
        tables, agents, scratches = self.rate_tables, self.agents, self.scratches
        samplers = (self.tree, self.proposal_tables, self.venues)
        first_half = partial(propose, tables, *samplers, agents)
        parallel_for(lambda part, parts: first_half(scratches[part], end, part, parts), is_busy)
        if contacts := int(self.agents.counts[:, CONTACTS].sum()):
            for part, scratch in enumerate(scratches):
                if len(scratch.claims) <= contacts:
                    scratches[part] = scratch._replace(claims=np.empty(2 * contacts, CONTACT))
            parallel_for(
                lambda part, parts: resolve(tables, agents, scratches[part], end, part, parts),
                is_busy and not tables.affects_initiators,
            )

    def effective_r(self, times: Floats) -> Floats:
        days = min(math.ceil(times[-1]), LAST_DAY) + 1
        cohorts = np.sum([scratch.cohorts[:days] for scratch in self.scratches], axis=0)
        at_risk = self.rate_tables.rules["source"][self.rate_tables.rules["is_case"] > 0]
        is_over = not self.engine.schedule.is_return.any() and not self._totals()[at_risk].any()
        return effective_r(cohorts, times, is_over)

    def census(self, intervention: Intervention) -> Floats:
        if intervention.area:
            return self._count(self.geography.residents(intervention.area)).ravel()
        return self.tally()

    def move(
        self, intervention: Intervention, move: Move, amounts: Floats, occasion: tuple[int, ...]
    ) -> None:
        self._follow_changes()
        among = self.geography.residents(intervention.area) if intervention.area else None
        people = self._members(self.engine.place[move.source], among)
        present = self._by_classes(people, np.arange(self.engine.cells))
        self._put(chosen(move, amounts, present, self.key, occasion), move.target)
