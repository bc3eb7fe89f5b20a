"""The view "Is it safe?": reading counts, fitting, and asking what if."""

import base64
import secrets
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Base64Bytes, Field

import shamble
from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.data.tables.counts import Counts
from shamble.data.tables.options import Reading
from shamble.inference.methods import FIT_OPTIONS
from shamble.inference.pairing import counts_for
from shamble.present.export.records import as_record
from shamble.present.plots import style
from shamble.present.report.report import comparison_page, page_about
from shamble.present.text import comparisons, wording
from shamble.present.text.command import command
from shamble.web.jobs import Event, Job
from shamble.web.options import request_body
from shamble.web.texts import MAX_DAYS, Body, DaysField, ModelText, SeedField, Short

MAX_ROWS = 2000
SHORTEST_INTERVAL = 0.04
STUDIES_KEPT = 32
EFFORTS = {
    "soldiers": "soldiers",
    "quarantine": "quarantine",
    "cure": "efficacy",
    "strikes": "strike",
    "vaccination": "coverage",
}

Study = shamble.Fit | shamble.Comparison


ReadingBody = request_body("ReadingBody", Reading)
MethodBody = request_body("MethodBody", *FIT_OPTIONS)


class Upload(Body):
    name: Short = "counts.csv"
    content: Base64Bytes
    options: ReadingBody = ReadingBody()  # type: ignore[valid-type]

    @property
    def file(self) -> Input:
        return Input(self.name, self.content)

    @property
    def reading(self) -> Any:
        return cast(Body, self.options).model_dump(exclude_defaults=True)


class Fitting(Body):
    counts: Upload
    models: Annotated[list[ModelText], Field(min_length=1, max_length=4)]
    options: MethodBody = MethodBody()  # type: ignore[valid-type]
    seed: SeedField = 1


class ForecastRequest(Body):
    study: Short
    days: DaysField = 50
    chance: Short = ""
    efforts: dict[
        Literal["soldiers", "quarantine", "cure", "strikes", "vaccination"],
        Annotated[float, Field(ge=0, le=1e9)],
    ] = Field(default_factory=dict)


def read(body: Upload) -> Event:
    counts = shamble.read_counts(body.file, **body.reading)
    _check_size(counts)
    return as_record(counts) | {"columns": dict([*counts.columns.items()][:60])}


def _check_size(counts: Counts) -> None:
    if (
        len(counts.days) > MAX_ROWS
        or counts.days[-1] > 5 * MAX_DAYS
        or counts.interval < SHORTEST_INTERVAL
    ):
        raise ShambleError(
            f"Here, counts may have {MAX_ROWS:,} rows, an hour or more apart, over "
            f"{5 * MAX_DAYS:,} days. Choose a "
            "first and a last row."
        )


class FitStore:
    """The latest fits, under names that cannot be guessed."""

    def __init__(self) -> None:
        self.studies: dict[str, Study] = {}
        self.lock = threading.Lock()

    def fit(self, body: Fitting, job: Job) -> Event:
        models, upload = [each.load() for each in body.models], body.counts
        if any(model._parts.network or model._parts.map for model in models):
            raise ShambleError(
                "Fitting on a network or a map takes too long here. Use the command line."
            )
        _check_size(counts_for(models[0], upload.file, Reading(**upload.reading)))

        def show(model: shamble.Model, draws: Mapping[str, Floats]) -> None:
            ranges = {
                name: np.quantile(values, [0.025, 0.5, 0.975]) for name, values in draws.items()
            }
            job.send({"model": model.name, "ranges": ranges})

        options = {"seed": body.seed, "progress": job.progress, "on_draws": show, **upload.reading}
        options |= cast(Body, body.options).model_dump(exclude_defaults=True)
        study: Study = (
            shamble.compare(upload.file, models, **options)
            if models[1:]
            else shamble.fit(models[0], upload.file, **options)
        )
        with self.lock:
            self.studies[name := secrets.token_urlsafe(12)] = study
            if len(self.studies) > STUDIES_KEPT:
                del self.studies[next(iter(self.studies))]
        fits = [
            {"name": fit.model.name, "parameters": wording.parameter_grid(fit)._asdict()}
            for fit in _fits(study)
        ]
        found: Event = {
            "study": name,
            "fits": fits,
            "comparison": None,
            "condition": _condition(models),
        }
        if isinstance(study, shamble.Comparison):
            words = [comparisons.favourite(study), *comparisons.small_print(study)]
            found["comparison"] = {
                "grid": comparisons.evidence_grid(study)._asdict(),
                "words": words,
            }
        return found

    def _find(self, name: str) -> Study:
        if (study := self.studies.get(name)) is None:
            raise ShambleError("That fit has been forgotten. Fit again.")
        return study

    def _outlook(self, body: ForecastRequest, job: Job) -> shamble.Forecast:
        efforts = {name: effort for name, effort in body.efforts.items() if effort}
        return shamble.forecast(
            self._find(body.study),
            body.days,
            chance=[body.chance] if body.chance.strip() else [],
            overlay=[*efforts],
            parameters={EFFORTS[name]: effort for name, effort in efforts.items()},
            progress=job.progress,
        )

    def forecast(self, body: ForecastRequest, job: Job) -> Event:
        outlook = self._outlook(body, job)
        return as_record(outlook) | {
            "answers": [answer._asdict() for answer in wording.answers(outlook)],
            "data": as_record(outlook.fit.counts),
            "colours": style.colours(outlook.model),
            "recipe": {"model": outlook.fit.model.to_toml(), "command": command(outlook, {})},
        }

    def report(self, body: ForecastRequest, job: Job) -> Event:
        outlook, study = self._outlook(body, job), self._find(body.study)
        if isinstance(study, shamble.Comparison) and not outlook.baseline:
            page = comparison_page(study, outlook)
        else:
            page = page_about(outlook, {})
        return {"files": {"report.html": base64.b64encode(page.html().encode()).decode()}}

    def files(self, body: ForecastRequest, job: Job) -> Event:
        files: dict[str, str] = {}
        with tempfile.TemporaryDirectory() as folder:
            for fit in _fits(self._find(body.study)):
                fit.save(path := Path(folder, f"{Path(fit.model.name).stem}-{len(files) + 1}.nc"))
                files[path.name] = base64.b64encode(path.read_bytes()).decode()
        return {"files": files}


def _fits(study: Study) -> list[shamble.Fit]:
    return [*study.fits] if isinstance(study, shamble.Comparison) else [study]


def _condition(models: list[shamble.Model]) -> str:
    """A first question to ask, about the infectious whom all the models have."""
    shared = (
        name
        for name in models[0]._parts.roles.infectious
        if all(name in each.compartments for each in models)
    )
    return next((f"{name} < 100" for name in shared), "")
