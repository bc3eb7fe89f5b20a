"""Back-testing: fit what was known, forecast the rest, and score the forecast."""

from collections.abc import Iterator, Sequence
from typing import Any

from shamble.common.diagnostics import Diagnostic, collected_notes, note, tell, warn
from shamble.common.errors import ShambleError, whole_number
from shamble.common.options import declared, refuse_unknown
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import listed, quoted
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.decide.backtesting.result import Backtest
from shamble.decide.backtesting.rounds import Dates, History, Round, choose_rounds
from shamble.decide.backtesting.tasks import RoundJob, Trial, with_their_combination
from shamble.decide.compare import distinct_names
from shamble.decide.forecast import usual_days
from shamble.engines.table import SolverOptions, choose_solver
from shamble.inference.budget import time_limit
from shamble.inference.job import run_fits
from shamble.inference.members import FitOptions
from shamble.inference.methods import FIT_OPTIONS
from shamble.inference.recipe import recipe_of
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.loading import as_model
from shamble.model.model import Model
from shamble.model.sources.layers import ModelSource
from shamble.runtime.cluster import Scheduler, using_scheduler


def backtest(
    model: Model | ModelSource,
    data: Any,
    rows: int | Sequence[int] | None = None,
    *,
    dates: Dates | None = None,
    horizon: int | None = None,
    versus: Sequence[Model | ModelSource] = (),
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress = unwatched,
    **options: Any,
) -> Backtest:
    """Fit to the first so many `rows`, and score the forecast of up to `horizon` rows after them.

    By default the cuts are after a quarter, a half and three quarters of the rows. Or give `dates`,
    as a list or as "FIRST:LAST": each sees only what was known before it. The models of `versus`
    are scored too, and so is the combination of all. Other keywords are those of `fit`.
    """
    seed, priors = choose_seed(seed), options.pop("priors", None)
    refuse_unknown(options, declared(*FIT_OPTIONS, SolverOptions, Reading, PlaceOptions))
    models = [*map(as_model, [model, *(versus if isinstance(versus, list | tuple) else [versus])])]
    models = [model.with_overlay({"priors": dict(priors)}) if priors else model for model in models]
    asked = FitOptions(options)
    histories = [History(own, data, asked) for own in models]
    first = histories[0]
    _require_one_calendar(histories)
    rounds, ahead = choose_rounds(first.calendar, rows, dates), _horizon(horizon, first)
    jobs, repeats = list[RoundJob](), list[Round]()
    for name, history in zip(distinct_names(models), histories, strict=True):
        today = None
        for turn in rounds:
            with collected_notes():  # much the same was said of the final counts
                known = history.known_by(turn)
            if known.today == today:
                repeats.append(turn)
                continue
            today = known.today
            jobs.append(
                RoundJob(
                    name,
                    history.model,
                    turn,
                    known,
                    history.final.counts,
                    ahead,
                    asked,
                    seed,
                    threads,
                )
            )

    fits, trials, warnings = dict[Any, Any](), list[Trial](), list[Diagnostic]()
    solver = choose_solver(models[0], **asked.of_solver)
    with time_limit(options.get("seconds"), len(jobs), forecasts=True), using_scheduler(scheduler):
        outcomes = run_fits([job.run for job in jobs], progress, solver, threads)
        for job, outcome in zip(jobs, outcomes, strict=True):
            if outcome.error:
                raise outcome.error
            fit, own = outcome.value
            trials += own
            warnings += (w.about(job.name) if models[1:] else w for w in _warnings(job.turn, fit))
            if job.model is first.model:
                if asked.places.by is not None:  # the fits of many places are too large to keep
                    fits.clear()
                fits[job.turn.key] = fit
    tell(*outcome.notes)
    _note_limits(models, repeats)
    if not (trials := with_their_combination(trials, len(models)) if models[1:] else trials):
        raise ShambleError(
            "No column has counts on both sides of a cut, so there is nothing to score."
        )
    warn(*warnings)
    recipe = {**asked.reading.given(), "horizon": horizon, "dates": dates}
    recipe["versus"] = [rival.name for rival in models[1:]]
    return Backtest(
        counts=first.calendar,
        fits=fits,
        _warnings=warnings,
        _trials=trials,
        _final=first.final.counts,
        _recipe=recipe_of(models[0], first.final.files, recipe),
    )


def _require_one_calendar(histories: Sequence[History]) -> None:
    if len({(history.calendar.day_zero, *history.calendar.days) for history in histories}) > 1:
        raise ShambleError(
            "These models see different rows, or start on different days. Give --start."
        )


def _horizon(given: int | None, history: History) -> int:
    """By default, as far as a forecast with drift goes, or else to the end."""
    if given is not None:
        return whole_number("horizon", given, 1, 10**6)
    counts = history.calendar
    if history.model.parts.drifts:
        return round(usual_days(history.model, counts) / counts.interval)
    return len(counts.days)


def _warnings(turn: Round, fit: Fit | FitByPlace) -> Iterator[Diagnostic]:
    where = f"With {turn.key} rows" if isinstance(turn.key, int) else f"In the round of {turn.key}"
    if isinstance(fit, Fit):
        yield from (warning.about(where) for warning in fit._warnings)
        return
    yield from (omission.about(where) for omission in fit._omissions)
    if missed := [quoted(place) for place, own in fit.items() if own.verdict == "misses"]:
        yield Diagnostic(
            "misses", f"{where}: the model misses the counts of {listed(missed, most=6)}."
        )


def _note_limits(models: Sequence[Model], repeats: Sequence[Round]) -> None:
    if skipped := [*dict.fromkeys(str(repeat.key) for repeat in repeats)]:
        note(
            "rounds-skipped",
            f"Left out the rounds of {listed(skipped, most=4)}, for which no new row had arrived.",
        )
    inputs = (entry for model in models for entry in model.parts.inputs.items())
    if given := [*dict.fromkeys(name for name, source in inputs if not source.learn)]:
        note(
            "inputs-known",
            f"Each round knows later values of {listed(given)}, as no real forecast would.",
        )
