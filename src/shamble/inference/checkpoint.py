"""Saving a fit as it goes, and carrying it on."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import PathLike, check_writable
from shamble.common.options import declared
from shamble.common.version import REVISION
from shamble.common.words import listed
from shamble.inference.budget import INTERRUPTED, OUT_OF_TIME
from shamble.inference.job import FitJob
from shamble.inference.likelihood.functions import FunctionMember
from shamble.inference.likelihood.member import Member
from shamble.inference.method import Needs
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model import catalogue
from shamble.model.sources.named_files import named_files, with_entry
from shamble.runtime.checkpoint_log import logging_to, read_header

CARRY_ON = "To carry on from here, run the same again with --resume."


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
        """An older abc-smc compared the counts themselves by default, and its fits go on so."""
        earlier = self.earlier or {}
        is_on_counts = earlier.get("summaries") in (None, "counts")
        if earlier.get("method") == "abc-smc" and is_on_counts and not options.get("summaries"):
            return options | {"summaries": "counts"}
        return options

    def run(self, jobs: Sequence[FitJob], work: Callable[[], Fit | FitByPlace]) -> Fit | FitByPlace:
        """The checkpoint goes only when a finished result is safely on disk."""
        if self.out is None:
            return work()
        header = _header(jobs)
        is_reused = self.earlier is not None and self._can_reuse(self.earlier, header, jobs[0])
        with logging_to(self.path, header | {"revision": REVISION}, is_reused) as checkpoint_log:
            try:
                fit = replace(work(), resumed=bool(self.earlier))
            except KeyboardInterrupt:
                note("can-resume", CARRY_ON)
                raise
        if is_reused:
            note("resumed", f"Resumed, with {checkpoint_log.restored:,} results from {self.path}.")
        fit.save(self.out)
        was_stopped = any(warning.code in (INTERRUPTED, OUT_OF_TIME) for warning in fit._warnings)
        if was_stopped or (isinstance(fit, FitByPlace) and fit._is_cut_short):
            note("can-resume", CARRY_ON)
        else:
            self.path.unlink(missing_ok=True)
        return fit

    def _can_reuse(self, stored: dict[str, Any], header: dict[str, Any], job: FitJob) -> bool:
        """Whether its results still hold. One that is from another fit is refused."""
        defaults = {name: option.default for name, option in declared(job.method.settings).items()}
        earlier = defaults | {key: value for key, value in stored.items() if value is not None}
        revision = earlier.get("revision", 1)
        changed = [key for key in header if earlier.get(key) != header[key]]
        # A release may change the text of a built-in model.
        is_renewed = revision < REVISION and job.problem.first.model.name in catalogue.names()
        if changed and not (is_renewed and changed == ["model"]):
            raise ShambleError(
                f"{self.path} is from another fit: it differs in its {listed(changed)}. Restore "
                "that, or leave out --resume to start afresh."
            )
        if changed or not _oldest_that_holds(job) <= revision <= REVISION:
            note(
                "checkpoint-outdated",
                f"{self.path} is from a release whose model, solver or sampler has since changed. "
                "Its seed and settings are kept, but its results could not be reused.",
            )
            return False
        return True


def _oldest_that_holds(job: FitJob) -> int:
    """Of the REVISIONs. Random runs are dear, so they are kept wherever none has touched them."""
    member = job.problem.first
    changes = {
        2: not member.solver.is_random or member.model.parts.interventions,
        3: job.method.needs in (Needs.FILTER, Needs.NOISE),
        5: member.place is not None,
    }
    general = [revision for revision, applies in changes.items() if applies]
    return max(member.solver.kind.revision, job.method.revision, *general)


def _header(jobs: Sequence[FitJob]) -> dict[str, Any]:
    """Everything that decides the result. Threads, the scheduler and the time allowed do not."""
    first, members = jobs[0], [member for job in jobs for member in job.problem.members]
    header: dict[str, Any] = {}
    for key, digest_of in (("model", _digest_of_model), ("data", _digest_of_counts)):
        digests = [*map(digest_of, members)]
        header[key] = _digest(*map(str.encode, digests)) if digests[1:] else digests[0]
    header |= {"method": first.method.name, "seed": first.seed, **members[0].solver.options()}
    for name, setting in declared(first.method.settings).items():
        if setting.option.decides_result:
            header[name] = getattr(first.settings, name)
    return json.loads(
        json.dumps(header, default=lambda value: getattr(value, "__qualname__", "a function"))
    )


def _digest_of_model(member: Member) -> str:
    model = member.model
    tables = {name: table for name, table in model.document.tables.items() if name != "about"}
    for path in named_files(tables):
        tables = with_entry(tables, path, None)  # a file may move
    function = model.name if isinstance(member, FunctionMember) else ""
    files = (file.read() for file in model.files.values())
    return _digest(repr(tables).encode(), *files, function.encode())


def _digest_of_counts(member: Member) -> str:
    counts = member.counts
    arrays = (counts.days, *counts.columns.values(), *counts._since.values())
    return _digest(repr([*counts.columns]).encode(), *(a.astype("<f8").tobytes() for a in arrays))


def _digest(*contents: bytes) -> str:
    return hashlib.sha256(
        b"".join(hashlib.sha256(content).digest() for content in contents)
    ).hexdigest()
