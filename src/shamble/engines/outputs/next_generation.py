"""Rt and the rate of growth as eigenvalues, from a model's tangents, at many moments of many
runs."""

import copy
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from shamble.common.arrays import Flags, Floats
from shamble.engines.outputs.eigenvalues import leading_eigenvalues
from shamble.model.expressions.expression import ZERO, Call, Expr, Name, Number, evaluate, total
from shamble.model.groups.arrays import GroupMatrix, along
from shamble.model.parts import Parts
from shamble.model.reproduction import GROWTH, TANGENT, Tangent, tangents

# So that a block's arrays stay in the processor's cache.
NUMBERS_IN_A_BLOCK = 50_000
MOST_SWEEPS, SETTLED = 1000, 1e-9
MOVER = Name(TANGENT + "@mover")


def find(name: str, parts: Parts, values: Mapping[str, Floats], shape: tuple[int, int]) -> Floats:
    """NEXT_GENERATION or GROWTH, by (time, run)."""
    whole = (_Growth if name == GROWTH else _NextGeneration)(parts, values, shape)
    found, step = np.empty(math.prod(shape)), max(8, NUMBERS_IN_A_BLOCK // whole.size)
    for first in range(0, len(found), step):
        block, part = whole.only(slice(first, first + step)), found[first : first + step]
        part[:] = leading_eigenvalues(block, whole.size, len(part)) - block.shift
    return found.reshape(shape)


class _Linearised:
    """Whatever holds no tangent is worked out once, with a column for each moment."""

    def __init__(self, parts: Parts, values: Mapping[str, Floats], shape: tuple[int, int]) -> None:
        self.cells = parts.groups.cells
        self.known = dict[str, Floats]()
        self.count = math.prod(shape)

        self.rows: dict[str, Tangent] = {}
        for name, tangent in tangents(parts).items():
            terms = (self._hoisted(part, values, shape) for part in tangent[:3])
            self.rows[name] = Tangent._make([*terms, tangent.stages])
        migrations = parts.groups.migrations
        self.leaving = total([rate for rate, _ in migrations])
        self.arriving = total([along(route, rate * MOVER) for rate, route in migrations])

    def _hoisted(self, expr: Expr, values: Mapping[str, Floats], shape: tuple[int, int]) -> Expr:
        if any(name.startswith(TANGENT) for name in expr.names):
            if not isinstance(expr, Call):
                return expr
            return Call(
                expr.operator, tuple(self._hoisted(a, values, shape) for a in expr.arguments)
            )
        if isinstance(expr, GroupMatrix) or expr == ZERO:
            return expr
        value = evaluate(expr, values)
        value = np.broadcast_to(value, (*value.shape[:-2], *shape))
        self.known[name := f"@known{len(self.known)}"] = value.reshape(*value.shape[:-2], 1, -1)
        return Name(name)

    def only(self, kept: Flags | slice) -> Self:
        part = copy.copy(self)
        part.known = {name: value[..., kept] for name, value in self.known.items()}
        part.count = len(np.empty(self.count, bool)[kept])
        return part

    def value(self, expr: Expr, tangents: Mapping[str, Floats]) -> Floats:
        return evaluate(expr, {**tangents, **self.known})


class _NextGeneration(_Linearised):
    """F V⁻¹, on the compartments in which cases begin."""

    shift = 0.0

    def __init__(self, parts: Parts, values: Mapping[str, Floats], shape: tuple[int, int]) -> None:
        super().__init__(parts, values, shape)
        self.kinds = [name for name, tangent in self.rows.items() if tangent.infections != ZERO]
        self.size, names = len(self.kinds) * parts.groups.size, [*self.rows]
        is_in_order = all(
            tangent.inflow.names.isdisjoint(names[row:])
            for row, tangent in enumerate(self.rows.values())
        )
        self.sweeps = 1 if is_in_order and self.leaving == ZERO else MOST_SWEEPS

    def matvec(self, vectors: Floats) -> Floats:
        """The time that cases spend in each compartment comes from Gauss-Seidel sweeps."""
        cases = dict(zip(self.kinds, vectors.reshape(-1, *self.cells, 1, self.count), strict=True))
        stays = dict.fromkeys(self.rows, np.zeros(1))
        for _ in range(self.sweeps):
            earlier = dict(stays)
            for name, tangent in self.rows.items():
                inflow, outflow = tangent.inflow + self.arriving, tangent.outflow + self.leaving
                entering = self.value(inflow, {**stays, MOVER.name: stays[name]})
                stays[name] = (entering + cases.get(name, 0)) / self.value(outflow, {})
            if self.sweeps > 1 and not any(
                (np.abs(stays[n] - earlier[n]) > SETTLED * np.abs(stays[n]).max()).any()
                for n in stays
            ):
                break
        found = np.empty((len(self.kinds), *self.cells, 1, self.count))
        for row, name in enumerate(self.kinds):
            found[row] = self.value(self.rows[name].infections, stays)
        return found.reshape(vectors.shape)


class _Growth(_Linearised):
    """F - V, stage by stage, shifted so that it has nothing below 0."""

    def __init__(self, parts: Parts, values: Mapping[str, Floats], shape: tuple[int, int]) -> None:
        super().__init__(parts, values, shape)
        self.ends = np.cumsum([tangent.stages for tangent in self.rows.values()])
        self.size = int(self.ends[-1]) * parts.groups.size
        fastest = []
        for tangent in self.rows.values():
            rate = self.value(Number(tangent.stages) * tangent.outflow + self.leaving, {})
            rate = np.broadcast_to(rate, (*self.cells, 1, self.count))
            fastest.append(rate.reshape(-1, self.count).max(axis=0))
        self.known["@shift"] = 1.1 * np.max(fastest, axis=0)

    @property
    def shift(self) -> Floats:
        return self.known["@shift"]

    def matvec(self, vectors: Floats) -> Floats:
        slots = vectors.reshape(-1, *self.cells, 1, self.count)
        found = (self.shift - self.value(self.leaving, {})) * slots
        stages = dict(zip(self.rows, np.split(slots, self.ends[:-1]), strict=True))
        wholes = {name: people.sum(axis=0) for name, people in stages.items()}
        leavers = {name: len(people) * people[-1] for name, people in stages.items()}
        outputs = np.split(found, self.ends[:-1])
        for (name, tangent), into in zip(self.rows.items(), outputs, strict=True):
            onward = tangent.stages * self.value(tangent.outflow, {}) * stages[name]
            into -= onward
            into[1:] += onward[:-1]
            into[0] += self.value(tangent.infections, wholes) + self.value(tangent.inflow, leavers)
            for stage, people in enumerate(stages[name]):
                into[stage] += self.value(self.arriving, {MOVER.name: people})
        return found.reshape(vectors.shape)
