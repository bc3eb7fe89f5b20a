"""Our own formulas, written a step at a time, as routines for all lanes."""

import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Self

from shamble.compile.codegen import MachineCode, Pass, Routine
from shamble.compile.vector_math import EXPANSIONS, FOR_DENSITIES
from shamble.model.expressions.expression import Expr, substitute
from shamble.model.expressions.parser import parse_formula


class Formulas:
    """A name that no step has given a meaning is a row of memory."""

    def __init__(self, known: Mapping[str, Expr] = {}) -> None:
        self.known = dict(known)

    def let(self, **steps: str) -> Self:
        """Each may use those before it."""
        return self.apply(lambda value: value, **steps)

    def apply(self, function: Callable[[Expr], Expr], **arguments: str) -> Self:
        for name, text in arguments.items():
            self.known[name] = function(substitute(parse_formula(text), self.known))
        return self

    def routine(self, *rows: str) -> Routine:
        """It stores those of these names that have been given a value."""
        stored = {name: self.known[name] for name in rows if name in self.known}
        work = Pass(stored, expansions=EXPANSIONS | FOR_DENSITIES, exact_at_jumps=False)
        return Routine([work], all_lanes=True)


def compiled_once(make: Callable[[str], MachineCode]) -> Callable[[str], MachineCode]:
    """If two threads each made one, the other's would be freed while it was in use."""
    made, lock = cache(make), threading.Lock()

    def find(name: str) -> MachineCode:
        with lock:
            return made(name)

    return find
