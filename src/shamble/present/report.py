"""The report on a fit and its forecast."""

from collections.abc import Mapping

from shamble.common.errors import ShambleError
from shamble.common.files import PathLike, write_text
from shamble.common.words import listed
from shamble.decide.forecast import Forecast, forecast
from shamble.inference.convergence import FEWEST_EFFECTIVE_DRAWS, WORST_R_HAT
from shamble.inference.result import Fit
from shamble.present import wording
from shamble.present.command import command, needs_stand_ins
from shamble.present.page import Block, Listing, Page, Picture, Section
from shamble.present.plot import Drawing, drawings


def report(
    result: Fit | Forecast, path: PathLike, *, truth: Mapping[str, float] | None = None
) -> None:
    """Write one self-contained HTML page. A fit gets the default forecast."""
    if not isinstance(result, Fit | Forecast):
        raise ShambleError(f"A report is about a fit or a forecast, not a {type(result).__name__}.")
    outlook = result if isinstance(result, Forecast) else forecast(result)
    fit, kinds = outlook.fit, drawings(outlook, truth or {})
    page = Page(
        title="What comes next?",
        verdict=fit.model.about,
        subtitle=f"From {wording.describe(fit)}",
        answers=wording.answers(outlook),
        warnings=fit.warnings,
        sections=[
            fit_section(kinds),
            forecast_section(outlook, kinds),
            *evidence_sections(fit, kinds),
            Section("Make this again", _recipe(outlook, truth or {})),
        ],
    )
    write_text(path, page.html())


def fit_section(kinds: Mapping[str, Drawing]) -> Section:
    return Section(
        "The fit over the data",
        [
            "The bands show what the fitted model would have counted. If the model is a good one, "
            "about half the dots fall in the dark band, and nearly all in the light one.",
            Picture(kinds["fit"], "The counts as dots, over the range that the model gives"),
        ],
    )


def forecast_section(outlook: Forecast, kinds: Mapping[str, Drawing]) -> Section:
    blocks: list[Block] = []
    if "chances" in kinds:
        blocks.append(Picture(kinds["chances"], "The chance of each condition, day by day"))
    blocks += [
        "Future counts. These bands include the errors of counting.",
        Picture(kinds["counts"], "Past counts, and the range of future ones"),
        "The true numbers, counted or not. The table gives medians and 95% ranges.",
        Picture(kinds["states"], "The range of each compartment, day by day"),
        wording.forecast_grid(outlook),
    ]
    return Section("The forecast", blocks)


def evidence_sections(fit: Fit, kinds: Mapping[str, Drawing]) -> list[Section]:
    """Posterior against prior, pairs and diagnostics."""
    posterior = Section(
        "Posterior against prior",
        [
            "The prior is what was believed before the data, and the posterior is what to believe "
            "now. Where the two look alike, the data said little.",
            Picture(kinds["posterior"], "A histogram of each parameter, under its prior"),
            wording.parameter_grid(fit),
        ],
    )
    pairs = [
        Section(
            "Pairs of parameters",
            [
                "A slanted cloud means that one parameter can make up for another.",
                Picture(drawing, "The joint posterior of each pair of parameters"),
            ],
        )
        for kind, drawing in kinds.items()
        if kind == "pairs"
    ]
    diagnostics = Section(
        "Diagnostics",
        [
            wording.effort(fit),
            f"Each curve is the cumulative posterior from one of {fit.posterior.sizes['chain']} "
            f"separate groups of draws, and they should lie together. A sound fit has R-hat below "
            f"{WORST_R_HAT}, and over {FEWEST_EFFECTIVE_DRAWS} effective draws.",
            Picture(kinds["agreement"], "The posterior from each group of draws"),
            wording.convergence_grid(fit),
        ],
    )
    return [posterior, *pairs, diagnostics]


def _recipe(outlook: Forecast, truth: Mapping[str, float]) -> list[Block]:
    fit = outlook.fit
    blocks: list[Block] = [Listing(command(outlook, truth))]
    if missing := needs_stand_ins(fit):
        blocks.append(f"This fit was made in Python, so first save {listed(missing)}.")
    return [
        *blocks,
        Listing(fit.model.to_toml(), folded_under="The model, with every change applied"),
    ]
