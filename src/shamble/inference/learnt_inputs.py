"""Inputs that are learnt from the counts' own past: the usual season, and late reports.

Each is 0 where there is nothing to learn it from. Places are on the same days.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from shamble.common.arrays import Flags, Floats
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.data.counts.counts import Counts
from shamble.model.model import Model
from shamble.model.parts import InputSource, Shrinkage

LEARNT_KEY = "@learnt:"
YEAR = 365.25
# A time of year is known if a row lies within two sds of it.
LEAST_WEIGHT = np.exp(-2)
# Any less, as a share of the time between rows, and the days between them would be unknown.
LEAST_SMOOTHING = 0.4


def with_learnt_inputs(model: Model, places: Sequence[Counts], first_day: float) -> list[Counts]:
    """They run from `first_day`, to a year after the last row."""
    parts, inputs = model.parts, [dict(place._inputs) for place in places]
    for name, source in ((name, source) for name, source in parts.inputs.items() if source.learn):
        column = _column(model, name, places)
        pools = [places] if name in parts.shared else [[place] for place in places]
        is_flow = bool(parts.observations[column].counted_flows)
        learnt = [
            series
            for pool in pools
            for series in (
                _completeness(pool, column, first_day, source.shrinkage)
                if source.learn == "completeness"
                else _season(pool, column, first_day, source, is_flow)
            )
        ]
        for own, series in zip(inputs, learnt, strict=True):
            own[LEARNT_KEY + name] = series
    return [replace(place, _inputs=own) for place, own in zip(places, inputs, strict=True)]


def _column(model: Model, name: str, places: Sequence[Counts]) -> str:
    """By default, the first that is observed."""
    counted = [n for n in model.parts.observations if any(n in place.columns for place in places)]
    column = model.parts.inputs[name].column or next(iter(counted), "")
    if column not in counted:
        raise ShambleError(
            f"The input {quoted(name)} is to be learnt from counts of {quoted(column)}, and there "
            f"are none. {suggestion(column, counted)}"
        )
    return column


def _season(
    places: Sequence[Counts], column: str, first_day: float, source: InputSource, is_flow: bool
) -> Iterator[tuple[Floats, Floats]]:
    days, interval = places[0].days, min(place._interval_of(column) for place in places)
    counts, spans = np.full((2, len(places), len(days)), np.nan)
    for row, place in enumerate(places):
        if column in place.columns:
            counts[row], spans[row] = place.columns[column], days - place._since[column]
    counts[(counts < 0) | ~(spans > 0)] = np.nan
    exposures = np.where(np.isnan(counts), 0, spans if is_flow else 1)
    step = max(interval, 1)
    ends = days[-1] + step * np.arange(np.ceil((first_day - days[-1]) / step), YEAR / step + 1)
    middles, smoothing = days - interval / 2, max(source.smoothing, LEAST_SMOOTHING * interval)
    if source.learn == "growth":
        times, values = _growth(np.nan_to_num(counts), exposures, middles)
        usual = _in_earlier_years(ends - step / 2, times, values, smoothing)
        yield from [(ends, np.nan_to_num(usual))] * len(places)
        return
    shares = _shares(np.nan_to_num(counts), exposures, days < days[-1] - YEAR / 2)
    is_known = exposures.any(axis=0)
    levels = np.log((np.nansum(counts, axis=0) + 0.5)[is_known] / (shares @ exposures)[is_known])
    usual = np.exp(_in_earlier_years(ends - step / 2, middles[is_known], levels, smoothing))
    yield from ((ends, share * np.nan_to_num(usual)) for share in shares)


def _growth(counts: Floats, exposures: Floats, times: Floats) -> tuple[Floats, Floats]:
    """A day, from each row to the next, over the places that have both."""
    rows = exposures.any(axis=0)
    counts, exposures, times = counts[:, rows], exposures[:, rows], times[rows]
    has_both = (exposures[:, 1:] > 0) & (exposures[:, :-1] > 0)
    rates = (counts + 1 / len(counts)) / np.where(exposures > 0, exposures, 1)
    kept = has_both.any(axis=0) & (np.diff(times) < YEAR / 8)
    before, after = ((side * has_both).sum(axis=0)[kept] for side in (rates[:, :-1], rates[:, 1:]))
    return (times[1:] + times[:-1])[kept] / 2, np.log(after / before) / np.diff(times)[kept]


def _shares(counts: Floats, exposures: Floats, is_earlier: Flags) -> Floats:
    """Each place's size, from earlier years if it has them. It allows for when its gaps fall."""
    has_past = (exposures[:, is_earlier] > 0).any(axis=1, keepdims=True)
    used, shares = is_earlier | ~has_past, np.ones(len(counts))
    for _ in range(3):
        rates = (counts.sum(axis=0) + 1e-9) / (shares @ exposures + 1e-9)
        shares = ((counts * used).sum(axis=1) + 0.5) / ((exposures * used) @ rates + 0.5)
    return shares


def _in_earlier_years(days: Floats, times: Floats, values: Floats, smoothing: float) -> Floats:
    """The mean of the values from about the same time of year as each day; or NaN."""
    found = np.full(len(days), np.nan)
    for row, day in enumerate(days):
        ago = day - times[(is_earlier := times < day - YEAR / 2)]
        weights = np.exp(-0.5 * np.square(((ago + YEAR / 2) % YEAR - YEAR / 2) / smoothing))
        if weights.max(initial=0) >= LEAST_WEIGHT:
            found[row] = weights @ values[is_earlier] / weights.sum()
    return found


def _completeness(
    places: Sequence[Counts], column: str, first_day: float, shrinkage: Shrinkage
) -> Iterator[tuple[Floats, Floats]]:
    """Each row's count as a share of what it will be once it is revised."""
    largest, small_count, others_weight, prior_weight = shrinkage
    days = places[0].days[places[0].days >= first_day]
    sums, weights = np.zeros((2, len(places), len(days)))
    for row, place in enumerate(places):
        if revisions := place._revisions.get(column):
            peers, then, now = np.array(revisions)[:, (revisions.then >= 0) & (revisions.now >= 0)]
            changes = np.log((then + 5) / (now + 5)).clip(-largest, largest)
            is_peer = np.abs(days[:, None] - peers) < place._interval_of(column) / 2
            worth = is_peer * now / (now + small_count)
            sums[row], weights[row] = worth @ changes, worth.sum(axis=1)
    everyone = sums.sum(axis=0) / (weights.sum(axis=0) + prior_weight)
    shares = np.exp((sums + others_weight * everyone) / (weights + others_weight))
    for own in shares:
        yield np.append(days, days[-1] + places[0].interval), np.append(own, 1) * weights.any()
