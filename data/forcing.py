"""Loading a forcing from any of its three sources."""

import os
from pathlib import Path

import xarray as xr

from smeltsim.data.historical import prepare_historical
from smeltsim.data.variables import values_hash as forcing_hash

__all__ = ["forcing_hash", "load_forcing"]


def load_forcing(
    source: str | Path | xr.Dataset = "synthetic", *, data: str | Path | None = None
) -> xr.Dataset:
    if isinstance(source, xr.Dataset):
        return source
    if source != "historical":
        raise NotImplementedError(source)
    return prepare_historical(Path(data or os.environ["SMELTSIM_DATA"]))
