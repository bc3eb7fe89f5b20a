"""Checking a model file's interventions."""

from types import MappingProxyType
from typing import Any

from shamble.model.checking.contact_structure import ContactStructureReader
from shamble.model.checking.declarations import Declarations
from shamble.model.expressions.expression import ZERO, Expr, ExpressionError, Name, Number
from shamble.model.expressions.names import DATE
from shamble.model.expressions.terms import is_share
from shamble.model.parts import Intervention, Move
from shamble.model.sources.calendar import with_iso_dates
from shamble.model.sources.document import KeyPath, Table
from shamble.model.sources.entries import (
    MAX_ENTRIES,
    as_expression,
    as_transfer,
    require_member,
    table_at,
)

# So that the row of the day before, which ends at the same moment, does not feel it.
JUST_INTO_THE_DAY = Number(2e-8)
KEYS = ("day", "until", "every", "set", "move", "near", "radius", "who")


class InterventionReader:
    def __init__(self, model: Declarations, structures: ContactStructureReader) -> None:
        self.structures = structures
        self.model, self.document, self.blaming = model, model.document, model.blaming

    def read_all(self) -> tuple[Intervention, ...]:
        entries = self.document.tables.get("interventions", [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            problem = "start each intervention with [[interventions]], in double brackets."
            raise self.document.error(("interventions",), problem)
        if len(entries) > MAX_ENTRIES:
            problem = f"a model may have at most {MAX_ENTRIES:,} interventions."
            raise self.document.error(("interventions",), problem)
        copies = {element: Name(base) for element, base in self.model.followers.items()}
        first = [Intervention(ZERO, None, None, copies, ())] if copies else []
        rest = (self.read_intervention(("interventions", i), e) for i, e in enumerate(entries))
        return (*first, *rest)

    def read_intervention(self, path: KeyPath, entry: Table) -> Intervention:
        table_at(self.document, path, entry, KEYS)
        if "day" not in entry or not (entry.get("set") or entry.get("move")):
            problem = 'an intervention needs a "day", and something to "set" or "move".'
            raise self.document.error(path, problem)
        model, settings = self.model, {}
        given = table_at(self.document, (*path, "set"), entry.get("set", {}))
        entries = model.by_group.entries((*path, "set"), given, is_in_a_run=True)
        for name, (value, where, at) in entries.items():
            with self.blaming(where, "set"):
                require_member(name, model.parameters, "parameter")
                expr = model.scope.by_group.scalar(model.momentary(as_expression(value)), at)
                settings[name] = model.scope.drifted(expr, but=name)
        written = entry.get("move", [])
        with self.blaming((*path, "move"), "move"):
            moves = tuple(map(self.read_move, written if isinstance(written, list) else [written]))
        timing = self.read_timing(path, entry)
        day, until, every = timing["day"], timing.get("until"), timing.get("every")
        area = self.structures.area(path, entry)
        if area and (model.structure != "map" or not moves):
            raise self.document.error((*path, "near"), "near is for a move on a [map].")
        has_who = "who" in entry
        if has_who and (entry["who"] != "best-connected" or model.structure != "network"):
            problem = 'who can only be "best-connected", for a move on a [network].'
            raise self.document.error((*path, "who"), problem)
        if model.structure and any(move.source is None for move in moves):
            problem = f"nobody can arrive on a {model.structure}. Move people from a compartment."
            raise self.document.error((*path, "move"), problem)
        return Intervention(day, until, every, MappingProxyType(settings), moves, area, has_who)

    def read_timing(self, path: KeyPath, entry: Table) -> dict[str, Expr]:
        why = "it must be known before the run, from parameters and today."
        model, timing, dated = self.model, dict[str, Expr](), dict[str, bool]()
        for key in ("day", "until", "every"):
            if key not in entry:
                continue
            with self.blaming((*path, key), key):
                expr = as_expression(with_iso_dates(entry[key]))
                is_dated = dated[key] = self.is_dated(expr)
                if key == "every" and is_dated:
                    raise ExpressionError("is a number of days, not a date.")
                expr = timing[key] = model.scope.resolve(expr, model.before_the_run, why)
                if key == "day" and not (is_dated or expr.names or model.value_of(expr) >= 0):
                    raise ExpressionError("must be 0 or later.")
                if key == "every" and model.is_fixed(expr) and not model.value_of(expr) > 0:
                    raise ExpressionError("must be above 0.")
                if key == "until":
                    if not entry.get("set") and "every" not in entry:
                        raise ExpressionError('has nothing to end: a move needs "every" to repeat.')
                    length = expr - timing["day"]
                    is_comparable = model.calendar.start or is_dated == dated["day"]
                    if is_comparable and not length.names and not model.value_of(length) > 0:
                        raise ExpressionError("must be later than day.")
                if is_dated:
                    timing[key] = expr + JUST_INTO_THE_DAY
        return timing

    def is_dated(self, expr: Expr) -> bool:
        """Whether it has a date, of its own or from a parameter or a derived value."""
        tables = self.model.tables
        written = tables["parameters"] | tables["derived"] | tables["shorthand"]
        waiting, seen = {*expr.names}, set()
        while waiting:
            seen.add(name := waiting.pop())
            if name in written and not isinstance(written[name], dict):
                plain, respelt = map(as_expression, (written[name], with_iso_dates(written[name])))
                if plain != respelt:
                    raise ExpressionError(f"uses {name}, whose date must be written as 2020-03-10.")
                waiting |= plain.names - seen
        return any(name.startswith(DATE) for name in seen)

    def read_move(self, value: Any) -> Move:
        model = self.model
        transfer = sources, targets, written = as_transfer(value, model.compartments)
        if any(sum(count for _, count in side) > 1 for side in (sources, targets)):
            raise ExpressionError('takes people from one compartment to one, as in "Z -> R : 10".')
        if model.groups:
            move = model.transfers.move(transfer, model.momentary(written))
            if model.structure and move.route:
                raise ExpressionError(f"cannot change a person's group on a {model.structure}.")
            return move
        source, target = (
            model.groups.split(side[0][0].name)[0] if side else None for side in (sources, targets)
        )
        amount = model.scope.drifted(model.scope.by_group.scalar(model.momentary(written)))
        return Move(source, target, amount, is_share(amount, source or "", model.compartments))
