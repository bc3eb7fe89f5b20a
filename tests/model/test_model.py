import contextlib
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import shamble
from shamble.model import catalogue
from tests.support import model, path_of, refused

SZR = catalogue.text("szr")


@pytest.mark.parametrize("name", catalogue.names())
def test_catalogue_models_run_and_print_back(name):
    loaded = shamble.load(name)
    assert loaded.about
    assert shamble.simulate(loaded, 20).notnull().all()
    assert shamble.load(loaded.to_toml()) == loaded == pickle.loads(pickle.dumps(loaded))


def test_the_cure_settles_where_munz_says():
    cured = shamble.load("munz-cure").with_parameters(delta=0)
    assert path_of(cured, "S", 20_000, every=1000)[-1] == pytest.approx(0.5 / 0.0095, rel=0.01)


def test_the_fourth_strike_removes_every_zombie():
    zombies = path_of(shamble.load("munz-strikes"), "Z", 10, every=2.5)
    assert zombies[3] > 0
    assert zombies[4] == 0


def test_an_error_underlines_the_name(write):
    text = SZR.replace(": beta", ": bta")
    line = text[: text.index("bta")].count("\n") + 1
    with pytest.raises(shamble.ShambleError) as caught:
        shamble.load(write(text, "model.toml"))
    assert str(caught.value).endswith(
        f'model.toml, line {line}: flow "bite" uses "bta", which is not defined. '
        'Did you mean "beta"?\n'
        '    bite = "S -> Z : bta * S * Z"\n'
        "                     ^^^"
    )


@pytest.mark.parametrize(
    ("overlay", "phrases"),
    [
        ("[prior]\nbeta = 1", ["line 1", '"prior"', '"priors"']),
        ('[flows]\nx = "S -> Q : 1"', ["line 2", '"Q"', "not a compartment"]),
        ('[flows]\nx = "S -> Z : new(bite)"', ["cannot use", "new(bite)"]),
        ('[derived]\na = "b"\nb = "a"', ["circle"]),
        ('[priors]\nbeta = "uniform(1, 0)"', ["low to be less than high"]),
        ('[priors]\nbeta = "normal(1)"', ["normal(mean, sd)"]),
        ('[priors]\nbeta = "uniform(0, Z)"', ["only numbers and parameters"]),
        ('[priors]\nbta = "uniform(0, 1)"', ['"beta"']),
        ('[observe]\nx = "poison(Z)"', ['"poisson"']),
        ('[observe]\nx = "poisson(new(bit))"', ["not a flow", '"bite"']),
        ("[parameters]\nS = 1", ["both"]),
        ('[parameters]\nk = "2 * beta"', ["[derived]"]),
        ("[parameters]\nk = 1,5", ["line 2", "decimal point"]),
        ("[compartments]\nR = -1", ["0 or more"]),
        ('[compartments]\nR = "N / 2"', ["cannot start from N"]),
        ("[stages]\nS = 2", ["per person"]),
        ("[stages]\nR = 5000", ["at most"]),
        ('[stages]\nR = "fixed"', ["only on a map"]),
        ("[flows]\nbit = false", ['no "bit"', '"bite"']),
        ('\n[[interventions]]\nday = "Z"\nset = {beta = 0}', ["line 3", "before the run"]),
        ("[[interventions]]\nday = 5\nuntil = 2\nset = {beta = 0}", ["later than day"]),
        ("[[interventions]]\nday = 5\nevery = 0\nset = {beta = 0}", ["above 0"]),
        ("[[interventions]]\nday = 5\nset = {S = 0}", ["not a parameter"]),
        ("format = 2\n", ["format 1"]),
        (
            "[derived]\nd0 = 'S'\n" + "".join(f"d{i + 1} = 'd{i}*d{i}'\n" for i in range(60)),
            ["limit"],
        ),
    ],
)
def test_mistakes_are_named(overlay, phrases):
    with refused(*phrases):
        shamble.load("szr").with_overlay(overlay)


@given(st.integers(0, len(SZR)), st.integers(0, 12), st.text('[]="{}.,:->\n0a', max_size=4))
def test_a_damaged_file_loads_or_is_refused(start, length, junk):
    with contextlib.suppress(shamble.ShambleError):
        assert shamble.load(SZR[:start] + junk + SZR[start + length :]).compartments


def test_a_files_own_names_win():
    text = "[compartments]\nS = 1\nSa = 0\n[parameters]\nβ = 2\nlambda = 3\nN = 5\nt = 7\nexp = 1\n"
    odd = shamble.load(text + '[flows]\nf = "-> Sa : β * lambda * N * t * exp * S"')
    assert path_of(odd, "Sa", 1)[-1] == pytest.approx(210)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(write, encoding):
    text = SZR.replace("Humans", "Hümans")
    saved = write(text.replace("\n", "\r\n"), "model.toml", encoding)
    assert shamble.load(saved) == shamble.load(text)


def test_overlays_merge_delete_and_append():
    first = {"flows": {"rise": False}, "interventions": [{"day": 1, "move": "-> R : 5"}]}
    second = {"parameters": {"alpha": 0}, "interventions": [{"day": 2, "move": "-> R : 7"}]}
    stacked = shamble.load("szr").with_overlay(first, second)
    assert list(path_of(stacked, "R", 3)) == [0, 5, 12, 12]
    assert "alpha" in stacked.priors


def test_setting_a_parameter_drops_its_prior():
    base = shamble.load("szr")
    fixed = base.with_parameters(beta=1e-3)
    assert (fixed.parameters["beta"], "beta" in fixed.priors, "beta" in base.priors) == (
        1e-3,
        False,
        True,
    )
    with refused('"beta"'):
        base.with_parameters(bta=1)


def test_starts_may_use_each_other():
    assert path_of(model({"S": "100 - I", "I": 3}), "S", 0)[0] == 97


def test_roles_are_inferred_or_given():
    assert shamble.load("seir").parts.roles == (("infect",), ("I",), ("R",), ("S",))
    by_onset = shamble.load("seir").with_overlay({"roles": {"cases": ["onset"]}})
    run = shamble.simulate(by_onset, 30).isel(run=0)
    assert float(run["cases"].sum()) == pytest.approx(float((run["I"] + run["R"])[-1]) - 1)
