"""Many places in sentences and tables."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from shamble.common.words import counted, date_of, listed, rounded
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.inference.results.by_place import FitByPlace
from shamble.present.text import wording
from shamble.present.text.pieces import Answer, Grid, people, percent

# A place is likely to rise above the first of these chances, and to fall below the second.
LIKELY, UNLIKELY = 0.7, 0.3
# The whole is called a miss if more than this share of its places are.
SHARE_THAT_MISSES = 0.25
MOST_PARAMETERS = 4


def describe(fits: FitByPlace) -> str:
    counts = fits._first.counts
    last = date_of(counts.days[-1], counts.day_zero) or "the last row"
    return (
        f"{fits._first.model.name}, fitted to {listed(counts.columns)} in "
        f"{counted(len(fits), 'place')} of {counts._source.name}, up to {last}."
    )


def verdicts(fits: FitByPlace) -> str:
    tally = Counter[str](fit.verdict for fit in fits.values())
    phrases = {"misses": "misses", "doubtful": "is doubtful in", "fits": "fits"}
    found = listed(
        f"{phrase} {counted(tally[word], 'place')}"
        for word, phrase in phrases.items()
        if tally[word]
    )
    left_out = f" It leaves out {len(fits.left_out)}." if fits.left_out else ""
    return f"Verdict: the model {found}.{left_out}"


def miss(fits: FitByPlace) -> str:
    missed = [fits._title(place) for place, fit in fits.items() if fit.verdict == "misses"]
    if len(missed) <= SHARE_THAT_MISSES * len(fits):
        return ""
    return (
        f"The model misses the counts in {len(missed)} of {counted(len(fits), 'place')}: "
        f"{listed(missed, most=6)}. Do not rely on its figures there. Each one's warning says what "
        "to try."
    )


def parameter_grid(fits: FitByPlace) -> Grid:
    """Medians with 95% ranges."""
    names = [*fits._first._summary][:MOST_PARAMETERS]

    def spanned(row: Mapping[str, float]) -> str:
        return f"{rounded(row['median'])} ({rounded(row['q025'])} to {rounded(row['q975'])})"

    rows = [
        [fits._title(place), *(spanned(fit._summary[name]) for name in names), fit.verdict]
        for place, fit in fits.items()
    ]
    return Grid([fits.by, *names, "verdict"], rows)


def _rise(outlook: Forecast) -> float | None:
    """There is no figure for a model that misses."""
    name = wording.headline_counts(outlook)[0]
    return None if outlook.fit.verdict == "misses" else outlook._rises.get(name)


def _last_day(outlook: Forecast) -> str:
    moment = date_of(outlook._days[-1], outlook.fit.counts.day_zero)
    return f"{moment.day} {moment:%b}" if moment else f"day {outlook._days[-1]:g}"


def overview(outlooks: ForecastByPlace) -> Grid:
    first = outlooks._first
    conditions, end = [*first._chances], _last_day(first)
    rows = []
    for place, outlook in outlooks.items():
        name = wording.headline_counts(outlook)[0]
        rise, fit = _rise(outlook), outlook.fit
        counts = fit.counts.columns.get(name, np.empty(0))
        floor = min(0, np.nanmin(counts, initial=0))
        figures = [
            wording.spanned(outlook._counts[name].values[:, -1].clip(floor)),
            "–" if rise is None else percent(rise),
            *(wording.last_chance(outlook, condition) for condition in conditions),
        ]
        if first._search:
            figures.append("–" if outlook.found is None else rounded(outlook.found))
        known = counts[~np.isnan(counts)]
        latest = people(known[-1]) if len(known) else "–"
        shown = ["–"] * len(figures) if fit.verdict == "misses" else figures
        rows.append([outlooks.fit._title(place), latest, *shown, fit.verdict])
    sought = [f"least {first._search.name}"] if first._search else []
    headings = [outlooks.fit.by, "latest", f"{end} (95% range)", "chance of a rise"]
    return Grid([*headings, *conditions, *sought, "verdict"], rows)


def answers(outlooks: ForecastByPlace) -> list[Answer]:
    chances = [rise for rise in map(_rise, outlooks._fitted.values()) if rise is not None]
    found = []
    if chances and outlooks._first._days[-1] > outlooks._first.today:
        rising = sum(chance > LIKELY for chance in chances)
        falling = sum(chance < UNLIKELY for chance in chances)
        unclear = len(chances) - rising - falling
        what = f"places in which the count is likely to be higher by {_last_day(outlooks._first)}"
        detail = f"In {falling} that is unlikely, and in {unclear} it could go either way."
        found.append(Answer(f"{rising} of {len(chances)}", what, detail))
    if (total := outlooks.fit.total) and outlooks[total].fit.verdict != "misses":
        whole = wording.answers(outlooks[total])[-1]
        found.append(whole._replace(what=f"{whole.what}, in all of {outlooks.fit._title(total)}"))
    return found
