"""The routes."""

import mimetypes
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from shamble.common.version import __version__
from shamble.model.sources.presets import Config
from shamble.present.export.records import to_json
from shamble.runtime.workers import choose_threads
from shamble.web import exhibit, scenarios, studies, uploads, workbench
from shamble.web.guard import Guard
from shamble.web.jobs import JobQueue
from shamble.web.offer import offered
from shamble.web.texts import ModelText

LONG_SECONDS, QUICK_SECONDS = 300, 10
QUICK_PLACES, MOST_LONG_PLACES = 4, 4


def make_app(
    config: Config, token: str | None = None, movie_folder: Path | None = None, undead: bool = False
) -> FastAPI:
    # The usual pages of documentation load scripts from elsewhere, so only the schema is served.
    app = FastAPI(
        title="shamble",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/openapi.json",
    )
    app.add_middleware(Guard, token=token)
    app.add_exception_handler(RequestValidationError, _bad_request)
    app.add_exception_handler(HTTPException, _refused)
    long = JobQueue(max(2, min(MOST_LONG_PLACES, choose_threads(None))), LONG_SECONDS)
    quick, maps = JobQueue(QUICK_PLACES, QUICK_SECONDS), exhibit.Exhibit(config, movie_folder)
    catalogue = to_json(offered() | {"presets": maps.presets(), "undead": undead})

    @app.get("/api/catalogue")
    async def what_is_offered() -> Response:
        return Response(catalogue, media_type="application/json")

    @app.get("/api/status")
    async def jobs_in_hand() -> dict[str, int]:
        return {"running": long.running, "queued": len(long.queue)}

    _add_map_routes(app, maps, long, quick)
    _add_study_routes(app, studies.FitStore(), long, quick)
    _add_model_routes(app, long, quick)

    @app.get("/plotly.js", include_in_schema=False)
    async def plotly() -> Response:
        return FileResponse(
            str(files("plotly") / "package_data" / "plotly.min.js"), media_type="text/javascript"
        )

    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app


def _add_map_routes(app: FastAPI, maps: exhibit.Exhibit, long: JobQueue, quick: JobQueue) -> None:
    @app.post("/api/map/country")
    async def draw_a_country(body: scenarios.Country) -> Response:
        return long.stream(lambda job: maps.country(body))

    @app.post("/api/map/place")
    async def locate_a_click(body: exhibit.Click) -> Response:
        return await quick.answer(lambda job: exhibit.place(body))

    @app.post("/api/map/ring")
    async def count_those_in_a_ring(body: exhibit.Ring) -> Response:
        return await quick.answer(lambda job: exhibit.share_within(body))

    @app.post("/api/map/recipe")
    async def write_a_scenario(body: scenarios.MapScenario) -> Response:
        return await quick.answer(lambda job: maps.recipe(body))

    @app.post("/api/map/run")
    async def run_a_scenario(body: scenarios.MapScenario) -> Response:
        return long.stream(partial(maps.run, body))


def _add_study_routes(
    app: FastAPI, shelf: studies.FitStore, long: JobQueue, quick: JobQueue
) -> None:
    @app.post("/api/counts")
    async def read_counts(body: uploads.Upload) -> Response:
        return await quick.answer(lambda job: uploads.read(body))

    @app.post("/api/survey")
    async def offer_a_files_series(body: uploads.SurveyRequest) -> Response:
        return long.stream(lambda job: uploads.offer_series(body))

    @app.post("/api/fit")
    async def fit_models(body: studies.Fitting) -> Response:
        return long.stream(partial(shelf.fit, body))

    @app.post("/api/forecast")
    async def forecast(body: studies.ForecastRequest) -> Response:
        return long.stream(partial(shelf.forecast, body))

    @app.post("/api/report")
    async def write_the_report(body: studies.ForecastRequest) -> Response:
        return long.stream(partial(shelf.report, body))

    @app.post("/api/fits")
    async def write_the_fits(body: studies.ForecastRequest) -> Response:
        return long.stream(partial(shelf.files, body))


def _add_model_routes(app: FastAPI, long: JobQueue, quick: JobQueue) -> None:
    @app.post("/api/model")
    async def check_a_model(body: ModelText) -> Response:
        return await quick.answer(lambda job: workbench.describe(body))

    @app.post("/api/simulate")
    async def simulate(body: workbench.SimulationRequest) -> Response:
        is_quick = body.engine == "ode" and "network" not in body.text
        return (quick if is_quick else long).stream(partial(workbench.run, body))

    @app.post("/api/network")
    async def animate_a_network(body: workbench.SimulationRequest) -> Response:
        return long.stream(partial(workbench.animate, body))


async def _bad_request(request: Request, error: Any) -> Response:
    first = error.errors()[0]
    return JSONResponse(
        {"error": f"{'.'.join(map(ascii, first['loc'][1:]))}: {first['msg']}."}, 422
    )


async def _refused(request: Request, error: Any) -> Response:
    return JSONResponse({"error": error.detail}, error.status_code)
