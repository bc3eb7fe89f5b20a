from functools import partial
from pathlib import Path
from typing import Annotated

from shamble.cli import console
from shamble.cli.options import Json, Open, Threads
from shamble.cli.output import Output
from shamble.common.errors import ShambleError
from shamble.common.files import write_bytes, write_text
from shamble.common.options import Option

PAGE = Path("shamble-demo.html")


def demo(
    out: Annotated[Path, Option("The page, or a picture: .png, .svg or .pdf.", "FILE")] = PAGE,
    seed: Annotated[int, Option("The same seed gives the same result.", "N")] = 1,
    threads: Threads = None,
    as_json: Json = False,
    open_page: Open = True,
) -> None:
    """Is it safe to go out yet? A whole study, from five counts to a decision."""
    output = Output([out], as_json, open_page)
    output.check([])
    if (ending := out.suffix.lower()[1:]) not in ("html", "png", "svg", "pdf"):
        raise ShambleError(f"Cannot write {out}: the demo must end in .html, .png, .svg or .pdf.")
    with console.progress_bar("Fitting") as progress:
        from shamble.present.export.records import as_record, to_json
        from shamble.present.plots.plot import drawn
        from shamble.present.report import demo as story

        study = story.run_demo(seed, threads, progress)
    if as_json:
        parts = {
            name: {
                "fit": as_record(outlook.fit),
                "forecast": as_record(outlook),
                "safe_until": story.last_safe_day(outlook),
            }
            for name, outlook in study.studies.items()
        }
        plans = {name: as_record(plan) for name, plan in study.plans.items()}
        asked = {"question": story.QUESTION, "answer": story.verdict(study)}
        print(to_json({**asked, **parts, "plans": plans}))
    else:
        console.say(f"{story.QUESTION}\n\n{story.setting()}\n\n{story.verdict(study)}\n")
        for answer in story.answers(study):
            console.say(f"  {answer}", indent="    ")
        console.say("\nAnother question: what would it take to win?\n")
        for answer in story.plan_answers(study):
            console.say(f"  {answer.figure} {answer.what}. {answer.detail}", indent="    ")
        console.say("\n" + " ".join(story.assumptions(study)))
        console.say(f"\n{story.lesson()}\n")
        console.table(story.comparison(study))
        console.say()
    with console.progress_bar("Drawing"):
        if ending == "html":
            write_text(out, story.demo_page(study).html())
        else:
            write_bytes(out, drawn(partial(story.both_forecasts_chart, study), ending))
    output.announce(out)
