"""One run as one call that speaks xarray."""

import numbers
import os
from typing import Any

import numpy as np
import xarray as xr

from smeltsim.data.conditions import conditions
from smeltsim.data.forcing import load_forcing
from smeltsim.errors import InputError
from smeltsim.model import engine, settings
from smeltsim.model.outputs import OUTPUTS, caveats
from smeltsim.model.parameters import DEFAULT_PRESET


def simulate(
    forcing: xr.Dataset | str | os.PathLike[str] = "synthetic",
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
    forcing = load_forcing(forcing)
    arrays = conditions(forcing, eurytemora=str(values["eurytemora"]), calendar=str(values["calendar"]))
    result = engine.run(arrays, values, int(seed))
    variables = {
        name: xr.Variable(dims, result.outputs[name], {"units": units, "long_name": long_name}, fastpath=True)
        for name, (dims, units, long_name, _) in OUTPUTS.items()
    }
    source = forcing.attrs.get("source", "file")
    attributes = {"status": "extinct" if result.extinct else "done", "forcing": source, "seed": np.uint64(seed)}
    if notes := caveats(source, [values["eurytemora"]]):
        attributes["caveats"] = notes
    return xr.Dataset(variables, forcing["occupancy"].coords, attributes)
