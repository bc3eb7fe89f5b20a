"""Entries that are given by group, as in severity.age = [...] or "severity[old]" = ..."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from shamble.common.words import counted, quoted
from shamble.model.expressions.expression import ExpressionError
from shamble.model.groups.groups import NO_GROUPS, OWN, Groups, Selection
from shamble.model.sources.document import Document, KeyPath
from shamble.model.sources.entries import require_member

ONE_GROUPING = "can be given by one grouping. For two, multiply two parameters."


class Entry(NamedTuple):
    value: Any
    path: KeyPath
    """Where it was written."""
    at: Selection = NO_GROUPS


def by_group(groups: Groups, table: Mapping[str, Any]) -> tuple[int, list[Any]]:
    """For an entry such as { age = [...] }: its axis, and each group's value."""
    if len(table) != 1:
        raise ExpressionError(ONE_GROUPING)
    ((grouping, given),) = table.items()
    axis = groups.axis_of(grouping)
    names = groups.by_axis[axis].names
    if isinstance(given, dict):
        for name in given:
            require_member(name, names, "group")
        given = [given[name] for name in names if name in given]
    if isinstance(given, list) and len(given) != len(names):
        raise ExpressionError(
            f"has {counted(len(given), 'value')}, but {grouping} has "
            f"{counted(len(names), 'group')}."
        )
    return axis, given if isinstance(given, list) else [given] * len(names)


class ParameterGroups:
    """Which parameters are by group. Any entry that names one's group makes it so."""

    def __init__(self, document: Document, groups: Groups) -> None:
        self.document, self.groups = document, groups
        self.axes: dict[str, int] = {}
        for table in ("parameters", "priors", "drift"):
            for name, value in document.tables.get(table, {}).items():
                self._note_axis((table, name), name, None if table == "drift" else value)
        from_the_start = {*self.axes}
        interventions = document.tables.get("interventions")
        for number, entry in enumerate(interventions if isinstance(interventions, list) else ()):
            settings = entry.get("set") if isinstance(entry, dict) else None
            for name, value in settings.items() if isinstance(settings, dict) else ():
                self._note_axis(("interventions", number, "set", name), name, value)
        self.split_in_a_run = self.axes.keys() - from_the_start
        """These start each run with one value in all groups, which may be fitted."""

    def _note_axis(self, path: KeyPath, name: str, value: Any) -> None:
        with self.document.blaming(path, quoted(name)):
            base, selection = self.groups.split(name)
            axes = {*selection}
            if isinstance(value, dict) and self.groups:
                axes.add(by_group(self.groups, value)[0])
            if base in self.axes:
                axes.add(self.axes[base])
            if len(axes) > 1:
                raise ExpressionError(ONE_GROUPING)
            if axes:
                self.axes[base] = axes.pop()

    def elements(self, base: str) -> dict[str, Selection]:
        return {
            self.groups.joined(base, at): at for at in self.groups.selections([self.axes[base]])
        }

    def entries(
        self, path: KeyPath, table: Mapping[str, Any], is_in_a_run: bool = False
    ) -> dict[str, Entry]:
        """With one for each group. An entry for one group wins over an entry for all."""
        found: dict[str, Entry] = {}
        for name in sorted(table, key=lambda name: "[" in name):
            found |= self._expanded((*path, name), name, table[name], is_in_a_run)
        return found

    def _expanded(
        self, path: KeyPath, name: str, value: Any, is_in_a_run: bool
    ) -> Iterator[tuple[str, Entry]]:
        base, selection = self.groups.split(name)
        is_table = isinstance(value, dict) and path[0] != "drift"
        if base not in self.axes or (base in self.split_in_a_run and not (selection or is_table)):
            yield name, Entry(value, path)
            if base not in self.axes or not is_in_a_run:
                return
        if selection and OWN not in selection.values():
            yield self.groups.joined(base, selection), Entry(value, path, selection)
            return
        elements = self.elements(base)
        values = by_group(self.groups, value)[1] if is_table else [value] * len(elements)
        for (element, at), own in zip(elements.items(), values, strict=True):
            yield element, Entry(own, path, at)
