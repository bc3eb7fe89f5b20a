"""Saving a fit as it goes, and carrying it on."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import PathLike, check_writable
from shamble.common.options import declared
from shamble.common.progress import Progress
from shamble.common.version import REVISION
from shamble.common.words import listed
from shamble.inference.job import FitJob
from shamble.inference.likelihood.functions import FunctionProblem
from shamble.inference.method import Needs
from shamble.inference.places.job import PlacesJob
from shamble.inference.places.result import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.sources.named_files import named_files, with_entry
from shamble.runtime.checkpoint_log import logging_to, read_header


class Checkpoint:
    def __init__(self, out: PathLike | None, resume: bool) -> None:
        if resume and out is None:
            raise ShambleError("--resume needs --out FIT.nc, beside which the checkpoint is kept.")
        self.out, self.path = out, Path(f"{out}.checkpoint")
        if out is not None:
            check_writable(out)
        self.earlier = read_header(self.path) if resume else None
        if out is not None and not resume and self.path.exists():
            note(
                "not-resumed",
                f"Starting afresh. With --resume, the fit would have carried on from {self.path}.",
            )

    @property
    def seed(self) -> int | None:
        return self.earlier.get("seed") if self.earlier else None

    def with_its_summaries(self, options: dict[str, Any]) -> dict[str, Any]:
        """A fit that began on the counts goes on with them, whatever today's default."""
        earlier = self.earlier or {}
        is_on_counts = earlier.get("summaries") in (None, "counts")
        if earlier.get("method") == "abc-smc" and is_on_counts and not options.get("summaries"):
            return options | {"summaries": "counts"}
        return options

    @overload
    def run(self, job: FitJob, progress: Progress) -> Fit: ...
    @overload
    def run(self, job: PlacesJob, progress: Progress) -> FitByPlace: ...
    def run(self, job: FitJob | PlacesJob, progress: Progress) -> Fit | FitByPlace:
        """The checkpoint goes only when a finished result is safely on disk."""
        if self.out is None:
            return job.run(progress)
        first, *others = job.parts if isinstance(job, PlacesJob) else [job]
        header = _header(first) | {"seed": job.seed}
        for key in ("model", "data") if others else ():
            header[key] = _digest(*(_header(each)[key].encode() for each in (first, *others)))
        defaults = {name: each.default for name, each in declared(first.method.settings).items()}
        earlier = defaults | {k: v for k, v in (self.earlier or {}).items() if v is not None}
        if self.earlier and (changed := [key for key in header if earlier.get(key) != header[key]]):
            raise ShambleError(
                f"{self.path} is from another fit: it differs in its {listed(changed)}. Restore "
                "that, or leave out --resume to start afresh."
            )
        is_reused = bool(self.earlier) and _still_holds(earlier, first)
        if self.earlier and not is_reused:
            note(
                "checkpoint-outdated",
                f"{self.path} is from a release whose solver or sampler has since changed. Its "
                "seed and settings are kept, but its results could not be reused.",
            )
        with logging_to(self.path, header | {"revision": REVISION}, is_reused) as checkpoint_log:
            fit = replace(job.run(progress), resumed=bool(self.earlier))
        if is_reused:
            note("resumed", f"Resumed, with {checkpoint_log.restored:,} results from {self.path}.")
        fit.save(self.out)
        if job.can_go_on:
            note("can-resume", "To carry on from here, run the same again with --resume.")
        else:
            self.path.unlink(missing_ok=True)
        return fit


def _still_holds(earlier: dict[str, Any], job: FitJob) -> bool:
    """Random runs are dear, so they are kept wherever no revision has touched them."""
    solver, revision = job.problem.solver, earlier.get("revision", 1)
    is_estimated = job.method.needs in (Needs.FILTER, Needs.NOISE)
    if revision < solver.kind.revision or (revision < 3 and is_estimated):
        return False
    is_untouched = solver.is_random and not job.problem.model.parts.interventions
    return 2 <= revision <= REVISION or is_untouched


def _header(job: FitJob) -> dict[str, Any]:
    """Everything that decides the result. Threads, the scheduler and the time allowed do not."""
    counts, files = job.problem.counts, (each.read() for each in job.problem.model.files.values())
    tables = {
        name: table for name, table in job.problem.model.document.tables.items() if name != "about"
    }
    for place in named_files(tables):
        tables = with_entry(tables, place, None)  # a file may move
    arrays = (counts.days, *counts.columns.values(), *counts._since.values())
    header = {
        "model": _digest(
            repr(tables).encode(),
            *files,
            isinstance(job.problem, FunctionProblem) * job.problem.model.name.encode(),
        ),
        "data": _digest(
            repr([*counts.columns]).encode(), *(each.astype("<f8").tobytes() for each in arrays)
        ),
        "method": job.method.name,
        "seed": job.seed,
        **job.problem.solver.options(),
        **{
            name: getattr(job.settings, name)
            for name, each in declared(job.method.settings).items()
            if each.option.decides_result
        },
    }
    return json.loads(
        json.dumps(header, default=lambda value: getattr(value, "__qualname__", "a function"))
    )


def _digest(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(each).digest() for each in contents)).hexdigest()
