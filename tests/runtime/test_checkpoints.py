import errno
import json
import random
import shutil
import subprocess
import sys
import time

import pytest

import shamble
from shamble.runtime.checkpoint_log import CheckpointLog, JobLog, read_header
from tests.support import CASES, ROOT, refused

SCHOOL = CASES / "school/model.toml", CASES / "school/in_bed.csv"
DORMITORY = CASES / "dormitory/model.toml", CASES / "dormitory/sick.csv"
FITS = {
    "smc": (SCHOOL, {"particles": 1600}),
    "hmc": (SCHOOL, {"particles": 400}),
    "ti": (SCHOOL, {"particles": 100}),
    "pmmh": (DORMITORY, {"particles": 80}),
    "synthetic": (DORMITORY, {"particles": 40, "summaries": "total,peak"}),
    "abc-rejection": (DORMITORY, {"simulations": 20_000}),
    "abc-pmc": (SCHOOL, {"particles": 200, "tolerances": [9, 3]}),
    "abc-smc": (DORMITORY, {"particles": 200, "simulations": 6000}),
}


def fit(method, **options):
    files, own = FITS[method]
    return shamble.fit(*files, **{"method": method, "seed": 1, **own, **options})


def checkpoint_of(method, out, monkeypatch):
    """The whole checkpoint, as a fit leaves it if its result cannot be written."""
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(shamble.Fit, "save", lambda *_: 1 / 0)
        fit(method, out=out, threads=1)
    return out.with_name("fit.nc.checkpoint")


@pytest.mark.parametrize("method", FITS)
def test_a_fit_cut_at_any_byte_resumes_to_the_same_answer(method, tmp_path, monkeypatch, caplog):
    whole, out, cuts = fit(method), tmp_path / "fit.nc", random.Random(1)
    path = checkpoint_of(method, out, monkeypatch)
    content = path.read_bytes()
    for length in [*(cuts.randrange(1000, len(content)) for _ in range(3)), len(content)]:
        path.write_bytes(content[:length])
        again = fit(method, out=out, resume=True, threads=3, seed=None)
        assert again.resumed
        assert again.posterior.equals(whole.posterior)
        assert (again.log_evidence, again.simulations, again._diagnostics) == (
            whole.log_evidence,
            whole.simulations,
            whole._diagnostics,
        )
        assert not path.exists()
    assert "with 0 results" not in caplog.records[-1].message


def test_a_whole_checkpoint_needs_no_runs(tmp_path, monkeypatch):
    checkpoint_of("smc", tmp_path / "fit.nc", monkeypatch)
    monkeypatch.setattr(JobLog, "record", lambda *_: pytest.fail("a run was made again"))
    assert fit("smc", out=tmp_path / "fit.nc", resume=True).resumed


def test_a_killed_process_resumes(tmp_path):
    out, flags = (
        tmp_path / "fit.nc",
        ["--method", "abc-rejection", "--simulations", "400000", "--seed", "1"],
    )
    command = [
        sys.executable,
        "-m",
        "shamble",
        "fit",
        *DORMITORY,
        *flags,
        "--out",
        out,
        "--resume",
        "--json",
    ]
    out.write_text("an earlier result")
    path = out.with_name("fit.nc.checkpoint")
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 600_000):
            time.sleep(0.005)
        process.kill()
    assert out.read_text() == "an earlier result"
    found = json.loads(subprocess.check_output(command))
    assert found["resumed"]
    assert shamble.load_fit(out).posterior.equals(
        fit("abc-rejection", simulations=400_000).posterior
    )


def test_another_fits_checkpoint_is_refused(tmp_path, monkeypatch):
    out = tmp_path / "fit.nc"
    assert not fit("smc", out=out, resume=True).resumed
    content = checkpoint_of("smc", out, monkeypatch).read_bytes()
    changes = {
        "seed": {"seed": 2},
        "particles": {"particles": 800},
        "data": {"last": "1978-01-30"},
        "model": {"priors": {"beta": "uniform(0, 9)"}},
    }
    for what, change in changes.items():
        with refused(f"differs in its {what}"):
            fit("smc", out=out, resume=True, **change)
    assert out.with_name("fit.nc.checkpoint").read_bytes() == content


def test_a_full_disk_costs_only_the_checkpoint(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(CheckpointLog, "_append", full)
    whole = fit("smc", out=tmp_path / "fit.nc")
    assert "No space left" in caplog.text
    monkeypatch.setattr("os.fsync", full)
    with refused("No space left"):
        fit("smc", out=tmp_path / "fit.nc", seed=2)
    assert shamble.load_fit(tmp_path / "fit.nc").posterior.equals(whole.posterior)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_the_first_format_resumes(tmp_path, caplog):
    shutil.copy(ROOT / "tests/formats/checkpoint-1", tmp_path / "fit.nc.checkpoint")
    assert read_header(tmp_path / "fit.nc.checkpoint")["seed"] == 1
    again = fit("smc", out=tmp_path / "fit.nc", resume=True)
    assert again.resumed
    assert "results could not be reused" in caplog.text
    assert again.summary().loc["beta", "mean"] == pytest.approx(1.735, abs=0.01)


def test_a_fit_begun_on_the_counts_goes_on_with_them(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("shamble.inference.checkpoint.REVISION", 1)
        patch.setitem(FITS["abc-smc"][1], "summaries", "counts")
        whole = fit("abc-smc")
        checkpoint_of("abc-smc", tmp_path / "fit.nc", monkeypatch)
    assert fit("abc-smc", out=tmp_path / "fit.nc", resume=True).posterior.equals(whole.posterior)
    assert "Resumed, with" in caplog.text


def test_an_earlier_filter_is_not_reused(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("shamble.inference.checkpoint.REVISION", 2)
        checkpoint_of("pmmh", tmp_path / "fit.nc", monkeypatch)
    assert fit("pmmh", out=tmp_path / "fit.nc", resume=True).resumed
    assert "results could not be reused" in caplog.text
