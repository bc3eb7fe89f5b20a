from datetime import date
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shamble
from shamble.present.plots.drawing.chart import Axis, Band, Chart, Dots, Line, Panel
from shamble.present.plots.drawing.svg import to_svg
from shamble.present.plots.drawing.ticks import round_numbers

SVG = "{http://www.w3.org/2000/svg}"


def drawn(*marks, title="", **axes):
    return ElementTree.fromstring(to_svg(Chart([[Panel(title, [*marks], **axes)]])))


def points_of(tree):
    (path,) = tree.find(f"{SVG}svg")
    return [np.array(piece.split(), float).reshape(-1, 2) for piece in path.get("d").split("M")[1:]]


def test_a_line_runs_between_the_corners_and_breaks_at_a_gap():
    line = Line(np.arange(5.0), np.array([0, 1, np.nan, 3, 4]), "red")
    tree = drawn(line, x=Axis("", 0, 4), y=Axis("", 0, 4))
    left, top, width, height = map(float, tree.find(f"{SVG}svg").get("viewBox").split())
    first, second = points_of(tree)
    assert first[0] == pytest.approx([left, top + height], abs=0.2)
    assert second[-1] == pytest.approx([left + width, top], abs=0.2)


def test_a_long_line_keeps_its_spike():
    values = np.zeros(200_000)
    values[123_457] = 1
    tree = drawn(Line(np.arange(200_000.0), values, "red"), y=Axis("", 0, 1))
    (points,) = points_of(tree)
    assert len(points) < 4000
    assert points[:, 1].min() == pytest.approx(float(tree.find(f"{SVG}svg").get("y")), abs=0.1)


@given(st.text(max_size=30), st.lists(st.floats(), min_size=1, max_size=6))
def test_any_text_and_numbers_make_a_sound_file(text, values):
    y = np.array(values)
    x = np.arange(len(y), dtype=float)
    tree = drawn(Line(x, y, "red", label=text), Band(x, y, y, "red"), Dots(y, y), title=text)
    assert (tree.find(f"{SVG}text").text or "") == "".join(filter(str.isprintable, text))
    assert not any("nan" in path.get("d") for path in tree.iter(f"{SVG}path"))


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9))
def test_ticks_are_few_and_inside(low, width):
    found = round_numbers(low, low + width, 6)
    assert 2 <= len(found) <= 7
    assert low - 1e-3 * width <= found[0] and found[-1] <= low + 1.001 * width


@pytest.mark.parametrize("most", [2, 2.5, 3])
def test_a_narrow_axis_still_has_dates(most):
    for low in range(0, 365, 5):
        labels = Axis(day_zero=date(2024, 1, 1)).ticks(low, low + 92, most).values()
        assert 2 <= len(labels) <= 4 and any(label.isalpha() for label in labels)


def test_an_infinite_range_runs_off_the_top(patrol_fit, tmp_path):
    outlook = shamble.forecast(patrol_fit, 20, chance="Z < 20", overlay="cure", find="efficacy=0:1")
    shamble.save(outlook, tmp_path / "trend.svg", "trend")
    assert "Rt" in (tmp_path / "trend.svg").read_text()
