import math
from typing import TYPE_CHECKING

import shamble
from shamble.cli import console
from shamble.cli.options import DataFiles, ReadingKeywords
from shamble.cli.output import Output, print_json
from shamble.common.words import counted, listed, rounded
from shamble.present.text.pieces import Grid

if TYPE_CHECKING:
    from shamble.data.counts.counts import Counts

MOST_ROWS, MOST_COLUMNS = 24, 6


def data(files: DataFiles, reading: ReadingKeywords, output: Output) -> None:
    """Show how a file of counts is read."""
    paths = output.check(files)
    counts = shamble.read_counts(files, **reading)
    if output.as_json:
        print_json(counts)
    else:
        _show(counts)
    if paths:
        output.write(counts, paths)


def _show(counts: "Counts") -> None:

    names, size = list(counts.columns), len(counts.days)
    shown = names[:MOST_COLUMNS]

    def row(index: int) -> list[str]:
        values = (counts.columns[name][index] for name in shown)
        cells = ["missing" if math.isnan(value) else f"{value:.10g}" for value in values]
        return [counts._rows[index], f"{counts.days[index]:g}", *cells]

    rows = [*map(row, range(min(size, MOST_ROWS)))]
    if size > MOST_ROWS:
        half = MOST_ROWS // 2
        rows = [*rows[:half], ["..."] * len(rows[0]), *map(row, range(size - half, size))]
    console.table(Grid(["from", "day", *shown], rows))
    zero = f" Day 0 is {counts.day_zero}." if counts.day_zero else ""
    console.say(
        f"\n{counted(size, 'row')}, reported at intervals of {rounded(counts.interval, 6)}.{zero}"
    )
    if names[MOST_COLUMNS:]:
        console.say(f"Further columns: {listed(names[MOST_COLUMNS:], most=20)}.")
