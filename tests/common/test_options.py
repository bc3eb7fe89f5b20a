"""An option that is declared once reaches Python, the command line, the page and the stored fit."""

import inspect

import pytest

import shamble
from shamble.cli import app
from shamble.common.options import declared
from shamble.data.counts.options import Reading
from shamble.engines.table import SolverOptions
from shamble.inference.methods import FIT_OPTIONS
from shamble.present.text.command import command
from shamble.web.studies import MethodBody
from shamble.web.uploads import ReadingBody
from tests.support import CASES, refused


@pytest.mark.parametrize(
    "option", declared(*FIT_OPTIONS, SolverOptions, Reading).values(), ids=lambda each: each.name
)
def test_an_option_is_everywhere(option):
    assert option.flag in {flag for each in app.commands["fit"].params for flag in each.opts}
    if option.name in declared(Reading):
        assert option.name in ReadingBody.model_fields
        return
    assert option.name in inspect.signature(shamble.fit).parameters
    assert option.name in MethodBody.model_fields or option.name in declared(SolverOptions)


def test_a_stored_fit_gives_back_its_command(tmp_path):
    options = {
        "method": "abc-pmc",
        "tolerances": [30, 20],
        "summaries": ["total", "peak"],
        "particles": 50,
    }
    shamble.fit(
        "szr",
        CASES / "patrol/zombies.csv",
        last=4,
        day_first=False,
        rtol=1e-5,
        out=tmp_path / "fit.nc",
        **options,
    )
    written = command(shamble.forecast(tmp_path / "fit.nc", 1), {})
    for words in (
        "--tolerances 30,20",
        "--summaries total,peak",
        "--to 4",
        "--month-first",
        "--rtol 1e-05",
    ):
        assert words in written


@pytest.mark.parametrize("call", [shamble.fit, shamble.backtest])
def test_a_misspelt_keyword_is_refused(call):
    with refused('"partciles"', 'Did you mean "particles"'):
        call("szr", CASES / "patrol/zombies.csv", partciles=70)
