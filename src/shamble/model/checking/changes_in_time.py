"""Checking the tables [drift], [noise], [inputs], [delays] and [before]."""

import math
import re
from itertools import pairwise
from types import MappingProxyType
from typing import Any

from shamble.common.words import listed, quoted, suggestion
from shamble.model.checking.declarations import Declarations
from shamble.model.expressions.expression import ZERO, Expr, ExpressionError, Name, substitute
from shamble.model.expressions.names import DRIFT, KNOT, SLOPE, TIME
from shamble.model.expressions.parser import FUNCTIONS, NAME, parse_formula
from shamble.model.groups.groups import Selection, base_of
from shamble.model.parts import Delay, Drift, InputSource, Parts, Shrinkage
from shamble.model.probability.delays import DELAY_FAMILIES, MAX_DELAY
from shamble.model.sources.document import KeyPath, Table
from shamble.model.sources.entries import (
    as_distribution,
    as_expression,
    bind_arguments,
    require_member,
    table_at,
)

SCALES = {
    "log": "own * exp(level)",
    "logit": "own / (own + (1 - own) * exp(-level))",
    "plain": "own + level",
}
DRIFT_KEYS = ("every", "sd", "momentum", "persistence", "scale")
USUAL_STEP = 7
INPUT_KEYS = (
    "file",
    "column",
    "between",
    "days",
    "values",
    "from_counts",
    "learn",
    "smoothing",
    *Shrinkage._fields,
)
LEARNT = ("level", "growth", "completeness")
USUAL_SMOOTHING = 14
# Chances that were rounded to be written down may add up to a little more than 1.
ROUNDING_OF_CHANCES = 0.02


class TimeReader:
    def __init__(self, model: Declarations) -> None:
        self.model, self.document, self.blaming = model, model.document, model.blaming
        self.scope, self.tables = model.scope, model.tables

    def read_inputs(self) -> dict[str, InputSource]:
        """It also gives their names a meaning."""
        inputs = {
            name: self.read_input(name, source) for name, source in self.tables["inputs"].items()
        }
        for name, given in inputs.items():
            along = Name(SLOPE + name) * (Name(TIME) - Name(KNOT + name))
            self.scope.define(name, Name(name) + along if given.is_linear else Name(name))
            self.model.at_a_moment |= self.scope.meanings[name].names
        return inputs

    def read_input(self, name: str, entry: Any) -> InputSource:
        table = table_at(self.document, ("inputs", name), entry)
        with self.blaming(("inputs", name), f"input {quoted(name)}"):
            if table.get("between", "step") not in ("step", "line"):
                raise ExpressionError('needs between = "step" or "line".')
            if not all(isinstance(table.get(key, ""), str) for key in ("file", "column")):
                raise ExpressionError("needs its file and its column as text in quotes.")
            reading = {key: value for key, value in table.items() if key not in INPUT_KEYS}
            if "file" not in table and reading:
                raise ExpressionError(
                    f"has {listed(map(quoted, reading))}, but no file to read. "
                    f"{suggestion(next(iter(reading)), INPUT_KEYS)}"
                )
            days, values = (self.numbers(table.get(key, [])) for key in ("days", "values"))
            if len(days) != len(values) or any(a >= b for a, b in pairwise(days)):
                raise ExpressionError("needs rising days, and one of its values for each.")
            learn, smoothing = self.read_learning(table)
            shrinkage = self.read_shrinkage(table)
        return InputSource(
            table.get("file"),
            table.get("column"),
            MappingProxyType(reading),
            days,
            values,
            is_linear=table.get("between") == "line",
            is_from_counts=not (learn or "file" in table) and (not days or "from_counts" in table),
            learn=learn,
            smoothing=smoothing,
            shrinkage=shrinkage,
        )

    def read_shrinkage(self, table: Table) -> Shrinkage:
        given = {key: self.model.constant(table[key]) for key in Shrinkage._fields if key in table}
        for key, value in given.items():
            if table.get("learn") != "completeness":
                raise ExpressionError(f'has {key}, which is for learn = "completeness".')
            if not 0 < value < math.inf:
                raise ExpressionError(f"needs its {key} to be above 0.")
        return Shrinkage(**given)

    def read_learning(self, table: Table) -> tuple[str | None, float]:
        learn, smoothing = table.get("learn"), table.get("smoothing", USUAL_SMOOTHING)
        if learn is not None and learn not in LEARNT:
            raise ExpressionError(f"can learn only {listed(map(quoted, LEARNT), 'or')}.")
        if learn and ("file" in table or table.get("between") == "line"):
            raise ExpressionError("is learnt from the counts, so it takes no file and no lines.")
        if "smoothing" in table and learn not in ("level", "growth"):
            raise ExpressionError('has smoothing, which is for learn = "level" or "growth".')
        if not 0 < (days := self.model.constant(smoothing)) < math.inf:
            raise ExpressionError("needs its smoothing to be above 0 days.")
        return learn, days

    def numbers(self, given: Any) -> tuple[float, ...]:
        if not isinstance(given, list) or not all(
            type(number) in (int, float) and abs(number) < 1e300 for number in given
        ):
            raise ExpressionError("needs its days and its values as lists of numbers.")
        return tuple(map(float, given))

    def read_drifts(self) -> dict[str, Drift]:
        """It also tells the scope how each drifts."""
        entries = self.model.by_group.entries(("drift",), self.tables["drift"])
        drifts = {name: self.read_drift(name, *entry) for name, entry in entries.items()}
        drifting = self.scope.drifting
        for element, base in (pair for pair in self.model.followers.items() if pair[1] in drifts):
            drifting[element] = substitute(drifting[base], {base: Name(element)})
        return drifts

    def read_drift(self, name: str, entry: Any, path: KeyPath, at: Selection) -> Drift:
        with self.blaming(path, "[drift]"):
            require_member(name, self.model.parameters, "parameter")
        with self.blaming(path, f"the drift of {quoted(name)}"):
            if not isinstance(entry, dict) or "sd" not in table_at(
                self.document, path, entry, DRIFT_KEYS
            ):
                raise ExpressionError("must be written as in { every = 7, sd = 0.1 }.")
            scale, own = str(entry.get("scale", "log")), self.model.parameters[name]
            if scale not in SCALES:
                raise ExpressionError(f"needs the scale {listed(map(quoted, SCALES), 'or')}.")
            if scale == "logit" and name not in self.model.priors and not 0 <= own <= 1:
                raise ExpressionError(f"is on the logit scale, so {name} must be from 0 to 1.")
        every = self.number((*path, "every"), entry.get("every", USUAL_STEP), at)
        sd, momentum, persistence = (
            self.number((*path, key), entry.get(key, usual), at)
            for key, usual in (("sd", 0), ("momentum", 0), ("persistence", 1))
        )
        with self.blaming((*path, "every"), "every"):
            if every.names:
                raise ExpressionError(
                    "cannot be fitted, as it decides how many unknowns there are."
                )
            if not 0 < self.model.value_of(every) < math.inf:
                raise ExpressionError("must be above 0.")
        with self.blaming((*path, "sd"), "sd"):
            if not sd.names and not 0 <= self.model.value_of(sd) < math.inf:
                raise ExpressionError("must be 0 or more.")
        for key, share in (("momentum", momentum), ("persistence", persistence)):
            with self.blaming((*path, key), key):
                if not share.names and not abs(self.model.value_of(share)) <= 1:
                    raise ExpressionError("must be from -1 to 1.")
        names = {"own": Name(name), "level": Name(DRIFT + name)}
        self.scope.drifting[name] = substitute(parse_formula(SCALES[scale]), names)
        return Drift(self.model.value_of(every), sd, momentum, persistence)

    def number(self, path: KeyPath, value: Any, at: Selection) -> Expr:
        with self.blaming(path, str(path[-1])):
            return self.model.of_parameters(as_expression(value), at)

    def read_noise(self) -> dict[str, Expr]:
        sizes, why = {}, "the size of a noise takes numbers and parameters."
        for name, value in self.tables["noise"].items():
            with self.blaming(("noise", name), "[noise]"):
                require_member(name, self.scope.flows, "flow")
                if self.model.structure:
                    raise ExpressionError(
                        f"is for a well-mixed population, and not for a {self.model.structure}."
                    )
            with self.blaming(("noise", name), f"the noise of {quoted(name)}"):
                size = self.scope.resolve(as_expression(value), self.model.parameters, why)
                if (
                    not size.names - self.model.fixed
                    and not 0 <= self.model.value_of(size) < math.inf
                ):
                    raise ExpressionError("must be 0 or more.")
            sizes[name] = self.scope.drifted(size)
        return sizes

    def read_delays(self) -> dict[str, Delay]:
        delays = {}
        for name, value in self.tables["delays"].items():
            with self.blaming(("delays", name), f"delay {quoted(name)}"):
                delay = delays[name] = self.read_delay(value)
                if not any(argument.names - self.model.fixed for argument in delay.arguments):
                    self.check_delay(delay)
        return delays

    def read_delay(self, value: Any) -> Delay:
        """Its fixed parameters stay names, so that a search can vary them."""

        def resolved(expr: Expr) -> Expr:
            return self.scope.resolve(expr, self.model.parameters, "a delay takes parameters.")

        if isinstance(value, list):
            if not 0 < len(value) <= MAX_DELAY:
                raise ExpressionError(f"needs from 1 to {MAX_DELAY:,} chances.")
            return Delay("chances", tuple(resolved(as_expression(item)) for item in value))
        called = re.match(r"\s*(\w+)\s*\(", value) if isinstance(value, str) else None
        if not called or called[1] in FUNCTIONS:
            return Delay("fixed", (resolved(as_expression(value)),))
        given = as_distribution(value, DELAY_FAMILIES)
        family = DELAY_FAMILIES[given.family.name]
        if "mean" in given.named:
            moments = bind_arguments(given, ("mean", "sd")[: len(family.arguments)])
            moments = {key: resolved(moment) for key, moment in moments.items()}
            arguments = [
                substitute(parse_formula(formula), moments) for formula in family.from_moments
            ]
        else:
            bound = bind_arguments(given, family.arguments)
            arguments = [resolved(bound[key]) for key in family.arguments]
        return Delay(given.family.name, tuple(arguments))

    def check_delay(self, delay: Delay) -> None:
        values = [self.model.value_of(argument) for argument in delay.arguments]
        if delay.family in DELAY_FAMILIES:
            positive = values[delay.family == "lognormal" :]
            if not (all(map(math.isfinite, values)) and min(positive) > 0):
                raise ExpressionError(
                    "needs a mean and a spread above 0. An exact wait is a number."
                )
        elif not all(0 <= value < math.inf for value in values):
            raise ExpressionError("cannot be below 0, or infinite.")
        elif delay.family == "chances" and sum(values) > 1 + ROUNDING_OF_CHANCES:
            raise ExpressionError(f"has chances that add up to {sum(values):g}, which is over 1.")

    def read_before(self) -> dict[str, Expr]:
        rates, why = {}, "a rate before day 0 takes parameters and t."
        for name, value in self.tables["before"].items():
            with self.blaming(("before", name), "[before]"):
                require_member(name, self.scope.flows, "flow")
                rates[name] = self.scope.resolve(
                    as_expression(value), {*self.model.parameters, TIME}, why
                )
        return rates

    def check_what_holds(self, parts: Parts) -> None:
        """A delay, a drift or a pattern of weekdays is the same all through a run."""
        shaping = {
            **{("delays", name): self.tables["delays"][name] for name in parts.delays},
            **{("drift", name): entry for name, entry in self.tables["drift"].items()},
        }
        for (table, name), entry in shaping.items():
            for changing in sorted(
                self.parameters_in(entry) & {*map(base_of, (*parts.changing, *parts.drifts))}
            ):
                problem = (
                    f"{quoted(name)} uses {changing}, which changes during a run, but [{table}] "
                    "takes only values that hold throughout."
                )
                raise self.document.error((table, name), problem)

    def parameters_in(self, entry: Any) -> set[str]:
        items = (
            entry.values()
            if isinstance(entry, dict)
            else entry
            if isinstance(entry, list)
            else [entry]
        )
        words = (
            word
            for item in items
            for word in re.findall(rf"({NAME.pattern})\b(?!\s*[=(])", str(item))
        )
        return {name for word in words for name in self.scope.meanings.get(word, ZERO).names}
