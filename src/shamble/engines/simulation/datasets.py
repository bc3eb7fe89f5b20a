"""Series such as I[old] and I[young], gathered as I[age] on a further dimension; and back again."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from shamble.model.expressions.expression import ExpressionError
from shamble.model.groups.groups import OWN, Groups

if TYPE_CHECKING:
    import xarray as xr


def gathered(series: Mapping[str, "xr.Variable"], groups: Groups) -> "xr.Dataset":
    import xarray as xr

    found, taken = dict[str, xr.Variable](), set[str]()
    for name, values in series.items():
        if name in taken:
            continue
        try:
            base, selection = groups.split(name) if groups else (name, {})
        except ExpressionError:  # an observed name may have brackets of its own
            base, selection = name, {}
        members = [groups.joined(base, group) for group in groups.selections(selection)]
        if not selection or not all(member in series for member in members):
            found[name] = values
            continue
        taken.update(members)
        axes = [groups.by_axis[axis] for axis in sorted(selection)]
        whole = np.stack([series[member].values for member in members], axis=-1)
        found[groups.joined(base, dict.fromkeys(selection, OWN))] = xr.Variable(
            (*values.dims, *(axis.name for axis in axes)),
            whole.reshape(*values.shape, *(len(axis.names) for axis in axes)),
        )
    used = {dimension for variable in found.values() for dimension in variable.dims}
    coords = {axis.name: [*axis.names] for axis in groups.by_axis.values() if axis.name in used}
    return xr.Dataset(found, coords)
