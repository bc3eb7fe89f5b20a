"""Fitting many places: each by itself, or all together if they share something."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from shamble.common.diagnostics import Diagnostic, note, warn
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, part_of
from shamble.common.streams import seed_for, stream
from shamble.common.words import listed, quoted, rounded
from shamble.data.counts.counts import Counts
from shamble.inference.budget import INTERRUPTED, time_limit
from shamble.inference.job import FitJob
from shamble.inference.likelihood.joint import JointProblem
from shamble.inference.likelihood.problem import Member, Problem
from shamble.inference.pairing import latest
from shamble.inference.particles import ImpossibleDataError, initial_particles
from shamble.inference.places.counts import PlaceCounts, PlaceFiles, for_each, without_odd_cells
from shamble.inference.places.result import FitByPlace, Total
from shamble.inference.planning import FitOptions, check_problem, plan_fits, problem_of
from shamble.inference.recipe import model_recipe
from shamble.inference.results.checks import impossible_data
from shamble.inference.results.fit import Fit
from shamble.inference.sampler import UNHEARD, Sample
from shamble.inference.verdict.verdict import Verdict
from shamble.model.expressions.expression import DRIFT
from shamble.model.model import Model

PEOPLE = "population"
NO_SAY = Diagnostic(
    "excluded-place",
    "Its counts move far more than the model allows, so they had no say in what the places share. "
    "Look for a slip, or a change in how they were counted.",
)


class PlacesJob:
    def __init__(
        self,
        model: Model,
        files: PlaceFiles,
        read: PlaceCounts,
        data: Any,
        asked: FitOptions,
        seed: int,
        threads: int | None,
    ) -> None:
        self.model, self.files, self.asked, self.seed, self.threads = (
            model,
            files,
            asked,
            seed,
            threads,
        )
        self.left_out, self.doubts = dict(read.left_out), dict[str, list[Diagnostic]]()
        self._check_people()
        counts = self._latest(read, total := read.total)
        self.total = None if total is None else Total(total, counts.pop(total))
        if total is not None:
            note(
                "total-place",
                f"{quoted(total)} is the sum of the other places, so it is forecast as their sum.",
            )
        problems = for_each(
            counts, lambda place: self._problem(place, counts[place]), self.left_out
        )
        self.joint: FitJob | None = None
        if _share_unknowns(problems):
            self.joint = self._planned(JointProblem([*problems.values()]), data)
        self.jobs = for_each(
            problems, lambda place: self._job(place, problems[place], data), self.left_out
        )

    def _check_people(self) -> None:
        model, has_people = self.model, self.files.people is not None
        if has_people and PEOPLE not in model.parameters:
            raise ShambleError(
                f"--people sets the parameter {PEOPLE}, and {model.name} has none. Add it, and use "
                f'it in [compartments], as in S = "{PEOPLE} - I".'
            )
        if has_people and PEOPLE in model.parts.shared:
            raise ShambleError(
                f"With --people, each place has its own {PEOPLE}, so it cannot be shared."
            )
        if not has_people and PEOPLE in model.parameters and PEOPLE not in model.priors:
            note(
                "same-population",
                f"Every place has {rounded(model.parameters[PEOPLE])} people. Give --people for "
                "their own.",
            )

    def _latest(self, read: PlaceCounts, total: str | None) -> dict[str, Counts]:
        """Places that share anything also share their day 0."""
        if not self.model.parts.shared:
            return for_each(
                read.counts, lambda p: latest(self.model, [read.by_itself(p)])[0], self.left_out
            )
        parts = [place for place in read.counts if place != total]
        found = dict(
            zip(parts, latest(self.model, [read.counts[each] for each in parts]), strict=True)
        )
        if total is not None:
            whole, days = read.counts[total], found[parts[0]].days
            found[total] = whole._part(slice(-len(days), None))._shifted(
                int(whole.days[-1] - days[-1])
            )
        return found

    def _problem(self, place: str, counts: Counts) -> Problem:
        model, people = self.model, self.files.people
        if people is not None:
            if place not in people:
                raise ShambleError(f"--people gives no population for {quoted(place)}.")
            model = model.with_parameters(**{PEOPLE: people[place]})
        counts, self.doubts[place] = without_odd_cells(model, counts)
        problem = problem_of(model, counts, self.asked, self.threads)
        check_problem(problem)
        if model.parts.shared and not problem.solver.is_random:
            _require_possible(problem, self.seed)
        return problem

    def _planned(self, problem: Problem, data: Any) -> FitJob:
        (job,) = plan_fits([problem], data, self.asked, self.seed, None)
        return replace(job, recipe={**job.recipe, "model": model_recipe(self.model)})

    def _job(self, place: str, problem: Problem, data: Any) -> FitJob:
        job = self.joint or self._planned(problem, data)
        return replace(job, problem=problem, seed=seed_for(self.seed, place))

    @property
    def parts(self) -> list[FitJob]:
        return [*self.jobs.values()]

    @property
    def can_go_on(self) -> bool:
        return any(each.can_go_on for each in ([self.joint] if self.joint else self.parts))

    def run(self, progress: Progress) -> FitByPlace:
        numbers = {place: number for number, place in enumerate(self.jobs)}
        whole = self.joint and self.joint.sample(progress)

        def fit(place: str) -> Fit:
            job, doubts = self.jobs[place], self.doubts[place]
            if whole and self.joint:
                assert isinstance(self.joint.problem, JointProblem)
                sample, stopped = whole
                doubts = doubts + [NO_SAY] * (numbers[place] in sample.diagnostics.get(UNHEARD, ()))
                found = job.result(
                    _part_of(sample, self.joint.problem.members[numbers[place]]), stopped
                )
            else:
                found = job.run(part_of(progress, numbers[place], len(numbers)))
                if any(warning.code == INTERRUPTED for warning in found._warnings):
                    raise KeyboardInterrupt
            verdict = Verdict("doubtful") if doubts and found.verdict == "fits" else found._verdict
            warnings = (*found._warnings, *doubts)
            return replace(
                found, seed=self.seed, _warnings=warnings, _verdict=verdict, _place=place
            )

        with time_limit(None if self.joint else self.asked.of_method.get("seconds"), len(numbers)):
            fits = for_each(self.jobs, fit, self.left_out)
        result = FitByPlace(
            by=self.files.by,
            left_out=self.left_out,
            _fits=fits,
            _total=self.total,
            _names=self.files.names,
        )
        warn(*result._warnings)
        return result


def _share_unknowns(problems: Mapping[str, Problem]) -> bool:
    first = next(iter(problems.values()))
    shared = {name.removeprefix(DRIFT) for name in first.transform.rows} & first.model.parts.shared
    if shared and len(problems) > 1 and (first.solver.is_random or first.traits.noiseless):
        raise ShambleError(
            f"To share {listed(sorted(shared))}, places need a likelihood: equations, and noisy "
            "counts. Use --engine ode, or share nothing."
        )
    return bool(shared) and len(problems) > 1


def _require_possible(problem: Problem, seed: int) -> None:
    """One place that the model cannot produce would make all impossible."""
    try:
        initial_particles(problem, stream(seed, "possible"), 1)
    except ImpossibleDataError:
        raise impossible_data(problem, seed) from None


def _part_of(sample: Sample, member: Member) -> Sample:
    """The evidence is that of all the places together."""
    diagnostics = {key: each for key, each in sample.diagnostics.items() if key != UNHEARD}
    return sample._replace(draws=sample.draws[member.rows], diagnostics=diagnostics)
