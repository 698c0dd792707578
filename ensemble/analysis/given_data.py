"""Indices that need no special design: Borgonovo's delta and PAWN, as in SALib, for `lhs` and `table`."""

import math
import warnings

import numpy as np
from SALib.analyze import delta
from scipy.stats import rankdata

from smeltsim.arrays import Array
from smeltsim.ensemble.analysis import streaming
from smeltsim.ensemble.analysis.streaming import BOOTSTRAP_SEED, Estimates, with_margin

LEAST_POINTS = 50
MOST_POINTS = 8192  # the kernel density estimates of more take minutes
MOST_CELLS = 50


def estimate(factors: list[Array], values: Array, round_off: Array, resamples: int) -> Estimates:
    """`values` is (points, cells)."""
    rng = np.random.default_rng(BOOTSTRAP_SEED)
    x = np.column_stack([_untied(column, rng) for column in factors])
    varies = np.array([len(set(column.tolist())) > 1 for column in factors])
    draws = [np.arange(len(x)), *rng.integers(len(x), size=(resamples, len(x)))]
    with np.errstate(invalid="ignore"):
        variance = values.var(axis=0)
    undefined = np.select(
        [np.isinf(values).any(axis=0), np.isnan(variance), variance <= round_off**2],
        [streaming.NO_LOGARITHM, streaming.MISSING, streaming.CONSTANT],
    )
    by_cell = {name: np.full((2, len(factors), values.shape[1]), np.nan) for name in ("delta", "pawn")}
    for cell in np.flatnonzero(undefined == streaming.DEFINED):
        for i in np.flatnonzero(varies):
            by_cell["delta"][:, i, cell] = _delta(x[:, i], values[:, cell], draws)
            by_cell["pawn"][:, i, cell] = with_margin(np.array([_pawn(x[d, i], values[d, cell]) for d in draws]))
    return Estimates(by_cell, {}, np.where(undefined, np.nan, variance), undefined)


def _untied(column: Array, rng: np.random.Generator) -> Array:
    """Both methods slice a factor by rank, so ties, as among categories, are broken at random."""
    distinct, codes = np.unique(column, return_inverse=True)
    return (
        column.astype(float)
        if len(distinct) == len(column) and column.dtype.kind in "fi"
        else codes + rng.random(len(codes))
    )


def class_edges(points: int) -> Array:
    """SALib's partition of a factor's ranks (Plischke et al. 2013)."""
    return np.linspace(0, points, 1 + min(48, math.ceil(points ** (2 / (7 + math.tanh((1500 - points) / 500))))))


def _delta(x: Array, y: Array, draws: list[Array]) -> Array:
    """Bias-reduced. `delta.analyze` starts from a resample, not the sample: noise that its interval omits."""
    edges, grid = class_edges(len(x)), np.linspace(y.min(), y.max(), 100)
    classes = np.searchsorted(edges, rankdata(x, method="ordinal"))
    if any(np.ptp(y[classes == number]) == 0 for number in np.unique(classes)):
        return np.full(2, np.nan)  # the output has no density there; SALib would count the class as unimportant
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*bins skipped")
        try:
            resampled = np.array([delta.calc_delta(y[d], grid, x[d], edges) for d in draws])
        except np.linalg.LinAlgError:
            return np.full(2, np.nan)
    return np.array([2 * resampled[0] - resampled[1:].mean(), with_margin(resampled)[1]])


def _pawn(x: Array, y: Array) -> float:
    """The median over ten slices of x of the largest gap between y's distribution there and overall.

    It equals SALib's `pawn.analyze`, which spends nearly all its time on p-values that PAWN does not use.
    """
    order = np.argsort(y)
    x, y = x[order], y[order]
    edges = np.quantile(x, np.arange(0, 1.1, 0.1))
    inside = (x >= edges[:-1, None]) & (x < edges[1:, None])
    steps = np.append(y[1:] != y[:-1], True)  # the last of each run of equal values
    counts = np.cumsum(inside[inside.any(axis=1)], axis=1)[:, steps]
    return float(np.median(np.abs(counts / counts[:, -1:] - (np.flatnonzero(steps) + 1) / len(y)).max(axis=1)))
