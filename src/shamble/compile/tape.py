"""A calculation laid out in advance, so that it can be run backwards for its gradient.

Every value has a row of memory of its own, with a column for each lane, and is written once. So
the memory is itself the record that the reverse sweep needs, and that sweep costs a small multiple
of the forward one however many unknowns there are.
"""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.adjoints import adjoints, in_order, shared
from shamble.compile.jit import call_with, kernel
from shamble.compile.memory import aligned_zeros
from shamble.compile.tape_code import (
    ROW_BYTES,
    SEED,
    TAPE_LANES,
    Function,
    Operands,
    instruction,
    tiled,
    weighted_sums,
)
from shamble.model.expression import Call, Expr, Name, evaluate

Rows = Any
"""The number of one row, or an array of them."""
Stage = Mapping[str, Expr]
"""Assignments that are made together, each from the values before any of them."""
# Each block of lanes then takes at most 1 GB.
MAX_ROWS = 2**22
RESULT = "@result:"


class TapeTooLongError(Exception):
    pass


class Sweeps(NamedTuple):
    """Lists of instructions, each a function's address and the place of its first operand."""

    set_up: Integers
    """What depends on no unknown."""
    forward: Integers
    terms: Integers
    """What only the target's value needs, and its gradient does not."""
    reverse: Integers
    operands: Operands
    first_unknown: int
    target: int


class Tape:
    def __init__(self, unknowns: int) -> None:
        self.unknowns = np.arange(unknowns)
        self.is_active = np.ones(unknowns, bool)
        """For each row, whether it depends on an unknown."""
        self.spare = int(self._allocate(1, False)[0])
        self._constants: list[tuple[Integers, Floats]] = []
        self._sweeps: dict[str, list[Integers]] = {name: [] for name in Sweeps._fields[:4]}
        self._operands: list[Operands] = []
        self._length = 0
        self._functions: list[Function] = []  # which must outlive their addresses
        self.zero = int(self.constant(0.0))

    def _allocate(self, count: int, is_active: bool) -> Integers:
        if (first := len(self.is_active)) + count > MAX_ROWS:
            raise TapeTooLongError
        self.is_active = np.append(self.is_active, np.full(count, is_active))
        return first + np.arange(count)

    def constant(self, values: Floats | float) -> Rows:
        distinct, places = np.unique(np.asarray(values, float), return_inverse=True)
        self._constants.append((rows := self._allocate(len(distinct), False), distinct))
        return rows[places.reshape(np.shape(values))]

    def apply(self, expr: Expr, rows: Mapping[str, Rows], is_term: bool = False) -> Rows:
        """An expression, for each place in the arrays that hold its names.

        A term is used for nothing but to be added to the target.
        """
        if isinstance(expr, Name):
            return rows[expr.name]
        if not expr.names:
            return self.constant(float(evaluate(expr, {})))
        stage: Stage = shared({RESULT: expr})
        given = {name: rows[name] for name in sorted(expr.names)}
        arrays = {name for name, each in given.items() if np.ndim(each)}
        if not arrays:
            return self._record([stage], given, 1, is_term)[RESULT][0]
        (stage,), given = self._hoisted([stage], given, arrays)
        names = sorted(stage[RESULT].names)
        table = np.column_stack(np.broadcast_arrays(*(given[name] for name in names)))
        distinct, places = np.unique(table, axis=0, return_inverse=True)
        given = dict(zip(names, distinct.T, strict=True))
        return self._record([stage], given, len(distinct), is_term)[RESULT][places.ravel()]

    def scan(
        self, stages: Sequence[Stage], rows: Mapping[str, Rows], count: int
    ) -> dict[str, Integers]:
        """Go through the stages so many times. Return what they assign, as it is after each time.

        `rows` has the first value of whatever is carried round, and each other name's one value
        or its value for each time.
        """
        carried = {name for stage in stages for name in stage}
        return self._record(*self._hoisted([*map(shared, stages)], rows, carried), count, False)

    def _hoisted(
        self, stages: Sequence[Stage], rows: Mapping[str, Rows], varying: Collection[str]
    ) -> tuple[list[Stage], dict[str, Rows]]:
        """The parts that use none of `varying` are worked out beforehand, and so less often."""
        rows, found = dict(rows), dict[int, Expr]()

        def lifted(node: Expr) -> Expr:
            if id(node) not in found:
                found[id(node)] = node
                if isinstance(node, Call) and node.names:
                    rows[name := f"@hoisted{len(rows)}"] = self.apply(node, rows)
                    found[id(node)] = Name(name)
            return found[id(node)]

        for node in in_order(expr for stage in stages for expr in stage.values()):
            if isinstance(node, Call) and not node.names.isdisjoint(varying):
                found[id(node)] = Call(node.operator, tuple(map(lifted, node.arguments)))
        return [{name: lifted(expr) for name, expr in each.items()} for each in stages], rows

    def _record(
        self, stages: Sequence[Stage], rows: Mapping[str, Rows], count: int, is_term: bool
    ) -> dict[str, Integers]:
        active = self._active_names(stages, rows)
        width = sum(map(len, stages))
        own = self._allocate(count * width, False).reshape(count, width)
        columns = iter(own.T)
        written = [{name: next(columns) for name in stage} for stage in stages]
        last = {name: each for results in written for name, each in results.items()}
        latest = dict(rows) | {
            name: np.append(rows[name], each[:-1]) for name, each in last.items() if name in rows
        }
        forward, reverse = [], []
        for stage, results in zip(stages, written, strict=True):
            inputs = sorted({name for expr in stage.values() for name in expr.names})
            table = np.column_stack(
                np.broadcast_arrays(*(latest[name] for name in inputs), *results.values())
            )
            starts = self._store((table * ROW_BYTES).astype(np.int32).ravel()) + table.shape[
                1
            ] * np.arange(count)
            operands = [*inputs, *(RESULT + name for name in stage)]
            forward.append(
                self._calls(
                    instruction({RESULT + n: e for n, e in stage.items()}, operands), starts
                )
            )
            seeded = [
                (expr, Name(SEED + RESULT + name)) for name, expr in stage.items() if name in active
            ]
            if changes := adjoints(seeded, active):
                reverse.append(
                    self._calls(
                        instruction({SEED + n: e for n, e in sorted(changes.items())}, operands),
                        starts,
                    )
                )
            latest |= results
        is_fixed = active.isdisjoint(last)
        self._sweeps["set_up" if is_fixed else "terms" if is_term else "forward"].append(
            np.stack(forward, axis=1).reshape(-1, 2)
        )
        if reverse:
            self._sweeps["reverse"].append(np.stack(reverse, axis=1).reshape(-1, 2))
        # What a scan works out is not ready in time for the set-up, even if no unknown affects it.
        self.is_active[own] = not is_fixed
        return last

    def _active_names(self, stages: Sequence[Stage], rows: Mapping[str, Rows]) -> set[str]:
        used = {name for stage in stages for expr in stage.values() for name in expr.names}
        active = {name for name in used & rows.keys() if self.is_active[rows[name]].any()}
        for _ in range(1 + len(used)):
            reached = {
                n for stage in stages for n, e in stage.items() if not active.isdisjoint(e.names)
            }
            if reached <= active:
                break
            active |= reached
        return active

    def linear(
        self, count: int, targets: Integers, sources: Rows, weights: Any, is_term: bool = False
    ) -> Integers:
        """So many new rows. Each term adds a weight times a source to the row that it targets."""
        targets, sources, weights = (
            each.ravel() for each in np.broadcast_arrays(targets, sources, weights)
        )
        is_kept = (weights != 0) & (sources != self.zero)
        targets, sources, weights = (
            targets[is_kept],
            sources[is_kept],
            weights[is_kept].astype(float),
        )
        result, (used, places) = np.full(count, self.zero), np.unique(targets, return_inverse=True)
        if len(used) == len(targets) and (weights == 1).all():
            result[targets] = sources
            return result
        is_active = self.is_active[sources]
        result[used] = rows = self._allocate(len(used), bool(is_active.any()))
        sweep = "terms" if is_term else "forward" if is_active.any() else "set_up"
        self._add_sums(sweep, rows[places], sources, weights)
        if is_active.any():
            self._add_sums(
                "reverse", sources[is_active], rows[places][is_active], weights[is_active]
            )
        return result

    def product(self, matrix: Floats, sources: Integers) -> Integers:
        return self.linear(len(matrix), np.arange(len(matrix))[:, None], sources, matrix)

    def total(self, terms: Sequence[Rows]) -> int:
        sources = np.concatenate([[self.zero], *map(np.ravel, terms)])
        return int(self.linear(1, np.zeros(1, np.int64), sources, 1, is_term=True)[0])

    def _add_sums(self, sweep: str, targets: Integers, sources: Integers, weights: Floats) -> None:
        operands, starts = tiled(targets, sources, weights, self.spare)
        self._sweeps[sweep].append(
            self._calls(weighted_sums(sweep == "reverse"), self._store(operands) + starts)
        )

    def _store(self, operands: Operands) -> int:
        self._operands.append(operands)
        self._length += len(operands)
        return self._length - len(operands)

    def _calls(self, function: Function, starts: Integers) -> Integers:
        self._functions.append(function)
        return np.column_stack([np.full(len(starts), function.address), starts])

    def preceded_by(self, change: Callable[["Tape"], Integers]) -> "Tape":
        """A copy with new unknowns, from which `change` works out the old ones."""
        tape = copy.copy(self)
        tape._constants, tape._operands, tape._functions = (
            [*self._constants],
            [*self._operands],
            [*self._functions],
        )
        tape._sweeps = {name: [] for name in self._sweeps}
        tape.unknowns = tape._allocate(len(self.unknowns), True)
        found, ones = change(tape), np.ones(len(self.unknowns))
        tape._add_sums("forward", self.unknowns, found, ones)
        tape._add_sums("reverse", found, self.unknowns, ones)
        tape._sweeps = {name: each + self._sweeps[name] for name, each in tape._sweeps.items()}
        return tape

    def sweeps(self, target: int) -> Sweeps:
        *ahead, reverse = (
            np.vstack([np.empty((0, 2), np.int64), *each]) for each in self._sweeps.values()
        )
        return Sweeps._make(
            [
                *ahead,
                reverse[::-1].copy(),
                np.concatenate(self._operands),
                int(self.unknowns[0]),
                target,
            ]
        )

    def new_memory(self, sweeps: Sweeps) -> tuple[Floats, Floats]:
        """The values and their adjoints, for one block of lanes."""
        values, adjoints = (aligned_zeros(len(self.is_active), TAPE_LANES) for _ in range(2))
        for rows, numbers in self._constants:
            values[rows] = numbers[:, None]
        run_sweep(sweeps.set_up, sweeps.operands, values, adjoints)
        return values, adjoints


@kernel
def run_sweep(instructions: Integers, operands: Operands, values: Floats, adjoints: Floats) -> None:
    for index in range(len(instructions)):
        call_with(instructions[index, 0], values, adjoints, operands, instructions[index, 1])


@kernel
def find_gradient(sweeps: Sweeps, values: Floats, adjoints: Floats) -> None:
    """Of the target, at the unknowns' rows of `values`, into those of `adjoints`."""
    run_sweep(sweeps.forward, sweeps.operands, values, adjoints)
    for row in range(len(adjoints)):
        for lane in range(TAPE_LANES):
            adjoints[row, lane] = 0.0
    for lane in range(TAPE_LANES):
        adjoints[sweeps.target, lane] = 1.0
    run_sweep(sweeps.reverse, sweeps.operands, values, adjoints)
