"""Things in a model that are allowed, but seldom meant."""

from collections.abc import Iterator, Mapping

from shamble.model.expression import TODAY, evaluate
from shamble.model.parts import Parts
from shamble.model.terms import is_share

MOST_COMPARED = 200


def cautions(parts: Parts, today: float) -> list[str]:
    values = {**parts.parameters, TODAY: today}
    return [*_large_shares(parts, values)]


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
