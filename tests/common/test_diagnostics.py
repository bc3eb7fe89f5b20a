import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import shamble
from shamble.common.diagnostics import Advice, Diagnostic, Location, by_place
from shamble.web.messages import as_message


def test_an_error_knows_its_cell_and_its_options(write):
    path = write("date,cases\n01/02/2020,3\n01/03/2020,4")
    with pytest.raises(shamble.ShambleError) as caught:
        shamble.read_counts(path)
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == str(caught.value) == str(error.diagnostic)
    assert error.diagnostic.location == Location(str(path), 2, "date")
    assert error.diagnostic.options == ["--day-first", "--month-first"]


@given(st.text() | st.sampled_from(["{}", "{0}", "--to", "use --to 3"]))
def test_a_users_text_is_never_taken_for_an_option(text):
    advice = Advice("For {}, use {}.", f'"{text}"', f"--where {text}")
    diagnostic = Diagnostic("test", f"A cell has {text}.", advice)
    assert str(diagnostic) == f'A cell has {text}. For "{text}", use --where {text}.'
    assert diagnostic.options == ["--where"]
    pieces = [piece for s in as_message(diagnostic)["sentences"] for piece in s["pieces"]]
    assert [p for p in pieces if isinstance(p, dict)] == [{"flag": "--where", "value": text}]


def test_what_holds_in_every_place_is_said_once():
    common, own = Diagnostic("one", "Common."), Diagnostic("two", "Own.")
    found = by_place({"a": [common, own], "b": [common], "c": [common, own]})
    assert [(d.code, str(d)) for d in found] == [("one", "Common."), ("two", '"a" and "c": Own.')]
