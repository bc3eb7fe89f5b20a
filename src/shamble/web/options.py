"""Declared options as the fields of a request, and as controls on the page."""

from typing import Annotated, Any

from pydantic import Field, create_model

from shamble.common.options import Declared, Form, OptionSet, declared
from shamble.web.texts import Body, Short

Texts = Short | Annotated[list[Short], Field(max_length=100)]


def request_body(name: str, *sets: type[OptionSet]) -> Any:
    fields: dict[str, Any] = {
        option.name: (_field_type(option) | None, None) for option in declared(*sets).values()
    }
    return create_model(name, __base__=Body, **fields)


def _field_type(declared: Declared) -> Any:
    if declared.option.form is Form.PAIRS:
        return Annotated[dict[Short, Texts], Field(max_length=100)]
    if declared.item_type not in (bool, int, float):
        return Texts if declared.name in ("time", "totals") else Short
    most = declared.option.most_on_the_page
    item = declared.item_type if most is None else Annotated[declared.item_type, Field(le=most)]
    return Annotated[list[item], Field(max_length=100)] if declared.is_list else item  # type: ignore[valid-type]


def controls(*sets: type[OptionSet]) -> list[dict[str, Any]]:
    return [_control(setting) for setting in declared(*sets).values() if setting.option.label]


def _control(setting: Declared) -> dict[str, Any]:
    option = setting.option
    kinds = {
        "menu": option.choices,
        "check": setting.item_type is bool,
        "pair": option.form is Form.PAIRS,
    }
    return {
        "name": setting.name,
        "flags": [setting.flag, option.opposite[0]] if option.opposite else [setting.flag],
        "label": option.label,
        "help": option.help,
        "kind": next((kind for kind, applies in kinds.items() if applies), "text"),
        "choices": option.choices,
    }
