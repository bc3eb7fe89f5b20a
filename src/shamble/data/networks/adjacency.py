"""A network given as a matrix, with a row and a column for each person."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import counted
from shamble.data.tables.listing import WIDE, Listing

SPELLINGS = {"": "0", "na": "0", "-": "0", "false": "0", "true": "1"}


def read_matrix(listing: Listing) -> tuple[pd.Index, NDArray[np.int32]] | None:
    """Its people and their links; or None if the table is no such matrix."""
    cells = listing.cells
    for top, left in ((1, 1), (0, 0), (1, 0), (0, 1)):  # whether labels stand there
        weights = _weights(cells.iloc[top:, left:])
        if weights is None or not _are_labels(cells, top, left):
            continue
        numbers = map(str, range(1, len(weights) + 1))
        labels = cells.iloc[top:, 0] if left else cells.iloc[0] if top else numbers
        is_linked = weights != 0
        pairs = np.argwhere(np.triu(is_linked | is_linked.T, 1)).astype(np.int32)
        note(
            "adjacency-matrix",
            f"{listing.name} is read as an adjacency matrix, of {len(weights):,} people and "
            f"{counted(len(pairs), 'link')}.",
            "" if top or left else "They are numbered from 1.",
            "A link one way counts both ways." if (is_linked != is_linked.T).any() else "",
            "Weights are not used." if (weights[is_linked] != 1).any() else "",
        )
        return pd.Index([*labels]), pairs
    if cells.shape[1] > WIDE:
        raise ShambleError(
            f"{listing.name} has {cells.shape[1]} columns and {len(cells):,} rows. An adjacency "
            "matrix must be square. For a list of links, give columns = [1, 2] under [network]."
        )
    return None


def _weights(cells: pd.DataFrame) -> Floats | None:
    """A short list of links can be square too, but has neither symmetry nor a diagonal of zeros."""
    size = len(cells)
    if size != cells.shape[1] or size < 3:
        return None
    texts = pd.Series(cells.to_numpy().ravel()).str.casefold().replace(SPELLINGS)
    weights = pd.to_numeric(texts, errors="coerce").to_numpy(float).reshape(size, size)
    is_plain = np.isin(weights, (0, 1)).all() or (size > 3 and not weights.diagonal().any())
    is_mutual = (weights == weights.T).all() and (weights == 0).any()
    return weights if (weights >= 0).all() and (is_plain or is_mutual) else None


def _are_labels(cells: pd.DataFrame, top: int, left: int) -> bool:
    above, beside = cells.iloc[0, left:], cells.iloc[top:, 0]
    if top and left:
        is_numbered = above.str.isdecimal().all()
        is_in_order = is_numbered and (np.diff(above.astype(float)) == 1).all()
        return bool(
            above.is_unique
            and beside.is_unique
            and (not is_numbered or is_in_order or cells.iloc[0, 0] != "0")
        )
    return bool((not top or above.is_unique) and (not left or beside.is_unique))
