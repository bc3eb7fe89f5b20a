import re

import pytest
from matplotlib import pyplot

import shamble
from shamble.common import files
from shamble.present.export.tables import to_csv
from tests.support import model, refused


def test_the_report_stands_alone_with_the_answer_first(patrol_fit, tmp_path):
    outlook = shamble.forecast(patrol_fit, 50, chance="Z < 100")
    shamble.report(outlook, tmp_path / "r.html", truth={"beta": 2e-4})
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index(f"{outlook.chances.iloc[-1, 0]:.0%}</strong>") < page.index("<h2>")
    assert page.index(f"Today is day {outlook.today:g},") < page.index("<h2>")
    assert re.findall("<h2>(.*)</h2>", page) == ["The fit over the data", "The forecast"]
    assert re.findall(r'<details class="part">\s*<summary>(.*)</summary>', page) == [
        "Posterior against prior",
        "Pairs of parameters",
        "Diagnostics",
        "Make this again",
    ]
    assert all(address.startswith("data:") for address in re.findall('(?:src|href)="([^"]*)', page))


def test_users_text_stays_text(tmp_path):
    name = "=<script>$x^$"
    odd = model(
        {"X": 5},
        about="<script>",
        parameters={"k": 1},
        priors={"k": "uniform(0, 9)"},
        observe={name: "normal(k, 1)"},
    )
    seen = shamble.simulate(odd, 3, observe=True, seed=1)
    (tmp_path / "seen.csv").write_text(to_csv(seen))
    assert to_csv(seen).startswith("day,'=")
    shamble.report(shamble.fit(odd, tmp_path / "seen.csv", particles=400), tmp_path / "r.html")
    assert "<script" not in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_plots(patrol_fit):
    outlook = shamble.forecast(patrol_fit, 5, chance="Z < 50")
    titles = [axes.get_title("left") for axes in shamble.plot(outlook).axes]
    assert titles == ["zombies", "Chance that Z < 50", "S", "Z", "R"]
    assert len(shamble.plot(patrol_fit, "pairs").axes) == 10
    assert len(
        shamble.plot(shamble.simulate("seir", runs=9, from_priors=True)).axes[0].lines
    ) == 4 * (1 + 9)
    assert shamble.plot(patrol_fit.counts).axes[0].lines[0].get_ydata()[0] == 123
    pyplot.close("all")
    with refused('"pairs"'):
        shamble.plot(patrol_fit, "pair")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    files.write_text(path := tmp_path / "r.html", "old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(shamble.ShambleError, match="No space"):
        files.write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
