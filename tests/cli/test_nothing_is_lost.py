"""Results that cannot be written, budgets, and what a command must say."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import shamble
from shamble.inference import budget
from shamble.present.text import command
from tests.support import FAULTS, refused

STEADY = FAULTS / "steady.toml"
WEEKLY = {"day": [7, 14, 21, 28], "cases": [330, 340, 320, 330]}


def test_a_locked_file_keeps_the_result_under_another_name(run, monkeypatch):
    Path("out.csv").write_text("old")
    replace = Path.replace

    def locked(draft, target):
        if Path(target).name == "out.csv":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    said = run("shamble simulate sir --days 3 --out out.csv --out out.json", status=2).err
    assert "out-2.csv" in said
    assert (Path("out.csv").read_text(), Path("out-2.csv").read_text().count("\n")) == ("old", 5)
    assert Path("out.json").exists()


def test_an_input_is_never_written_over_under_another_name(run):
    Path("cases.csv").write_text("day,cases\n1,2\n")
    if not Path("Cases.csv").exists():  # this disk minds case, so a link stands in
        os.link("cases.csv", "Cases.csv")
    assert "also an input" in run("shamble data cases.csv --out Cases.csv", status=2).err
    Path("links.csv").write_text("a,b\nb,c\n")
    Path("town.toml").write_text('[network]\nedges = "links.csv"')
    assert (
        "also an input"
        in run("shamble simulate sir --with town.toml --out links.csv", status=2).err
    )


def test_the_readers_flags_and_several_files(run):
    Path("b.csv").write_text("date,dead\n2023-03-02,1\n2023-03-03,4\n")
    Path("a.csv").write_bytes((FAULTS / "national_row.csv").read_bytes())
    line = "shamble data a.csv b.csv --add-up --where region!=US --totals dead --json"
    assert run(line).json["columns"] == {"cases": [7, 11, 17], "dead": [None, 1, 3]}


def test_a_pipe_gets_utf8_whatever_the_locale(tmp_path):
    (tmp_path / "a.csv").write_text("day,Fälle 例\n1,2\n", encoding="utf-8")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "shamble", "data", tmp_path / "a.csv"],
        env=ascii_only,
        capture_output=True,
        check=True,
    )
    assert "Fälle 例" in done.stdout.decode()


def test_a_command_is_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(command.sys, "platform", "win32")
    assert command._joined(["fit", "C:\\a.csv", "Z<5"]) == 'fit C:\\a.csv "Z<5"'


def test_a_windows_path_in_double_quotes_is_explained(write):
    with refused("backslash"):
        shamble.load("sir").with_overlay(write('[network]\nedges = "data\\new.csv"', "town.toml"))


def test_a_backtest_scores_the_model_that_it_fitted():
    fixed = shamble.load(STEADY).with_parameters(r=1)
    scores = shamble.backtest(fixed, WEEKLY, 2, priors={"r": "uniform(0, 1000)"}, seed=1).scores
    assert scores["coverage_95"][0] == 1
    assert scores.equals(shamble.backtest(STEADY, WEEKLY, 2, seed=1).scores)


def test_a_condition_says_what_its_cases_are(run):
    Path("weekly.csv").write_text("day,cases\n7,20\n14,90\n21,300\n")
    done = run(
        'shamble fit sir weekly.csv --set population=10000 --days 7 --chance "cases < 1000" --seed '
        "1"
    )
    assert "cases are all new infections, reported or not, in the 7 days" in done.out
    assert "in the 7 days to day 28" in done.out


def test_an_unknown_keyword_is_refused():
    with refused('"partciles"', '"particles"'):
        shamble.fit(lambda p, random: [p["mu"]], [1], priors={"mu": "normal(0, 1)"}, partciles=7)
    with refused('"cumulativ"', '"cumulative"'):
        shamble.backtest(STEADY, WEEKLY, cumulativ=True)


@pytest.fixture
def ticks(monkeypatch):
    """A clock that moves a second each time it is read."""
    read = []
    monkeypatch.setattr(budget.time, "monotonic", lambda: read.append(0) or float(len(read)))
    return read


def test_fits_share_a_time_limit_and_leave_some_for_the_forecast(ticks):
    with budget.time_limit(1000, fits=3, forecasts=True):
        ends = []
        for _ in range(3):
            own = budget.Budget(seconds=1000)
            with pytest.raises(budget.StopEarly):
                for _ in range(2000):
                    own.watch_the_clock()
            ends.append(len(ticks))
    assert ends == pytest.approx([283, 567, 850], abs=10)


def test_a_forecast_with_no_time_left_follows_few_draws_and_says_so():
    fit = shamble.fit(STEADY, WEEKLY, seed=1)
    with budget.time_limit(1e-6):
        outlook = shamble.forecast(fit, 7, engine="exact", threads=1)
    assert "follow only 2 draws" in outlook.warnings[-1]


def test_a_backtests_priors_may_replace_the_models_own():
    priors = {"r": "uniform(0, 10)"}
    given = shamble.backtest(STEADY, WEEKLY, 2, priors=priors, seed=1)
    laid_over = shamble.load(STEADY).with_overlay({"priors": priors})
    assert given.scores.equals(shamble.backtest(laid_over, WEEKLY, 2, seed=1).scores)
    assert given.scores["coverage_95"][0] == 0


def test_a_condition_on_any_flow_says_its_span(caplog):
    shamble.forecast(shamble.fit(STEADY, WEEKLY, seed=1), 7, chance="new(f) < 100")
    assert "new(...) is all events, reported or not, in the 7 days" in caplog.text


def test_a_fit_that_cannot_replace_its_file_still_opens(tmp_path, monkeypatch):
    def locked(draft, target):
        raise PermissionError(13, "Access is denied")

    fit = shamble.fit(STEADY, WEEKLY, seed=1)
    monkeypatch.setattr(Path, "replace", locked)
    with refused("fit-2.nc"):
        fit.save(tmp_path / "fit.nc")
    assert shamble.load_fit(tmp_path / "fit-2.nc").posterior.equals(fit.posterior)
