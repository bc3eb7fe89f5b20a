"""Conditions in words, and whether it is safe."""

import re

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.words import when
from shamble.decide.result import Forecast
from shamble.model.model import Model
from shamble.model.sources.labels import as_noun, compartment_names
from shamble.present.text.pieces import percent

SURE = 0.9
PLAIN_CONDITION = re.compile(r"\s*(\w+)\s*(<=|>=|<|>)\s*(\d+(?:\.\d+)?|[^\W\d]\w*)\s*")
AMOUNTS = {"<": "fewer than", ">": "more than", "<=": "at most", ">=": "at least"}


def nouns(model: Model, interval: float) -> dict[str, str]:
    """What a condition can count."""
    found = {name: as_noun(name, label) for name, label in compartment_names(model).items()}
    period = "a day" if interval == 1 else "a week" if interval == 7 else f"in {interval:g} days"
    has_cases = model.parts.roles.cases and "cases" not in model.parts.scope.meanings
    return found | ({"cases": f"new infections {period}"} if has_cases else {})


def chance_of(outlook: Forecast, condition: str) -> str:
    """To follow "the chance": in words if it is a plain comparison, and otherwise as written."""
    known = nouns(outlook.model, outlook.fit.counts.interval)
    match = PLAIN_CONDITION.fullmatch(condition)
    name, sign, limit = match.groups() if match else ("", "", "")
    if name in known and limit[0].isdigit():
        return f"of {AMOUNTS[sign]} {float(limit):,.10g} {known[name]}"
    if name in known and limit in known and sign in "<>":
        more, fewer = (name, limit) if sign == ">" else (limit, name)
        return f"that {known[more]} outnumber {known[fewer]}"
    return f"that {condition}"


def chances_ahead(outlook: Forecast, condition: str) -> tuple[Floats, Floats]:
    """The days from tomorrow, and the chance on each."""
    is_ahead = outlook._days > outlook.today
    return outlook._days[is_ahead], outlook._chances[condition][is_ahead]


def last_safe_day(outlook: Forecast, condition: str) -> float | None:
    """The last day of the run of safe days that starts tomorrow."""
    days, chances = chances_ahead(outlook, condition)
    safe = days[np.logical_and.accumulate(chances >= SURE)]
    return float(safe[-1]) if len(safe) else None


def is_it_safe(outlook: Forecast, condition: str) -> tuple[str, str]:
    """Yes or no, and until when; and what that means."""
    days, chances = chances_ahead(outlook, condition)
    zero = outlook.fit.counts.day_zero
    meaning = f"Safe means at least a {SURE:.0%} chance {chance_of(outlook, condition)}."
    if (last := last_safe_day(outlook, condition)) == days[-1]:
        return f"Yes, until at least {when(days[-1], zero)}.", meaning
    if last is not None:
        return f"Yes, but only until {when(last, zero)}.", meaning
    if not (is_safe := chances >= SURE).any():
        best = f"From tomorrow on, it is at best {percent(chances.max())}."
        return f"No, and not by {when(days[-1], zero)} either.", f"{meaning} {best}"
    first = int(is_safe.argmax())
    last = days[first:][np.logical_and.accumulate(is_safe[first:])][-1]
    until = f", until {when(last, zero)}" if last < days[-1] else ""
    return f"Not yet. It should be from {when(days[first], zero)}{until}.", meaning


def today(outlook: Forecast) -> str:
    return (
        f"Today is {when(outlook.today, outlook.fit.counts.day_zero)}, the day of the last count."
    )
