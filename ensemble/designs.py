"""Designs: the points at which the model runs, and the seed of each run.

Points are sampled on the unit cube, by SALib or SciPy, and then mapped to each factor's distribution. That
is what allows categorical factors. Wherever the method permits it, a design is the start of a larger one
with the same seed, so a store can be extended.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from smeltsim.arrays import Array
from smeltsim.ensemble.experiment import DesignSettings
from smeltsim.ensemble.factors import Factor, as_column
from smeltsim.ensemble.schema import CHANCE, block_size


@dataclass(frozen=True)
class Design:
    values: dict[str, Array]  # by factor, a value for each point
    seeds: Array  # by point and replicate; scenarios share them
    levels: Array | None = None  # Morris only: by point and factor, the level on its grid


def count_points(settings: DesignSettings, factors: Sequence[Factor], stochastic: bool) -> int:
    if settings.method == "grid":
        return math.prod(_grid_size(factor, settings.n) for factor in factors)
    if settings.method == "table":
        return len(factors[0].values)
    groups = len(set(_groups(factors, stochastic and settings.method == "sobol")))
    return settings.n * block_size(settings.method, groups, settings.second_order)


def make_design(settings: DesignSettings, factors: Sequence[Factor], stochastic: bool) -> Design:
    """Points with the same `luck` get the same seeds."""
    points = count_points(settings, factors, stochastic)
    luck, levels = np.arange(points), None
    if settings.method == "sobol":
        unit = _sobol(settings, _groups(factors, stochastic))
        columns = [factor.quantile(unit[:, i]) for i, factor in enumerate(factors)]
        if stochastic:  # chance is one more column
            luck = (unit[:, -1] * 2**53).astype(np.int64)
    elif settings.method == "morris":
        levels = _morris_levels(settings, _groups(factors, False))
        luck //= points // settings.n  # one seed along a trajectory
        columns = [_morris_values(f, i, levels[:, i], luck, settings) for i, f in enumerate(factors)]
    elif settings.method == "lhs":
        unit = _latin_hypercube(settings.n, len(factors), settings.seed)
        columns = [factor.quantile(unit[:, i]) for i, factor in enumerate(factors)]
    elif settings.method == "grid":
        axes = [_grid_axis(factor, settings.n) for factor in factors]
        positions = np.unravel_index(np.arange(points), [len(axis) for axis in axes])
        columns = [axis[position] for axis, position in zip(axes, positions, strict=True)]
    else:
        columns = [as_column(factor.values) for factor in factors]
    values = {factor.name: column for factor, column in zip(factors, columns, strict=True)}
    return Design(values, run_seeds(settings.seed, luck, settings.replicates), levels)


def run_seeds(seed: int, luck: Array, replicates: int) -> Array:
    """A 63-bit seed for each value of `luck` and each replicate, by SplitMix64's mixing function."""
    x = np.zeros((len(luck), replicates), np.uint64)
    for label in (np.uint64(seed), luck.astype(np.uint64)[:, None], np.arange(replicates, dtype=np.uint64)):
        x = (x ^ label) + np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
        x ^= x >> 31
    return (x >> 1).astype(np.int64)


def _groups(factors: Sequence[Factor], with_chance: bool) -> list[str]:
    return [factor.group or factor.name for factor in factors] + [CHANCE] * with_chance


def _unit_problem(groups: list[str]) -> dict[str, object]:
    """A new dict for each call, as SALib's samplers change it."""
    names = [f"x{i}" for i in range(len(groups))]
    problem: dict[str, object] = {
        "num_vars": len(groups),
        "names": names,
        "bounds": [[0.0, 1.0]] * len(groups),
    }
    return problem | {"groups": groups} if len(set(groups)) < len(groups) else problem


def _sobol(settings: DesignSettings, groups: list[str]) -> Array:
    from SALib.sample import sobol  # slow to import, and other designs do without

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # said when the experiment is read
        problem = _unit_problem(groups)
        return sobol.sample(problem, settings.n, calc_second_order=settings.second_order, seed=settings.seed)


def _morris_levels(settings: DesignSettings, groups: list[str]) -> Array:
    from SALib.sample import morris

    unit = morris.sample(
        _unit_problem(groups),
        settings.candidates or settings.n,
        num_levels=settings.levels,
        optimal_trajectories=settings.n if settings.candidates else None,
        seed=np.random.default_rng(settings.seed),
    )
    return np.rint(unit * (settings.levels - 1)).astype(np.uint8)


def _morris_values(factor: Factor, column: int, level: Array, trajectory: Array, settings: DesignSettings) -> Array:
    """Levels span a bounded range from end to end. Other factors need more care."""
    rng = np.random.default_rng([settings.seed, column])
    if factor.kind == "choice":
        return _morris_choices(factor, level >= settings.levels // 2, trajectory, rng)
    if factor.kind == "integer":  # a place in the level's cell, so that each value is equally likely
        return factor.quantile((level + rng.random(settings.n)[trajectory]) / settings.levels)
    if factor.unbounded or factor.kind == "empirical":
        return factor.quantile((level + 0.5) / settings.levels)
    return factor.quantile(level / (settings.levels - 1))


def _morris_choices(factor: Factor, upper: Array, trajectory: Array, rng: np.random.Generator) -> Array:
    """A trajectory steps between two choices that lie opposite each other on a wheel of all of them.

    The wheel is shuffled, and then turned once round in as many trajectories as there are choices. So any
    two choices can meet, and each comes up as often as its weight asks.
    """
    count = len(factor.values)
    weights = np.array(factor.weights or np.ones(count))
    pairs = []
    for _ in range(trajectory[-1] // count + 1):
        order = rng.permutation(count)
        turns = (rng.permutation(count) + rng.random())[:, None] / count
        edges = np.cumsum(weights[order]) / weights.sum()
        pairs.append(order[np.searchsorted(edges[:-1], (turns + np.array([0, 0.5])) % 1, side="right")])
    return as_column(factor.values)[np.concatenate(pairs)[trajectory, upper.astype(int)]]


def _latin_hypercube(n: int, dimensions: int, seed: int) -> Array:
    """A Latin hypercube that starts with the one for n / 2: new points take the halves that those left empty."""
    new = qmc.LatinHypercube(dimensions, rng=np.random.default_rng([seed, n]))
    if n % 2:
        return new.random(n)
    half = n // 2
    old = _latin_hypercube(half, dimensions, seed)
    taken = np.sort(np.floor(old * n), axis=0) % 2
    cell, within = np.divmod(new.random(half) * half, 1)
    free = 1 - np.take_along_axis(taken, cell.astype(np.int64), axis=0)
    return np.concatenate([old, (2 * cell + free + within) / n])


def _grid_size(factor: Factor, n: int) -> int:
    if factor.kind == "choice":
        return len(factor.values)
    return min(n, int(factor.values[1] - factor.values[0]) + 1) if factor.kind == "integer" else n


def _grid_axis(factor: Factor, n: int) -> Array:
    if factor.kind == "choice":
        return as_column(factor.values)
    if factor.kind == "integer":
        return np.rint(np.linspace(factor.values[0], factor.values[1], _grid_size(factor, n))).astype(np.int64)
    return factor.quantile((np.arange(n) + 0.5) / n if factor.unbounded else np.linspace(0, 1, n))
