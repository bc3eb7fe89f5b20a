"""Figures of what a fit has learnt about the parameters."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np

from shamble.common.arrays import Floats, Image
from shamble.inference.results.fit import Fit
from shamble.model.probability.priors import Prior
from shamble.present.plots.drawing import style
from shamble.present.plots.drawing.chart import (
    ROW_HEIGHT,
    WIDTH,
    Axis,
    Band,
    Chart,
    Dots,
    Guide,
    Line,
    Mark,
    Panel,
    Raster,
    in_rows,
)

MOST_POSTERIORS = 24
MOST_PAIRED = 6
MOST_CHAINS = 32
BINS = 40
BINS_SMOOTHED = 1.6  # the sd of the blur on a pair's histogram


def posterior_chart(fit: Fit, truth: Mapping[str, float]) -> Chart:
    """Each posterior as a histogram, under its prior."""
    names = [name for name, row in fit._summary.items() if row["sd"] > 1e-12 * abs(row["mean"])]
    names = (names or list(fit.model.priors))[:MOST_POSTERIORS]
    panels = [_histogram(fit, name, truth.get(name)) for name in names]
    return in_rows(panels, height=0.75 * ROW_HEIGHT)


def _histogram(fit: Fit, name: str, truth: float | None) -> Panel:
    draws, prior = _draws(fit, name), fit.model.parts.priors.get(name)
    prior = None if prior and prior.parents else prior  # it has no one curve
    low, high = _view(draws, prior, truth)
    counts, edges = np.histogram(draws, BINS, _span(draws))
    heights = (counts / (len(draws) * np.diff(edges))).repeat(2)
    steps = edges.repeat(2)[1:-1]
    marks: list[Mark] = [Band(steps, 0 * heights, heights, style.BLUE, 0.75, "posterior")]
    if prior:
        x = np.linspace(low, high, 300)
        marks.append(Line(x, np.exp(prior.log_density(x)), style.ORANGE, "--", label="prior"))
    marks.append(Guide(draws.mean(), True, style.INK, "-", 1.2, "posterior mean"))
    if truth is not None:
        marks.append(Guide(truth, True, style.RED, ":", 2.6, "true value"))
    return Panel(name, marks, Axis("", low, high), Axis("", 0, 1.3 * heights.max(), is_hidden=True))


def pairs_chart(fit: Fit, truth: Mapping[str, float]) -> Chart:
    """Each pair of parameters, keeping the most correlated if there are many."""
    names = list(fit.model.priors)
    draws = [_draws(fit, name) for name in names]
    with np.errstate(all="ignore"):
        correlations = np.atleast_2d(np.nan_to_num(np.corrcoef(draws)))
    strongest = np.abs(correlations - np.eye(len(names))).max(axis=1)
    kept = sorted(np.argsort(-strongest)[:MOST_PAIRED])

    def panel(along: int, up: int) -> Panel:
        x, y = draws[along], draws[up]
        marks: list[Mark] = [Raster(_shaded(np.histogram2d(y, x, BINS, [_span(y), _span(x)])[0]))]
        if names[along] in truth and names[up] in truth:
            true_x, true_y = np.array([[truth[names[along]]], [truth[names[up]]]])
            marks.append(Dots(true_x, true_y, style.RED, 10, "X"))
        is_bottom, is_left = up == kept[-1], along == kept[0]
        x_axis = Axis(names[along] if is_bottom else "", *_span(x), has_numbers=is_bottom)
        y_axis = Axis(names[up] if is_left else "", *_span(y), has_numbers=is_left)
        title = f"r = {correlations[along, up]:+.2f}"
        return Panel(title, marks, x_axis, y_axis, has_quiet_title=True)

    side = len(kept) - 1
    rows = [[panel(along, up) if along < up else None for along in kept[:-1]] for up in kept[1:]]
    return Chart(rows, min(680, 125 + 125 * side) / side, width=min(WIDTH, 216 + 160 * side))


def _shaded(counts: Floats) -> Image:
    blur = np.exp(-0.5 * np.square(np.subtract.outer(range(BINS), range(BINS)) / BINS_SMOOTHED))
    blur /= blur.sum(axis=1, keepdims=True)
    density = (blur @ counts @ blur.T)[::-1]
    return style.shaded(density / density.max())


def agreement_chart(fit: Fit) -> Chart:
    """The posterior as each island or chain found it. The curves should coincide."""
    shares = np.linspace(0.005, 0.995, 60)

    def panel(name: str) -> Panel:
        curves = np.quantile(fit._posterior[name][:MOST_CHAINS], shares, axis=1).T
        looks = zip(curves, cycle(style.PALETTE))
        lines: list[Mark] = [Line(curve, shares, colour, width=0.9) for curve, colour in looks]
        return Panel(name, lines, y=Axis(is_hidden=True))

    names = list(fit.model.priors)[: style.MOST_PANELS]
    return in_rows([*map(panel, names)], height=0.65 * ROW_HEIGHT)


def _draws(fit: Fit, name: str) -> Floats:
    draws = fit._posterior[name].ravel()
    return draws[np.isfinite(draws)]


def _span(draws: Floats) -> tuple[float, float]:
    """Nearly all the draws, but not a long thin tail."""
    least, low, high, most = np.quantile(draws, [0, 0.025, 0.975, 1])
    room = 0.5 * (high - low)
    sliver = 1e-9 * abs(low) + 1e-300
    return float(max(least, low - room) - sliver), float(min(most, high + room) + sliver)


def _view(draws: Floats, prior: Prior | None, truth: float | None) -> tuple[float, float]:
    """Room for the prior too, unless it would squeeze the posterior into a line."""
    low, high = _span(draws)
    if prior:
        reach = 1.5 * (high - low)
        bulk = prior.quantile(np.array([0.005, 0.995]))
        low, high = min(low, max(bulk[0], low - reach)), max(high, min(bulk[1], high + reach))
    if truth is not None:
        low, high = min(low, truth), max(high, truth)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)
