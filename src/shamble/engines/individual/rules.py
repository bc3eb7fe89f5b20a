"""A model's rules as a table, from which each engine of individuals makes its own."""

from collections.abc import Sequence

from shamble.common.arrays import Integers, integer_table
from shamble.model.expressions.names import NEW
from shamble.model.parts import Parts

SOURCE, TARGET, ACTOR, COUNTER, STAGES = range(5)
NOBODY = -1
GONE = "@gone"
"""The place in the tally of those who leave by a flow with no target."""


def rule_table(parts: Parts, tallied: Sequence[str]) -> Integers:
    """A row for each rule. SOURCE, TARGET, ACTOR and COUNTER are places in the tally, or NOBODY.

    STAGES is how many times the rule must fire before its person moves. A contact needs only one.
    """
    place: dict[str | None, int] = {name: index for index, name in enumerate(tallied)}
    rows = [
        (
            place[source],
            place[target or GONE],
            place.get(actor, NOBODY),
            place.get(NEW + flow, NOBODY),
            1 if actor else parts.stages[source],
        )
        for flow, source, target, actor, *_ in parts.rules
    ]
    return integer_table(rows, 5)
