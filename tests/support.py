import json
import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase

import shamble
from shamble.common.files import Input

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
FAULTS = CASES / "faults"
# Each example compiles a model, so shrinking a failure would take minutes.
NO_SHRINKING = [Phase.generate]


def expected(case, *keys):
    found = json.loads((CASES / case / "expected.json").read_text())
    for key in keys:
        found = found[key]
    return found


def assert_posterior(fit, posterior, sds=0.15):
    summary = fit.summary()
    for name, wanted in posterior.items():
        assert abs(summary.loc[name, "mean"] - wanted["mean"]) < sds * wanted["sd"], name
        assert summary.loc[name, "sd"] == pytest.approx(wanted["sd"], rel=0.15), name


@contextmanager
def refused(*phrases):
    """Expect an error that says these things, in this order."""
    with pytest.raises(shamble.ShambleError, match="(?s)" + ".*".join(map(re.escape, phrases))):
        yield


def model(compartments, flows=None, **tables):
    return shamble.load({"compartments": compartments, "flows": flows or {}, **tables})


def path_of(model, name, days, **options):
    return shamble.simulate(model, days, **options)[name].values[0]


def assert_mean(values, wanted, errors=4):
    """Within so many standard errors."""
    values = np.ravel(values)
    assert abs(values.mean() - wanted) <= errors * values.std() / np.sqrt(len(values)) + 1e-9


def assert_moments(values, mean, variance):
    assert_mean(values, mean)
    assert_mean(np.square(values - mean), variance)


def input_file(text, name="file.csv", encoding="utf-8"):
    return Input(name, text.encode(encoding))
