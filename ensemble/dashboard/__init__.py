"""The views of a store: as a report, as a live dashboard, and as figures for notebooks."""
