"""The smeltsim command and the calls behind it: the one place that knows the ensemble, the model and the data."""

__all__: list[str] = []  # its public calls are those of `smeltsim`
