"""Designs, running on Dask, the store and the analysis. Nothing here knows about fish."""
