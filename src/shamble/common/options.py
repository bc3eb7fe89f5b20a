"""Options, each declared once for Python, the command line, the page and stored results.

An option is an argument or a dataclass field whose type is `Annotated[type, Option(...)]`.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, wraps
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Self, TypeVar, Union, cast, get_args, get_origin

from shamble.common.errors import ShambleError, whole_number
from shamble.common.words import quoted, suggestion

Check = Callable[[str, Any], Any]
"""Given an option's name and a value, it returns the value to use, or raises ShambleError."""
Api = TypeVar("Api", bound=Callable[..., Any])


class Form(Enum):
    """How a value is written on a command line."""

    WORD = auto()
    """After the flag. A list has the flag before each item."""
    COMMAS = auto()
    """A list, as one word with commas."""
    PAIRS = auto()
    """A mapping, with the flag before each NAME=VALUE. A name that repeats has a list."""
    POSITIONAL = auto()


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str = ""
    flags: tuple[str, ...] = ()
    """If not the option's own name."""
    form: Form = Form.WORD
    check: Check | None = None
    opposite: tuple[str, str] | None = None
    """The flag that sets False, and its help."""
    decides_result: bool = True
    """If not, it may differ when a checkpoint is resumed."""
    label: str = ""
    """Its control on the page, if it has one."""
    choices: tuple[tuple[str, str], ...] = ()
    """The control's values, each with its label."""
    most_on_the_page: float | None = None
    """A limit for requests to the server, which others share."""


class Declared(NamedTuple):
    name: str
    type: Any
    default: Any
    option: Option

    @property
    def flag(self) -> str:
        return self.option.flags[0] if self.option.flags else f"--{self.name.replace('_', '-')}"

    @property
    def _alternatives(self) -> list[Any]:
        is_union = get_origin(self.type) in (Union, UnionType)
        return (
            [kind for kind in get_args(self.type) if kind is not NoneType]
            if is_union
            else [self.type]
        )

    @property
    def is_list(self) -> bool:
        return get_origin(self._alternatives[0]) is Sequence

    @property
    def item_type(self) -> Any:
        """What one word of it is: bool, int, float, Path, or else str."""
        first, *others = self._alternatives
        first = get_args(first)[0] if self.is_list else first
        return first if first in (bool, int, float, Path) and not others else str

    def words(self, value: Any) -> Iterator[str]:
        """The command line that gives this value."""
        if value is False and self.option.opposite:
            yield self.option.opposite[0]
        elif value is True:
            yield self.flag
        elif value is not None and value is not False:
            items = as_words(value)
            for item in [",".join(items)] if self.option.form is Form.COMMAS else items:
                yield from (self.flag, item)


def as_words(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name}={word}" for name, item in value.items() for word in as_words(item)]
    if isinstance(value, list | tuple):
        return [word for item in value for word in as_words(item)]
    return [str(value).removesuffix(".0") if isinstance(value, float) else str(value)]


def declared(*holders: Any) -> dict[str, Declared]:
    """The options among the arguments of these functions or dataclasses."""
    return {option.name: option for holder in holders for option in _declared_by(holder)}


@cache
def _declared_by(holder: Any) -> list[Declared]:
    arguments = inspect.signature(holder).parameters.values()
    annotated = (
        (argument, get_args(argument.annotation))
        for argument in arguments
        if get_origin(argument.annotation) is Annotated
    )
    return [
        Declared(argument.name, kind, argument.default, option)
        for argument, (kind, option) in annotated
    ]


@dataclass
class OptionSet:
    """Options that go together, checked as they are made. None always means the default."""

    def __post_init__(self) -> None:
        for name, option in declared(type(self)).items():
            if (value := getattr(self, name)) is None:
                setattr(self, name, option.default)
            elif option.option.check:
                setattr(self, name, option.option.check(name, value))

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> Self:
        """Made from those of the keywords that are its own, which are removed."""
        return cls(**take(keywords, declared(cls)))

    def given(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        values = ((option, getattr(self, name)) for name, option in declared(type(self)).items())
        return {
            option.name: value
            for option, value in values
            if value is not None and (option.default is None or value != option.default)
        }


def take(keywords: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove these keywords, and return those that have a value."""
    return {name: value for name in names if (value := keywords.pop(name, None)) is not None}


def refuse_unknown(keywords: Iterable[str], known: Collection[str]) -> None:
    for name in keywords:
        if name not in known:
            raise ShambleError(f"There is no option {quoted(name)}. {suggestion(name, known)}")


def accepts(*sets: type[OptionSet], rest: type[OptionSet] | None = None) -> Callable[[Api], Api]:
    """For a public function with **options: list these in its signature, and refuse any other.

    The options of `rest` stand in the signature as one argument, named after their class.
    """

    def decorate(function: Api) -> Api:
        signature = inspect.signature(function)
        *own, others = signature.parameters.values()
        listed = [
            inspect.Parameter(name, others.KEYWORD_ONLY, default=None, annotation=option.type)
            for name, option in declared(*sets).items()
        ]
        known = [argument.name for argument in (*own, *listed)] + [
            *(declared(rest) if rest else ())
        ]

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            refuse_unknown(keywords, known)
            return function(*arguments, **keywords)

        last = [others.replace(name=rest.__name__.lower())] if rest else []
        checked.__signature__ = signature.replace(parameters=[*own, *listed, *last])  # type: ignore[attr-defined]
        return cast(Api, checked)

    return decorate


def whole(low: int, high: int) -> Check:
    return lambda name, value: whole_number(name, value, low, high)


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if (word := str(value).casefold()) not in choices:
            raise ShambleError(f"{name} cannot be {quoted(value)}. {suggestion(word, choices)}")
        return word

    return check
