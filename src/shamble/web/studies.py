"""Fitting counts, and asking what comes next and what if."""

import base64
import math
import secrets
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field

import shamble
from shamble.common.arrays import Floats
from shamble.common.diagnostics import collected_notes
from shamble.common.errors import ShambleError
from shamble.data.counts.options import Reading
from shamble.inference.methods import FIT_OPTIONS
from shamble.inference.pairing import counts_for
from shamble.model.sources.labels import compartment_names, is_undead
from shamble.present.export.records import as_record
from shamble.present.plots.drawing import style
from shamble.present.report.report import comparison_page, page_about
from shamble.present.text import comparisons, safety, wording
from shamble.present.text.command import command
from shamble.web.jobs import Event, Job
from shamble.web.messages import as_message
from shamble.web.options import request_body
from shamble.web.texts import Body, DaysField, ModelText, SeedField, Short, with_ready
from shamble.web.uploads import Upload, check_size

STUDIES_KEPT = 32
EFFORTS = {
    "soldiers": "soldiers",
    "quarantine": "quarantine",
    "cure": "efficacy",
    "strikes": "strike",
    "vaccination": "coverage",
    "distancing": "distancing",
}

FOR_THE_UNDEAD = ("soldiers", "quarantine", "cure", "strikes", "vaccination")
FOR_A_DISEASE = ("distancing", "quarantine", "vaccination")

Study = shamble.Fit | shamble.Comparison


MethodBody = request_body("MethodBody", *FIT_OPTIONS)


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
        Literal["soldiers", "quarantine", "cure", "strikes", "vaccination", "distancing"],
        Annotated[float, Field(ge=0, le=1e9)],
    ] = Field(default_factory=dict)


class FitStore:
    """The latest fits, under names that cannot be guessed."""

    def __init__(self) -> None:
        self.studies: dict[str, Study] = {}
        self.lock = threading.Lock()

    def fit(self, body: Fitting, job: Job) -> Event:
        models, upload = [model.load() for model in body.models], body.counts
        if any(model.parts.network or model.parts.map for model in models):
            raise ShambleError(
                "Fitting on a network or a map takes too long here. Use the command line."
            )
        with collected_notes():  # the fit says them
            counts = counts_for(models[0], upload.file, Reading(**upload.reading))
        check_size(counts, max(m.parts.window or math.inf for m in models))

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
            {
                "name": fit.model.name,
                "parameters": wording.parameter_grid(fit)._asdict(),
                "verdict": fit.verdict,
            }
            for fit in _fits(study)
        ]
        found: Event = {
            "study": name,
            "fits": fits,
            "comparison": None,
            "condition": _condition(models),
            "nouns": _shared_nouns(models, counts.interval),
            "what_ifs": _what_ifs(models),
            "interval": counts.interval,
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
            raise ShambleError("That fit has been forgotten. Fit again.", code="fit-forgotten")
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
            "words": _in_words(outlook),
            "warning_messages": [*map(as_message, outlook._warnings)],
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
        for name in models[0].parts.roles.infectious
        if all(name in model.compartments for model in models)
    )
    return next((f"{name} < 100" for name in shared), "")


def _shared_nouns(models: list[shamble.Model], interval: float) -> list[tuple[str, str]]:
    first, *rest = (safety.nouns(model, interval) for model in models)
    return [(name, noun) for name, noun in first.items() if all(name in other for other in rest)]


def _what_ifs(models: list[shamble.Model]) -> list[str]:
    """Those that suit their kind, and can be laid over them all."""
    found = []
    for name in FOR_THE_UNDEAD if all(map(is_undead, models)) else FOR_A_DISEASE:
        with suppress(ShambleError):
            for model in models:
                with_ready(model, name)
            found.append(name)
    return found


def _in_words(outlook: shamble.Forecast) -> Event:
    condition, fit = next(iter(outlook._chances), None), outlook.fit
    is_asked = condition and outlook._days[-1] > outlook.today
    return {
        "trust": wording.TRUST[fit.verdict],
        "miss": fit._miss,
        "today": safety.today(outlook),
        "safety": safety.is_it_safe(outlook, condition) if condition and is_asked else None,
        "chance": condition and safety.chance_of(outlook, condition),
        "answers": [answer._asdict() for answer in wording.answers(outlook, in_words=True)],
        "names": compartment_names(outlook.model),
        "population": None
        if "population" in fit.model.priors
        else fit.model.parameters.get("population"),
    }
