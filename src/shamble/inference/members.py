"""From a model and each place's counts, to the members of a problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shamble.common.diagnostics import Diagnostic, note
from shamble.common.errors import ShambleError
from shamble.common.options import declared, take
from shamble.common.words import counted, quoted, rounded
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.engines.table import SolverOptions, choose_solver
from shamble.inference.budget import Budget
from shamble.inference.counts_by_place import ONLY_PLACE, CountSource, PlaceCounts, for_each
from shamble.inference.likelihood.count_checks import check_counts
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.problem import Problem
from shamble.inference.methods import FIT_OPTIONS, MethodChoice
from shamble.inference.pairing import latest, with_inputs
from shamble.inference.results.by_place import Total
from shamble.inference.settings import Settings
from shamble.model.model import Model
from shamble.runtime.workers import choose_threads

PEOPLE = "population"
# As in trend and flu, where it only means that people never run out.
LIMITLESS = 1e9


class FitOptions:
    """A call's keywords, sorted by what they are for."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        rest = dict(keywords)
        self.method = MethodChoice.take(rest).method
        self.of_method = take(rest, declared(*FIT_OPTIONS))
        self.of_solver = SolverOptions.take(rest).given()
        self.reading = Reading.take(rest)
        self.places = PlaceOptions.take(rest)

    def new_budget(self) -> Budget:
        limits = Settings.take(dict(self.of_method))
        return Budget(limits.simulations, limits.seconds)


class Members(NamedTuple):
    by_place: dict[str, Member]
    total: Total | None
    left_out: dict[str, str]


def build_members(
    model: Model, read: PlaceCounts, asked: FitOptions, threads: int | None
) -> Members:
    solver, left_out = choose_solver(model, **asked.of_solver), dict(read.left_out)
    if asked.places.by is not None:
        _check_people(model, read.people is not None)
    total = read.total
    counts = _within_window(model, read, total, left_out)
    if total is not None:
        note(
            "total-place",
            f"{quoted(total)} is the sum of the other places, so it is forecast as their sum.",
        )
    whole = None if total is None else Total(total, counts.pop(total))

    def build(place: str) -> Member:
        own = model
        if read.people is not None:
            if place not in read.people:
                raise ShambleError(f"--people gives no population for {quoted(place)}.")
            own = model.with_parameters(**{PEOPLE: read.people[place]})
        seen, warnings = counts[place], list[Diagnostic]()
        if place != ONLY_PLACE:
            seen, warnings = _without_impossible(own, seen)
        own = with_inputs(own, seen, asked.reading)
        member = Member(own, seen, solver, choose_threads(threads), asked.new_budget())
        member.place, member.warnings = place or None, warnings
        if not member.transform.size:
            raise ShambleError(
                f"{model.name} has nothing to fit: nothing drifts before the last count."
            )
        check_counts(member)
        return member

    return Members(for_each(counts, build, left_out), whole, left_out)


def build_problem(model: Model, data: Any, asked: FitOptions, threads: int | None) -> Problem:
    """Of all the places together."""
    read = CountSource(model, data, asked.reading, asked.places).read()
    return Problem([*build_members(model, read, asked, threads).by_place.values()])


def _check_people(model: Model, has_people: bool) -> None:
    if has_people and PEOPLE not in model.parameters:
        raise ShambleError(
            f"--people sets the parameter {PEOPLE}, and {model.name} has none. Add it, and use "
            f'it in [compartments], as in S = "{PEOPLE} - I".'
        )
    if has_people and PEOPLE in model.parts.shared:
        raise ShambleError(
            f"With --people, each place has its own {PEOPLE}, so it cannot be shared."
        )
    is_fixed = PEOPLE in model.parameters and PEOPLE not in model.priors
    if not has_people and is_fixed and model.parameters[PEOPLE] < LIMITLESS:
        note(
            "same-population",
            f"Every place has {rounded(model.parameters[PEOPLE])} people. Give --people for "
            "their own.",
        )


def _within_window(
    model: Model, read: PlaceCounts, total: str | None, left_out: dict[str, str]
) -> dict[str, Counts]:
    """Places that share anything also share their day 0."""
    if not model.parts.shared:
        return for_each(
            read.counts, lambda place: latest(model, [read.by_itself(place)])[0], left_out
        )
    parts = {place: counts for place, counts in read.counts.items() if place != total}
    found = dict(zip(parts, latest(model, [*parts.values()]), strict=True))
    if total is not None:  # which teaches nothing, but must have the others' rows and day 0
        whole, days = read.counts[total], next(iter(found.values())).days
        shift = int(whole.days[-1] - days[-1])
        found[total] = whole._part(slice(-len(days), None))._shifted(shift)
    return found


def _without_impossible(model: Model, counts: Counts) -> tuple[Counts, list[Diagnostic]]:
    """Among many places, a few counts that the model could never give are taken as missing."""
    columns, warnings = dict(counts.columns), []
    for name, values in counts.columns.items():
        support = model.parts.observations[name].distribution.support
        is_odd = support.excludes(values)
        if 0 < is_odd.sum() < (~np.isnan(values)).sum() / 2:
            columns[name], first = np.where(is_odd, np.nan, values), int(is_odd.argmax())
            warnings.append(
                Diagnostic(
                    "impossible-counts",
                    f"Left out {counted(int(is_odd.sum()), 'count')} of {name}, from "
                    f"{rounded(values[first], 7)} in {counts._rows[first]}, as the model gives "
                    f"only {support.value}.",
                )
            )
    return replace(counts, columns=columns), warnings
