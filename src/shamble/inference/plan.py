"""The jobs of one fit: a problem for each place, or one for all if they share unknowns."""

from collections.abc import Sequence

import numpy as np

from shamble.common.errors import ShambleError
from shamble.common.progress import Progress
from shamble.common.streams import stream
from shamble.common.words import listed
from shamble.inference.budget import OUT_OF_TIME, time_limit
from shamble.inference.counts_by_place import ONLY_PLACE, PlaceCounts, for_each, successes
from shamble.inference.job import FitJob, run_fits
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.problem import Problem, shared_unknowns
from shamble.inference.members import FitOptions, build_members
from shamble.inference.method import Evidence, Method
from shamble.inference.methods import choose_method, settings_for
from shamble.inference.particles import ImpossibleDataError, initial_particles
from shamble.inference.recipe import recipe_of
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.checks import impossible_data
from shamble.inference.results.fit import Fit
from shamble.inference.settings import LEARNT
from shamble.model.expressions.names import DRIFT
from shamble.model.model import Model

# Of unknowns, for learnt summaries to be the default.
MOST_LEARNT = 30


class FitPlan:
    def __init__(
        self, model: Model, read: PlaceCounts, asked: FitOptions, seed: int, threads: int | None
    ) -> None:
        self.asked, self.seed, self.names = asked, seed, read.names
        members, self.total, self.left_out = build_members(model, read, asked, threads)

        def job_for(*together: Member) -> FitJob:
            return plan_jobs([Problem(together)], [model], read.files, asked, seed)[0]

        if _share_unknowns([*members.values()]):
            possible = for_each(
                members, lambda place: _if_possible(members[place], seed), self.left_out
            )
            self.jobs = {ONLY_PLACE: job_for(*possible.values())}
        else:
            self.jobs = for_each(members, lambda place: job_for(members[place]), self.left_out)
        for job in self.jobs.values():
            job.is_alone = len(self.jobs) == 1

    def run(self, progress: Progress) -> Fit | FitByPlace:
        if (by := self.asked.places.by) is None:
            return self.jobs[ONLY_PLACE].run(progress)[0]
        first = next(iter(self.jobs.values())).problem.first
        with time_limit(self.asked.of_method.get("seconds"), len(self.jobs)):
            runs = [job.run for job in self.jobs.values()]
            outcomes = [*run_fits(runs, progress, first.solver, first.threads)]
        found = successes(dict(zip(self.jobs, outcomes, strict=True)), self.left_out)
        is_cut_short = any(o.error and o.error.diagnostic.code == OUT_OF_TIME for o in outcomes)
        fits = {fit._place: fit for own in found.values() for fit in own}
        return FitByPlace(
            by=by,
            left_out=self.left_out,
            _by_place=fits,
            _total=self.total,
            _names=self.names,
            _is_cut_short=is_cut_short,
        )


def plan_jobs(
    problems: Sequence[Problem],
    models: Sequence[Model],
    files: Sequence[str],
    asked: FitOptions,
    seed: int,
) -> list[FitJob]:
    """Each gets its own best method, unless one needs ABC, whose evidence only ABC can match."""
    methods = [choose_method(asked.method, p.first.solver.kind, p.traits) for p in problems]
    relative = [method for method in methods if method.evidence is Evidence.RELATIVE]
    shared_options = {**asked.of_solver, **asked.reading.given(), **asked.places.recipe()}
    jobs = []
    for problem, model, own in zip(problems, models, methods, strict=True):
        method, is_alone = relative[0] if relative else own, len(problems) == 1
        learns = is_alone and _learning_pays(problem.first, method, asked)
        settings = settings_for(method, asked.of_method | ({"summaries": LEARNT} if learns else {}))
        recipe = recipe_of(
            model, files, {**settings.given(), **shared_options, "method": method.name}
        )
        jobs.append(FitJob(problem, method, settings, seed, recipe, is_alone=is_alone))
    return jobs


def _learning_pays(member: Member, method: Method, asked: FitOptions) -> bool:
    """Equations can come as close to the counts themselves as they like, and random runs cannot."""
    is_free = not asked.of_method.keys() & {"summaries", "tolerances", "distance"}
    counts = sum(np.isfinite(values).sum() for values in member.counts.columns.values())
    return (
        method.name == "abc-smc"
        and is_free
        and (member.solver.is_random or not member.traits.noiseless)
        and member.transform.size <= min(MOST_LEARNT, counts - 1)
    )


def _share_unknowns(members: Sequence[Member]) -> bool:
    first, *others = members
    if not (others and (shared := shared_unknowns(first))):
        return False
    if first.solver.is_random or first.traits.noiseless:
        names = sorted(name.removeprefix(DRIFT) for name in shared)
        raise ShambleError(
            f"To share {listed(dict.fromkeys(names))}, places need a likelihood: equations, and "
            "noisy counts. Use --engine ode, or share nothing."
        )
    return True


def _if_possible(member: Member, seed: int) -> Member:
    """One place that the model cannot produce would make all impossible."""
    try:
        initial_particles(member, stream(seed, "possible"), 1)
    except ImpossibleDataError:
        raise impossible_data(member, seed) from None
    return member
