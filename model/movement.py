"""Where fish go each month (A11), and how the two entrainment factors change that."""

import numpy as np

from smeltsim.data import geography
from smeltsim.data.geography import SOUTH_DELTA
from smeltsim.model.compiling import equation, kernel
from smeltsim.model.fastmath import Real, exp, log
from smeltsim.model.fish import STRATA, Array, Values
from smeltsim.model.streams import Bits, u32, u64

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
    """For each origin, the cumulative chances of the strata, on the scale of 31 random bits."""
    table = np.empty((STRATA, STRATA), np.uint32)
    running, scale = np.zeros((STRATA + 1, STRATA)), np.empty(STRATA)
    for s in range(STRATA):
        pull = max(p.occupancy_floor, occupancy[s])
        for origin in range(STRATA):
            running[s + 1, origin] = running[s, origin] + pull * REACH[origin, s]
    for origin in range(STRATA):
        scale[origin] = 2.0**31 / running[STRATA, origin]
    for origin in range(STRATA):
        for s in range(STRATA):
            table[origin, s] = int(running[s + 1, origin] * scale[origin] + 0.5)
    return table.ravel()


@equation
def destination(table: Array, origin: int, drawn: Bits) -> Bits:
    """The stratum that a draw picks: first which three, then which of them. No branches: none could be guessed."""
    position = u32(drawn >> u32(1))
    row = u64(origin) * u64(STRATA)
    s = u64(3) * u64(
        (position >= table[row + u64(2)])
        + (position >= table[row + u64(5)])
        + (position >= table[row + u64(8)])
    )
    return s + u64(position >= table[row + s]) + u64(position >= table[row + s + u64(1)])


@kernel
def pick(weights: Array, u: Real) -> int:
    """The index that the uniform draw `u` picks, in proportion to `weights`."""
    left = u * weights.sum()
    for i in range(len(weights) - 1):
        left -= weights[i]
        if left < 0:
            return i
    return len(weights) - 1
