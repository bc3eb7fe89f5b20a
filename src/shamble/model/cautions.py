"""Things in a model that are allowed, but seldom meant."""

from collections.abc import Iterator, Mapping
from itertools import permutations

from shamble.common.words import listed
from shamble.model.expression import TODAY, evaluate
from shamble.model.parts import Parts
from shamble.model.terms import is_share

MOST_COMPARED = 200


def cautions(parts: Parts, today: float) -> list[str]:
    values = {**parts.parameters, TODAY: today}
    return [*_overlaps(parts, values), *_large_shares(parts, values)]


def _large_shares(parts: Parts, values: Mapping[str, float]) -> Iterator[str]:
    for move in (move for each in parts.interventions[:MOST_COMPARED] for move in each.moves):
        if (
            move.source
            and move.amount.names - {*values} == {move.source}
            and is_share(move.amount, move.source, parts.starts)
        ):
            share = float(evaluate(move.amount, {**values, move.source: 1}))
            if not 0 <= share <= 1 and not move.amount.names & {*parts.changing}:
                yield f"A move takes {share:g} times all of {move.source}. A share is 0 to 1."


def _overlaps(parts: Parts, values: Mapping[str, float]) -> list[str]:
    windows = [
        (float(evaluate(each.day, values)), float(evaluate(each.until, values)), each.settings)
        for each in parts.interventions[:MOST_COMPARED]
        if each.until is not None
    ]
    for (day, until, first), (later_day, later_until, second) in permutations(windows, 2):
        if day < later_day < until < later_until and (shared := first.keys() & second.keys()):
            return [
                f"Two interventions that set {listed(sorted(shared))} overlap. The one that ends "
                f"on day {later_until:g} restores the value of day {later_day:g}, so the other's "
                "change comes back for good. Give each its own factor in the rate to avoid that."
            ]
    return []
