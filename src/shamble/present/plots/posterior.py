"""Figures of what a fit has learnt about the parameters."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from shamble.common.arrays import Floats
from shamble.inference.results.fit import Fit
from shamble.model.priors import Prior
from shamble.present.plots import style

MOST_POSTERIORS = 24
MOST_PAIRED = 6
BINS = 40
SHADES = LinearSegmentedColormap.from_list("shades", ["white", style.SKY, "#08306b"])


def draw_posteriors(figure: Figure, fit: Fit, truth: Mapping[str, float]) -> None:
    """Each posterior as a histogram, under its prior."""
    names = [name for name, row in fit._summary.items() if row["sd"] > 1e-12 * abs(row["mean"])]
    names = (names or list(fit.model.priors))[:MOST_POSTERIORS]
    for axes, name in zip(style.panels(figure, len(names), height=2.6), names, strict=True):
        draws, prior = _draws(fit, name), fit.model._parts.priors.get(name)
        low, high = _view(draws, prior, truth.get(name))
        heights, edges = np.histogram(draws, BINS, _span(draws))
        heights = heights / (len(draws) * np.diff(edges))
        axes.stairs(heights, edges, fill=True, color=style.BLUE, alpha=0.75, label="posterior")
        if prior:
            values = np.linspace(low, high, 300)
            axes.plot(
                values, np.exp(prior.log_density(values)), "--", color=style.ORANGE, label="prior"
            )
        axes.axvline(draws.mean(), color=style.INK, linewidth=1.2, label="posterior mean")
        if name in truth:
            axes.axvline(
                truth[name], color=style.RED, linestyle=":", linewidth=2.6, label="true value"
            )
        axes.set(title=name, xlim=(low, high), ylim=(0, 1.3 * heights.max()))
        _sideways(axes)
    style.one_legend(figure)


def draw_pairs(figure: Figure, fit: Fit, truth: Mapping[str, float]) -> None:
    """Each pair of parameters, keeping the most entangled if there are many."""
    names = list(fit.model.priors)
    with np.errstate(all="ignore"):
        links = np.atleast_2d(np.nan_to_num(np.corrcoef([_draws(fit, name) for name in names])))
    strongest = np.abs(links - np.eye(len(names))).max(axis=1)
    kept = sorted(np.argsort(-strongest)[:MOST_PAIRED])
    side = len(kept) - 1
    figure.set_size_inches(min(style.WIDTH, 3 + 2.2 * side), min(9.5, 2.2 + 1.7 * side))
    figure.set_layout_engine("constrained")
    for row, up in enumerate(kept[1:]):
        for column, along in enumerate(kept[: row + 1]):
            axes = figure.add_subplot(side, side, row * side + column + 1)
            x, y = _draws(fit, names[along]), _draws(fit, names[up])
            density = np.histogram2d(x, y, BINS, [_span(x), _span(y)])[0]
            axes.imshow(
                gaussian_filter(density.T, 1.6),
                SHADES,
                aspect="auto",
                origin="lower",
                extent=(*_span(x), *_span(y)),
                interpolation="bilinear",
                vmin=0,
            )
            if names[along] in truth and names[up] in truth:
                axes.plot(
                    truth[names[along]], truth[names[up]], "X", color=style.RED, markersize=10
                )
            style.label_numbers(axes, most=3)
            axes.grid(False)
            axes.tick_params(labelsize=10, labelbottom=row == side - 1, labelleft=column == 0)
            axes.set_title(
                f"r = {links[along, up]:+.2f}", fontsize=10, weight="normal", color=style.GREY
            )
            axes.set_xlabel(names[along] if row == side - 1 else "", color=style.INK, weight="bold")
            axes.set_ylabel(names[up] if column == 0 else "", color=style.INK, weight="bold")


def draw_agreement(figure: Figure, fit: Fit) -> None:
    """The posterior as each island or chain found it. The curves should coincide."""
    names, shares = list(fit.model.priors)[: style.MOST_PANELS], np.linspace(0.005, 0.995, 60)
    for axes, name in zip(style.panels(figure, len(names), height=2.3), names, strict=True):
        for chain, colour in zip(fit.posterior[name].values[:32], cycle(style.PALETTE)):
            axes.plot(np.quantile(chain, shares), shares, color=colour, linewidth=0.9)
        axes.set_title(name)
        _sideways(axes)


def _draws(fit: Fit, name: str) -> Floats:
    draws = fit.posterior[name].values.ravel()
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


def _sideways(axes: Axes) -> None:
    """Only the horizontal axis has a meaning worth labelling."""
    style.label_numbers(axes, most=4)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
