"""How an outbreak stands, in sentences."""

import math

import numpy as np

from shamble.common.words import rounded, when
from shamble.decide.result import Forecast
from shamble.model.reproduction import RT
from shamble.present.text.pieces import Answer, percent

LEVEL = "level or unclear"
# Each is for a chance of growth above this.
DIRECTIONS = {
    0.95: "growing",
    0.7: "probably growing",
    0.3: LEVEL,
    0.05: "probably shrinking",
    -1: "shrinking",
}
SLOWEST_DAYS = 365  # beyond which a doubling time is just "over a year"
# With less than this in the latest rows, there is nothing to grow.
FEWEST_CASES, LATEST_ROWS, LATEST_DAYS = 1, 4, 21


def answers(outlook: Forecast) -> list[Answer]:
    """Is it growing, how fast, and how sure is that?"""
    if not (outlook._follows_a_trend and (growth := outlook._growth)):
        return []
    counts = outlook.fit.counts
    low, _, middle, _, high = outlook._states[RT].values[:, outlook._row_of_today]
    today = f"the outbreak on {when(outlook.today, counts.day_zero)}"
    span = max(LATEST_DAYS, LATEST_ROWS * counts.interval)
    latest = [values[counts.days > outlook.today - span] for values in counts.columns.values()]
    if np.nansum(np.abs(latest)) < FEWEST_CASES:
        detail = f"Nothing was counted in the last {span:g} days, so Rt cannot be told."
        return [Answer("quiet", today, detail)]
    word = next(word for chance, word in DIRECTIONS.items() if growth.chance > chance)
    slowest, _, rate, _, fastest = growth.rate
    time = _days(rate), f"the time for new infections to {'double' if rate > 0 else 'halve'}"
    if word == LEVEL:
        time = "not clear", "the time for new infections to double or halve"
    interval = f"There is a 95% chance of {low:.2f} to {high:.2f}."
    return [
        Answer(word, today, f"The chance that it is growing is {percent(growth.chance)}."),
        Answer(f"{middle:.2f}", "Rt, or how many others each case infects", interval),
        Answer(*time, _range_of_times(slowest, fastest)),
    ]


def _days(rate: float) -> str:
    is_slow = abs(rate) * SLOWEST_DAYS < math.log(2)
    return "over a year" if is_slow else f"{rounded(math.log(2) / abs(rate), 2)} days"


def _range_of_times(low: float, high: float) -> str:
    if low * high <= 0:
        return f"It could be anything from halving in {_days(low)} to doubling in {_days(high)}."
    quick, slow = sorted((low, high), key=abs, reverse=True)
    return f"There is a 95% chance of {_days(quick)} to {_days(slow)}."
