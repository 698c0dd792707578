"""Ensembles and sensitivity analysis of the delta smelt individual-based model."""
