"""The map view: countries, and runs sent a day at a time."""

import base64
import io
import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from PIL import Image as Pillow
from pydantic import Field

from shamble.common.arrays import Image
from shamble.data.geography import gazetteer
from shamble.data.geography.globe import to_points
from shamble.engines.spatial.population import Population
from shamble.model.checking.roles import carriers
from shamble.model.sources.presets import City, Config
from shamble.present.export.presets import as_preset
from shamble.present.plots.individual.frames import frames
from shamble.present.plots.individual.map_image import backdrop
from shamble.web.jobs import Event, Job
from shamble.web.movie import Movie
from shamble.web.scenarios import HOME, Country, MapScenario, Point

CITIES_LISTED = 40
TOWNS_FOLLOWED, TOWN_RADIUS = 12, 10
PALETTE = bytes(channel for red in range(256) for channel in (red, 0, 255 - red))


class Click(Country):
    x: Annotated[float, Field(ge=-1e4, le=1e4)]
    y: Annotated[float, Field(ge=-1e4, le=1e4)]


class Ring(Country):
    point: Point
    radius: Annotated[float, Field(ge=0, le=1e6)]


@dataclass
class Exhibit:
    config: Config
    movie_folder: Path | None
    runs: "itertools.count[int]" = field(default_factory=lambda: itertools.count(1))

    def presets(self) -> list[Event]:
        found = []
        for name in self.config.presets:
            values = self.config.values(name)
            start, clinic = (
                self.config.cities[int(values.pop(key))] for key in ("s_loc", "v_city")
            )
            places = {
                key: None if city is self.config.cities[0] else city[1:]
                for key, city in (("start", start), ("clinic", clinic))
            }
            found.append({"name": name, "values": values, **places})
        return found

    def country(self, body: Country) -> Event:
        population, known = body.population, gazetteer.places()
        projection, _, grey = backdrop(population)
        cities = self.config.cities[1:]
        if body.codes != HOME:
            largest = np.flatnonzero(population.has_places(np.arange(len(known.lon))))[
                :CITIES_LISTED
            ]
            cities = sorted(
                City(known.names[i].split("\t")[0], float(known.lon[i]), float(known.lat[i]))
                for i in largest
            )
        return {
            "image": _encoded(Pillow.fromarray(grey)),
            "km_in_a_pixel": projection.pixel,
            "people": len(population),
            "sample": body.sample,
            "cities": [_spot(population, *city) for city in cities],
            "towns": [_spot(population, name, *at) for name, at in _towns(population).items()],
        }

    def recipe(self, body: MapScenario) -> Event:
        model = body.load()
        line, whole = as_preset(body.as_preset(), None, self.config.cities)
        command = "shamble simulate model.toml --out map.png --out map.gif"
        return {"model": model.to_toml(), "command": command, "line": line, "config": whole}

    def run(self, body: MapScenario, job: Job) -> Event:
        sample, total = body.sample, 0.0
        movie = self.movie_folder and Movie(self.movie_folder, next(self.runs), sample)
        model, waiting = body.load(), dict(_pixels_of_towns(body.population))
        for frame in frames(model):
            total += frame.cases
            colours = frame.image.reshape(-1, 3)
            reached = [name for name, pixels in waiting.items() if _shows_a_case(colours[pixels])]
            waiting = {name: pixels for name, pixels in waiting.items() if name not in reached}
            if frame.day >= body.first_day:
                event = {
                    "day": frame.day,
                    "cases": frame.cases / sample,
                    "total": total / sample,
                    "effective_R": frame.effective_R.round(3),
                    "image": _encoded(_overlay(frame.image)),
                    "reached": reached,
                }
                first = sum(frame.counts[name] for name in carriers(model.parts)) / sample
                job.send(event | ({} if frame.day else {"first_cases": first}))
            if movie:
                movie.add(frame)
            if frame.day >= body.days:
                break
        return {"share_infected": total / len(body.population)}


def _shows_a_case(colours: Image) -> bool:
    return bool(((colours[:, 0] > 0) & (colours[:, 1] == 0)).any())


def _towns(population: Population) -> dict[str, tuple[float, float]]:
    return population.kept("towns", lambda: population.largest_towns(TOWNS_FOLLOWED, TOWN_RADIUS))


def _pixels_of_towns(population: Population) -> dict[str, NDArray[np.int32]]:
    def make() -> dict[str, NDArray[np.int32]]:
        pixels, towns = backdrop(population).pixels, _towns(population).items()
        return {name: np.unique(pixels[population.within(*at, TOWN_RADIUS)]) for name, at in towns}

    return population.kept("pixels of towns", make)


def share_within(body: Ring) -> Event:
    population = body.population
    return {"share": len(population.within(*body.point, body.radius)) / len(population)}


def place(body: Click) -> Event:
    lon, lat = backdrop(body.population).projection.to_degrees(body.x, body.y)
    return _spot(body.population, f"{lon:.2f}, {lat:.2f}", round(lon, 4), round(lat, 4))


def _spot(population: Population, name: str, lon: float, lat: float) -> Event:
    x, y = backdrop(population).projection.to_pixels(to_points([lon], [lat]))[:, 0].tolist()
    return {"name": name, "point": [lon, lat], "x": x, "y": y}


def _overlay(image: Image) -> Pillow.Image:
    """Only the pixels that have had a case, at one byte each, which is quick to pack and send."""
    picture = Pillow.fromarray(np.maximum(image[..., 0], 1) * (image[..., 1] == 0))
    picture.putpalette(PALETTE)
    picture.info["transparency"] = 0
    return picture


def _encoded(picture: Pillow.Image) -> str:
    picture.save(content := io.BytesIO(), "PNG", compress_level=1)
    return base64.b64encode(content.getvalue()).decode()
