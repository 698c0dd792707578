"""One run as one call that speaks xarray."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from smeltsim.data.conditions import conditions
from smeltsim.data.forcing import load_forcing
from smeltsim.errors import InputError
from smeltsim.model import engine, settings
from smeltsim.model.outputs import OUTPUTS, caveats
from smeltsim.model.parameters import DEFAULT_PRESET

_last_checked: list[tuple[xr.Dataset, xr.Dataset]] = []


def simulate(
    forcing: xr.Dataset | str | Path = "synthetic",
    *,
    seed: int = 1,
    preset: str = DEFAULT_PRESET,
    **parameters: Any,
) -> xr.Dataset:
    """Run the model once. Keyword arguments change parameters; `smeltsim parameters` lists them.

    `forcing` is anything that `load_forcing` takes. For many runs, load it once and pass the Dataset.
    The attribute `status` of the result is "done" or "extinct".
    """
    values = settings.resolve(settings.preset_values(preset), parameters)
    if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**64:
        raise InputError(f"seed must be a whole number from 0 to 2**64 - 1, not {seed!r}")
    forcing = _loaded(forcing)
    arrays = conditions(forcing, eurytemora=str(values["eurytemora"]), calendar=str(values["calendar"]))
    result = engine.run(arrays, values, int(seed))
    variables = {
        name: xr.Variable(dims, result.outputs[name], dict(attrs), fastpath=True)
        for name, (dims, attrs) in OUTPUTS.items()
    }
    source = forcing.attrs.get("source", "file")
    attributes = {
        "status": "extinct" if result.extinct else "done",
        "forcing": source,
        "seed": np.uint64(seed),
    }
    if notes := caveats(source, [values["eurytemora"]]):
        attributes["caveats"] = notes
    return xr.Dataset(variables, forcing["occupancy"].coords, attributes)


def _loaded(source: xr.Dataset | str | Path) -> xr.Dataset:
    """Checking a Dataset takes longer than a run, so one that equals the last is not checked again."""
    if not isinstance(source, xr.Dataset):
        return load_forcing(source)
    for given, checked in _last_checked:
        if _same(given, source):
            return checked
    checked = load_forcing(source)
    _last_checked[:] = [(source.copy(deep=True), checked)]
    return checked


def _same(one: xr.Dataset, other: xr.Dataset) -> bool:
    if list(one.variables) != list(other.variables) or repr(one.attrs) != repr(other.attrs):
        return False
    return all(
        a.dims == b.dims and repr(a.attrs) == repr(b.attrs) and np.array_equal(a.values, b.values)
        for a, b in zip(one.variables.values(), other.variables.values(), strict=True)
    )
