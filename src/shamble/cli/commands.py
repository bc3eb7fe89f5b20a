"""Click commands, made from functions whose arguments are declared options."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

import click

from shamble.common.errors import ShambleError
from shamble.common.options import Declared, Form, OptionSet, as_words, declared
from shamble.common.words import quoted


class Options(NamedTuple):
    """Annotates an argument that takes these sets of options, as a dictionary of those given."""

    sets: Sequence[type[OptionSet]]


def as_command(function: Any) -> click.Command:
    """An argument that is a dataclass stands for all of its own options."""
    arguments = inspect.signature(function).parameters
    members = {name: _options_in(argument) for name, argument in arguments.items()}

    def run(**words: Any) -> None:
        values = {}
        for name, argument in arguments.items():
            given = {option.name: _value(option, words) for option in members[name]}
            if is_dataclass(argument.annotation):
                values[name] = cast(Any, argument.annotation)(**given)
            elif isinstance(get_args(argument.annotation)[1], Options):
                values[name] = {key: value for key, value in given.items() if value is not None}
            else:
                values[name] = given[name]
        function(**values)

    parameters = [p for option in chain(*members.values()) for p in _parameters(option)]
    return click.Command(function.__name__, callback=run, params=parameters, help=function.__doc__)


def _options_in(argument: inspect.Parameter) -> list[Declared]:
    if is_dataclass(argument.annotation):
        return [*declared(argument.annotation).values()]
    kind, marker = get_args(argument.annotation)
    if isinstance(marker, Options):
        return [option._replace(default=None) for option in declared(*marker.sets).values()]
    return [Declared(argument.name, kind, argument.default, marker)]


def _parameters(declared: Declared) -> Iterator[click.Parameter]:
    name, _, default, option = declared
    kind = (
        click.Path(path_type=Path, readable=False)
        if declared.item_type is Path
        else declared.item_type
    )
    is_required, flags = default is inspect.Parameter.empty, option.flags or (declared.flag,)
    if option.form is Form.POSITIONAL:
        count = -1 if declared.is_list else 1
        yield _Argument(
            [name],
            option.help,
            required=is_required,
            type=kind,
            nargs=count,
            metavar=option.metavar,
        )
    elif kind is bool:
        yield click.Option([*flags, name], is_flag=True, default=bool(default), help=option.help)
        if option.opposite:
            yield click.Option(
                [option.opposite[0], f"not_{name}"], is_flag=True, help=option.opposite[1]
            )
    else:
        repeats = option.form is Form.PAIRS or (declared.is_list and option.form is Form.WORD)
        usual = "" if default in (None, ()) else f" The default is {as_words(default)[0]}."
        yield click.Option(
            [*flags, name],
            type=str if option.form is Form.COMMAS else kind,
            multiple=repeats,
            metavar=option.metavar,
            help=option.help + usual + " May repeat." * repeats,
        )


class _Argument(click.Argument):
    def __init__(self, names: list[str], help: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.help = help

    def get_help_record(self, context: click.Context) -> tuple[str, str]:
        return self.metavar or "", self.help or ""


def _value(declared: Declared, words: Mapping[str, Any]) -> Any:
    word, option = words[declared.name], declared.option
    if option.opposite and words[f"not_{declared.name}"]:
        if word:
            raise ShambleError(f"Give {declared.flag} or {option.opposite[0]}, not both.")
        return False
    if word is None or word == () or (word is False and declared.default is None):
        return declared.default
    if option.form is Form.PAIRS:
        return _pairs(declared.flag, word)
    if option.form is Form.COMMAS and declared.item_type is not str:
        return [number(declared.flag, item) for item in word.split(",")]
    return word


def _pairs(flag: str, items: Sequence[str]) -> dict[str, str | list[str]]:
    found: dict[str, list[str]] = {}
    for item in items:
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise ShambleError(f"{flag} takes NAME=VALUE, not {quoted(item)}.")
        found.setdefault(name.strip(), []).append(value.strip())
    return {name: values if values[1:] else values[0] for name, values in found.items()}


def number(flag: str, value: str) -> float:
    try:
        if abs(found := float(value)) < float("inf"):
            return found
    except ValueError:
        pass
    raise ShambleError(f"{flag} needs a number, not {quoted(value)}.")
