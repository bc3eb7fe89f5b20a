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
    for name, values in ((name, each) for name, each in series.items() if name not in taken):
        try:
            base, selection = groups.split(name) if groups else (name, {})
        except ExpressionError:  # an observed name may have brackets of its own
            base, selection = name, {}
        members = [groups.joined(base, each) for each in groups.selections(selection)]
        if not selection or not all(each in series for each in members):
            found[name] = values
            continue
        taken.update(members)
        axes = [groups.by_axis[axis] for axis in sorted(selection)]
        whole = np.stack([series[each].values for each in members], axis=-1)
        found[groups.joined(base, dict.fromkeys(selection, OWN))] = xr.Variable(
            (*values.dims, *(each.name for each in axes)),
            whole.reshape(*values.shape, *(len(each.names) for each in axes)),
        )
    used = {dimension for each in found.values() for dimension in each.dims}
    return xr.Dataset(
        found, {each.name: [*each.names] for each in groups.by_axis.values() if each.name in used}
    )
