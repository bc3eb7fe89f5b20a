"""A model's rules as tables for the map, and the rates and step that follow from them."""

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.engines.individual.rates import Rates, upper_bounds_between
from shamble.engines.individual.rules import ACTOR, COUNTER, NOBODY, SOURCE, STAGES, TARGET
from shamble.engines.mechanics.rate_checks import ROUNDED_ZERO
from shamble.engines.mechanics.stages import Stages
from shamble.engines.spatial.rate_tables import (
    FEWEST_OPTIONS,
    LEVELS,
    OPTION,
    RULE,
    SLOT,
    TIMING,
    RateTables,
    Records,
)
from shamble.engines.status import RunFailed, Status
from shamble.model.checking.roles import carriers
from shamble.model.expressions.expression import ONE
from shamble.model.expressions.names import IN_SETTING, NEW, TIME
from shamble.model.groups.arrays import shape_of
from shamble.model.parts import Parts, Rule

MAX_SLOTS, MAX_RULES = 255, 65_000  # to fit 8 and 16 bits
LONGEST_WINDOW = 4096.0  # days
CONTACTS_IN_A_STEP, ENTANGLED_EVENTS_IN_A_STEP = 1.0, 0.15
ESCAPES_IN_A_STEP = 0.02
"""Someone who leaves by themselves escapes that step's contacts, which loses half this share."""
MOST_HALVINGS = 10


def initiator_of(rule: Rule, susceptible: Sequence[str]) -> str:
    """Who sets a rule going. The susceptible travel only to meet one another."""
    stays = rule.actor == susceptible[0] or (
        rule.actor in susceptible and rule.source not in susceptible
    )
    return rule.source if stays or rule.actor is None else rule.actor


def present_rates(rates: Rates, now: float) -> Floats:
    present = upper_bounds_between(rates, now, now)
    if not (present < np.inf).all() or (present < ROUNDED_ZERO).any():
        raise RunFailed(Status.NEGATIVE_RATE if (present < 0).any() else Status.NOT_FINITE)
    return present


def _effects(parts: Parts, rules: Integers, tallied: Sequence[str]) -> Floats:
    """On each row of the tally, of each rule's moving one person."""
    effects = np.zeros((len(tallied), len(rules)))
    for column, rule, row in zip(effects.T, parts.rules, rules, strict=True):
        column[row[SOURCE]] -= 1
        column[row[TARGET]] += 1
        column[row[COUNTER]] += row[COUNTER] != NOBODY
        if rule.flow in parts.infections and (name := NEW + IN_SETTING + rule.setting) in tallied:
            column[tallied.index(name)] += 1
    return effects


class Schedule:
    def __init__(self, parts: Parts, rules: Integers, tallied: Sequence[str]) -> None:
        assert parts.map
        self.parts, names, stages = parts, [*parts.starts, None], Stages(parts)
        self.kinds, self.first_slot = stages.compartment_of_slot, stages.first_slot
        self.initiators = [initiator_of(rule, parts.roles.susceptible) for rule in parts.rules]
        self.is_contact = np.array([rule.actor is not None for rule in parts.rules], bool)
        is_fixed = [not rule.actor and rule.source in parts.fixed_stays for rule in parts.rules]
        self.is_fixed = np.array(is_fixed, bool)
        self._check()
        exposed = {rule.source for rule in parts.rules if rule.actor}
        self.is_return = np.array([rule.target in exposed for rule in parts.rules], bool)
        settings, self.stages = [*parts.map.weights], rules[:, STAGES]
        self.timed_kinds = []
        for rule, initiator in zip(parts.rules, self.initiators, strict=True):
            factors = parts.map.weights[rule.setting] + parts.infectiousness if rule.actor else ONE
            if TIME in rule.coefficient.names | factors.names:
                self.timed_kinds.append(names.index(initiator))
        self.is_by_cell = any(
            shape_of(rule.coefficient * parts.infectiousness, parts.groups.cells)
            for rule in compress(parts.rules, self.is_contact)
        )
        self.rules = np.zeros(len(rules), RULE)
        self.rules["source"], self.rules["actor"] = rules[:, SOURCE], rules[:, ACTOR].clip(0)
        self.rules["is_contact"] = self.is_contact
        for row, rule, initiator in zip(self.rules, parts.rules, self.initiators, strict=True):
            row["target_slot"] = self.first_slot[rule.target]
            row["weight"] = len(rules) + settings.index(rule.setting)
            row["is_reverse"] = rule.actor is not None and initiator != rule.actor
            row["is_case"] = rule.flow in parts.infections
        self.effects = _effects(parts, rules, tallied)
        self.slots = self._slots(names, {*self.initiators, *exposed})
        options = [
            [rule for rule, initiator in enumerate(self.initiators) if initiator == names[kind]]
            for kind in self.kinds
        ]
        widest = max(FEWEST_OPTIONS, *map(len, options))
        self.options = np.array([row + [-1] * (widest - len(row)) for row in options])

    def _slots(self, names: Sequence[str | None], involved: Collection[str]) -> Records:
        held = [names[kind] for kind in self.kinds.tolist()]
        slots, spreading = np.zeros(len(self.kinds), SLOT), carriers(self.parts)
        slots["kind"], slots["has_next"][:-1] = self.kinds, np.diff(self.kinds) == 0
        slots["is_carrier"] = [name in spreading for name in held]
        slots["is_final"] = [name not in {*involved, *spreading} for name in held]
        return slots

    def _check(self) -> None:
        if len(self.kinds) > MAX_SLOTS:
            raise ShambleError(
                f"A map takes at most {MAX_SLOTS - 1} compartments, counting stages."
            )
        if len(self.parts.rules) > MAX_RULES:
            raise ShambleError(
                f"A map takes at most {MAX_RULES:,} terms in its flows, counting each venue's."
            )
        first = next(iter(self.parts.starts))
        for rule, is_fixed in zip(self.parts.rules, self.is_fixed, strict=True):
            if rule.source == rule.actor == first:
                raise ShambleError(
                    f"The flow {quoted(rule.flow)} cannot run on a map: people in {first} never "
                    "travel."
                )
            if is_fixed and TIME in rule.coefficient.names:
                raise ShambleError(
                    f"The flow {quoted(rule.flow)} ends a fixed stay, so its rate cannot use t."
                )

    def rate_tables(
        self, rates: Rates, people: int, now: float, samplers: Sequence[int]
    ) -> tuple[RateTables, float]:
        """The tables for the rates from now on, and the horizon up to which they hold."""
        rules = self.rules.copy()
        rules["sampler"], rules["scale"] = samplers, np.where(self.is_contact, people, self.stages)
        limits, horizon = self._limits(rates, rules, now)
        floors, ceilings = (self._for_initiators(limit, rules) for limit in limits)
        felt = np.append(np.flatnonzero(self.is_contact), -1)
        is_uneven = self.is_by_cell and (
            np.ptp(limits[:, felt], axis=(0, 2)).any()
            or bool(rates.uses_time and (floors < ceilings).any())
        )
        # A contact that is uneven is thinned once it is known whom it reaches.
        is_sure = (floors >= ceilings) | (self.is_contact[:, None] & is_uneven)
        options, timings = self._options(np.where(is_sure, np.inf, floors), ceilings)
        is_active = ceilings.max(axis=1) > 0
        changed = {rule.source for rule in compress(self.parts.rules, is_active & self.is_contact)}
        return RateTables(
            self.slots,
            rules,
            timings,
            options.ravel(),
            options.shape[-1],
            limits.reshape(2, -1),
            ceilings.ravel() if is_uneven else np.empty(0),
            not changed.isdisjoint(compress(self.initiators, is_active)),
            rates.cells,
        ), horizon

    def _options(self, floors: Floats, ceilings: Floats) -> tuple[Records, Records]:
        """And the timings, from bounds on each rule's rate in each cell."""
        kinds = (~self.is_fixed, self.is_fixed)
        rates = np.stack([self._by_option(ceilings * mask[:, None]) for mask in kinds], axis=1)
        tops, options = rates.cumsum(axis=2), np.zeros(rates.shape, OPTION)
        options["rule"] = self.options.clip(0).repeat(ceilings.shape[1], axis=0)[:, None]
        options["is_contact"] = np.append(self.is_contact, False)[options["rule"]]
        timings, (total, leaving) = np.zeros(len(options), TIMING), tops[..., -1].T
        with np.errstate(all="ignore"):
            sure = tops - rates + self._by_option(floors)[:, None]
            for field, levels in (("top", tops), ("sure", sure)):
                options[field] = np.rint(LEVELS * np.fmin(levels / tops[..., -1:], 1))
            timings["wait"], timings["stay"] = 1 / total, np.where(leaving > 0, 1 / leaving, 0)
        timings["endless"] = np.where(leaving > 0, 0, np.inf)
        return options, timings

    def _by_option(self, by_rule: Floats) -> Floats:
        """From (rule, cell), to a row for each slot in each cell."""
        padded = np.vstack([by_rule, np.zeros(by_rule.shape[1])])
        return padded[self.options].swapaxes(1, 2).reshape(-1, self.options.shape[1])

    def _for_initiators(self, values: Floats, rules: Records) -> Floats:
        """By (rule, cell). A contact's is at its largest, whomever it reaches."""
        own = contacts = values[: len(rules)] * rules["scale"][:, None]
        if self.parts.groups:
            forward = own.max(axis=1, keepdims=True) * values[-1]
            contacts = np.where(rules["is_reverse"][:, None], own * values[-1].max(), forward)
        return np.where(self.is_contact[:, None], contacts * values[rules["weight"]], own)

    def _limits(self, rates: Rates, rules: Records, now: float) -> tuple[Floats, float]:
        """The values' floors and ceilings, for the longest window that wastes few proposals."""
        values = present_rates(rates, now).clip(0)
        if not rates.uses_time:
            return np.array([values, values]), np.inf
        present, length = self._for_initiators(values, rules), LONGEST_WINDOW
        for _ in range(40):
            ceilings = upper_bounds_between(rates, now, now + length).clip(0)
            with np.errstate(invalid="ignore"):
                proposed = self._for_initiators(ceilings, rules)
            if (proposed <= 3 * present + max(1, 1 / length)).all():
                floors = np.nan_to_num(rates.lower_bounds[:, 0]).reshape(ceilings.shape)
                return np.array([floors.clip(0), ceilings]), now + length
            length /= 2
        raise RunFailed(Status.NOT_FINITE)

    def step(self, rate_tables: RateTables, longest: float) -> float:
        """Halved until a person makes about one contact in a step; or far fewer, if a contact can
        cut short what someone does, or people can soon be at risk again, or cease to be."""
        timings, tops = rate_tables.timings, rate_tables.options["top"].astype(float)
        shares = np.diff(tops.reshape(len(timings), 2, -1)[:, 0], prepend=0) / LEVELS
        rates = shares / timings["wait"][:, None]

        def by_slot(rules: Flags) -> Floats:
            is_counted = self._by_option(np.outer(rules, np.ones(rate_tables.cells)))
            return np.asarray((rates * is_counted).sum(axis=1))

        total_rate = max(
            by_slot(self.is_contact).max() / CONTACTS_IN_A_STEP,
            by_slot(self.is_return).max() / ENTANGLED_EVENTS_IN_A_STEP,
        )
        leaving = 1 / (timings["stay"] + timings["endless"])
        if rate_tables.affects_initiators:
            total_rate = (rates.sum(axis=1) + leaving).max() / ENTANGLED_EVENTS_IN_A_STEP
        sources = self.rules["source"][self.is_contact]
        is_at_risk = np.isin(self.kinds, sources).repeat(rate_tables.cells)
        escaping = (by_slot(~self.is_contact) + leaving)[is_at_risk].max(initial=0)
        total_rate = max(total_rate, escaping / ESCAPES_IN_A_STEP)
        halvings = np.ceil(np.log2(total_rate * longest + 1e-9) - 1e-6)
        return float(longest / 2 ** np.clip(halvings, 0, MOST_HALVINGS))
