"""The built-in quantities that an expression can name."""

from shamble.model.expressions.expression import Expr

# Built-in quantities start with "@", which no name in a file can, so a file's own names win.
TIME = "@t"
EVERYONE = "@N"
TODAY = "@today"
NEW = "@new:"
DATE = "@date:"
EFFECTIVE_R = "@effective_R"
IN_SETTING = "@in:"
"""Before a map's setting, in place of a flow: the cases that were infected there."""
DRIFT = "@drift:"
"""Before a parameter's name: its path's level, which is 0 until the first move."""
WEEKDAY = "@weekday:"
"""Before an observed name: its weekdays' factor."""
SLOPE, KNOT = "@slope:", "@knot:"
"""Before the name of an input that runs in lines: the present line's slope, and its first time."""
ROW = "@row"
"""It marks what is known only for a row of counts."""
THEN = "|"
"""In a NEW name, it stands before each delay."""
EACH = "[]"
"""In a name: it has a value for each cell, which is one group of every grouping."""


def counted_flows(*exprs: Expr) -> set[str]:
    """The flows whose new events these expressions ask for."""
    counts = (name for expr in exprs for name in expr.names if name.startswith(NEW))
    return {flow_and_delays(name)[0].partition("[")[0] for name in counts}


def flow_and_delays(name: str) -> tuple[str, tuple[str, ...]]:
    """What a NEW name counts. The flow keeps any groups that it names."""
    flow, *delays = name.removeprefix(NEW).split(THEN)
    return flow, tuple(delays)


def delayed_counts(*exprs: Expr) -> set[str]:
    """The NEW names that wait for a delay."""
    return {name for expr in exprs for name in expr.names if THEN in name and name.startswith(NEW)}
