"""Several files in one fit: each gets the options that speak of its own columns."""

import hashlib
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import listed, quoted
from shamble.data.counts.options import Reading
from shamble.data.counts.periods import FileCounts
from shamble.data.tables.columns import key
from shamble.data.tables.selection import NOT
from shamble.data.tables.sheets import Sheet
from shamble.data.tables.table import Source
from shamble.data.times.weeks import unwrapped

MAX_FILES = 500


class Share(NamedTuple):
    observed: Collection[str] | None
    reading: Reading


def files_in(data: Any) -> Sequence[Any]:
    """A list of rows is one table, and a list of files or frames is several."""
    is_list = isinstance(data, list | tuple) and not isinstance(data, Input) and len(data) > 0
    if not (is_list and all(map(_is_file_or_frame, data))):
        return [data]
    if len(data) > MAX_FILES:
        raise ShambleError(f"At most {MAX_FILES} files of counts can be read together.")
    return data


def _is_file_or_frame(item: Any) -> bool:
    return isinstance(item, str | os.PathLike | Input) or hasattr(item, "columns")


def joint_source(sources: Sequence[Source]) -> Source:
    if len(sources) == 1:
        return sources[0]
    digest = hashlib.sha256("".join(source.sha256 for source in sources).encode())
    return Source(listed(source.name for source in sources), sha256=digest.hexdigest())


def share_out(
    books: Sequence[Iterable[Sheet]], observed: Collection[str] | None, reading: Reading
) -> list[Share]:
    words = [*map(_words_in, books)]
    times = reading.time.split(",") if isinstance(reading.time, str) else [*(reading.time or ())]
    headings = [heading for own in reading.headings.values() for heading in own]
    for name in (*times, *headings, *(reading.where or ())):
        if not any(_has(in_file, name) for in_file in words):
            raise ShambleError(f"None of the files has a column {quoted(name.removesuffix(NOT))}.")
    shares = [_share(in_file, times, observed, reading) for in_file in words]
    for name in reading.totals or ():
        if not any(name in (share.reading.totals or ()) for share in shares):
            raise ShambleError(f"None of the files has a column {quoted(name)}.")
    return shares


def _words_in(book: Iterable[Sheet]) -> set[str]:
    cells = {cell for sheet in book for row in sheet.rows for cell in row.cells}
    return {key(cell) for cell in cells if isinstance(cell, str)}


def _has(words: Collection[str], name: str) -> bool:
    return key(name.removesuffix(NOT)) in words or name.isdecimal()


def _share(
    words: Collection[str], times: Sequence[str], observed: Collection[str] | None, reading: Reading
) -> Share:
    columns = {
        name: own
        for name, headings in reading.headings.items()
        if (own := [heading for heading in headings if _has(words, heading)])
    }
    elsewhere = {key(name) for name in reading.headings if name not in columns}
    counted = {key(reading.count)} if reading.count else set()
    holds_counts = bool(columns) or any(_has(words, name) for name in observed or ())
    is_line_list = bool(reading.count) and not holds_counts
    if observed is not None and not is_line_list:
        observed = [name for name in observed if key(name) not in elsewhere | counted] or observed
    renamed = {*map(key, columns)}
    own_reading = replace(
        reading,
        time=reading.time if all(_has(words, name) for name in times) else None,
        columns=columns,
        where={name: wanted for name, wanted in (reading.where or {}).items() if _has(words, name)},
        totals=[name for name in reading.totals or () if _has(words, name) or key(name) in renamed],
        count=reading.count if is_line_list else None,
        interval=reading.interval if is_line_list or not reading.count else None,
        mend_falls=False,
    )
    return Share(observed, own_reading)


def in_succession(files: list[FileCounts]) -> list[FileCounts]:
    """Numbered weeks or months may begin again between one file and the next."""
    times = [file.times for file in files]
    if len(files) < 2 or any(t.is_dated or t[1:] != times[0][1:] for t in times):
        return files
    word, scale = times[0].word, times[0].scale
    numbers = np.concatenate([axis.values for axis in times]) / scale
    if word not in ("week", "month") or (counted_on := unwrapped(numbers, word, False)) is None:
        return files
    if len(np.unique(numbers)) < len(numbers):  # as likely the same weeks in each
        return files
    note(
        "numbers-wrap",
        f"The {word}s begin again between the files, and are counted on in the files' order.",
    )
    parts = np.split(counted_on * scale, np.cumsum([len(axis.values) for axis in times])[:-1])
    origin = (counted_on.min() - 1) * scale
    return [
        file._replace(times=file.times._replace(values=values, origin=origin))
        for file, values in zip(files, parts, strict=True)
    ]
