"""Things in a model that are allowed, but seldom meant."""

from collections.abc import Iterator, Mapping
from itertools import chain

from shamble.common.diagnostics import Diagnostic
from shamble.common.words import listed
from shamble.model.checking.changes_in_time import ROUNDING_OF_CHANCES
from shamble.model.expressions.expression import ZERO, evaluate, total
from shamble.model.expressions.names import TODAY
from shamble.model.parts import Parts

# Shares are checked in only the first interventions, so that a long list stays quick.
MOST_CHECKED = 200


def cautions(parts: Parts, today: float) -> list[Diagnostic]:
    values = {**parts.parameters, TODAY: today}
    own = (text for text, condition in parts.cautions.items() if evaluate(condition, values))
    return [
        *(Diagnostic("model-caution", text) for text in own),
        *parts.groups.notes,
        *_large_shares(parts, values),
        *_unsplit_people(parts),
        *_short_chances(parts),
    ]


def _short_chances(parts: Parts) -> Iterator[Diagnostic]:
    for name, delay in parts.delays.items():
        whole = float(evaluate(total(delay.arguments), parts.parameters))
        if delay.family == "chances" and whole < 1 - ROUNDING_OF_CHANCES:
            yield Diagnostic(
                "chances-short",
                f"The chances of {name} add up to {whole:.3g}, so the rest never come to light.",
            )


def _large_shares(parts: Parts, values: Mapping[str, float]) -> Iterator[Diagnostic]:
    for move in chain.from_iterable(plan.moves for plan in parts.interventions[:MOST_CHECKED]):
        source = parts.groups.each(move.source or "")
        if move.amount.names - {*values} == {source} and move.is_share:
            shares = evaluate(move.amount, {**values, source: 1})
            share = float(shares.min() if shares.min() < 0 else shares.max())
            if not 0 <= share <= 1 and not move.amount.names & {*parts.changing}:
                yield Diagnostic(
                    "share-out-of-range",
                    f"A move takes {share:g} times all of {move.source}. A share is 0 to 1.",
                )


def _unsplit_people(parts: Parts) -> Iterator[Diagnostic]:
    """A map or a file of links brings its own people, so the starting numbers cannot all hold."""
    first, *others = parts.roles.susceptible
    has_own_people = parts.map or (parts.network and parts.network.degrees is None)
    filled = [name for name in others if parts.starts[name] != ZERO]
    if has_own_people and filled:
        yield Diagnostic(
            "starts-overruled",
            f"On this {parts.structure}, {first} takes everyone who is left once {listed(filled)} "
            f"{'have their' if filled[1:] else 'has its'} starting number, whatever its own.",
        )
