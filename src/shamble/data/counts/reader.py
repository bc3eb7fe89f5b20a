"""Reading counts as agencies publish them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from shamble.common.diagnostics import Advice, note, tell
from shamble.common.errors import ShambleError
from shamble.common.options import accepts
from shamble.data.counts.assembly import assemble
from shamble.data.counts.column_choice import observed_as
from shamble.data.counts.counts import Counts
from shamble.data.counts.layouts.line_lists import LineList, count_rows
from shamble.data.counts.layouts.revisions import Versions
from shamble.data.counts.layouts.several_files import (
    Share,
    files_in,
    in_succession,
    joint_source,
    share_out,
)
from shamble.data.counts.layouts.timed_table import TimedTable, find_timed_table
from shamble.data.counts.options import Reading, TimePoint
from shamble.data.counts.periods import FileCounts, NoRowsError, lay_out, rows_in_range
from shamble.data.counts.series import gather
from shamble.data.tables.sheets import Sheet
from shamble.data.tables.table import Source, open_file
from shamble.data.times.outlying_dates import outlying_times


@accepts(rest=Reading)
def read_counts(data: Any, **options: Any) -> Counts:
    """Read counts over time from a CSV, TSV, text or spreadsheet file, or from a pandas frame.

    A list of these gives the counts of all on one axis. The options are those of the command line,
    such as `where`, `cumulative` and `start`.
    """
    counts = read_observed(data, None, Reading(**options))
    tell(*counts._warnings)
    return counts


def read_observed(data: Any, observed: Mapping[str, bool] | None, reading: Reading) -> Counts:
    """Read only the columns that a model observes, so that faults in others do not matter.

    `observed` says of each name whether it counts events.
    """
    return open_tables(data, observed, reading).counts()


class OpenFiles(NamedTuple):
    """Files that are open, from which counts can be read for any place or date."""

    tables: Sequence[tuple[TimedTable, Share]]
    source: Source
    events: Collection[str] | None
    reading: Reading

    @property
    def has_versions(self) -> bool:
        return any(timed.versions for timed, _ in self.tables)

    def counts(self, as_of: TimePoint | None = None) -> Counts:
        reading, as_of = self.reading, self.reading.as_of if as_of is None else as_of
        if as_of is not None and not self.has_versions:
            raise ShambleError(
                Advice(
                    "{} needs a column as_of beside the times, which {} lacks.",
                    "--as-of",
                    self.source.name,
                ),
                Advice("To leave out later rows, use {}.", "--to"),
            )
        found = [_read_file(timed, *share, as_of) for timed, share in self.tables]
        files = in_succession([read for read in found if isinstance(read, FileCounts)])
        # With --count, --interval is the line lists' alone.
        of_tables = replace(reading, interval=None) if reading.count else reading
        if lists := [read for read in found if isinstance(read, LineList)]:
            files.insert(0, count_rows(lists, reading))
        timelines, failures = [], []
        for file in files:
            try:
                timelines.append(
                    lay_out(file, reading if file.is_line_list else of_tables, self.events)
                )
            except NoRowsError as failure:
                failures.append(failure)
        if not timelines:
            raise failures[0]
        for unused in failures:
            note("file-left-out", *unused.diagnostic.sentences)
        outliers = [
            warning
            for (_, time, times, numbers, _), share in self.tables
            for warning in outlying_times(
                times, time, numbers.sheet, rows_in_range(times, share.reading)
            )
        ]
        return assemble(timelines, self.source, reading, outliers)


def open_tables(data: Any, observed: Mapping[str, bool] | None, reading: Reading) -> OpenFiles:
    given = files_in(data)
    opened = [open_file(item, reading.dialect, len(given) > 1) for item in given]
    sources = [source for source, _ in opened]
    books: list[Iterable[Sheet]] = [sheets for _, sheets in opened]
    shares = [Share(observed, reading)]
    if len(opened) > 1:
        books = [[*sheets] for sheets in books]
        shares = share_out(books, observed, reading)
    tables = [
        (find_timed_table(source, sheets, share.reading), share)
        for source, sheets, share in zip(sources, books, shares, strict=True)
    ]
    events = None if observed is None else [name for name in observed if observed[name]]
    return OpenFiles(tables, joint_source(sources), events, reading)


def _read_file(
    timed: TimedTable, observed: Collection[str] | None, reading: Reading, as_of: TimePoint | None
) -> FileCounts | LineList:
    def read(rows: TimedTable) -> FileCounts:
        return gather(rows.table, rows.time, rows.times, rows.numbers, observed, reading)

    if reading.count:
        name = observed_as(_name_of_count(reading), observed)
        return LineList(name, timed.time, timed.times, timed.numbers.sheet)
    return Versions(timed).as_it_stood(as_of, read) if timed.versions else read(timed)


def _name_of_count(reading: Reading) -> str:
    """--column may rename a line list's count, as it may any other column."""
    count = reading.count or ""
    return next((name for name, own in reading.headings.items() if count in own), count)
