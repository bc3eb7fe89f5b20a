"""Countries and places from GeoNames (CC BY 4.0), as tools/gazetteer.py extracts them."""

import json
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.cache import Arrays, cached
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted, suggestion

OTHER_NAMES = Path(__file__).with_name("other_names.json")
"""What people call countries, and the regions that GeoNames only numbers."""
COUNTRIES, PLACES = (Path(__file__).with_name(name) for name in ("countries.json", "places.tsv.xz"))
ABBREVIATIONS = {"st": "saint", "ste": "sainte", "ft": "fort", "mt": "mount", "&": "and"}
DOMINANCE = 5
"""A name means the largest place that has it, if that is this many times the next."""


class Places(NamedTuple):
    lon: Floats
    lat: Floats
    people: Floats
    country: NDArray[np.bytes_]
    names: list[str]
    """For each place, its name and region, then the keys of all its names, joined by tabs."""


def name_key(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))


@cache
def countries() -> dict[str, Any]:
    return json.loads(COUNTRIES.read_text(encoding="utf-8"))


@cache
def _other_names() -> dict[str, Any]:
    return json.loads(OTHER_NAMES.read_text(encoding="utf-8"))


def _spoken(name: str) -> str:
    """The key of a name, with its usual abbreviations spelt out."""
    words = re.findall(r"&|[^\s.-]+", name.casefold())
    words = [ABBREVIATIONS.get(word, word) if words[1:] else word for word in words]
    return name_key("".join(words[1:] if words[1:] and words[0] == "the" else words))


@cache
def _country_codes() -> dict[str, str]:
    others = _other_names()["countries"]
    return {
        _spoken(name): code
        for code, country in countries().items()
        for name in (country["iso"], country["iso3"], country["name"], *others.get(code, ()))
    }


def read_countries(text: str) -> tuple[str, ...]:
    """Codes or names, joined by +."""
    known = _country_codes()
    for name in (name.strip() for name in text.split("+") if _spoken(name) not in known):
        advice = suggestion(name, (country["name"] for country in countries().values()))
        raise ShambleError(f"There is no country or file {quoted(name)}. {advice}")
    return tuple(sorted({known[_spoken(name)] for name in text.split("+")}))


def count_people(codes: Sequence[str], sample: float) -> list[int]:
    return [round(countries()[code]["population"] * sample) for code in codes]


@cache
def places() -> Places:
    arrays = dict(cached(f"places-{edition()}", _digest))
    return Places(names=arrays.pop("names").tobytes().decode().split("\n"), **arrays)


@cache
def edition() -> str:
    """For naming what is made from the places and kept."""
    return f"{zlib.crc32(PLACES.read_bytes() + COUNTRIES.read_bytes()):08x}"


def _digest() -> Arrays:
    """The file has a line for each field, with a cell for each place, the largest first."""
    lines = lzma.decompress(PLACES.read_bytes()).decode().split("\n")
    name, region, country, lon, lat, people, others = (line.split("\t") for line in lines)

    def line(name: str, region: str, others: str) -> str:
        return "\t".join([name, region, name_key(name), *others.split(), ""])

    return {
        "lon": np.array(lon, float),
        "lat": np.array(lat, float),
        "people": np.array(people, float),
        "country": np.array(country, "S2"),
        "names": np.frombuffer("\n".join(map(line, name, region, others)).encode(), np.uint8),
    }


def label(index: int) -> str:
    known = places()
    (name, region), code = known.names[index].split("\t")[:2], known.country[index].decode()
    names = _region_names(code, region)
    return f"{name}, {next((name for name in names if not name.isdigit()), region)}, {code}"


def _region_names(country: str, region: str) -> list[str]:
    return [region, *_other_names()["regions"].get(country, {}).get(region, ())]


def find_place(text: str, is_nearby: Callable[[Integers], Flags]) -> tuple[float, float]:
    """The longitude and latitude of a place such as "Perth", "Perth, AU" or "Portland, OR"."""
    known, (name, *regions) = places(), text.split(",")
    short = (re.sub(rf"(?i)\b{full}\b", brief, name) for brief, full in ABBREVIATIONS.items())
    keys = {name_key(name), _spoken(name), *map(name_key, short)}
    wanted = re.compile(
        "|".join(
            f"\t{spelling}(city)?\t" if " " in name.strip() else f"\t{spelling}\t"
            for spelling in keys
        )
    )
    anywhere = np.array(
        [index for index, line in enumerate(known.names) if wanted.search(line)], np.int64
    )
    found = anywhere[is_nearby(anywhere)].tolist()
    for region in regions:
        found = [index for index in found if _lies_in(index, region)]
    if not found:
        largest = np.flatnonzero(is_nearby(np.arange(len(known.names))))[:3000]
        advice = suggestion(name, (known.names[index].split("\t")[0] for index in largest))
        elsewhere = (
            f"There is {label(anywhere[0])}, off this map."
            if len(anywhere) and not regions
            else advice
        )
        raise ShambleError(f"There is no place called {quoted(text)} on this map. {elsewhere}")
    own = [
        index for index in found if wanted.match("\t" + known.names[index].split("\t")[2] + "\t")
    ]
    if found[0] not in own:
        taken = f"{quoted(text)} is taken as {label((own or found)[0])}"
        note(
            "place-name",
            f"{taken}, though {label(found[0])} also goes by it." if own else f"{taken}.",
        )
    found = own or found
    rivals = [index for index in found if known.people[index] * DOMINANCE > known.people[found[0]]]
    if len(rivals) > 1:
        choices = (
            f"{quoted(label(i))} at [{known.lon[i]:.2f}, {known.lat[i]:.2f}]" for i in rivals
        )
        raise ShambleError(
            f"{quoted(text)} could be {listed(choices, 'or', most=6)}. Give one of those, or its "
            "coordinates."
        )
    return float(known.lon[found[0]]), float(known.lat[found[0]])


def _lies_in(index: int, region: str) -> bool:
    code = places().country[index].decode()
    own = _region_names(code, places().names[index].split("\t")[1])
    return name_key(region) in map(name_key, own) or _country_codes().get(_spoken(region)) == code
