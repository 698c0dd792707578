"""The hierarchical model of postlarval entrainment of Smith, Newman and Mitchell (2019)."""

from smeltsim.fits.postlarval.api import fit_postlarval_entrainment

__all__ = ["fit_postlarval_entrainment"]
