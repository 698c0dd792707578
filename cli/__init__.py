"""The smeltsim command and the calls behind it: the one place that knows the ensemble, the model and the data."""
