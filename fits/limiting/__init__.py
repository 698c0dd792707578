"""Which conditions limit a population's growth, and in which years."""

from smeltsim.fits.limiting.api import fit_limiting_factors

__all__ = ["fit_limiting_factors"]
