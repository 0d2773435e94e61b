"""Runs per-pixel steps on a stripe of rows at a time, and holds their results compressed.

Whole, the results of a disk and what the steps derive on the way would take twice the memory.
"""

from collections.abc import Callable, Hashable

import xarray as xr

from congestus.core.mapping import in_threads
from congestus.io import deflating
from congestus.io.deflating import Deflated
from congestus.output.rounding import rounded_pixels

PIXELS = 1_300_000
"""In a stripe, unless a row of chunks has more."""
_HALO = 4  # rows; no step looks further at its neighbours


def in_stripes(
    steps: Callable[[xr.Dataset], xr.Dataset], ds: xr.Dataset, *, rounded: bool
) -> tuple[xr.Dataset, dict[str, Deflated]]:
    """Return ``steps(ds)`` of an image on (y, x), whose new images are lazy, and their chunks.

    Whatever the steps learn from the scan as a whole must have been prepared in `ds`.
    """
    shape = rows, columns = ds.sizes["y"], ds.sizes["x"]
    height = deflating.ROWS * max(PIXELS // (deflating.ROWS * columns), 1)
    if rows <= height:
        return steps(ds), {}
    held: dict[str, Deflated] = {}

    def hold_stripe(top: int) -> xr.Dataset:
        """Return the description of the results, without their rows."""
        first = max(top - _HALO, 0)
        stripe = ds.isel(y=slice(first, top + height + _HALO))
        made = steps(stripe)

        def hold(name: str) -> None:
            image = xr.Dataset({name: made.variables[name][top - first :][:height]})
            kept = (rounded_pixels(image) if rounded else image).variables[name]
            held.setdefault(name, Deflated(shape, kept.dtype)).add(kept.data, top, map)
            made.variables[name].attrs = kept.attrs

        in_threads(hold, [name for name in made.data_vars if _is_new(name, made, stripe)])
        return made.isel(y=[])

    model, *_ = map(hold_stripe, range(0, rows, height))
    variables: dict[Hashable, xr.Variable] = {}
    for name, one in model.variables.items():
        if name in held:
            variables[name] = xr.Variable(one.dims, held[str(name)].lazy(), one.attrs, one.encoding)
        else:
            variables[name] = ds.variables[name] if "y" in one.dims else one
    return xr.Dataset(variables, attrs=model.attrs).set_coords(list(model.coords)), held


def _is_new(name: object, made: xr.Dataset, given: xr.Dataset) -> bool:
    variable, old = made.variables[name], given.variables.get(name)
    return variable.dims == ("y", "x") and (old is None or old.data is not variable.data)
