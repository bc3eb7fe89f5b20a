"""The map view: countries, scenarios, and runs sent a day at a time."""

import base64
import io
import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
from PIL import Image as Pillow
from pydantic import Field

from shamble.common.arrays import Image
from shamble.common.errors import ShambleError
from shamble.data.geography import gazetteer
from shamble.data.geography.globe import to_points
from shamble.data.geography.gazetteer import count_people
from shamble.engines.spatial.population import Population, population_of
from shamble.model.model import Model, zombie_sim
from shamble.model.presets import WHOLE_EARTH, City, Config
from shamble.present.export.presets import as_preset
from shamble.present.plots.frames import frames
from shamble.present.plots.map_image import backdrop
from shamble.web.jobs import Event, Job
from shamble.web.movie import Movie
from shamble.web.texts import MAX_DAYS, Body, Short

HOME = ("GB", "IE")
MAX_PEOPLE = 8_000_000
MAX_COUNTRIES = 6
SAMPLES = (1, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
CITIES_LISTED = 40
MOST_CONTACTS = 100
PALETTE = bytes(channel for red in range(256) for channel in (red, 0, 255 - red))

Point = tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]]


class Country(Body):
    country: Short = "+".join(HOME)

    @property
    def codes(self) -> tuple[str, ...]:
        if len(codes := gazetteer.read_countries(self.country)) > MAX_COUNTRIES:
            raise ShambleError(f"Here, a map may have {MAX_COUNTRIES} countries.")
        return codes

    @property
    def sample(self) -> float:
        return next(s for s in SAMPLES if sum(count_people(self.codes, s)) <= MAX_PEOPLE)

    @property
    def population(self) -> Population:
        return population_of("+".join(self.codes), float(self.sample))


class Click(Country):
    x: Annotated[float, Field(ge=-1e4, le=1e4)]
    y: Annotated[float, Field(ge=-1e4, le=1e4)]


class MapScenario(Country):
    name: Short = "MapScenario"
    values: Annotated[dict[Short, float], Field(max_length=40)]
    """A preset's attributes, apart from its cities."""
    start: Point | None = None
    clinic: Point | None = None
    everywhere: bool = False
    """Vaccinate the whole map."""
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] = MAX_DAYS

    def load(self) -> Model:
        cities = [
            City("", *point) for point in ((0, 0), self.start or (0, 0), self.clinic or (0, 0))
        ]
        given = self.values | {
            "s_loc": bool(self.start),
            "v_city": 2 * bool(self.clinic or self.everywhere),
        }
        given |= {"i_rad": WHOLE_EARTH} if self.everywhere else {}
        tables = Config(
            "The scenario", cities, {self.name: {k: repr(float(v)) for k, v in given.items()}}
        ).overlay(None)
        tables["map"] |= {"population": "+".join(self.codes), "sample": self.sample}
        own = tables["parameters"]
        if own["R0"] * (abs(own["centre"]) + abs(own["amplitude"])) > MOST_CONTACTS:
            raise ShambleError(f"Here, R0 may reach {MOST_CONTACTS} at the peak of its season.")
        return zombie_sim(tables, "The scenario")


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
        }

    def recipe(self, body: MapScenario) -> Event:
        model = body.load()
        line, whole = as_preset(model, None, self.config.cities)
        command = "shamble simulate model.toml --out map.png --out map.gif"
        return {"model": model.to_toml(), "command": command, "line": line, "config": whole}

    def run(self, body: MapScenario, job: Job) -> Event:
        sample, total = body.sample, 0.0
        movie = self.movie_folder and Movie(self.movie_folder, next(self.runs), sample)
        for frame in frames(body.load()):
            total += frame.cases
            job.send(
                {
                    "day": frame.day,
                    "cases": frame.cases / sample,
                    "total": total / sample,
                    "effective_R": frame.effective_R.round(3),
                    "image": _encoded(_overlay(frame.image)),
                }
            )
            if movie:
                movie.add(frame)
            if frame.day >= body.days:
                break
        return {"share_infected": total / len(body.population)}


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
