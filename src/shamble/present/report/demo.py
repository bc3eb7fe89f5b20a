"""Is it safe to go out yet? After the slides by Calderhead, Girolami and Higham."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from shamble.common.progress import Progress, part_of
from shamble.common.words import listed
from shamble.decide.forecast import forecast
from shamble.decide.result import Forecast
from shamble.inference.fitting import fit
from shamble.model.loading import load
from shamble.present.plots import scenarios, time_series
from shamble.present.plots.drawing.chart import Axis, Chart, Dots, Guide, in_rows
from shamble.present.plots.plot import drawings
from shamble.present.report.page import CodeBlock, Content, Headlines, Page, Picture, Section
from shamble.present.report.report import evidence_sections, fit_section, forecast_section
from shamble.present.text import safety
from shamble.present.text.pieces import Answer, Grid, people, percent
from shamble.present.text.safety import SURE

QUESTION = "Is it safe to go out yet?"
DAYS = [1, 2, 3, 4, 5]
ZOMBIES = [123, 127, 104, 92, 74]
HUMANS = [996, 1003, 985, 990, 981]  # made up, as the slides do not print theirs
SUPPLIES = 50
FEW_ZOMBIES = 100
SAFE = f"Z < {FEW_ZOMBIES}"
OVERRUN = "Z > S"
BEATEN = 20
GOAL = f"Z < {BEATEN}"
PLANS = {"soldiers": "soldiers=0:2000", "quarantine": "quarantine=0:1", "cure": "efficacy=0:1"}
MODEL = (
    "Zombies (Z) bite humans (S) at the rate beta. Humans strike them down at the rate alpha, and "
    "the fallen (R) rise again at the rate zeta. None of these is known, nor how many there were "
    "on day 0. The rest of this page is what the zombie counts alone can tell."
)


class Demo(NamedTuple):
    zombies_only: Forecast
    with_humans: Forecast
    plans: Mapping[str, Forecast]
    """The least effort of each kind that reaches the goal, from the zombie counts alone."""

    @property
    def studies(self) -> dict[str, Forecast]:
        return {"zombies_only": self.zombies_only, "with_humans": self.with_humans}


def run_demo(seed: int, threads: int | None, progress: Progress) -> Demo:
    model = load("szr")

    def outlook(part: int, **counted: list[int]) -> Forecast:
        # Deleting what was not counted spares the user a note about it.
        watched = model.with_overlay({"observe": dict.fromkeys({"humans"} - counted.keys(), False)})
        counts, own = {"day": DAYS, **counted}, part_of(progress, part, 4)
        fitted = fit(watched, counts, seed=seed, threads=threads, progress=own)
        return forecast(fitted, SUPPLIES, chance=[SAFE, OVERRUN], threads=threads)

    alone = outlook(0, zombies=ZOMBIES)
    both = outlook(1, zombies=ZOMBIES, humans=HUMANS)
    common: dict[str, Any] = {"chance": GOAL, "confidence": SURE, "threads": threads}
    plans = {}
    for index, (name, efforts) in enumerate(PLANS.items()):
        progress(0.5 + index / 6, f"trying {name}")
        plans[name] = forecast(alone.fit, SUPPLIES, overlay=name, find=efforts, **common)
    return Demo(alone, both, plans)


def last_safe_day(outlook: Forecast) -> float | None:
    return safety.last_safe_day(outlook, SAFE)


def setting() -> str:
    return (
        f"Patrols counted {listed(map(str, ZOMBIES))} zombies on days 1 to {DAYS[-1]}, and "
        f"supplies will last {SUPPLIES} more days. We call it safe when there is a "
        f"{SURE:.0%} chance of fewer than {FEW_ZOMBIES} zombies."
    )


def verdict(demo: Demo) -> str:
    last, chances = last_safe_day(demo.zombies_only), demo.zombies_only._chances
    if last is None:
        return "No. Even tomorrow is too much of a gamble."
    if last == demo.zombies_only._days[-1]:
        return "Yes, and it should stay safe for as long as the supplies last."
    return (
        f"Yes, but go by day {last:g}. Wait until the supplies run out, and there is a "
        f"{percent(chances[OVERRUN][-1])} chance that zombies outnumber humans."
    )


def answers(demo: Demo) -> list[Answer]:
    days, safe = safety.chances_ahead(demo.zombies_only, SAFE)
    fight = demo.zombies_only.fit._summary["win_a_fight"]
    few = f"The chance of under {FEW_ZOMBIES} zombies is {percent(safe.max())}"
    later = f"and {percent(safe[-1])} by day {days[-1]:g}"
    doubt = f"It could be {percent(fight['q025'])} to {percent(fight['q975'])}."
    return [
        Answer(f"day {days[safe.argmax()]:g}", "the best day to go out", f"{few} then, {later}."),
        Answer(percent(fight["mean"]), "your chance of winning a fight", doubt),
    ]


def plan_answers(demo: Demo) -> list[Answer]:
    return [_plan_answer(name, plan) for name, plan in demo.plans.items()]


def _plan_answer(name: str, plan: Forecast) -> Answer:
    effort = {
        "soldiers": "soldiers, sent today, would win",
        "quarantine": "caught, for every 100 zombies at large, would win",
        "cure": "cured, for every 100 zombies at large, would win",
    }[name]
    goal = f"a {SURE:.0%} chance of fewer than {BEATEN} zombies on day {plan._days[-1]:g}"
    if plan.found is None:
        return Answer("out of reach", f"winning by {name}", f"No effort tried gives {goal}.")
    if name == "soldiers":
        low, _, median, _, high = map(people, plan._states["army"].values[:, -1])
        figure = f"{math.ceil(plan.found):,}"
        detail = f"About {median} of them survive; it could be {low} to {high}."
    else:
        figure = f"{100 * plan.found:.0f} a day"
        detail = f"About {people(plan._states['S'].values[2, -1])} humans remain."
    return Answer(figure, f"{effort}, with {goal}", detail)


def assumptions(demo: Demo) -> list[str]:
    skill = demo.plans["soldiers"].model.parameters["skill"]
    return [
        f"The goal is a {SURE:.0%} chance of fewer than {BEATEN} zombies when supplies end. Each "
        "plan is tried alone, and starts today.",
        f"We assumed that soldiers are bitten as others are, and kill {skill:g} times as fast; "
        "that quarantine catches zombies at a steady rate, and holds them for good; and that "
        "a cure turns zombies back into humans, who can be bitten again.",
    ]


def plans_chart(demo: Demo) -> Chart:
    panels = [*map(scenarios.search_panel, demo.plans.values())]
    units = ("soldiers sent", "caught a day, per zombie", "cured a day, per zombie")
    for panel, name, unit in zip(panels, demo.plans, units, strict=True):
        panel.title, panel.x.label, panel.y.label = name.title(), unit, "chance of winning"
    return in_rows(panels)


def lesson() -> str:
    return (
        "Zombies can dwindle because few humans are bitten, or because many are bitten and still "
        "more zombies fall. Counting zombies cannot tell these apart. Suppose that the patrols had "
        f"also counted {listed(map(str, HUMANS))} humans (made-up numbers)."
    )


def comparison(demo: Demo) -> Grid:
    def column(outlook: Forecast) -> list[str]:
        last = last_safe_day(outlook)
        low, *_, high = outlook._states["Z"].values[:, -1]
        return [
            "never" if last is None else f"day {last:g}",
            *(percent(outlook._chances[condition][-1]) for condition in (SAFE, OVERRUN)),
            f"{people(low)} to {people(high)}",
            percent(outlook.fit._summary["win_a_fight"]["mean"]),
        ]

    day = f"on day {demo.zombies_only._days[-1]:g}"
    labels = ["safe until", f"under {FEW_ZOMBIES} zombies {day}", f"zombies outnumber humans {day}"]
    labels += [f"zombies {day} (95% range)", "winning a fight"]
    rows = [list(row) for row in zip(labels, *map(column, demo.studies.values()), strict=True)]
    return Grid(["", "counting zombies", "counting humans too"], rows)


def both_forecasts_chart(demo: Demo) -> Chart:
    studies = {"Counting zombies": demo.zombies_only, "Counting humans too": demo.with_humans}
    above = [time_series.state_panel(outlook, "Z") for outlook in studies.values()]
    zombies = Axis("zombies", *above[0].limits()[1])
    counted = Dots(np.array(DAYS, float), np.array(ZOMBIES, float), size=5, label="counted")
    for panel, title in zip(above, studies, strict=True):
        panel.marks.append(counted)
        panel.title, panel.y = title, zombies
    chances = {title: outlook._chances[SAFE] for title, outlook in studies.items()}
    below = time_series.chance_panel(demo.zombies_only, chances)
    below.marks.append(Guide(SURE, is_vertical=False, dashes=":"))
    below.title = f"Chance of fewer than {FEW_ZOMBIES} zombies"
    return in_rows(above, [below])


def demo_page(demo: Demo) -> Page:
    outlook = demo.zombies_only
    kinds = drawings(outlook, {})
    both = Picture(partial(both_forecasts_chart, demo), "The two forecasts, side by side")
    efforts = Picture(partial(plans_chart, demo), "The chance of the goal, by effort")
    plans: list[Content] = [Headlines(plan_answers(demo)), efforts, *assumptions(demo)]
    rows = (f"{day},{count}" for day, count in zip(DAYS, ZOMBIES, strict=True))
    seed = outlook.fit.seed
    recipe: list[Content] = [
        CodeBlock(f"shamble demo --seed {seed}"),
        "Or save the counts as patrol.csv, change them, and ask your own question.",
        CodeBlock("\n".join(["day,zombies", *rows])),
        CodeBlock(
            f'shamble fit szr patrol.csv --seed {seed} --days {SUPPLIES} --chance "{SAFE}" '
            "--out fit.nc --report report.html\n"
            f'shamble forecast fit.nc --days {SUPPLIES} --chance "{GOAL}" --with cure '
            f"--find {PLANS['cure']}"
        ),
        CodeBlock(outlook.fit.model.to_toml(), folded_under="The model"),
        "The question, the model and the zombie counts are from Calderhead, Girolami "
        "and Higham, “Is it safe to go out yet?”. The priors are ours.",
    ]
    return Page(
        title=QUESTION,
        lede=verdict(demo),
        today=safety.today(outlook),
        answers=answers(demo),
        subtitle=setting(),
        sections=[
            Section("Another question: what would it take to win?", plans),
            Section("Counting the humans changes the answer", [both, lesson(), comparison(demo)]),
            Section("How it works", [MODEL]),
            fit_section(kinds),
            forecast_section(outlook, kinds),
            *evidence_sections(outlook.fit, kinds),
            Section("Make this again", recipe, is_folded=True),
        ],
    )
