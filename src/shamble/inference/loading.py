"""Opening a stored fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.diagnostics import Diagnostic
from shamble.common.files import PathLike
from shamble.engines.simulation.troughs import REVIVAL
from shamble.engines.table import FUNCTION, FUNCTION_SOLVER, choose_solver
from shamble.inference.results.by_place import FitByPlace, Total
from shamble.inference.results.checks import CANNOT_PRODUCE, NOT_CONVERGED
from shamble.inference.results.fit import STORED_ATTRIBUTES, Fit, label_of_block
from shamble.inference.verdict.verdict import Verdict, Word

if TYPE_CHECKING:
    from shamble.inference.results.storage import Contents


# Releases up to 0.2 stored warnings without their codes.
OLD_WORDINGS = {
    "The fit has not converged": NOT_CONVERGED,
    "The model cannot produce": CANNOT_PRODUCE,
    "The model misses these counts": "misses",
    "The fit is doubtful": "doubtful",
    "wave came back from less than one person": REVIVAL,
}


def load_fit(path: PathLike) -> Any:
    """Open a file that `Fit.save` or `shamble fit --out` wrote, as a Fit or a FitByPlace."""
    from shamble.inference.results import storage

    with storage.opened(path) as found:
        if isinstance(found, storage.Contents):
            return _fit(found)
        details = found.details
        return FitByPlace(
            by=details["by"],
            left_out=details["left_out"],
            _by_place={place: _fit(fit, place) for place, fit in found.fits.items()},
            _total=Total(details["total"], found.total) if found.total else None,
            _names=details["names"],
        )


def _fit(contents: Contents, place: str | None = None) -> Fit:
    model, counts, posterior, keys, attrs, details, statistics, _ = contents
    fields: dict[str, Any] = {"log_evidence": None, "log_evidence_se": None}
    fields |= {name: kind(attrs[name]) for name, kind in STORED_ATTRIBUTES.items() if name in attrs}
    is_function = details["solver"]["engine"] == FUNCTION.name
    solver = FUNCTION_SOLVER if is_function else choose_solver(model, **details["solver"])
    codes = details.get("codes") or [*map(_code_of_old, details["warnings"])]
    return Fit(
        model=model,
        counts=counts,
        _warnings=[*map(Diagnostic, codes, details["warnings"])],
        _posterior={name: posterior[name].values for name in details["summary"]},
        _blocks={
            name: np.moveaxis(posterior[label_of_block(name)].values, -1, 0)
            for name in details.get("blocks", ())
        },
        _solver=solver,
        _summary=details["summary"],
        _diagnostics=details["diagnostics"],
        _recipe=details["recipe"],
        _keys=keys if details.get("revision", 1) >= solver.kind.revision else None,
        _place=place,
        _verdict=_verdict(*details["verdict"]) if details.get("verdict") else None,
        _statistics=statistics,
        **fields,
    )


def _verdict(word: Word, reason: str) -> Verdict:
    return Verdict(word, Diagnostic(word, reason) if reason else None)


def _code_of_old(warning: str) -> str:
    return next((code for words, code in OLD_WORDINGS.items() if words in warning), "stored")
