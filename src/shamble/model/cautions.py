"""Things in a model that are allowed, but seldom meant."""

from itertools import permutations

from shamble.common.words import listed
from shamble.model.expression import TODAY, evaluate
from shamble.model.parts import Parts

MOST_COMPARED = 200


def cautions(parts: Parts, today: float) -> list[str]:
    values = {**parts.parameters, TODAY: today}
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
