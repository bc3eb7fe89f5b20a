"""A fit's draws with the random keys of each, so that every scenario meets the same futures."""

import time
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Diagnostic, note
from shamble.common.progress import Progress
from shamble.common.streams import seed_for, stream
from shamble.decide.closest_runs import affordable_runs, closest_runs
from shamble.engines.engine import (
    RandomKeys,
    new_random_keys,
    parameter_batch,
    prior_draws,
    with_blocks,
)
from shamble.engines.outputs.evaluator import OutputEvaluator, OutputRequest, Outputs
from shamble.engines.simulation.diagnosis import report_failures
from shamble.engines.solver import Solver
from shamble.engines.status import Status
from shamble.inference.budget import TIME_LIMIT
from shamble.inference.filtering.histories import Histories, follow
from shamble.inference.filtering.particle_filter import USUAL_PARTICLES, ParticleFilter
from shamble.inference.likelihood.member import Member
from shamble.inference.method import Needs
from shamble.inference.methods import named
from shamble.inference.results.fit import Fit
from shamble.model.groups.groups import base_of
from shamble.model.model import Model
from shamble.model.probability.blocks import paths_before

# A chance is then good to under a point. With fewer histories, the bands would be lumpy.
MOST_RANDOM_RUNS, FEWEST_HISTORIES = 4000, 200
# On a network or a map, the search for histories may cost this much more than the futures.
TRIES_FOR_A_FUTURE = 3
# Under a time limit. A run goes further than the fit's did, and records every day.
SHARE_FOR_HISTORIES, COST_OF_A_FUTURE, FEWEST_FUTURES = 0.6, 8, 40
# A few draws from the tails are lost by bad luck, and leaving them out changes little.
MOST_LOST = 0.1
IMPLAUSIBLE = 12.0
"""How far a log likelihood may fall short of the best ones."""


class PosteriorPredictive:
    def __init__(
        self, fit: Fit, solver: Solver, most: int, seed: int, threads: int, progress: Progress
    ) -> None:
        self.fit, self.solver = fit, solver
        self.shared_seed, self.seed = seed, seed_for(seed, fit._place)
        self.threads, self.progress = threads, progress
        self.today = float(fit.counts.days[-1])
        most = min(most, MOST_RANDOM_RUNS // 4) if fit.model.parts.rules else most
        self.warnings: list[Diagnostic] = []
        if limit := TIME_LIMIT.get():
            in_time = limit.runs_a_second * max(limit.for_a_forecast, 1) / COST_OF_A_FUTURE
            most = int(np.clip(in_time, min(most, FEWEST_FUTURES), most))
            if most < FEWEST_HISTORIES:
                self.warnings.append(
                    Diagnostic(
                        "rough-forecast",
                        f"--seconds left time for only {most} runs, so the forecast is rough.",
                    )
                )
        self.picks, self.random_keys = fit._picks(most), None
        if solver.is_random:
            self.picks, self.random_keys = self._histories_that_agree(most)

    def _histories_that_agree(self, most: int) -> tuple[Integers, RandomKeys]:
        fit = self.fit
        affordable = affordable_runs(fit)
        runs = int(min(most, np.clip(affordable, FEWEST_HISTORIES, MOST_RANDOM_RUNS)))
        if not self.solver.kind.is_resumable:
            picks = fit._picks(runs)
            if fit._keys is not None and self.solver == fit._solver:
                return picks, RandomKeys(fit._keys[None, picks])
            member = Member(fit.model, fit.counts, self.solver, self.threads)
            parameters = self._parameters(fit.model, picks, {})
            tries = 0 if TIME_LIMIT.get() else TRIES_FOR_A_FUTURE * affordable / len(picks)
            found = closest_runs(member, parameters, tries, self.seed, self.progress)
            self.warnings += found.warnings
            return picks, found.random_keys
        particles = int(np.clip(affordable / FEWEST_HISTORIES, 10, USUAL_PARTICLES))
        if named(fit.method).needs is Needs.FILTER:
            particles = max(particles, fit._diagnostics.get("runs_for_each_estimate", 0))
        picks = fit._picks(int(min(runs, max(FEWEST_HISTORIES, affordable / particles))))
        particle_filter = ParticleFilter(Member(fit.model, fit.counts, self.solver, self.threads))
        picks, histories = self._follow(particle_filter, picks, particles)
        usable = self._usable(particle_filter, histories)
        # Histories are dear to find, so each is given several futures.
        chosen = usable[np.arange(runs) * len(usable) // runs]
        keys = histories.random_keys.of(chosen)
        futures = new_random_keys(stream(self.seed, "futures"), runs)
        return picks[chosen], keys._replace(keys=np.vstack([keys.keys, futures.keys]))

    def _usable(self, particle_filter: ParticleFilter, histories: Histories) -> Integers:
        """A draw may suit equations but not whole people, as when it starts with 0.2 of a case."""
        scores, lost = histories.log_likelihood, histories.lost_at[histories.lost_at >= 0]
        if (is_lost := scores == -np.inf).mean() > MOST_LOST:
            counts = particle_filter.counts_of(int(np.bincount(lost).argmax()))
            outcome = (
                "carries on from the closest, which contradict the counts. Do not rely on it"
                if is_lost.all()
                else "leaves those draws out"
            )
            self.warnings.append(
                Diagnostic(
                    "no-matching-run",
                    f"For {is_lost.mean():.0%} of the draws, no random run matched {counts}. The "
                    f"forecast {outcome}. Check that row, or give the counts more noise.",
                )
            )
        if is_lost.all():
            return np.arange(len(scores))
        if self.fit._solver.is_random:
            return np.flatnonzero(~is_lost)
        usable = np.flatnonzero(scores > np.quantile(scores[~is_lost], 0.9) - IMPLAUSIBLE)
        if len(usable) < 0.9 * len(scores):
            note(
                "draws-left-out",
                f"The fit was made with equations, and {1 - len(usable) / len(scores):.0%} of its "
                "draws are left out because random runs from them miss the counts. It is better "
                "to fit with this engine.",
            )
        return usable

    def _follow(
        self, particle_filter: ParticleFilter, picks: Integers, particles: int
    ) -> tuple[Integers, Histories]:
        """The draws that there was time for, and a history for each."""

        def histories_of(some: Integers, seed: int) -> Histories:
            parameters = self._parameters(self.fit.model, some, {})
            return follow(particle_filter, parameters, particles, seed, self.progress)

        if (limit := TIME_LIMIT.get()) is None:
            return picks, histories_of(picks, self.seed)
        deadline = time.monotonic() + SHARE_FOR_HISTORIES * limit.for_a_forecast
        picks, found, done = stream(self.seed, "pasts").permutation(picks), [], 0
        size, started = 2 * self.threads, time.monotonic()
        while size > 0 and done < len(picks):
            found.append(histories_of(picks[done : done + size], self.seed + done))
            done, now = min(len(picks), done + size), time.monotonic()
            size = int(min(done, done * (deadline - now) / max(now - started, 1e-3)))
        if done < min(len(picks), FEWEST_HISTORIES):
            self.warnings.append(
                Diagnostic(
                    "rough-forecast",
                    f"--seconds left time to follow only {done} draws through the counts, so the "
                    "forecast is rough. Save the fit, and give it to shamble forecast.",
                )
            )
        return picks[:done], reduce(Histories.beside, found)

    def evaluate(
        self,
        model: Model,
        requests: Sequence[OutputRequest],
        fixed: Mapping[str, float] | None = None,
    ) -> tuple[Outputs, Integers]:
        """The outputs of the runs that did not fail, and which runs those are."""
        evaluator = OutputEvaluator(model, self.solver, requests)
        parameters = self._parameters(model, self.picks, fixed or {}, evaluator.times[-1])
        outputs = evaluator.evaluate_batch(
            parameters, self.threads, self.random_keys, self.progress
        )
        report_failures(evaluator, parameters, self.random_keys, outputs.status)
        ran = np.flatnonzero(outputs.status == Status.OK)
        return outputs if len(ran) == len(self.picks) else outputs.of_runs(ran), ran

    def _parameters(
        self, model: Model, picks: Integers, fixed: Mapping[str, float], last_time: float = 0
    ) -> Floats:
        """What was fitted comes from the posterior, and anything new from its prior."""
        runs, unfitted = len(picks), self.fit.model.priors.keys() - model.priors.keys()
        # A path that was not fitted has stood still so far.
        draws: dict[str, Floats] = {
            path.name: np.zeros((path.size, runs)) for path in paths_before(model.parts, self.today)
        }
        draws |= {
            name: values for name, values in self.fit._draws(picks).items() if name not in unfitted
        }
        # A what-if may split a fitted parameter by group, and each then has what was fitted.
        fitted = self.fit._draws(picks)
        draws |= {
            name: fitted[base_of(name)]
            for name in model.priors
            if name not in fitted and base_of(name) in fitted
        }
        draws |= {name: np.full(runs, value) for name, value in fixed.items()}
        draws = prior_draws(model, runs, self.shared_seed, draws)
        draws = with_blocks(model, draws, runs, self.shared_seed, last_time, self.fit._place)
        return parameter_batch(model, draws, runs, self.today)
