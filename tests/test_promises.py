"""What a program may rely on. Add to the list of signatures; never change or remove an entry."""

import inspect

import pytest

import shamble
from tests.support import ROOT

PROMISED = (ROOT / "tests/formats/api.txt").read_text().splitlines()


def signatures():
    """A line for each public member, and for each argument with its place and default."""
    for name in shamble.__all__:
        item = getattr(shamble, name)
        members = {name: item}
        if inspect.isclass(item):
            own = [*vars(item), *getattr(item, "__annotations__", ())]
            members = {
                f"{name}.{key}": vars(item).get(key) for key in own if not key.startswith("_")
            }
        for full, member in members.items():
            yield full
            for place, each in enumerate(
                inspect.signature(member).parameters.values() if inspect.isfunction(member) else ()
            ):
                default = (
                    ""
                    if each.default is each.empty or callable(each.default)
                    else f"={each.default!r}"
                )
                place = place if each.kind is each.POSITIONAL_OR_KEYWORD else "*"
                yield f"{full}({place}: {each.name}{default})"


def test_the_api_is_what_was_promised():
    assert sorted(set(signatures())) == PROMISED


@pytest.mark.parametrize("name", shamble.__all__)
def test_every_name_is_documented(name):
    assert getattr(shamble, name).__doc__
    assert f"`{name}" in (ROOT / "docs/python.md").read_text("utf-8")
