"""A calculation laid out in advance, so that it can be run backwards for its gradient.

Every value has a row of memory of its own, with a column for each lane, and is written once. So
the memory is itself the record that the reverse sweep needs, and that sweep costs a small multiple
of the forward one however many unknowns there are.
"""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.adjoints import adjoints, in_order, shared
from shamble.compile.jit import call_with, kernel
from shamble.compile.loops import Alias, Loop, Product, Step, in_loops
from shamble.compile.memory import aligned_zeros
from shamble.compile.products import Plan, plan_of_product, plan_of_terms
from shamble.compile.tape_code import (
    ROW_BYTES,
    SEED,
    TAPE_LANES,
    Function,
    Operands,
    instruction,
    product,
)
from shamble.model.expressions.expression import Call, Expr, Name, evaluate
from shamble.model.expressions.names import EACH
from shamble.model.groups.arrays import ByGroup, Shape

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
    def __init__(self, unknowns: int, cells: Shape = ()) -> None:
        self.cells = cells
        self.unknowns = np.arange(unknowns)
        self.is_active = np.ones(unknowns, bool)
        """For each row, whether it depends on an unknown."""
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
        loop: Step = Loop((), shared({RESULT: expr}))
        given = {name: rows[name] for name in sorted(expr.names)}
        arrays = {name for name in given if np.ndim(given[name])}
        if not arrays:
            return self._record([loop], given, 1, is_term)[RESULT][0]
        (loop,), given = self._hoisted([loop], given, arrays)
        names = sorted(_dependence(loop)[RESULT])
        table = np.column_stack(np.broadcast_arrays(*(given[name] for name in names)))
        distinct, places = np.unique(table, axis=0, return_inverse=True)
        given = dict(zip(names, distinct.T, strict=True))
        return self._record([loop], given, len(distinct), is_term)[RESULT][places.ravel()]

    def scan(
        self, stages: Sequence[Stage], rows: Mapping[str, Rows], count: int
    ) -> dict[str, Integers]:
        """Go through the stages so many times. Return what they assign, as it is after each time.

        `rows` has the first value of whatever is carried round, and each other name's one value
        or its value for each time. Times are on the last axis, after any for groups.
        """
        steps = [
            step._replace(assignments=shared(step.assignments)) if isinstance(step, Loop) else step
            for stage in stages
            for step in in_loops(stage, self.cells)
        ]
        carried = {name for step in steps for name in _dependence(step)}
        return self._record(*self._hoisted(steps, rows, carried), count, False)

    def _hoisted(
        self, steps: Sequence[Step], rows: Mapping[str, Rows], varying: Collection[str]
    ) -> tuple[list[Step], dict[str, Rows]]:
        """The parts that use none of `varying` are worked out beforehand, and so less often."""
        rows, found = dict(rows), dict[int, Expr]()
        varying = {*varying, *(name for name in rows if EACH in name)}

        def lifted(node: Expr) -> Expr:
            if id(node) not in found:
                found[id(node)] = node
                if isinstance(node, Call) and node.names:
                    rows[name := f"@hoisted{len(rows)}"] = self.apply(node, rows)
                    found[id(node)] = Name(name)
            return found[id(node)]

        for node in in_order(
            expr for step in steps if isinstance(step, Loop) for expr in step.assignments.values()
        ):
            if isinstance(node, Call) and not node.names.isdisjoint(varying):
                found[id(node)] = Call(node.operator, tuple(map(lifted, node.arguments)))
        return [
            Loop(step.shape, {name: lifted(expr) for name, expr in step.assignments.items()})
            if isinstance(step, Loop)
            else step
            for step in steps
        ], rows

    def _record(
        self, steps: Sequence[Step], rows: Mapping[str, Rows], count: int, is_term: bool
    ) -> dict[str, Integers]:
        active, shapes = self._active_names(steps, rows), [*map(_written, steps)]
        sizes = [math.prod(shape) for outputs in shapes for shape in outputs.values()]
        own = self._allocate(count * sum(sizes), False).reshape(count, -1)
        blocks = iter(np.split(own.T, np.cumsum(sizes)))
        written = [
            {name: next(blocks).reshape(*shape, count) for name, shape in outputs.items()}
            for outputs in shapes
        ]
        last = {name: block for results in written for name, block in results.items()}
        latest = dict(rows)
        for name, block in last.items():
            if name in rows:  # carried round: each time reads what the time before wrote
                initial = np.broadcast_to(rows[name], (*block.shape[:-1], 1))
                latest[name] = np.concatenate([initial, block[..., :-1]], axis=-1)
        forward, reverse = [], []
        for step, results in zip(steps, written, strict=True):
            if isinstance(step, Alias):
                latest[step.name] = self._aliased(step, latest)
                continue
            calls = (
                self._loop(step, latest, results, active)
                if isinstance(step, Loop)
                else self._product(step, latest, results, active)
            )
            forward += calls[:1]
            reverse += calls[1:]
            latest |= results
        is_fixed = active.isdisjoint(last)
        sweep = "set_up" if is_fixed else "terms" if is_term else "forward"
        self._sweeps[sweep].append(np.hstack(forward).reshape(-1, 2))
        if reverse:
            self._sweeps["reverse"].append(np.hstack(reverse).reshape(-1, 2))
        # What a scan works out is not ready in time for the set-up, even if no unknown affects it.
        self.is_active[own] = not is_fixed
        return last

    def _aliased(self, alias: Alias, rows: Mapping[str, Rows]) -> Integers:
        if isinstance(alias.value, ByGroup):
            return self.constant(alias.value.values.reshape(*alias.shape, 1))
        members = np.broadcast_arrays(*(np.atleast_1d(rows[name]) for name in alias.value))
        return np.reshape(members, (*alias.shape, -1))

    def _loop(
        self,
        loop: Loop,
        rows: Mapping[str, Rows],
        results: Mapping[str, Integers],
        active: Collection[str],
    ) -> list[Integers]:
        """Its calls forward, and any in reverse, by (time, cell)."""
        stage = loop.assignments
        inputs = sorted({name for expr in stage.values() for name in expr.names})
        table = np.stack(
            np.broadcast_arrays(*(rows[name] for name in inputs), *results.values()), axis=-1
        )
        table = np.moveaxis(table, -2, 0)
        starts = self._store(table * ROW_BYTES).reshape(len(table), -1)
        operands = [*inputs, *(RESULT + name for name in stage)]
        found = [{RESULT + name: expr for name, expr in stage.items()}]
        seeded = [
            (expr, Name(SEED + RESULT + name)) for name, expr in stage.items() if name in active
        ]
        if changes := adjoints(seeded, active):
            found.append({SEED + name: expr for name, expr in sorted(changes.items())})
        return [self._calls(instruction(outputs, operands), starts) for outputs in found]

    def _product(
        self,
        step: Product,
        rows: Mapping[str, Rows],
        results: Mapping[str, Integers],
        active: Collection[str],
    ) -> list[Integers]:
        blocks = rows[step.source], results[step.target]
        ends = [block.reshape(-1, block.shape[-1])[0] for block in blocks]
        plan = plan_of_product(step.matrix, step.shape, ROW_BYTES, False)
        calls = [self._planned(plan, ends, is_reverse=False)[:, None]]
        if step.source in active:
            transposed = plan_of_product(step.matrix, step.shape, ROW_BYTES, True)
            calls.append(self._planned(transposed, ends[::-1], is_reverse=True)[:, None])
        return calls

    def _planned(self, plan: Plan, ends: Sequence[Integers], is_reverse: bool) -> Integers:
        """A call for each of the sources' first rows, with its target's."""
        first = int(self._store(plan))
        # Each call has three operands, and finds the plan by its distance from the first.
        distances = first - self._length - 3 * np.arange(len(ends[0]))
        starts = self._store(np.column_stack([*(end * ROW_BYTES for end in ends), distances]))
        return self._calls(product(is_reverse), starts)

    def _active_names(self, steps: Sequence[Step], rows: Mapping[str, Rows]) -> set[str]:
        uses = [pair for step in steps for pair in _dependence(step).items()]
        used = {name for _, names in uses for name in names}
        active = {name for name in used & rows.keys() if self.is_active[rows[name]].any()}
        for _ in range(1 + len(used)):
            reached = {name for name, names in uses if not active.isdisjoint(names)}
            if reached <= active:
                break
            active |= reached
        return active

    def linear(
        self, count: int, targets: Integers, sources: Rows, weights: Any, is_term: bool = False
    ) -> Integers:
        """So many new rows. Each term adds a weight times a source to the row that it targets."""
        targets, sources, weights = map(np.ravel, np.broadcast_arrays(targets, sources, weights))
        is_kept = (weights != 0) & (sources != self.zero)
        targets, sources = targets[is_kept], sources[is_kept]
        weights = weights[is_kept].astype(float)
        result = np.full(count, self.zero)
        used, places = np.unique(targets, return_inverse=True)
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
        plan = plan_of_terms(targets, sources, weights, ROW_BYTES)
        row_zero = np.zeros(1, np.int64)
        self._sweeps[sweep].append(self._planned(plan, [row_zero, row_zero], sweep == "reverse"))

    def _store(self, operands: Any) -> Integers:
        """Return where each row of the last axis starts."""
        starts = self._length + np.arange(0, operands.size, operands.shape[-1])
        self._operands.append(operands.astype(np.int32).ravel())
        self._length += operands.size
        return starts.reshape(operands.shape[:-1])

    def _calls(self, function: Function, starts: Integers) -> Integers:
        self._functions.append(function)
        return np.stack([np.full(starts.shape, function.address), starts], axis=-1)

    def preceded_by(self, change: Callable[["Tape"], Integers]) -> "Tape":
        """A copy with new unknowns, from which `change` works out the old ones."""
        tape = copy.copy(self)
        tape._constants = [*self._constants]
        tape._operands = [*self._operands]
        tape._functions = [*self._functions]
        tape._sweeps = {name: [] for name in self._sweeps}
        tape.unknowns = tape._allocate(len(self.unknowns), True)
        found, ones = change(tape), np.ones(len(self.unknowns))
        tape._add_sums("forward", self.unknowns, found, ones)
        tape._add_sums("reverse", found, self.unknowns, ones)
        tape._sweeps = {name: calls + self._sweeps[name] for name, calls in tape._sweeps.items()}
        return tape

    def sweeps(self, target: int) -> Sweeps:
        set_up, forward, terms, reverse = (
            np.vstack([np.empty((0, 2), np.int64), *calls]) for calls in self._sweeps.values()
        )
        operands, first_unknown = np.concatenate(self._operands), int(self.unknowns[0])
        return Sweeps(set_up, forward, terms, reverse[::-1].copy(), operands, first_unknown, target)

    def new_memory(self, sweeps: Sweeps) -> tuple[Floats, Floats]:
        """The values and their adjoints, for one block of lanes."""
        values, adjoints = (aligned_zeros(len(self.is_active), TAPE_LANES) for _ in range(2))
        for rows, numbers in self._constants:
            values[rows] = numbers[:, None]
        run_sweep(sweeps.set_up, sweeps.operands, values, adjoints)
        return values, adjoints


def _dependence(step: Step) -> Mapping[str, Collection[str]]:
    """The names that it assigns, and those that each uses."""
    if isinstance(step, Loop):
        return {name: expr.names for name, expr in step.assignments.items()}
    if isinstance(step, Product):
        return {step.target: [step.source]}
    return {step.name: () if isinstance(step.value, ByGroup) else step.value}


def _written(step: Step) -> dict[str, Shape]:
    """What needs rows of its own."""
    if isinstance(step, Product):
        return {step.target: step.shape_of_target}
    return dict.fromkeys(step.assignments, step.shape) if isinstance(step, Loop) else {}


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
