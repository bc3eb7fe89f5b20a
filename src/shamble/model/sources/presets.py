"""Zombie Sim's z_conf.xml: its presets as models, and a model back as a preset."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.sax.saxutils import quoteattr

from defusedxml import DefusedXmlException, ElementTree

from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.model.expressions.expression import Expr, evaluate
from shamble.model.expressions.names import TODAY
from shamble.model.parts import Area, Parts

SEED_SPAN = 2**31
USUAL_SEEDS = 12345, 67890
# In days. A period of 0 would be an infinite rate.
SHORTEST_STAY = 1e-3
# In km: just over half the way round.
WHOLE_EARTH = 20_100
# Zombie Sim II needs the place of its window, and reads <params>, where I reads <creatures>.
OPENING = '<?xml version="1.0" encoding="UTF-8"?>\n<ini size="HD" top="50" left="200">'
# For each attribute: its value where absent, and the least and the most that it may be.
ATTRIBUTES: dict[str, tuple[float | None, float, float]] = {
    "k_cut": (180, 0, math.inf),
    "k_a": (4, 1e-9, math.inf),
    "k_b": (3, 0, 1000),
    "k_r0": (None, 0, 1e6),
    "s_amp": (0, -1e6, 1e6),
    "s_per": (40, 1e-3, 1e9),
    "s_off": (0, -1e9, 1e9),
    "s_cen": (1, -1e6, 1e6),
    "v_city": (0, 0, 1e6),
    "i_rad": (20, 0, math.inf),
    "i_pc": (0, 0, 100),
    "i_isol": (0, 0, 100),
    "i_limit_trav": (0, 0, math.inf),
    "h_latent": (3, 0, 1e6),
    "h_inf": (None, SHORTEST_STAY, 1e6),
    "h_sympt": (0.9, 0, 1),
    "seed1": (USUAL_SEEDS[0], -SEED_SPAN, 2 * SEED_SPAN),
    "seed2": (USUAL_SEEDS[1], -SEED_SPAN, 2 * SEED_SPAN),
    "s_loc": (0, 0, 1e6),
    "s_rad": (20, 0, math.inf),
    "n_seeds": (None, 0, 1e9),
}
PARAMETERS = {
    "k_r0": "R0", "s_amp": "amplitude", "s_per": "period", "s_off": "offset", "s_cen": "centre",
    "h_latent": "latent", "h_inf": "infectious", "h_sympt": "symptomatic", "n_seeds": "seeds",
}  # fmt: skip


class City(NamedTuple):
    name: str
    lon: float
    lat: float


class Config(NamedTuple):
    name: str
    cities: Sequence[City]
    """The first stands for nowhere in particular."""
    presets: Mapping[str, Mapping[str, str]]

    def values(self, name: str) -> dict[str, float]:
        subject = f"{self.name}, preset {quoted(name)}"
        return {key: _number(self.presets[name], key, subject) for key in ATTRIBUTES}

    def overlay(self, preset: str | None) -> dict[str, Any]:
        """The tables that turn the catalogue's zombie-sim into a preset; by default, the first."""
        by_key = {_key(name): name for name in self.presets}
        name = next(iter(self.presets)) if preset is None else preset
        if name not in self.presets:
            if _key(name) not in by_key:
                advice = suggestion(name, self.presets)
                raise ShambleError(f"{self.name} has no preset {quoted(name)}. {advice}")
            name = by_key[_key(name)]
        subject = f"{self.name}, preset {quoted(name)}"
        given = self.values(name)
        start = self._area(given["s_loc"], given["s_rad"], subject)
        clinic = self._area(given["v_city"], given["i_rad"], subject)
        clinic = clinic if given["i_pc"] else {}
        parameters = {own: given[key] for key, own in PARAMETERS.items()} | {
            "latent": max(given["h_latent"], SHORTEST_STAY),
            "isolated": given["i_isol"] / 100,
            "travel_limit": given["i_limit_trav"] or math.inf,
            "coverage": given["i_pc"] / 100 if clinic else 0,
        }
        return {
            "about": name,
            "seed": int(given["seed1"]) % SEED_SPAN * SEED_SPAN + int(given["seed2"]) % SEED_SPAN,
            "parameters": parameters,
            "map": {
                "kernel": {"a": given["k_a"], "b": given["k_b"], "cutoff": given["k_cut"]},
                "start": start,
            },
            "interventions": [{"day": 0, "move": "S -> V : coverage * S", **clinic}],
        }

    def _area(self, index: float, radius: float, subject: str) -> dict[str, Any]:
        if index % 1 or index >= len(self.cities):
            raise ShambleError(
                f"{subject}: there is no city number {index:g}. The last is {len(self.cities) - 1}."
            )
        return {"near": [*self.cities[int(index)][1:]], "radius": radius} if index else {}


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _number(attributes: Mapping[str, str], key: str, subject: str) -> float:
    usual, least, most = ATTRIBUTES[key]
    text = attributes.get(key, "").strip()
    has_decimal_comma = re.fullmatch(r"-?\d+,(\d{1,2}|\d{4,})", text)
    try:
        value = float(text.replace(",", ".") if has_decimal_comma else text) if text else usual
    except ValueError:
        value = math.nan
    if value is None:
        raise ShambleError(f"{subject}: {key} is missing.")
    if not least <= value <= most:
        raise ShambleError(
            f"{subject}: {key} must be a number from {least:g} to {most:g}, not {quoted(text)}."
        )
    return float(value)


def read_config(name: str, text: str, usual_cities: Sequence[City] = ()) -> Config:
    """A whole file from either version, or lone lines."""
    body = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    body = body if "<!DOCTYPE" in body else f"<all>{body}</all>"
    try:
        root = ElementTree.fromstring(body, forbid_dtd=True)
    except DefusedXmlException:
        raise ShambleError(
            f"{name} declares a document type or entities, which are not allowed."
        ) from None
    except (ParseError, ValueError) as error:
        raise ShambleError(f"{name} is not valid XML: {error}.") from None
    cities = []
    presets: dict[str, dict[str, str]] = {}
    for element in root.iter():
        attributes = {key.lower(): value for key, value in element.attrib.items()}
        if element.tag.lower() not in ("c", "p"):
            continue
        if attributes.keys() & ATTRIBUTES.keys():
            own = attributes.get("n") or "Preset"
            is_rival = presets.get(own, attributes) != attributes
            presets[f"{own} {len(presets) + 1}" if is_rival else own] = attributes
        else:
            cities.append(_city(attributes, name))
    if not presets:
        raise ShambleError(
            f'{name} has no presets, such as <c n="Base" k_r0="1.8" h_inf="3" n_seeds="5"/>.'
        )
    return Config(name, cities or usual_cities, presets)


def _city(attributes: Mapping[str, str], name: str) -> City:
    try:
        city = City(attributes["n"], *(float(attributes[key].replace(",", ".")) for key in "xy"))
        if abs(city.lon) <= 360 and abs(city.lat) <= 90:
            return city
    except (KeyError, ValueError):
        pass
    raise ShambleError(
        f"{name}: the city {quoted(attributes.get('n', ''))} needs n, a longitude x and a latitude "
        "y."
    )


def write_config(
    parts: Parts, cities: Sequence[City], locate: Callable[[str], tuple[float, float]]
) -> tuple[str, str]:
    """A model's preset line, and a whole file that holds it. New places join the cities."""
    values, known = parts.parameters, [*cities]
    needed = {*PARAMETERS.values(), "isolated", "travel_limit", "coverage"}
    if not parts.map or not needed <= values.keys() or len(parts.interventions) > 1:
        raise ShambleError(
            "Only zombie-sim, with at most its one vaccination, can be written as a preset."
        )

    def number(expr: Expr) -> float:
        return float(evaluate(expr, {**values, TODAY: 0}))

    def placed(area: Area | None) -> tuple[int, float]:
        if area is None:
            return 0, 20
        lon, lat = locate(area.near) if isinstance(area.near, str) else map(number, area.near)
        if (lon, lat) not in (city[1:] for city in known[1:]):
            name = area.near if isinstance(area.near, str) else f"{lon:g} {lat:g}"
            known.append(City(name, lon, lat))
            return len(known) - 1, number(area.radius)
        return [city[1:] for city in known].index((lon, lat), 1), number(area.radius)

    if any(number(plan.day) or plan.settings or plan.every for plan in parts.interventions):
        raise ShambleError("A preset can only vaccinate, once, on day 0.")
    found = {key: values[own] for key, own in PARAMETERS.items()}
    found["s_loc"], found["s_rad"] = placed(parts.map.start)
    clinic = parts.interventions[0].area if parts.interventions else None
    found["v_city"], found["i_rad"] = placed(clinic)
    if values["coverage"] and parts.interventions and not found["v_city"]:
        found["v_city"], found["i_rad"] = 1, WHOLE_EARTH
    seeds = USUAL_SEEDS if parts.seed is None else divmod(parts.seed, SEED_SPAN)
    limit = values["travel_limit"]
    found |= {
        "seed1": seeds[0],
        "seed2": seeds[1],
        "k_a": number(parts.map.a),
        "k_b": number(parts.map.b),
        "k_cut": min(number(parts.map.cutoff), WHOLE_EARTH),
        "i_pc": 100 * values["coverage"],
        "i_isol": 100 * values["isolated"],
        "i_limit_trav": 0 if limit == math.inf else max(limit, 1e-9),
    }
    attributes = " ".join(f'{key}="{found[key]:.12g}"' for key in ATTRIBUTES)
    line = f"<c n={quoteattr(parts.about)} {attributes}/>"
    listed = "".join(f'    <c n={quoteattr(c.name)} x="{c.lon!r}" y="{c.lat!r}"/>\n' for c in known)
    sections = (
        f"  <cities>\n{listed}  </cities>\n"
        f"  <creatures>\n    {line}\n  </creatures>\n"
        f"  <params>\n    <p{line[2:]}\n  </params>\n"
    )
    return line, f"{OPENING}\n{sections}</ini>\n"
