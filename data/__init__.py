"""Forcing: the monthly conditions that drive the model."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from smeltsim.data.forcing import load_forcing

__all__ = ["load_forcing"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `smeltsim.data.geography` does not bring in xarray.
    if name == "load_forcing":
        from smeltsim.data.forcing import load_forcing

        return load_forcing
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
