"""Sensitivity analysis of a store. It reads data only, and never runs code that a store names."""
