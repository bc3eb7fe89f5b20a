"""Kernels under a Numba that has changed, a cache that cannot be written, and no JIT."""

import io
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from shamble.compile.kernel_cache import KERNEL_SOURCES, PACKAGE
from tests.support import CASES

# This edits Numba's source as it is imported, as a new release would, and then runs shamble.
WITH_EDITS = """
import re, sys
from importlib.machinery import SourceFileLoader

usual_code, made = SourceFileLoader.get_code, set()

def edited_code(loader, name):
    if not (edits := [edit for edit in {edits!r} if re.fullmatch(edit[0], name)]):
        return usual_code(loader, name)
    source = loader.get_source(name)
    for _, old, new in edits:
        source, count = re.subn(old, new, source)
        if count:
            made.add(old)
    return compile(source, loader.path, "exec")

SourceFileLoader.get_code = edited_code
from shamble.cli import main
try:
    main()
finally:
    assert len(made) == len({edits!r}), f"Only these edits applied: {{made}}"
"""
CACHING, CODEGEN = "numba.core.caching", "numba.core.codegen"
# Each edit is (modules, old, new).
RELEASES = {
    "modules moved": [(r"shamble\.compile\..*", r"from numba\.core", "from numba.moved")],
    "attributes renamed": [
        (CODEGEN, r"\b_shared_module\b", "_module_to_link"),
        (CACHING, r"\b_cache_file\b", "_files"),
        (CACHING, r"\b_load_overload\b", "_load"),
    ],
    "signatures changed": [
        (CODEGEN, r"_optimize_final_module\(self\)", "_optimize_final_module(self, level)"),
        (CODEGEN, r"_optimize_final_module\(\)", "_optimize_final_module(3)"),
        (CACHING, r"_load_data\(self, ", "_load_data(self, mode, "),
        (CACHING, r"self\._load_data\(", "self._load_data('rb', "),
        (CACHING, r"\b_load_overload\(self, ", "_load_overload(self, mode, "),
        (CACHING, r"self\._load_overload\(", "self._load_overload('rb', "),
    ],
    "option renamed": [(r"numba\.core\.(cpu|options)", r"\b_nrt\b", "_runtime")],
}


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(command, env=variables, capture_output=True, text=True)


def assert_solves_sir(done):
    def slopes(day, state):
        infections = 0.5 * state[0] * state[1] / 1000
        return [-infections, infections - 0.25 * state[1]]

    assert done.returncode == 0, done.stderr
    run = np.genfromtxt(io.StringIO(done.stdout), delimiter=",", names=True)
    exact = solve_ivp(slopes, (0, 60), [999, 1], t_eval=np.arange(61), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose([run["S"], run["I"]], exact.y, rtol=1e-5)


@pytest.mark.parametrize("release", RELEASES)
def test_a_changed_numba_still_simulates_and_caches(release, tmp_path):
    script = WITH_EDITS.format(edits=RELEASES[release])
    written = []
    for _ in range(2):
        done = python("-c", script, "simulate", "sir", "--days", 60, NUMBA_CACHE_DIR=tmp_path)
        assert_solves_sir(done)
        written.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")})
    assert written[0]
    assert written[1] == written[0]


def test_an_unwritable_cache_serves_no_stale_kernel(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "outer.py").write_text(
        "from inner import step\nfrom shamble.compile.jit import kernel\n"
        "@kernel\ndef answer(): return step()\nprint(answer())"
    )
    for answer in (1, 22):
        (tmp_path / "inner.py").write_text(
            f"from shamble.compile.jit import inline\n@inline\ndef step(): return {answer}"
        )
        done = python(tmp_path / "outer.py", NUMBA_CACHE_DIR=tmp_path / "file" / "cache")
        assert done.stdout == f"{answer}\n", done.stderr


def test_the_cache_is_keyed_by_every_file_that_has_compiled_code():
    decorator = re.compile(r"^@(kernel|inline|view|subroutine|apart)$", re.MULTILINE)
    compiled = {path for path in PACKAGE.rglob("*.py") if decorator.search(path.read_text("utf-8"))}
    keyed = {path for pattern in KERNEL_SOURCES for path in PACKAGE.glob(pattern)}
    assert compiled
    assert compiled - keyed == set()


COUNTS = CASES / "patrol/zombies.csv"


@pytest.mark.parametrize(
    "words",
    [
        ("simulate", "sir"),
        ("simulate", "sir", "--engine", "exact", "--runs", 200),
        ("simulate", "social"),
        ("fit", "szr", COUNTS),
        ("fit", "szr", COUNTS, "--method", "hmc"),
        ("compare", COUNTS, "szr", "sizr"),
    ],
)
def test_commands_refuse_to_run_without_jit(words):
    done = python("-m", "shamble", *words, NUMBA_DISABLE_JIT=1)
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "Traceback" not in done.stderr


def test_only_functions_that_need_a_kernel_refuse_to_run_without_jit():
    script = "from shamble import load, simulate; print(load('sir').name); simulate('sir')"
    done = python("-c", script, NUMBA_DISABLE_JIT=1)
    assert done.stdout == "sir\n"
    assert "ShambleError: NUMBA_DISABLE_JIT is set" in done.stderr
