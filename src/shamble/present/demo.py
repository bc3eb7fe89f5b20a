"""Is it safe to go out yet? After the slides by Calderhead, Girolami and Higham."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from shamble.common.progress import Progress
from shamble.common.words import listed
from shamble.decide.forecast import Forecast, forecast
from shamble.inference.fitting import fit
from shamble.model.model import load
from shamble.present import curves, style, wording
from shamble.present.page import Listing, Page, Picture, Section
from shamble.present.plot import drawings
from shamble.present.report import evidence_sections, fit_section, forecast_section
from shamble.present.wording import Answer, people, percent

QUESTION = "Is it safe to go out yet?"
DAYS = [1, 2, 3, 4, 5]
ZOMBIES = [123, 127, 104, 92, 74]
HUMANS = [996, 1003, 985, 990, 981]  # made up, as the slides do not print theirs
SUPPLIES = 50
FEW_ZOMBIES = 100
SAFE = f"Z < {FEW_ZOMBIES}"
OVERRUN = "Z > S"
SURE = 0.9
MODEL = (
    "Zombies (Z) bite humans (S) at the rate beta. Humans strike them down at the rate alpha, and "
    "the fallen (R) rise again at the rate zeta. None of these is known, nor how many there were "
    "on day 0. The rest of this page is what the zombie counts alone can tell."
)


class Demo(NamedTuple):
    zombies_only: Forecast
    with_humans: Forecast


def run_demo(seed: int, threads: int | None, progress: Progress) -> Demo:
    model = load("szr")

    def outlook(part: int, **counted: list[int]) -> Forecast:
        # Deleting what was not counted spares the user a note about it.
        watched = model.with_overlay({"observe": dict.fromkeys({"humans"} - counted.keys(), False)})
        fitted = fit(
            watched,
            {"day": DAYS, **counted},
            seed=seed,
            threads=threads,
            progress=lambda done, doing: progress((part + done) / 2, doing),
        )
        return forecast(fitted, SUPPLIES, chance=[SAFE, OVERRUN], threads=threads)

    return Demo(outlook(0, zombies=ZOMBIES), outlook(1, zombies=ZOMBIES, humans=HUMANS))


def last_safe_day(outlook: Forecast) -> float | None:
    """The last day of the run of safe days that starts tomorrow."""
    ahead = outlook.chances[SAFE].loc[outlook.today + 1 :]
    safe = ahead.index[(ahead >= SURE).cummin()]
    return float(safe[-1]) if len(safe) else None


def setting() -> str:
    return (
        f"Patrols counted {listed(map(str, ZOMBIES))} zombies on days 1 to {DAYS[-1]}, and "
        f"supplies will last {SUPPLIES} more days. We call it safe when there is a "
        f"{SURE:.0%} chance of fewer than {FEW_ZOMBIES} zombies."
    )


def verdict(demo: Demo) -> str:
    last, chances = last_safe_day(demo.zombies_only), demo.zombies_only.chances
    if last is None:
        return "No. Even tomorrow is too much of a gamble."
    if last == chances.index[-1]:
        return "Yes, and it should stay safe for as long as the supplies last."
    return (
        f"Yes, but go by day {last:g}. Wait until the supplies run out, and there is a "
        f"{percent(chances[OVERRUN].iloc[-1])} chance that zombies outnumber humans."
    )


def answers(demo: Demo) -> list[Answer]:
    safe, today = demo.zombies_only.chances[SAFE], demo.zombies_only.today
    fight = demo.zombies_only.fit._summary["win_a_fight"]
    few = f"the chance of under {FEW_ZOMBIES} zombies"
    return [
        Answer(percent(safe[today + 1]), f"{few} tomorrow", f"That is day {today + 1:g}."),
        Answer(
            percent(safe.iloc[-1]), f"{few} when supplies end", f"That is day {safe.index[-1]:g}."
        ),
        Answer(
            percent(fight["mean"]),
            "your chance of winning a fight",
            f"It could be {percent(fight['q025'])} to {percent(fight['q975'])}.",
        ),
    ]


def lesson() -> str:
    return (
        "Zombies can dwindle because few humans are bitten, or because many are bitten and still "
        "more zombies fall. Counting zombies cannot tell these apart. Suppose that the patrols had "
        f"also counted {listed(map(str, HUMANS))} humans (made-up numbers)."
    )


def comparison(demo: Demo) -> wording.Grid:
    def column(outlook: Forecast) -> list[str]:
        last, end = last_safe_day(outlook), outlook.chances.iloc[-1]
        low, *_, high = outlook.states["Z"].values[:, -1]
        fight = outlook.fit._summary["win_a_fight"]["mean"]
        safe_until = "never" if last is None else f"day {last:g}"
        return [
            safe_until,
            percent(end[SAFE]),
            percent(end[OVERRUN]),
            f"{people(low)} to {people(high)}",
            percent(fight),
        ]

    day = f"on day {demo.zombies_only.chances.index[-1]:g}"
    labels = ["safe until", f"under {FEW_ZOMBIES} zombies {day}", f"zombies outnumber humans {day}"]
    labels += [f"zombies {day} (95% range)", "winning a fight"]
    rows = [list(row) for row in zip(labels, *map(column, demo), strict=True)]
    return wording.Grid(["", "counting zombies", "counting humans too"], rows)


def draw_comparison(figure: Figure, demo: Demo) -> None:
    titles = ("Counting zombies", "Counting humans too")
    (left, right), (below,) = style.panel_rows(figure, [2, 1], height=3.1)
    for axes, outlook, title in zip((left, right), demo, titles, strict=True):
        curves.state_panel(axes, outlook, "Z")
        axes.plot(DAYS, ZOMBIES, "o", color=style.INK, markersize=5, label="counted")
        axes.set(title=title, ylabel="zombies", ylim=left.get_ylim())
    right.legend(loc="upper right", ncols=2)
    chances = pd.DataFrame(
        {title: each.chances[SAFE] for title, each in zip(titles, demo, strict=True)}
    )
    curves.chance_panel(below, demo.zombies_only, chances)
    below.axhline(SURE, color=style.GREY, linewidth=1, linestyle=":")
    below.set_title(f"Chance of fewer than {FEW_ZOMBIES} zombies")


def demo_page(demo: Demo) -> Page:
    outlook = demo.zombies_only
    kinds = drawings(outlook, {})
    both = Picture(lambda figure: draw_comparison(figure, demo), "The two forecasts, side by side")
    table = "\n".join(
        ["day,zombies", *(f"{day},{count}" for day, count in zip(DAYS, ZOMBIES, strict=True))]
    )
    again = (
        f'shamble fit szr patrol.csv --seed {outlook.fit.seed} --days {SUPPLIES} --chance "{SAFE}"'
    )
    return Page(
        title=QUESTION,
        verdict=verdict(demo),
        answers=answers(demo),
        subtitle=setting(),
        sections=[
            Section("Counting the humans changes the answer", [both, lesson(), comparison(demo)]),
            Section("The model", [MODEL]),
            fit_section(kinds),
            forecast_section(outlook, kinds),
            *evidence_sections(outlook.fit, kinds),
            Section(
                "Make this again",
                [
                    Listing(f"shamble demo --seed {outlook.fit.seed}"),
                    "Or save the counts as patrol.csv, change them, and ask your own question.",
                    Listing(table),
                    Listing(f"{again} --report report.html"),
                    Listing(outlook.fit.model.to_toml(), folded_under="The model"),
                    "The question, the model and the zombie counts are from Calderhead, Girolami "
                    "and Higham, “Is it safe to go out yet?”. The priors are ours.",
                ],
            ),
        ],
    )
