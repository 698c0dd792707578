"""Where fish go each month (A11), and how the two entrainment factors change that."""

import numpy as np

from smeltsim.data import geography
from smeltsim.data.geography import SOUTH_DELTA
from smeltsim.model.compiling import equation, kernel
from smeltsim.model.fastmath import Real, exp, log
from smeltsim.model.fish import STRATA, Array, Values

REACH = np.array([[to + 1 in origin.reach for to in range(STRATA)] for origin in geography.STRATA], float)


@kernel
def rescale_south_delta(occupancy: Array, k: Real) -> Array:
    """The South Delta's share is a loss estimate, so `k` scales it as a hazard: p' = 1 - (1 - p)^k."""
    result = occupancy.copy()
    elsewhere = 1 - occupancy[SOUTH_DELTA]
    if k != 1 and elsewhere > 0:
        rest = exp(k * log(elsewhere))
        for s in range(STRATA):
            result[s] *= rest / elsewhere
        result[SOUTH_DELTA] = 1 - rest
    return result


@kernel
def destinations(occupancy: Array, p: Values) -> Array:
    """For each origin, the cumulative chances of the strata, padded with ones for `destination`."""
    table = np.ones((STRATA, 16), np.float32)
    running = np.empty(STRATA)
    for origin in range(STRATA):
        weight = 0.0
        for s in range(STRATA):
            weight += max(p.occupancy_floor, occupancy[s]) * REACH[origin, s]
            running[s] = weight
        for s in range(STRATA):
            table[origin, s] = running[s] / weight
    return table


@equation
def destination(table: Array, origin: int, u: Real) -> int:
    """The stratum that the uniform draw `u` picks: a binary search without branches."""
    s = np.uint64(8) * np.uint64(u >= table[origin, 7])
    s += np.uint64(4) * np.uint64(u >= table[origin, s + np.uint64(3)])
    s += np.uint64(2) * np.uint64(u >= table[origin, s + np.uint64(1)])
    return s + np.uint64(u >= table[origin, s])  # type: ignore[return-value]


@kernel
def pick(weights: Array, u: Real) -> int:
    """The index that the uniform draw `u` picks, in proportion to `weights`."""
    left = u * weights.sum()
    for i in range(len(weights) - 1):
        left -= weights[i]
        if left < 0:
            return i
    return len(weights) - 1
