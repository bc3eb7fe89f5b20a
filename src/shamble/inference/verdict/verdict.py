"""The verdict, in plain words and with what to try next."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from shamble.common.arrays import Floats, Keys
from shamble.common.diagnostics import EDIT_THE_MODEL, Advice, Diagnostic, Sentence
from shamble.common.streams import stream
from shamble.common.words import counted, listed, when
from shamble.engines.observation.predictions import ObservedSeries
from shamble.inference.filtering.particle_filter import USUAL_PARTICLES
from shamble.inference.likelihood.functions import FunctionMember
from shamble.inference.likelihood.member import Member
from shamble.inference.method import Method, Needs
from shamble.inference.sampler import CHECKED
from shamble.inference.verdict import residuals
from shamble.inference.verdict.patterns import Pattern, PatternKind, patterns
from shamble.inference.verdict.replicates import remoteness

# Chosen with benchmarks/verdicts.py, for under 2% of right models to miss and 10% to be doubted.
MISS_CHANCE, DOUBT_CHANCE = 0.01, 0.05
MISS_REMOTENESS, DOUBT_REMOTENESS = 2.0, 1.4
# On learnt summaries, in their own errors. Within it, ABC is as good as exact.
TIGHT_TOLERANCE = 1.5
Word = Literal["fits", "doubtful", "misses"]


class Verdict(NamedTuple):
    word: Word
    reason: Diagnostic | None = None
    """None if it fits, or if the fit's other warnings say why not."""


def judge(
    member: Member,
    method: Method,
    draws: Floats,
    keys: Keys | None,
    diagnostics: Mapping[str, Any],
    seed: int,
) -> Verdict:
    """The draws are by (unknown, draw)."""
    random = stream(seed, "verdict")
    if method.needs is Needs.FILTER:
        particles = max(USUAL_PARTICLES, diagnostics.get("runs_for_each_estimate", 0))
        return _by_patterns(member, residuals.of_a_filter(member, draws, particles, random))
    if not isinstance(member, FunctionMember) and not (
        member.solver.is_random or member.traits.noiseless
    ):
        is_tight = CHECKED in diagnostics and diagnostics["tolerance"] < TIGHT_TOLERANCE
        if method.needs in (Needs.SIMULATOR, Needs.NOISE) and not is_tight:
            draws = residuals.near_the_mode(member, draws, random)
        return _by_patterns(member, residuals.of_equations(member, draws, random))
    found = remoteness(member, draws, keys, random)
    if not (odd := [name for name, distance in found.items() if distance > DOUBT_REMOTENESS]):
        return Verdict("fits")
    what = (
        f"the fitted runs are more like each other than they are like the counts of {listed(odd)}"
    )
    advice = "Look at the runs beside the counts. Then widen the priors, or change the model."
    return _verdict(max(found.values()) > MISS_REMOTENESS, what, advice)


def _verdict(is_miss: bool, finding: str, *advice: Sentence) -> Verdict:
    facts = {"finding": finding}
    if is_miss:
        opening = f"The model misses these counts: {finding}."
        reason = Diagnostic("misses", opening, "Do not rely on its figures.", *advice, facts=facts)
        return Verdict("misses", reason)
    opening = f"The fit is doubtful: {finding}."
    return Verdict("doubtful", Diagnostic("doubtful", opening, *advice, facts=facts))


def _by_patterns(member: Member, each_series: list[residuals.Residuals]) -> Verdict:
    found = [
        (pattern.is_large and chance < MISS_CHANCE, pattern, own)
        for own in each_series
        if own.scores.size
        for pattern in patterns(own.scores, own.unexplained)
        if (chance := pattern.chance * len(each_series)) < DOUBT_CHANCE
    ]
    if not found:
        return Verdict("fits")
    is_miss, pattern, chosen = min(
        found, key=lambda one: (not one[0], one[1].kind.value, one[1].chance)
    )
    advice = _advice(member, pattern, chosen.series)
    return _verdict(is_miss, _described(member, pattern, chosen.series), *advice)


def _described(member: Member, pattern: Pattern, series: ObservedSeries) -> str:
    first, last = (
        when(series.times[pattern.places[end]], member.counts.day_zero) for end in (0, -1)
    )
    side = "above" if pattern.is_above else "below"
    match pattern.kind:
        case PatternKind.LATEST:
            return (
                f"the last {counted(len(pattern.places), 'count')} of {series.name} run {side} "
                f"what it expects"
            )
        case PatternKind.SWINGS:
            return (
                f"its curve is the wrong shape for {series.name}, and it passes the difference "
                f"off as noise. From {first} to {last}, they run {side} it"
            )
        case PatternKind.RUN:
            return f"from {first} to {last}, the counts of {series.name} run {side} what it expects"
    return (
        f"the counts of {series.name} scatter more widely than it allows, so its ranges are too "
        f"narrow"
    )


def _advice(member: Member, pattern: Pattern, series: ObservedSeries) -> Iterator[Sentence]:
    parts = member.model.parts
    if pattern.kind is PatternKind.SCATTER:
        yield "Give them more noise in [observe], as negbin(mean, k) does with a fitted k."
        return
    if pattern.kind is PatternKind.LATEST and not pattern.is_above and series.counts[-1, 0] > 0:
        yield Advice("If the latest counts are not complete yet, leave them out with {}.", "--to")
    if parts.drifts:
        yield "Look for a change in how they were counted."
        yield Advice("Or let the model drift faster.", code=EDIT_THE_MODEL)
    elif parts.infections and not parts.structure:
        yield "Check the population and the start."
        yield Advice("If transmission has changed, use {}.", "--with drift")
        if series.observation.counted_flows:
            yield Advice("Or fit the model trend.", code="fit-the-trend")
    else:
        yield "Check the starting numbers, widen the priors, or change the model."
