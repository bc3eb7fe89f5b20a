"""Carrying posteriors forward, as they stand or under what-ifs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, NamedTuple, cast, overload

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic, note, warn
from shamble.common.errors import ShambleError, positive_number
from shamble.common.files import PathLike
from shamble.common.options import accepts
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import quoted, suggestion
from shamble.data.counts.counts import Counts
from shamble.decide.bands import QUANTILES, check_quantiles
from shamble.decide.compare import Comparison, distinct_names
from shamble.decide.conditions import Condition, events_in
from shamble.decide.forecaster import MOST_CELLS_FORECAST, Forecaster, OnRuns, Past, first_change
from shamble.decide.place_forecasts import ForecastByPlace, forecast_places
from shamble.decide.predictive import PosteriorPredictive
from shamble.decide.result import Forecast
from shamble.decide.scenarios import BASELINE, Overlays, Scenario, as_overlays, make_scenarios
from shamble.decide.search import Search, SearchRange, read_search
from shamble.decide.weights import weigh_fits
from shamble.engines.mechanics.schedule import inputs_held
from shamble.engines.outputs.evaluator import DECIMALS, MAX_VALUES
from shamble.engines.simulation.simulate import reported_series, time_grid
from shamble.engines.simulation.troughs import REVIVAL
from shamble.engines.solver import Solver
from shamble.engines.table import FUNCTION, SolverOptions, choose_solver
from shamble.inference.loading import load_fit
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.checking.cautions import cautions
from shamble.model.checking.roles import DIED_OUT
from shamble.model.groups.groups import base_of
from shamble.model.model import Model
from shamble.model.settings import can_set
from shamble.runtime.cluster import Scheduler, using_scheduler
from shamble.runtime.workers import choose_threads

# A chance is then good to a third of a point; or to two points, in a very long forecast.
MOST_DRAWS, FEWEST_DRAWS = 20_000, 500
# Their Rt is an eigenvalue on each day of each run.
MOST_DRAWS_WITH_GROUPS = 2000
VALUES_IN_MEMORY = 40_000_000
# A path that drifts soon says nothing.
DAYS_WITH_DRIFT, ROWS_WITH_DRIFT = 14, 4
NEGLIGIBLE = 1e-4
"""A model less probable than this is not run."""
Fits = Fit | PathLike | Sequence[Fit | PathLike] | Comparison


class Question(NamedTuple):
    days: float | None
    conditions: list[str]
    overlay: Overlays
    parameters: Mapping[str, float | str] | None
    versus: Overlays
    find: SearchRange | None
    confidence: float
    every: float | None
    levels: Sequence[float]
    seed: int | None
    solver_options: dict[str, Any]


@overload
def forecast(fit: FitByPlace, days: float | None = None, **options: Any) -> ForecastByPlace: ...
@overload
def forecast(fit: Fits, days: float | None = None, **options: Any) -> Forecast: ...
@accepts(SolverOptions)
def forecast(
    fit: Fits | FitByPlace,
    days: float | None = None,
    *,
    chance: str | Sequence[str] = (),
    overlay: Overlays = (),
    parameters: Mapping[str, float | str] | None = None,
    versus: Overlays = (),
    find: SearchRange | None = None,
    confidence: float = 0.9,
    every: float | None = None,
    quantiles: float | Sequence[float] = (),
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress = unwatched,
    **options: Any,
) -> Forecast | ForecastByPlace:
    """Forecast so many `days` past the last row of data; by default, as long as the data run,
    or with drift, two weeks or four rows.

    Each `chance` is a condition such as "Z < 100" or "ever(Z > S)", whose probability is found day
    by day. Several fits are weighted by model probability. `overlay` and `parameters` make the
    result a what-if, and each of `versus` is a separate one. `find`, as in "efficacy=0:1", seeks
    the least value that gives the first chance the `confidence` on the last day. `quantiles`
    adds to the usual five. The fits of many places give a forecast for each.
    """
    question = Question(
        days,
        [chance] if isinstance(chance, str) else [*chance],
        overlay,
        parameters,
        versus,
        find,
        confidence,
        every,
        check_quantiles(quantiles),
        seed,
        SolverOptions(**options).given(),
    )
    given = _opened(fit)
    with using_scheduler(scheduler):
        if isinstance(given, FitByPlace):
            usual = max(usual_days(own.model, own.counts) for own in given.values())
            question = question._replace(days=usual if days is None else days)
            return forecast_places(given, partial(_answer, question, threads), progress)
        return _answer(question, threads, given, progress)


def _opened(given: Any) -> list[Fit] | Comparison | FitByPlace:
    if isinstance(given, Comparison):
        return given
    several = given if isinstance(given, list | tuple) else [given]
    fits = [item if isinstance(item, Fit | FitByPlace) else load_fit(item) for item in several]
    if not fits:
        raise ShambleError("There is no fit to forecast from.")
    if fits[1:] and any(isinstance(fit, FitByPlace) for fit in fits):
        raise ShambleError("A fit of many places cannot be weighed against others. Give it alone.")
    return fits[0] if isinstance(fits[0], FitByPlace) else cast(list[Fit], fits)


def _answer(
    question: Question,
    threads: int | None,
    given: list[Fit] | Comparison,
    progress: Progress,
    on_runs: OnRuns | None = None,
) -> Forecast:
    days, texts, levels = question.days, question.conditions, question.levels
    overlay, versus, parameters = question.overlay, question.versus, question.parameters or {}
    every, seed, solver_options = question.every, question.seed, question.solver_options
    fits, weights, named_weights = _weighted(given)
    counts = fits[0].counts
    today = float(counts.days[-1])
    days = usual_days(fits[0].model, counts) if days is None else days
    days = positive_number("days", days, or_zero=True)
    step = min(1.0, counts.interval) if every is None else every
    times = np.union1d(time_grid(today + days, step), np.round([today, today + days], DECIMALS))
    baseline = Scenario(BASELINE, [fit.model for fit in fits])
    what_if, rivals = make_scenarios(baseline.models, overlay, versus, parameters, counts.day_zero)
    search = None if question.find is None else read_search(question.find, question.confidence)
    if search:
        what_if = _ready_to_search(
            what_if or baseline._replace(name=search.name), search, texts, counts.day_zero
        )
    asked = _conditions_for([what_if or baseline, *rivals, baseline], texts, counts.day_zero)

    if (
        not _solver(fits[0], solver_options).is_random
        and DIED_OUT not in fits[0].model.parts.scope.meanings
    ):
        for text in texts:
            if re.search(rf"\b{DIED_OUT}\b", text):
                raise ShambleError(
                    f"{quoted(text)} needs a random engine, as equations never reach 0. Add "
                    '--engine exact, or ask as in "I < 1".'
                )
    own_seed = fits[0].seed if seed is None else choose_seed(seed)
    predictive = [
        PosteriorPredictive(
            fit,
            _solver(fit, solver_options),
            _most_draws(fit, times) // len(fits),
            own_seed,
            choose_threads(threads),
            progress,
        )
        for fit in fits
    ]
    forecaster = Forecaster(predictive, weights, times, step, levels, on_runs)
    result, warnings = _play_out(forecaster, baseline, what_if, rivals, asked, search)
    warnings += dict.fromkeys(warning for runs in predictive for warning in runs.warnings)
    of_fits = (w for fit in fits for w in (fit._judged.reason, *fit._warnings) if w)
    earlier = [*dict.fromkeys(of_fits)]
    if any(warning.code == REVIVAL for warning in earlier):
        warnings = [warning for warning in warnings if warning.code != REVIVAL]
    warn(*warnings)
    if counts.interval != step:
        for text in result._chances:
            if meaning := events_in(result.model, text, counts):
                note(
                    "span-of-events",
                    f"In {quoted(text)}, {meaning} In the forecast's states, the span is {step:g}.",
                )
    recipe = {
        "days": days,
        "chance": texts,
        "with": as_overlays(overlay),
        "set": dict(parameters),
        "versus": as_overlays(versus),
        "quantiles": [level for level in levels if level not in QUANTILES],
    }
    if search:
        recipe["find"] = f"{search.name}={search.low:g}:{search.high:g}"
        recipe["confidence"] = search.confidence
    return replace(
        result,
        weights=named_weights,
        _warnings=(*earlier, *warnings),
        _recipe=recipe | solver_options | {"every": every, "seed": seed, "fits": fits},
    )


def usual_days(model: Model, counts: Counts) -> float:
    if model.parts.drifts:
        return max(DAYS_WITH_DRIFT, ROWS_WITH_DRIFT * counts.interval)
    return max(float(counts.days[-1]), counts.interval)


def _play_out(
    forecaster: Forecaster,
    baseline: Scenario,
    what_if: Scenario | None,
    rivals: Sequence[Scenario],
    asked: Mapping[str, list[str]],
    search: Search | None,
) -> tuple[Forecast, list[Diagnostic]]:
    plain, past = forecaster.outlook(baseline, asked[BASELINE])
    warnings = [*_impossible(plain)]

    def outlook(scenario: Scenario) -> Forecast:
        result, own_past = forecaster.outlook(scenario, asked[scenario.name])
        warnings.extend(_rewritten(scenario, past, own_past, forecaster.times))
        warnings.extend(_impossible(result))
        return result

    result = plain
    if what_if and search:
        sought, goal = what_if, asked[what_if.name][0]
        found, curve, search_warnings = search.run(
            lambda value: forecaster.last_chance(sought, goal, {search.name: value}),
            len(forecaster.predictive[0].picks),
        )
        warnings += search_warnings
        warnings += cautions(
            sought.models[0].with_parameters(**{search.name: search.high}).parts, plain.today
        )
        best = {search.name: curve.best if found is None else found}
        what_if = what_if._replace(
            models=[model.with_parameters(**best) for model in what_if.models]
        )
        result = replace(outlook(what_if), baseline=plain, found=found, _search=curve)
    elif what_if:
        result = replace(outlook(what_if), baseline=plain)
    return replace(result, versus=tuple(map(outlook, rivals))), [*dict.fromkeys(warnings)]


def _impossible(outlook: Forecast) -> Iterator[Diagnostic]:
    yield from outlook._warnings
    yield from inputs_held(outlook.model, np.inf, outlook._days[-1])
    yield from cautions(outlook.model.parts, outlook.today)
    for name in outlook._compartments:
        if outlook._states[name].values.min() < -1e-3:
            yield Diagnostic(
                "below-zero",
                f"In {quoted(outlook.name)}, {name} falls below 0. Look for a flow into it "
                "whose rate is negative.",
            )


def _rewritten(scenario: Scenario, baseline: Past, own: Past, times: Floats) -> list[Diagnostic]:
    if (change := first_change(baseline, own)) is None:
        return []
    return [
        Diagnostic(
            "past-rewritten",
            f"The what-if {quoted(scenario.name)} rewrites the fitted past: it changes {change[1]} "
            f"by day {times[change[0]]:g}, before the last count. It shows what might have been. "
            'To change only the future, use an intervention with day = "today".',
        )
    ]


def _weighted(given: list[Fit] | Comparison) -> tuple[list[Fit], list[float], dict[str, float]]:
    """The fits worth running, the most probable first, with their weights; and all the weights."""
    if isinstance(given, Comparison):
        fits, weights = [*given.fits], given.table["probability"].to_numpy()
    else:
        fits = given
        if any(fit._solver.kind == FUNCTION for fit in fits):
            raise ShambleError(
                "A function's fit has no model to carry forward. Run the function on its posterior."
            )
        weights = weigh_fits(fits)
    kept = [index for index in np.argsort(-weights, kind="stable") if weights[index] > NEGLIGIBLE]
    named = dict(zip(distinct_names([fit.model for fit in fits]), weights.tolist(), strict=True))
    return [fits[index] for index in kept], (weights[kept] / weights[kept].sum()).tolist(), named


def _solver(fit: Fit, solver_options: Mapping[str, Any]) -> Solver:
    return choose_solver(fit.model, **{**fit._solver.options(), **solver_options})


def _most_draws(fit: Fit, times: Floats) -> int:
    series = (
        len(reported_series(fit.model, MOST_CELLS_FORECAST))
        + 3 * len(fit.model.parts.observations)
        + 2
    )
    most = MOST_DRAWS_WITH_GROUPS if fit.model.parts.groups else MOST_DRAWS
    fewest = min(FEWEST_DRAWS, max(1, MAX_VALUES // (series * len(times))))
    return int(np.clip(VALUES_IN_MEMORY // (series * len(times)), fewest, most))


def _ready_to_search(
    what_if: Scenario, search: Search, texts: Sequence[str], start: date | None
) -> Scenario:
    if not texts:
        raise ShambleError('--find needs a goal. Give one with --chance, as in "Z < 20".')
    for model in what_if.models:
        if search.name not in model.parameters and (
            base_of(search.name) in model.compartments or not can_set(model, search.name)
        ):
            advice = suggestion(search.name, model.parameters)
            raise ShambleError(
                f"--find names {quoted(search.name)}, which is not a parameter. {advice}"
            )
        Condition(model, texts[0], start)
    # One group's value, or one for all groups, may be no parameter until it is set.
    models = [
        model
        if search.name in model.parameters
        else model.with_parameters(**{search.name: search.low})
        for model in what_if.models
    ]
    return what_if._replace(models=models)


def _conditions_for(
    scenarios: Sequence[Scenario], texts: Sequence[str], start: date | None
) -> dict[str, list[str]]:
    """A scenario skips a condition on something that only another scenario has."""
    asked: dict[str, list[str]] = {scenario.name: [] for scenario in scenarios}
    for text in dict.fromkeys(texts):
        faults = []
        for name, models in dict(scenarios).items():
            try:
                for model in models:
                    Condition(model, text, start)
                asked[name].append(text)
            except ShambleError as fault:
                faults.append(fault)
        if len(faults) == len(asked):
            raise faults[0]
    return asked
