"""An xarray Dataset's series, with each group's under a name of its own."""

from itertools import product
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def flattened(dataset: "xr.Dataset") -> "xr.Dataset":
    """I[age] becomes I[young], I[old] and so on."""
    import xarray as xr

    found = {}
    for name, values in dataset.items():
        base, _, rest = str(name).partition("[")
        axes = rest.removesuffix("]").split(",")
        if not rest or not all(axis in values.coords for axis in axes):
            found[name] = values
            continue
        labels = [values[axis].values.ravel().tolist() for axis in axes]
        values = values.expand_dims([axis for axis in axes if axis not in values.dims]).transpose(
            *axes, ...
        )
        one = values.isel(dict.fromkeys(axes, 0), drop=True)
        for own, in_group in zip(
            product(*labels), values.values.reshape(-1, *one.shape), strict=True
        ):
            found[f"{base}[{','.join(own)}]"] = one.variable.copy(data=in_group)  # type: ignore[assignment]
    kept = {
        name: coordinate for name, coordinate in dataset.coords.items() if name in ("run", "day")
    }
    return dataset if found.keys() == dataset.keys() else xr.Dataset(found, kept, dataset.attrs)
