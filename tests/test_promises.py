"""What a program may rely on. Add to the list of signatures; never change or remove an entry."""

import inspect
import runpy
import shutil

import pytest

import shamble
from tests.support import FAULTS, ROOT

FORMATS = ROOT / "tests/formats"
PROMISED = (FORMATS / "api.txt").read_text().splitlines()


def signatures():
    """A line for each public member, and for each argument with its place and default."""
    for name in shamble.__all__:
        item = getattr(shamble, name)
        members = {name: item}
        if inspect.isclass(item):
            own = [*vars(item), *getattr(item, "__annotations__", ())]
            own += ["warnings"] if hasattr(item, "warnings") else []  # which may be inherited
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


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_a_program_for_an_earlier_release_runs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FORMATS / f"program-{release}.py"))
    assert not shamble.__version__.startswith(f"{release}.")


def test_a_checkpoint_of_an_earlier_flu_resumes(tmp_path, caplog):
    shutil.copy(FORMATS / "checkpoint-1-places", tmp_path / "fit.nc.checkpoint")
    counts = FAULTS / "odd_place.csv"
    again = shamble.fit("flu", counts, by="place", out=tmp_path / "fit.nc", resume=True)
    assert again.resumed
    assert "results could not be reused" in caplog.text
    assert again.summary().equals(shamble.fit("flu", counts, by="place", seed=1).summary())


def test_an_earlier_copy_of_flu_gives_the_same_fit():
    counts = ROOT / "examples/regions/admissions.csv"
    models = (FORMATS / "model-1-flu.toml", "flu")
    earlier, now = (shamble.fit(model, counts, by="region", seed=1) for model in models)
    assert earlier.summary().equals(now.summary())
