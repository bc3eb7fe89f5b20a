import json
import shlex
import sys
from types import SimpleNamespace

import pytest

from shamble.cli import main
from tests.support import ROOT


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line in an empty folder that has the examples."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return SimpleNamespace(
            out=out, err=err, json=json.loads(out) if "--json" in line and not status else None
        )

    return run
