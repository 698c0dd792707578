"""The analyses as Python calls."""

import json
import os
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from smeltsim.ensemble.analysis.blocks import Sample, usable
from smeltsim.ensemble.analysis.indices import compute_indices
from smeltsim.ensemble.analysis.saved import remembered
from smeltsim.ensemble.analysis.selection import View, default_output, quantity
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.store import Store
from smeltsim.errors import warn

if TYPE_CHECKING:
    from distributed import Client

StorePath = str | os.PathLike[str]
Output = str | xr.DataArray | None

RESAMPLES = 100


def analyze(
    store: StorePath,
    output: Output = None,
    *,
    resamples: int = RESAMPLES,
    client: "Client | None" = None,
    **view: Unpack[View],
) -> xr.Dataset:
    """Sensitivity indices with 95% bootstrap bounds, on `factor` and the dimensions that the output keeps.

    `output` is a name (by default the first single number), or a DataArray derived from the store. `select`,
    `sum`, `mean`, `log`, `benefit` and `drop_failed` shape it; docs/indices.md explains them and the result.
    """
    return told(indices_of(Store(Location.of(store)), output, view, resamples, client))


def indices_of(store: Store, output: Output, view: View, resamples: int = RESAMPLES, client: Any = None) -> xr.Dataset:
    def compute() -> xr.Dataset:
        return compute_indices(store, sample_of(store, output, view), resamples, client)

    if isinstance(output, xr.DataArray):
        return compute()
    asked = {key: value for key, value in view.items() if value or (key == "log" and value is not None)}
    question = json.dumps(
        ["indices", output or default_output(store), asked, resamples], sort_keys=True, default=_plain
    )
    return remembered(store, question, compute)


def _plain(value: Any) -> Any:
    return repr(value) if isinstance(value, slice) else np.asarray(value).astype(str).tolist()


def sample_of(store: Store, output: Output, view: View) -> Sample:
    return usable(store, quantity(store, output, view), bool(view.get("drop_failed")))


def told(result: xr.Dataset) -> xr.Dataset:
    """Raise as warnings what the result's reader must not miss."""
    for message in filter(None, result.attrs["warnings"].split("\n")):
        warn(message)
    return result
