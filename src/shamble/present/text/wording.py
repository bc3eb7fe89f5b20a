"""Results in sentences and tables, for both the terminal and the report."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.words import counted, date_of, listed, rounded, when
from shamble.decide.bands import bands
from shamble.decide.conditions import events_in
from shamble.decide.result import Forecast
from shamble.engines.simulation.result import Simulation
from shamble.engines.simulation.simulate import sample_of
from shamble.inference.results.fit import Fit
from shamble.inference.sampler import CHECKED
from shamble.model.checking.roles import DIED_OUT
from shamble.model.probability.blocks import DAYS_IN_A_WEEK
from shamble.model.reproduction import RT
from shamble.present.text import trend
from shamble.present.text.pieces import Answer, Grid, people, percent
from shamble.present.text.safety import chance_of

MOST_ANSWERS = 4
MOST_COLUMNS = 5
DAYS_TABULATED = 6
# A chance's peak or dip is mentioned if it is this far from both of its ends.
NOTABLE_CHANGE = 0.02
VERDICTS = {
    "fits": "Verdict: the model fits these counts.",
    "doubtful": "Verdict: doubtful. See the warnings.",
    "misses": "Verdict: the model misses these counts.",
}
EFFORT_UNITS = {
    "soldiers": "a number of people",
    "quarantine": "the rate a day at which each of the infectious is shut away",
    "efficacy": "the rate a day at which each of the infectious is cured",
    "strike": "the share of the infectious that each strike removes",
    "coverage": "the share of those at risk who are vaccinated",
    "distancing": "the share by which transmission is cut",
}
TRUST = {
    "fits": "The model fits these counts.",
    "doubtful": "Take care: it is doubtful whether the model fits these counts.",
    "misses": "This model misses these counts, so it has no answer to give.",
}
IF_IT_WERE_RIGHT = "These figures would hold only if the model were right, and it is not."


def answers(outlook: Forecast, in_words: bool = False) -> list[Answer]:
    """The chances that were asked for, then what will be counted at the end.

    `in_words`, a condition is spelt out, for a reader who did not write it.
    """
    counts, last = outlook.fit.counts, outlook._days[-1]
    phrases = {c: chance_of(outlook, c) if in_words else f"that {c}" for c in outlook._chances}
    found = _found_answer(outlook, next(iter(phrases.values()), ""), in_words)
    found += [_chance_answer(outlook, *pair) for pair in phrases.items()]
    found += trend.answers(outlook)
    for name in headline_counts(outlook)[: max(1, MOST_ANSWERS - len(found))]:
        low, _, median, _, high = outlook._counts[name].values[:, -1]
        # Noise can take a made-up count below 0, but nobody would report one.
        floor = 0 if np.nanmin(counts.columns[_one_of(outlook, name)]) >= 0 else -np.inf
        low, median, high = np.maximum([low, median, high], floor)
        detail = f"There is a 95% chance of {people(low)} to {people(high)}."
        if low == high:
            detail = "At least 95% of the runs give just that."
        what = f"the count of {name} {_period(outlook, name)} {when(last, counts.day_zero)}"
        detail += _on_the_same_weekday(outlook, name)
        found.append(Answer(f"about {people(median)}", what, detail))
    return found


def _on_the_same_weekday(outlook: Forecast, name: str) -> str:
    """A Sunday's forecast can be below Friday's count, however fast the outbreak grows."""
    counts = outlook.fit.counts
    if name not in outlook.model.parts.weekdays or counts._interval_of(name) != 1:
        return ""
    alike = counts.columns[name][(outlook._days[-1] - counts.days) % DAYS_IN_A_WEEK == 0]
    alike = alike[~np.isnan(alike)]
    return f" The last count on that weekday was {people(alike[-1])}." if len(alike) else ""


def headline_counts(outlook: Forecast) -> list[str]:
    """What was counted in each group goes by its total."""
    observations = outlook.model.parts.observations
    return [*dict.fromkeys(observations[name].whole or name for name in outlook._at_rows)]


def _one_of(outlook: Forecast, whole: str) -> str:
    observations = outlook.model.parts.observations
    return next(name for name in outlook._at_rows if whole in (name, observations[name].whole))


def _period(outlook: Forecast, name: str) -> str:
    name = _one_of(outlook, name)
    interval = outlook.fit.counts._interval_of(name)
    is_total = outlook.model.parts.observations[name].counted_flows and interval != 1
    return f"in the {rounded(interval)} days to" if is_total else "on"


def _chance_answer(outlook: Forecast, condition: str, phrase: str) -> Answer:
    is_ahead = outlook._days >= outlook.today
    days, ahead = outlook._days[is_ahead], outlook._chances[condition][is_ahead]
    what = f"the chance {phrase} on {when(days[-1], outlook.fit.counts.day_zero)}"
    detail = f"It is {percent(ahead[0])} today"
    for word, row in (("peaks", ahead.argmax()), ("dips", ahead.argmin())):
        if min(abs(ahead[row] - ahead[0]), abs(ahead[row] - ahead[-1])) > NOTABLE_CHANGE:
            detail += f", and {word} at {percent(ahead[row])} on day {days[row]:g}"
    if outlook.baseline and condition in outlook.baseline._chances:
        what = f"{what}, with {outlook.name}"
        detail = f"Without, it is {percent(outlook.baseline._chances[condition][-1])}"
    if meaning := events_in(outlook.model, condition, outlook.fit.counts):
        return Answer(percent(ahead[-1]), what, f"{detail}. Here {meaning}")
    return Answer(percent(ahead[-1]), what, f"{detail}.")


def _found_answer(outlook: Forecast, phrase: str, in_words: bool) -> list[Answer]:
    if (curve := outlook._search) is None:
        return []
    name, sure = curve.name, outlook._recipe["confidence"]
    what = f"the least {name} for a {100 * sure:g}% chance {phrase}"
    if in_words:
        what += f" on {when(outlook._days[-1], outlook.fit.counts.day_zero)}"
    if outlook.found is None:
        best = f"The best chance is {percent(curve.chances.max())}, at {rounded(curve.best)}."
        return [Answer("out of reach", what, best)]
    tried = f"Values from {curve.values[0]:g} to {curve.values[-1]:g} were tried."
    unit = f" It is {EFFORT_UNITS[name]}." if in_words and name in EFFORT_UNITS else ""
    return [Answer(rounded(outlook.found), what, tried + unit)]


def describe(fit: Fit) -> str:
    counts = fit.counts
    first, last = (when(day, counts.day_zero) for day in counts.days[[0, -1]])
    cells = sum(int((~np.isnan(values)).sum()) for values in counts.columns.values())
    return (
        f"{fit.model.name}, fitted to {counted(cells, 'count')} of {listed(counts.columns)} in "
        f"{counts._source.name}, from {first} to {last}."
    )


def fixed_values(fit: Fit) -> list[str]:
    model = fit.model
    fixed = [f"{k} = {v:g}" for k, v in model.parameters.items() if k not in model.priors]
    return [f"Fixed, not fitted: {listed(fixed)}."] if fixed else []


def effort(fit: Fit) -> str:
    draws = math.prod(fit._shape)
    text = f"{fit.method} made {draws:,} draws from {fit.simulations:,} runs, with seed {fit.seed}."
    if fit.log_evidence is not None and fit.log_evidence_se is not None:
        error = max(fit.log_evidence_se, 0.001)
        places = 2 if error >= 0.01 else 3
        text += f" The log evidence is {fit.log_evidence:.{places}f} ± {error:.{places}f}."
    return " ".join([text, *_method_details(fit._diagnostics)])


def soundness(fit: Fit) -> str:
    rows = [
        *(fit._summary[name] for name in fit.model.priors),
        *fit._diagnostics.get("blocks", {}).values(),
    ]
    fewest, worst = min(row["ess"] for row in rows), max(row["r_hat"] for row in rows)
    r_hat = f"R-hat is {worst:.3f} and " if fit._shape[0] > 1 else ""
    return f"At worst, {r_hat}{fewest:,.0f} draws are effective. {VERDICTS[fit.verdict]}"


def _method_details(found: Mapping[str, Any]) -> Iterator[str]:
    if "runs_for_each_estimate" in found:
        yield f"Each likelihood was estimated from {found['runs_for_each_estimate']:,} runs."
    if "divergences" in found:
        yield (
            f"There are {found['unknowns']:,} unknowns, and {found['divergences']:,} of "
            f"{found['trajectories']:,} trajectories diverged."
        )
    if "no_evidence" in found:
        yield f"It gives no evidence, as {found['no_evidence']}."
    if "effective_share" in found:
        yield f"Of {found['estimates']:,} estimates, {found['effective_share']:.0%} counted."
    if "steps" in found:
        yield f"Its chains accepted {found['acceptance']:.0%} of their steps."
    if CHECKED in found:
        yield (
            f"It learnt its summaries. On {found[CHECKED]} fresh runs, its 90% intervals "
            f"held the truth {found['covered']:.0%} of the time."
        )
    if "share_of_prior_accepted" in found:
        share = rounded(100 * found["share_of_prior_accepted"], 2)
        yield f"The tolerance is {rounded(found['tolerance'])}, which {share}% of the prior meets."
    if "tolerance" in found:
        yield "ABC is approximate: the result depends on the tolerance, and on the --summaries."
    if "stepping_stone" in found:
        yield (
            f"Over {len(found['temperatures'])} rungs, the error is "
            f"{found['sampling_error']:.3f} from sampling and {found['discretisation_error']:.3f} "
            f"from discretisation. Stepping stones give {found['stepping_stone']:.2f}."
        )


def parameter_grid(fit: Fit) -> Grid:
    rows = []
    for name, row in fit._summary.items():
        spread = abs(row["mean"]) / row["sd"] if row["sd"] > 1e-9 * abs(row["mean"]) else 1
        digits = int(np.clip(np.nan_to_num(2 + np.log10(spread + 1)), 3, 8))
        span = f"{rounded(row['q025'], digits)} to {rounded(row['q975'], digits)}"
        prior = fit.model.priors.get(name, "derived")
        rows.append([name, rounded(row["mean"], digits), rounded(row["sd"], 2), span, prior])
    return Grid(["", "mean", "sd", "95% range", "prior"], rows)


def convergence_grid(fit: Fit) -> Grid:
    rows = [
        [name, f"{row['ess']:,.0f}", f"{row['r_hat']:.3f}".replace("nan", "–")]
        for name, row in {**fit._summary, **fit._diagnostics.get("blocks", {})}.items()
    ]
    return Grid(["", "effective draws", "R-hat"], rows)


def forecast_grid(outlook: Forecast) -> Grid:
    """Medians with 95% ranges, and chances, on a few days from today to the end."""
    days, day_zero = outlook._days, outlook.fit.counts.day_zero
    ahead = np.flatnonzero(days >= outlook.today)
    shown = np.unique(ahead[np.linspace(0, len(ahead) - 1, DAYS_TABULATED).round().astype(int)])
    series = {name: outlook._states[name] for name in outlook._compartments[:MOST_COLUMNS]}
    if outlook._follows_a_trend:
        interval = outlook.fit.counts.interval
        offsets = (days[ahead] - outlook.today + interval / 2) % interval - interval / 2
        rows = ahead[np.abs(offsets) < 1e-6]
        shown = rows[:: -(-len(rows) // (DAYS_TABULATED + 2))] if len(rows) > 1 else shown
        series = {f"{name} counted": outlook._counts[name] for name in headline_counts(outlook)[:2]}
        series[RT] = outlook._states[RT]
    columns = {"day": [f"{day:g}" for day in days[shown]]}
    if day_zero:
        columns["date"] = [str(date_of(day, day_zero) or "–") for day in days[shown]]
    headings, cells = [*columns, *series, *outlook._chances], [*columns.values()]
    cells += [[*map(spanned, band.values[:, shown].T)] for band in series.values()]
    cells += [[*map(percent, chances[shown])] for chances in outlook._chances.values()]
    return Grid(headings, [*map(list, zip(*cells, strict=True))])


def scenario_grid(outlook: Forecast) -> Grid:
    """The scenarios side by side, on the last day."""
    scenarios = outlook._scenarios
    names = (name for s in scenarios for name in s._compartments[: 2 * MOST_COLUMNS])
    conditions = (text for s in scenarios for text in s._chances)
    rows = [[name, *(_last_state(s, name) for s in scenarios)] for name in dict.fromkeys(names)]
    rows += [
        [text, *(last_chance(s, text) for s in scenarios)] for text in dict.fromkeys(conditions)
    ]
    return Grid([f"day {outlook._days[-1]:g}", *(s.name for s in scenarios)], rows)


def _last_state(outlook: Forecast, name: str) -> str:
    return spanned(outlook._states[name].values[:, -1]) if name in outlook._states else "–"


def last_chance(outlook: Forecast, condition: str) -> str:
    return percent(outlook._chances[condition][-1]) if condition in outlook._chances else "–"


def spanned(band: Floats) -> str:
    low, _, median, _, high = band
    if high - low < 0.05 * abs(median) and abs(median) >= 10_000:
        return f"{median:,.0f} ({low:,.0f} to {high:,.0f})"
    return f"{people(median)} ({people(low)} to {people(high)})"


def weighting(outlook: Forecast) -> list[str]:
    if len(outlook.weights) <= 1:
        return []
    shares = listed(f"{name} {percent(weight)}" for name, weight in outlook.weights.items())
    return [f"The models are weighted by their probability: {shares}."]


def run_grid(runs: Simulation, stride: int) -> Grid:
    """One run in full, or the bands of several."""
    days = runs.days[::stride]
    series = {name: values[:, ::stride] for name, values in runs.series.items()}
    if len(runs.runs) == 1:
        totals = (name for name in series if "[" not in name or runs.is_observed)
        columns = {name: [f"{value:.6g}" for value in series[name][0]] for name in totals}
    else:
        columns = {
            name: [*map(spanned, bands(values.T, days, np.ones(1)).values.T)]
            for name, values in [*series.items()][:MOST_COLUMNS]
            if name != DIED_OUT
        }
    rows = zip((f"{day:g}" for day in days), *columns.values(), strict=True)
    return Grid(["day", *columns], [*map(list, rows)])


def dying_out(runs: Simulation) -> str:
    ran = ~np.isnan(runs.series[DIED_OUT][:, -1])
    is_over = runs.series[DIED_OUT][ran, -1] == 1
    text = (
        f"It had died out by day {runs.days[-1]:g} in {is_over.mean():.1%} of {len(is_over):,} runs"
    )
    if "cases" in runs.series:
        cases = runs.series["cases"][ran].sum(axis=1)
        if early := (is_over & (cases < cases.max() / 10)).mean():
            text += f"; {early:.1%} fizzled, with under a tenth of the worst run's cases"
    return f"{text}."


def true_numbers(outlook: Forecast) -> str:
    sample = sample_of(outlook.model)
    where = f" in the map's {100 * sample:g}% sample" if sample < 1 else ""
    return f"The true numbers{where}"
