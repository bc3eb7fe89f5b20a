"""A model's rules as tables for the map, and the rates and step that follow from them."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers, integer_table
from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.engines.individual.rates import Rates, upper_bounds_between
from shamble.engines.individual.rules import NOBODY, STAGES
from shamble.engines.rate_checks import ROUNDED_ZERO
from shamble.engines.spatial.agents import IS_REVERSE, RateTables
from shamble.engines.stages import Stages
from shamble.engines.status import RunFailed, Status
from shamble.model.expression import TIME
from shamble.model.parts import Parts, Rule

MAX_SLOTS = 255
LONGEST_WINDOW = 4096.0
CONTACTS_IN_A_STEP, ENTANGLED_EVENTS_IN_A_STEP = 1.0, 0.15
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


class Schedule:
    def __init__(self, parts: Parts, rules: Integers) -> None:
        self.parts, names, stages = parts, [*parts.starts, None], Stages(parts)
        self.kinds, self.first_slot = stages.compartment_of_slot, stages.first_slot
        self.initiators = [initiator_of(rule, parts.roles.susceptible) for rule in parts.rules]
        self.is_contact = np.array([rule.actor is not None for rule in parts.rules], bool)
        self.is_fixed = np.array(
            [not rule.actor and rule.source in parts.fixed_stays for rule in parts.rules], bool
        )
        self._check()
        exposed = {rule.source for rule in parts.rules if rule.actor}
        self.is_return = np.array([rule.target in exposed for rule in parts.rules], bool)
        timed = (TIME in rule.coefficient.names for rule in parts.rules)
        self.timed_kinds = [
            names.index(initiator) for initiator in compress(self.initiators, timed)
        ]
        rows = []
        for rule, initiator in zip(parts.rules, self.initiators, strict=True):
            is_reverse = rule.actor is not None and initiator != rule.actor
            partner = (
                names.index(rule.actor if is_reverse else rule.source) if rule.actor else NOBODY
            )
            rows.append(
                (self.first_slot[rule.target], partner, is_reverse, rule.flow in parts.roles.cases)
            )
        self.rules = np.hstack([rules, integer_table(rows, 4)])
        self.is_reverse = self.rules[:, IS_REVERSE] != 0
        options = [
            [rule for rule, initiator in enumerate(self.initiators) if initiator == names[kind]]
            for kind in self.kinds
        ]
        widest = max(1, *map(len, options))
        self.options = np.array([each + [-1] * (widest - len(each)) for each in options])

    def _check(self) -> None:
        if len(self.kinds) > MAX_SLOTS:
            raise ShambleError(
                f"A map takes at most {MAX_SLOTS - 1} compartments, counting stages."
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
        self, rates: Rates, people: int, now: float, proposal_tables: Sequence[int]
    ) -> tuple[RateTables, float]:
        """The tables for the rates from now on, and the horizon up to which they hold."""
        scales = np.where(self.is_contact, float(people), self.rules[:, STAGES])
        upper_bounds, horizon, is_uneven = self._bound(rates, scales, now)
        bounds, exits = (
            self._by_option(upper_bounds * kept[:, None]).cumsum(axis=1)
            for kept in (~self.is_fixed, self.is_fixed)
        )
        lower_bounds = upper_bounds.copy()
        if rates.uses_time:
            lower_bounds = (
                np.nan_to_num(rates.lower_bounds[: upper_bounds.size, 0]).reshape(-1, rates.cells)
                * scales[:, None]
            )
        if is_uneven:  # these are thinned once it is known whom they reach
            lower_bounds[self.is_contact] = np.inf
        is_active = upper_bounds.max(axis=1) > 0
        changed = {
            rule.source
            for rule, on in zip(self.parts.rules, is_active & self.is_contact, strict=True)
            if on
        }
        affects_initiators = any(
            initiator in changed
            for initiator, on in zip(self.initiators, is_active, strict=True)
            if on
        )
        return RateTables(
            self.rules,
            self.kinds,
            self.options,
            bounds,
            lower_bounds.ravel(),
            scales,
            exits,
            np.array(proposal_tables, np.int64),
            affects_initiators,
            rates.cells,
            upper_bounds.ravel() if is_uneven else np.empty(0),
        ), horizon

    def _by_option(self, by_rule: Floats) -> Floats:
        """From (rule, cell), to a row for each slot in each cell."""
        padded = np.vstack([by_rule, np.zeros(by_rule.shape[1])])
        return padded[self.options].swapaxes(1, 2).reshape(-1, self.options.shape[1])

    def _for_initiators(self, values: Floats, scales: Floats) -> Floats:
        """By (rule, cell). A contact's is at its largest, whomever it reaches."""
        own = values[: len(scales)] * scales[:, None]
        if not self.parts.groups:
            return own
        contacts = np.where(
            self.is_reverse[:, None],
            own * values[-1].max(),
            own.max(axis=1, keepdims=True) * values[-1],
        )
        return np.where(self.is_contact[:, None], contacts, own)

    def _bound(self, rates: Rates, scales: Floats, now: float) -> tuple[Floats, float, bool]:
        """For the longest window whose bounds waste few proposals; and whether a contact's rate
        depends on its cells."""
        values = present_rates(rates, now)
        present = self._for_initiators(values, scales)
        is_uneven = bool(self.parts.groups) and bool(
            rates.uses_time or np.ptp(values[np.append(self.is_contact, True)], axis=1).any()
        )
        if not rates.uses_time:
            return np.maximum(present, 0), np.inf, is_uneven
        length = LONGEST_WINDOW
        for _ in range(40):
            upper_bounds = self._for_initiators(
                upper_bounds_between(rates, now, now + length), scales
            )
            if (upper_bounds <= 3 * present + max(1, 1 / length)).all():
                return np.maximum(upper_bounds, 0), now + length, is_uneven
            length /= 2
        raise RunFailed(Status.NOT_FINITE)

    def step(self, rate_tables: RateTables, longest: float) -> float:
        """Halved until a person makes about one contact in a step; or far fewer, if a contact can
        cut short what someone does, or people can soon be at risk again."""
        rates = np.diff(rate_tables.bounds, prepend=0)

        def fastest(rules: Flags) -> float:
            is_counted = self._by_option(np.outer(rules, np.ones(rate_tables.cells)))
            return float((rates * is_counted).sum(axis=1).max())

        total_rate = max(
            fastest(self.is_contact) / CONTACTS_IN_A_STEP,
            fastest(self.is_return) / ENTANGLED_EVENTS_IN_A_STEP,
        )
        if rate_tables.affects_initiators:
            total_rate = (
                rate_tables.bounds[:, -1] + rate_tables.exits[:, -1]
            ).max() / ENTANGLED_EVENTS_IN_A_STEP
        return float(
            longest / 2 ** np.clip(np.ceil(np.log2(total_rate * longest + 1e-9)), 0, MOST_HALVINGS)
        )
