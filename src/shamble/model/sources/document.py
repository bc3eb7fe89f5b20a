"""Model files as TOML: stacking overlays, and tracing each entry back to its line."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from shamble.common.diagnostics import Location
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import quoted, suggestion
from shamble.model.expressions.expression import ExpressionError

Table = dict[str, Any]
KeyPath = tuple[str | int, ...]

GRAPH_KEYS = ("degrees", "edges", "columns", "header_lines")
MAX_TABLE_DEPTH = 10
LONGEST_LINE_SHOWN = 160

_PART = r"""(?:"[^"]*"|'[^']*'|[\w-]+)"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
HEADER = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]")
ENTRY = re.compile(rf"\s*({_KEY})\s*=")
# Strings and comments match first, so that only a bare word before "=" is captured.
BARE_KEY = re.compile(
    r'''"""(?s:.*?)"""|"(?:[^"\\\n]|\\.)*"|'{3}(?s:.*?)'{3}|'[^'\n]*'|#.*|(\w+)([ \t]*=)?'''
)


@dataclass(frozen=True)
class Layer:
    """One file, or one set of changes made in code, which has no text."""

    name: str
    tables: Table
    text: str = ""
    inputs: Sequence[Input] = ()
    preset: str = ""

    def __post_init__(self) -> None:
        level: list[Any] = [self.tables]
        for _ in range(MAX_TABLE_DEPTH):
            nested = (item for item in level if isinstance(item, dict | list))
            level = [
                v for item in nested for v in (item.values() if isinstance(item, dict) else item)
            ]
        if level:
            raise ShambleError(f"{self.name} nests tables more than {MAX_TABLE_DEPTH} deep.")


def parse_layer(name: str, text: str) -> Layer:
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        return Layer(name, tomllib.loads(BARE_KEY.sub(_quote_foreign_key, text)), text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(name, text, str(error)) from None
    except RecursionError:
        raise ShambleError(f"{name} nests tables more than {MAX_TABLE_DEPTH} deep.") from None
    except ShambleError:
        raise
    except ValueError:
        raise ShambleError(f"{name} holds a number that is too long to read.") from None


def _quote_foreign_key(match: re.Match[str]) -> str:
    """TOML wants quotes round a key such as β, but a model file should not."""
    word, equals = match.groups()
    return f'"{word}"{equals}' if equals and not word.isascii() else match[0]


def _syntax_error(name: str, text: str, complaint: str) -> ShambleError:
    place = re.search(r" \(at line (\d+), column (\d+)\)", complaint)
    lines = text.rstrip().split("\n")
    number, column = map(int, place.groups()) if place else (len(lines), 0)
    line = lines[min(number, len(lines)) - 1]
    problem = complaint.split(" (at ")[0]
    if "overwrite" in problem or "twice" in problem:
        advice = "Each name may be given only once."
    elif set(line) & set("“”‘’"):
        advice = 'Use straight quotes ("), not curly ones.'
    elif re.search(r"=\s*\d+,\d", line):
        advice = "Write numbers with a decimal point and no separators."
    elif "=" in line:
        advice = 'Anything but a plain number goes in quotes, as in S = "S0 - 1".'
    else:
        advice = "Each line is a [table] or a name = value."
    marked = excerpt(line, column - 1, column)
    return _error_at(name, number, f"this is not valid TOML ({problem}). {advice}{marked}")


def _error_at(file: str, line: int, problem: str) -> ShambleError:
    return ShambleError(f"{file}, line {line}: {problem}", location=Location(file, line))


def excerpt(line: str, start: int, end: int) -> str:
    """A line to show beneath a message, underlined from start to end."""
    line = "".join(c if c.isprintable() else " " for c in line)
    skipped = max(len(line) - len(line.lstrip()), min(start - 80, len(line) - LONGEST_LINE_SHOWN))
    shown = f"\n    {line[skipped : skipped + LONGEST_LINE_SHOWN].rstrip()}"
    if end <= start or start < skipped:
        return shown
    return f"{shown}\n    {' ' * (start - skipped)}{'^' * min(end - start, 60)}"


def _merge(base: Table, overlay: Table, table: str = "", is_grouping: bool = False) -> Table:
    merged = dict(base)
    if table == "network" and (overlay.get("edges") or overlay.get("degrees")):  # a new graph
        merged = {key: value for key, value in base.items() if key not in GRAPH_KEYS}
    for key, value in overlay.items():
        below = merged.get(key)
        if value is False and not (key == "scale" and is_grouping):
            merged.pop(key, None)
        elif isinstance(value, dict):
            below = below if isinstance(below, dict) else {}
            merged[key] = _merge(below, value, key, table == "groups")
        elif key == "interventions" and isinstance(value, list) and isinstance(below, list):
            merged[key] = below + value
        else:
            merged[key] = value
    return merged


def _lines_of_keys(text: str) -> dict[KeyPath, int]:
    def parts(key: str) -> KeyPath:
        return tuple(part.strip("\"'") for part in re.findall(_PART, key))

    lines: dict[KeyPath, int] = {}
    repeats: dict[KeyPath, int] = {}
    table: KeyPath = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := HEADER.match(line):
            table = parts(header[2])
            if header[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
            if table[:1] in repeats:
                table = (table[0], repeats[table[:1]], *table[1:])
            lines.setdefault(table[:1], number)
            lines.setdefault(table, number)
        elif entry := ENTRY.match(line):
            lines.setdefault(table + parts(entry[1]), number)
    return lines


def look_up(tables: Any, path: KeyPath) -> Any:
    try:
        for key in path:
            tables = tables[key]
    except (KeyError, IndexError, TypeError):
        return None
    return tables


class Document:
    """A model file with its overlays laid on top."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers = tuple(layers)
        self.tables: Table = {}
        for layer in layers:
            self.tables = _merge(self.tables, layer.tables)

    def under(self, overlay: Layer) -> "Document":
        for table, entries in overlay.tables.items():
            present = self.tables.get(table, {})
            if isinstance(entries, dict) and isinstance(present, dict):
                for key, value in entries.items():
                    if value is False and key not in present:
                        problem = f"[{table}] has no {quoted(key)} to delete."
                        advice = suggestion(key, present)
                        raise Document([overlay]).error((table, key), f"{problem} {advice}")
        return Document([*self.layers, overlay])

    def error(self, path: KeyPath, problem: str, start: int = 0, end: int = 0) -> ShambleError:
        """An error at an entry; start and end mark characters of its value."""
        value = look_up(self.tables, path)
        layer, path = self._origin(path)
        lines = _lines_of_keys(layer.text)
        number = next((lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines), 0)
        if not number:
            return ShambleError(f"{layer.name}: {problem}")
        line = layer.text.split("\n")[number - 1]
        offset = line.find(value, line.find("=")) if isinstance(value, str) else -1
        marked = excerpt(line, offset + start, offset + end) if offset >= 0 else excerpt(line, 0, 0)
        return _error_at(layer.name, number, problem + marked)

    @contextmanager
    def blaming(self, path: KeyPath, subject: str) -> Iterator[None]:
        """Report any fault in an expression as a sentence about `subject`, at its line."""
        try:
            yield
        except ExpressionError as fault:
            raise self.error(path, f"{subject} {fault.problem}", fault.start, fault.end) from None

    def _origin(self, path: KeyPath) -> tuple[Layer, KeyPath]:
        """The layer that gave an entry its value, and the entry's path there."""
        if len(path) > 1 and path[0] == "interventions" and isinstance(path[1], int):
            from_end = len(self.tables["interventions"]) - path[1]
            for layer in reversed(self.layers):
                own = len(layer.tables.get("interventions") or ())
                if from_end <= own:
                    return layer, ("interventions", own - from_end, *path[2:])
                from_end -= own
        for layer in reversed(self.layers):
            if path and look_up(layer.tables, path) is not None:
                return layer, path
        return self.layers[0], path
