"""A result's arrays as xarray objects that share their memory."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from kermack.results.contents import Contents, Quantity

_MOST_CACHED_BYTES = 100_000


def as_array(contents: Contents, name: str) -> xr.DataArray:
    quantity = contents.quantities.get(name) or contents.coordinates[name]
    axes = {
        label: axis for label, axis in contents.coordinates.items() if set(axis.dims) <= set(quantity.dims)
    }
    if any(len(axis.dims) != 1 or axis.values.nbytes > _MOST_CACHED_BYTES for axis in axes.values()):
        return xr.DataArray(quantity.values, _coordinates(axes), quantity.dims, name, quantity.attrs)
    keys = ((label, x.dims, x.values.tobytes(), x.values.dtype.str, x.units) for label, x in axes.items())
    array = _template(quantity.dims, quantity.values.shape, *keys).copy(deep=False, data=quantity.values)
    array.name, array.attrs = name, quantity.attrs
    return array


def as_dataset(contents: Contents) -> xr.Dataset:
    variables = {name: (x.dims, x.values, x.attrs) for name, x in contents.quantities.items()}
    return xr.Dataset(variables, _coordinates(contents.coordinates), contents.provenance())


def _coordinates(axes: Mapping[str, Quantity]) -> xr.Coordinates:
    # An index of a million runs takes no memory as a range.
    return xr.Coordinates(
        {
            name: (axis.dims, pd.RangeIndex(len(axis.values)) if name == "run" else axis.values, axis.attrs)
            for name, axis in axes.items()
        }
    )


@lru_cache(maxsize=16)
def _template(
    dims: tuple[str, ...], shape: tuple[int, ...], *axes: tuple[str, tuple[str, ...], bytes, str, str]
) -> xr.DataArray:
    """Building the indexes costs more than a small run, and a loop of runs has the same ones each time."""
    coordinates = {
        name: Quantity(along, np.frombuffer(data, dtype), "", units)
        for name, along, data, dtype, units in axes
    }
    return xr.DataArray(np.broadcast_to(0.0, shape), _coordinates(coordinates), dims)
