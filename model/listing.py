"""The parameters as a table."""

import pandas as pd

from smeltsim.model.parameters import DEFAULT_PRESET, PARAMETERS, PRESETS, Parameter
from smeltsim.names import recognise


def parameters(preset: str = DEFAULT_PRESET) -> pd.DataFrame:
    """Every parameter of the model: its value in the preset, units, bounds, meaning and source."""
    changes = PRESETS[recognise("preset", preset, PRESETS)]
    rows = [
        (name, changes.get(name, p.default), p.units, _bounds(p), p.label, p.source) for name, p in PARAMETERS.items()
    ]
    return pd.DataFrame(rows, columns=["name", "value", "units", "bounds", "meaning", "source"]).set_index("name")


def _bounds(parameter: Parameter) -> str:
    if parameter.is_choice:
        return ", ".join(
            str(choice).lower() if isinstance(choice, bool) else str(choice) for choice in parameter.allowed
        )
    return "[{:g}, {:g}]".format(*map(float, parameter.allowed))
