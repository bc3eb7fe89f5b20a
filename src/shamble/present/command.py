"""The command line that makes a result again."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from shamble.decide.forecast import Forecast
from shamble.inference.result import Fit

FLAGS = {"columns": "--column", "first": "--from", "last": "--to"}
STAND_INS = ("model.toml", "counts.csv")


def command(outlook: Forecast, truth: Mapping[str, float]) -> str:
    fit, ahead = outlook.fit, dict(outlook._recipe)
    first = [*_fit_words(fit), *_flags({"truth": truth})]
    if all(value is None for name, value in ahead.items() if name not in ("days", "chance")):
        return shlex.join([*first, *_flags(ahead), "--report", "report.html"])
    second = ["shamble", "forecast", "fit.nc", *_flags(ahead), "--report", "report.html"]
    return f"{shlex.join([*first, '--out', 'fit.nc'])}\n{shlex.join(second)}"


def needs_stand_ins(fit: Fit) -> list[str]:
    """What was made in Python and has no file, under the name that `command` gives it."""
    sources = (fit._recipe["model"], fit._recipe["data"])
    return [name for name, source in zip(STAND_INS, sources, strict=True) if source is None]


def _fit_words(fit: Fit) -> list[str]:
    recipe = fit._recipe
    model = recipe["model"] or {"files": [STAND_INS[0]], "set": {}}
    file, *overlays = model["files"]
    options = {"with": overlays, "set": model["set"], **recipe["options"], "seed": fit.seed}
    if not isinstance(options.get("time", ""), str):
        options["time"] = ",".join(options["time"])
    return ["shamble", "fit", file, recipe["data"] or STAND_INS[1], *_flags(options)]


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        flag = FLAGS.get(name, f"--{name.replace('_', '-')}")
        if name == "day_first" and value is False:
            yield "--month-first"
        elif value is True:
            yield flag
        elif isinstance(value, Mapping):
            for key, values in value.items():
                for each in _each(values):
                    yield from (flag, f"{key}={each}")
        elif value is not None and value is not False:
            for each in _each(value):
                yield from (flag, each)


def _each(value: Any) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    return [
        str(each).removesuffix(".0") if isinstance(each, float) else str(each) for each in values
    ]
