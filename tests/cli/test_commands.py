import html
import os
import re
import subprocess
import sys
from pathlib import Path

import imageio_ffmpeg
import pytest
from PIL import Image

import shamble
from tests.support import ROOT, expected

PATROL = "szr examples/patrol/zombies.csv"


def test_demo(run):
    found = run("shamble demo --json").json
    for part, data in (("zombies_only", "zombies.csv"), ("with_humans", "both.csv")):
        wanted = expected("patrol", data, "chance_by_day", "Z < 100", "55")
        assert found[part]["forecast"]["chances"]["Z < 100"][55] == pytest.approx(wanted, abs=0.025)
    assert found["zombies_only"]["safe_until"] < found["with_humans"]["safe_until"]
    assert found["answer"] in Path("shamble-demo.html").read_text(encoding="utf-8")


def test_a_catalogue_model_prints_as_a_file(run):
    assert "sirs" in run("shamble models").out
    assert shamble.load(run("shamble models sir").out) == shamble.load("sir")


def test_simulate_writes_csv(run):
    lines = run("shamble simulate sir --days 2 --runs 2 --set I0=10").out.splitlines()
    assert lines[:2] == ["run,day,S,I,R,cases,R0,Rt", "0,0,990,10,0,0,2,1.98"]
    assert len(lines) == 7


def test_from_made_up_counts_to_a_forecast(run):
    run("shamble simulate sir --days 21 --every 7 --set I0=20 --observe --seed 1 --out seen.csv")
    assert run("shamble data seen.csv --json").json["day"] == [7, 14, 21]
    fit = run("shamble fit sir seen.csv --set I0=20 --particles 1000 --out fit.nc --json").json
    assert fit.keys() >= {
        "method",
        "log_evidence",
        "log_evidence_se",
        "simulations",
        "resumed",
        "warnings",
    }
    assert fit["parameters"]["R0"].keys() >= {"mean", "sd", "q025", "median", "q975", "ess"}
    endings = " ".join(
        f"--out ahead.{ending}" for ending in ("csv", "nc", "png", "svg", "pdf", "json")
    )
    ahead = run(f"shamble forecast fit.nc --days 9 --chance 'I / N < 0.1' --json {endings}").json
    assert ahead["day"] == [*range(31)]
    assert len(ahead["states"]["I"]["q975"]) == len(ahead["chances"]["I / N < 0.1"]) == 31
    assert ahead["found"] is ahead["baseline"] is None
    assert len([*Path().glob("ahead.*")]) == 6


def test_the_reports_command_reproduces_it(run):
    first = run(
        f"shamble fit {PATROL} --set zeta=0.04 --to 4 --particles 800 "
        "--days 3 --chance 'Z<90' --report a.html"
    )
    command = html.unescape(
        re.search("<pre>(shamble .*)</pre>", Path("a.html").read_text("utf-8"))[1]
    )
    assert run(command).out == first.out


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("simulate zsr", '"szr"'),
        ("simulate missing.toml", "no file"),
        ("simulate sir --set beta", "NAME=VALUE"),
        ("simulate sir --set beta=fast", "plain number"),
        ("simulate sir --days nan", "days"),
        ("simulate sir --engine rk4", "euler"),
        ("simulate sir --out x.doc", ".csv"),
        ("simulate sir --out nowhere/x.csv", "no folder"),
        ("simulate sir --runs 10000000 --days 10000", "limit"),
        (f"fit {PATROL} --out examples/patrol/zombies.csv", "also an input"),
        (f"fit {PATROL} --chance 'Q > 1'", "not defined"),
        (f"fit {PATROL} --truth bta=1", '"beta"'),
        (f"fit {PATROL} --particles 0", "particles"),
        ("forecast examples/patrol/zombies.csv", "not a fit"),
        ("data examples", "Cannot read"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, line, phrase):
    result = run(f"shamble {line}", status=2)
    assert phrase in result.err
    assert result.out == ""


@pytest.mark.parametrize(
    "page", ["README.md", "examples/README.md", *(f"docs/{p.name}" for p in ROOT.glob("docs/*.md"))]
)
def test_the_manuals_commands_run(run, page):
    text = (ROOT / page).read_text(encoding="utf-8")
    for block in re.findall("```sh\n(.*?)```", text, re.DOTALL):
        for line in re.findall("^shamble .*", block.replace("\\\n", ""), re.MULTILINE):
            result = run(line)
            assert result.out or "Wrote" in result.err
    for block in re.findall("```python\n(.*?)```", text, re.DOTALL):
        exec(block, {})


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stderr


def test_help_imports_nothing_heavy():
    imported = python("-X", "importtime", "-m", "shamble", "fit", "--help")
    assert not re.search(r"\| +(numba|numpy|pandas|matplotlib)$", imported, re.MULTILINE)


def test_solvers_compile_once_whatever_the_model(tmp_path):
    first, second = (
        python("-m", "shamble", "simulate", name, NUMBA_CACHE_DIR=str(tmp_path))
        for name in ("sir", "munz-strikes")
    )
    assert "Compiling" in first
    assert second == ""
    for path in tmp_path.rglob("*.nbc"):
        content = bytearray(path.read_bytes())
        content[len(content) // 4] ^= 1
        path.write_bytes(content)
    assert "Compiling" in python("-m", "shamble", "simulate", "sir", NUMBA_CACHE_DIR=str(tmp_path))


def test_pictures_of_a_network(run):
    for kind in ("network", "degrees", "equations"):
        run(
            f"shamble simulate social --set S=900 --days 2 --runs 3 --figure {kind} --out "
            f"{kind}.png"
        )
        assert Image.open(f"{kind}.png").convert("L").getextrema()[0] < 100


def test_films_of_a_map(run):
    towns = ROOT / "tests/cases/towns/model.toml"
    run(
        f"shamble simulate {towns} --days 6 --out a.gif --out a.mp4 --out a.png --out a.xml "
        "--frames days"
    )
    assert Image.open("a.gif").n_frames == len([*Path("days").glob("*.png")]) == 7
    assert imageio_ffmpeg.count_frames_and_secs("a.mp4")[0] == 7
    assert shamble.load("a.xml").parameters == shamble.load(towns).parameters


@pytest.mark.parametrize(
    "line",
    [
        "simulate sir",
        f"fit szr {ROOT}/examples/patrol/zombies.csv --particles 80",
        "demo --out {}/demo.html",
    ],
)
def test_a_command_loads_only_what_it_uses(line, tmp_path):
    command = ["-m", "shamble", *line.format(tmp_path).split()]
    python(*command)  # so that nothing is left to compile
    imported = python("-X", "importtime", *command)
    assert not re.search(
        r"\| +(pandas|xarray|matplotlib|scipy.linalg|scipy.stats)$", imported, re.MULTILINE
    )


def test_likelihood(run):
    line = f"shamble likelihood {PATROL} --engine stepped --particles 200 --seed 1"
    found = run(f"{line} --json").json
    assert sum(found["rows"]["log_likelihood"]) == pytest.approx(found["log_likelihood"])
    assert f"{found['log_likelihood']:.2f} ± {found['se']:.2f}" in run(f"{line} --out rows.csv").out
    assert Path("rows.csv").read_text().startswith("day,log_likelihood,ess")
