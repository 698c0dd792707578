"""Designs, running on Dask, the store and the analysis. Nothing here knows about fish."""

__all__: list[str] = []  # its public calls are those of `smeltsim`
