"""Steady flow through a borehole that joins two aquifers: a model of your own needs no more than this."""

import math


def simulate(
    radius: float,
    influence: float,
    upper_transmissivity: float,
    lower_transmissivity: float,
    upper_head: float,
    lower_head: float,
    length: float,
    conductivity: float,
) -> dict[str, float]:
    """The flow in m³ a year: the difference in head, over the resistances of the two aquifers and the hole."""
    aquifers = math.log(influence / radius) * (1 / upper_transmissivity + 1 / lower_transmissivity) / (2 * math.pi)
    hole = length / (math.pi * radius**2 * conductivity)
    return {"flow": (upper_head - lower_head) / (aquifers + hole)}
