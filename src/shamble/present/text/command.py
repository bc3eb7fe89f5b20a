"""The command line that makes a result again."""

import re
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

from shamble.common.options import Declared, Option, as_words, declared
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.decide.backtesting.result import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.result import Forecast
from shamble.engines.table import SolverOptions
from shamble.inference.methods import FIT_OPTIONS
from shamble.inference.results.fit import Fit

DECLARED = declared(*FIT_OPTIONS, SolverOptions, Reading, PlaceOptions)
OVERLAY = "overlay.toml"
REPORT = ("--report", "report.html")
STAND_INS = ("model.toml", "counts.csv")


def command(outlook: Forecast, truth: Mapping[str, float]) -> str:
    ahead = {**outlook._recipe, "truth": truth}
    fits = ahead.pop("fits")
    ahead["with"], ahead["versus"] = _overlay_files(outlook)
    ahead["quantiles"] = ",".join(as_words(ahead["quantiles"])) or None
    ending = [*_flags(ahead), *REPORT]
    later = ahead.keys() - {"days", "chance", "truth", "quantiles"}
    if len(fits) == 1 and all(ahead[name] in (None, [], {}) for name in later):
        return _joined([*_fit_words(fits[0]), *ending])
    files = [f"fit-{number}.nc" for number in range(1, len(fits) + 1)] if fits[1:] else ["fit.nc"]
    lines = [[*_fit_words(fit), "--out", file] for fit, file in zip(fits, files, strict=True)]
    return "\n".join(map(_joined, [*lines, ["shamble", "forecast", *files, *ending]]))


def compare_command(comparison: Comparison) -> str:
    lines = [_fit_words(fit) for fit in comparison.fits]
    # Each option once, though every model's own command repeats those that they share.
    options = dict.fromkeys(option for line in lines for option in _grouped(line[4:]))
    if len({fit.method for fit in comparison.fits}) > 1:
        options = {option: None for option in options if option[0] != "--method"}
    models = [line[2] for line in lines]
    words = [*_data_files(comparison.fits[0]), *models, *chain(*options)]
    return _joined(["shamble", "compare", *words, *REPORT])


def _grouped(words: list[str]) -> Iterator[tuple[str, ...]]:
    starts = [index for index, word in enumerate(words) if word.startswith("--")]
    return (tuple(words[a:b]) for a, b in pairwise([*starts, len(words)]))


def backtest_command(backtest: Backtest) -> str:
    fit, own = backtest._last_fit, backtest._recipe
    options = {**fit._recipe["options"], **own["options"]}
    dates, versus = options.pop("dates", None), options.pop("versus")
    if versus:  # each has its own method
        del options["method"]
    fit = replace(fit, _recipe={**fit._recipe, "data": own["data"], "options": options})
    rounds = ["--dates" if dates else "--rows", ",".join(as_words(dates or backtest._rounds))]
    words = [*_fit_words(fit)[2:], *rounds, *_flags({"versus": versus})]
    return _joined(["shamble", "backtest", *words, *REPORT])


def needs_stand_ins(outlook: Forecast) -> list[str]:
    """What was made in Python and has no file, under the name that `command` gives it."""
    sources = (outlook.fit._recipe["model"], outlook.fit._recipe["data"])
    missing = [name for name, source in zip(STAND_INS, sources, strict=True) if source is None]
    return [*missing, OVERLAY] if OVERLAY in chain(*_overlay_files(outlook)) else missing


def _overlay_files(outlook: Forecast) -> list[list[str]]:
    def file(source: object) -> str:
        return OVERLAY if isinstance(source, Mapping) or "\n" in str(source) else str(source)

    return [[*map(file, outlook._recipe[flag])] for flag in ("with", "versus")]


def _data_files(fit: Fit) -> list[str]:
    return as_words(fit._recipe["data"] or STAND_INS[1])


def _fit_words(fit: Fit) -> list[str]:
    recipe = fit._recipe
    model = recipe["model"] or {"files": [STAND_INS[0]], "set": {}}
    file, *overlays = model["files"]
    options = {name: model.get(name) for name in ("preset", "country", "population", "sample")}
    options |= {"with": overlays, "set": model["set"], **recipe["options"], "seed": fit.seed}
    return ["shamble", "fit", file, *_data_files(fit), *_flags(options)]


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    """Any other than the declared options is named after its flag."""
    for name, value in options.items():
        yield from DECLARED.get(name, Declared(name, Any, None, Option(""))).words(value)


def _joined(words: Sequence[str]) -> str:
    """Windows' command prompt knows only double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\=+-]+", word) else '"' + word.replace('"', '""') + '"'
        for word in words
    )
