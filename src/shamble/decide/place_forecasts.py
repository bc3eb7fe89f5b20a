"""A forecast for each of many places, and for their sum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Diagnostic, by_place, warn
from shamble.common.progress import Progress, part_of
from shamble.common.words import counted, quoted
from shamble.data.counts.counts import Counts
from shamble.decide.bands import Bands, Quantiles
from shamble.decide.forecaster import OnRuns, chances_of_a_rise
from shamble.decide.result import Forecast
from shamble.inference.counts_by_place import for_each
from shamble.inference.results.by_place import ByPlace, FitByPlace, Total
from shamble.inference.results.fit import Fit
from shamble.inference.verdict.verdict import Verdict

if TYPE_CHECKING:
    import xarray as xr

# Over these, the places that could be forecast are scaled up to the whole.
LATEST_ROWS = 8
# The sum takes a verdict that places with these shares of the counts have, or a worse one.
SHARE_THAT_MISSES, SHARE_IN_DOUBT = 0.25, 0.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ForecastByPlace(ByPlace[Forecast]):
    """The result of `shamble.forecast` for many places: a mapping from each to its Forecast."""

    fit: FitByPlace
    _warnings: Sequence[Diagnostic]

    @property
    def counts(self) -> "xr.Dataset":
        """As `Forecast.counts`, by place too, with days counted from the last row of data."""
        import xarray as xr

        def ahead(outlook: Forecast) -> xr.Dataset:
            found = outlook.counts.isel(day=slice(outlook._row_of_today, None))
            return found.assign_coords(day=(found["day"] - outlook.today).round(9))

        found = xr.concat([*map(ahead, self.values())], "place", join="outer")
        return found.assign_coords(place=[*self])

    @property
    def _fitted(self) -> dict[str, Forecast]:
        return {place: outlook for place, outlook in self.items() if place in self.fit}

    @property
    def _first(self) -> Forecast:
        return next(iter(self._fitted.values()))

    def __repr__(self) -> str:
        return f"Forecast of {self._first.model.name} for {counted(len(self), 'place')}"


class Sums:
    """Each scenario's runs, added up over places. Those with one number share what places share."""

    def __init__(self, fits: FitByPlace) -> None:
        self.additive = {*fits._first.model.compartments, "cases"}
        self.runs: dict[str, dict[str, dict[str, Floats]]] = {}

    def add(self, scenario: str, groups: Mapping[str, Mapping[str, Floats]], ran: Integers) -> None:
        sums = self.runs.setdefault(scenario, {"states": {}, "counts": {}})
        for group, table in sums.items():
            for name, values in groups[group].items():
                if group == "counts" or name in self.additive:
                    table[name] = _added(table.get(name), values, ran)


def _added(so_far: Floats | None, values: Floats, ran: Integers) -> Floats:
    """The next run stands in for one that failed. Places may have begun on different days."""
    runs = ran[-1] + 1 if so_far is None else so_far.shape[1]
    values = values[:, np.searchsorted(ran, np.arange(runs) % (ran[-1] + 1))]
    if so_far is None:
        return values
    days = min(len(so_far), len(values))
    return so_far[-days:] + values[-days:]


def forecast_places(
    fits: FitByPlace,
    forecast_one: Callable[[list[Fit], Progress, OnRuns | None], Forecast],
    progress: Progress,
) -> ForecastByPlace:
    sums, failed = Sums(fits), dict[str, str]()
    numbers = {place: number for number, place in enumerate(fits)}

    def one(place: str) -> Forecast:
        runs = []
        watcher = part_of(progress, numbers[place], len(fits))
        outlook = forecast_one([fits[place]], watcher, lambda *given: runs.append(given))
        for scenario in runs if fits._total else ():
            sums.add(*scenario)
        return outlook

    outlooks = for_each(fits, one, failed)
    fits = replace(fits, left_out={**fits.left_out, **failed})
    own = {
        place: [w for w in outlook._warnings if w not in fits[place]._warnings]
        for place, outlook in outlooks.items()
    }
    fresh = by_place(own) + fits._omissions[len(fits.left_out) - len(failed) :]
    warnings = [
        *fits._omissions,
        *by_place({place: outlook._warnings for place, outlook in outlooks.items()}),
    ]
    if fits._total:
        whole = _of_total(fits._total, outlooks, sums, is_complete=not fits.left_out)
        outlooks = {fits._total.place: whole, **outlooks}
        about_total = [warning.about(quoted(fits._total.place)) for warning in whole._warnings]
        fresh, warnings = fresh + about_total, warnings + about_total
    warn(*fresh)
    return ForecastByPlace(fit=fits, _warnings=warnings, _by_place=outlooks)


def _of_total(
    total: Total, outlooks: Mapping[str, Forecast], sums: Sums, is_complete: bool
) -> Forecast:
    """It runs from the day 0 of the last place to begin."""
    last = min(outlooks.values(), key=lambda outlook: outlook.today)
    counts = total.counts._shifted(round(total.counts.days[-1] - last.today))
    counts = counts._part(slice(np.searchsorted(counts.days, 0, "right"), None))
    sizes = np.array([_size(outlook.fit.counts) for outlook in outlooks.values()]) + 1e-9
    scale = 1.0 if is_complete else max(1.0, _size(counts) / sizes.sum())
    verdict = _verdict([outlook.fit.verdict for outlook in outlooks.values()], sizes / sizes.sum())
    warnings = [*filter(None, [verdict.reason])]
    if not is_complete:
        text = f"Some of its parts are left out, so it is the others' sum times {scale:.3f}."
        warnings.append(Diagnostic("total-scaled-up", text))
    shared = [name for name in last.fit._posterior if name in last.model.parts.shared]
    fit = replace(
        last.fit,
        counts=counts,
        _warnings=warnings,
        _posterior={name: last.fit._posterior[name] for name in shared},
        _summary={name: last.fit._summary[name] for name in shared},
        _blocks={},
        _verdict=verdict,
        _place=total.place,
    )

    def summed(like: Forecast) -> Forecast:
        states, reports = (
            {name: scale * values for name, values in sums.runs[like.name][group].items()}
            for group in ("states", "counts")
        )
        runs = next(iter(reports.values())).shape[1]
        weights, days = np.full(runs, 1 / runs), like._days[-len(next(iter(reports.values()))) :]
        quantiles = Quantiles.of(reports, days, weights, like._count_quantiles.levels)
        rows = np.abs(days[:, None] - counts.days).argmin(axis=0)
        return replace(
            like,
            fit=fit,
            baseline=like.baseline and summed(like.baseline),
            versus=tuple(map(summed, like.versus)),
            found=None,
            _warnings=warnings,
            _days=days,
            _state_quantiles=Quantiles.of(states, days, weights, like._levels),
            _count_quantiles=quantiles,
            _at_rows={
                name: Bands(days[rows], band.values[:, rows])
                for name, band in quantiles.at().items()
                if name in counts.columns
            },
            _chances={},
            _rises=chances_of_a_rise(reports, weights, counts),
            _growth=None,
            _search=None,
        )

    return summed(last)


def _size(counts: Counts) -> float:
    latest = np.array([values[-LATEST_ROWS:] for values in counts.columns.values()])
    return float(np.nansum(np.abs(latest)) / max(1, np.count_nonzero(~np.isnan(latest))))


def _verdict(words: Sequence[str], shares: Floats) -> Verdict:
    if (missed := shares @ np.equal(words, "misses")) > SHARE_THAT_MISSES:
        text = f"The model misses places that hold {missed:.0%} of these counts."
        return Verdict("misses", Diagnostic("misses", text))
    if (doubted := shares @ np.not_equal(words, "fits")) > SHARE_IN_DOUBT:
        text = f"The fit is in doubt in places that hold {doubted:.0%} of these counts."
        return Verdict("doubtful", Diagnostic("doubtful", text))
    return Verdict("fits")
