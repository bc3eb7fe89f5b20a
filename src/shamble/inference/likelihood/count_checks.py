"""Checking, before a fit, that a model and its counts suit each other."""

import math

import numpy as np

from shamble.common.diagnostics import EDIT_THE_MODEL, Advice, note, tell
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, quoted
from shamble.engines.mechanics.schedule import inputs_held
from shamble.engines.observation.predictions import ObservedSeries
from shamble.inference.likelihood.member import Member
from shamble.model.checking.cautions import cautions
from shamble.model.expressions.expression import evaluate
from shamble.model.expressions.names import TODAY, counted_flows

# Enough to show whether repeats keep in step with the rows.
REPEATS_CHECKED = 100
SLIGHT = 1e-6


def check_counts(member: Member) -> None:
    observations, counts = member.model.parts.observations, member.counts
    if skipped := [
        name for name in observations if name not in {s.name for s in member.observations.series}
    ]:
        note(
            "series-not-counted",
            f"There are no counts of {listed(map(quoted, skipped))}, so only the others are used.",
        )
    for series in member.observations.series:
        _check_support(member, series)
        if early := int((~np.isnan(counts.columns[series.name])).sum()) - len(series.rows):
            note(
                "rows-before-start",
                f"Left out {counted(early, 'count')} of {series.name} from before day 0.",
                Advice("An earlier {} would keep every count.", "--start"),
            )
        _note_changes_within_rows(member, series)
        if series.name in counts._totals and not series.observation.counted_flows:
            note(
                "totals-as-levels",
                f"The totals of {series.name} were turned into rises, but "
                f"{series.observation.text} has no new(...).",
                Advice(
                    "If it describes the total, leave out {} or {}.", "--cumulative", "--totals"
                ),
            )
    model, today = member.model, counts.days[-1]
    tell(*cautions(model.parts, today=today), *inputs_held(model, 0, 0))


def _note_changes_within_rows(member: Member, series: ObservedSeries) -> None:
    parts, values = member.model.parts, {**member.model.parameters, TODAY: member.counts.days[-1]}
    used = {
        name
        for argument in series.observation.arguments
        if counted_flows(argument)
        for name in argument.names
    }
    for change in (
        intervention for intervention in parts.interventions if used & {*intervention.settings}
    ):
        day, until, every = (
            math.inf if time is None else float(evaluate(time, values)) for time in change[:3]
        )
        repeats = day + every * np.arange(1, REPEATS_CHECKED)
        changes = np.array([day, until, *repeats[repeats < until]])[:, None]
        is_within = ((series.since + SLIGHT < changes) & (changes < series.times - SLIGHT)).any(
            axis=0
        )
        is_fitted = any(time and time.names & {*parts.priors} for time in change[:3])
        if is_within.any() or is_fitted:
            where = "a row" if is_fitted else member.counts._rows[series.rows[is_within.argmax()]]
            note(
                "change-within-row",
                f"{listed(sorted(used & {*change.settings}))} changes within the interval of "
                f"{where}. All of that row's {series.name} are counted at the value that "
                "holds at its end.",
            )


def _check_support(member: Member, series: ObservedSeries) -> None:
    values, observation = series.counts[:, 0], series.observation
    support = observation.distribution.support
    if (wrong := support.excludes(values)).any():
        raise ShambleError(
            f"The model cannot produce {member.cell(series, int(wrong.argmax()))}: "
            f"{observation.family}(...) gives only {support.value}. Correct or empty that cell.",
            Advice("Or choose another distribution in [observe].", code=EDIT_THE_MODEL),
        )
