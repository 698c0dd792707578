"""SALib's estimators, written as functions of means over blocks.

A mean can be taken a slab of blocks at a time, and all bootstrap means at once as one matrix product. That
is what makes a whole cube cheap. Values are taken from those of the first block, which keeps the sums exact.
Axes: n blocks, r resamples (the first is the sample itself), g groups, c cells.
"""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from smeltsim.arrays import Array


class Estimator(ABC):
    term_count: int

    @abstractmethod
    def terms(self, values: Array, first: Array, blocks: Array) -> Array:
        """(n, terms, c), from `values` (n, rows, c) and the first block (rows, c), both less its first row."""

    @abstractmethod
    def indices(self, means: Array, first: Array, count: int) -> tuple[dict[str, Array], Array]:
        """The indices (r, g, c) and the output's variance (r, c), from `means` (r, terms, c) of `count` blocks."""


@dataclass
class Sobol(Estimator):
    """First order by Saltelli et al. (2010), total by Jansen (1999), second order by Saltelli (2002).

    A block's rows are A, AB_1 to AB_g, for second order BA_1 to BA_g, and B.
    """

    groups: int
    second_order: bool

    def __post_init__(self) -> None:
        self.pairs = list(itertools.combinations(range(self.groups), 2)) if self.second_order else []
        self.term_count = 3 + 3 * self.groups + 2 * len(self.pairs)

    def terms(self, values: Array, first: Array, blocks: Array) -> Array:
        g = self.groups
        a, ab, ba, b = values[:, :1], values[:, 1 : g + 1], values[:, g + 1 : -1], values[:, -1:]
        terms = np.empty((len(values), self.term_count, values.shape[2]))
        terms[:, :1] = values.mean(axis=1, keepdims=True)
        terms[:, 1:2], terms[:, 2:3] = (a + b) / 2, (a * a + b * b) / 2
        change = np.subtract(ab, a, out=terms[:, 3 : 3 + g])
        np.multiply(b, change, out=terms[:, 3 + g : 3 + 2 * g])
        np.multiply(change, change, out=terms[:, 3 + 2 * g : 3 + 3 * g])
        for i, (j, k) in enumerate(self.pairs):
            terms[:, 3 + 3 * g + 2 * i] = ba[:, j] * ab[:, k] - a[:, 0] * b[:, 0]
            terms[:, 4 + 3 * g + 2 * i] = ba[:, j] + ab[:, k] - a[:, 0] - b[:, 0]
        return terms

    def indices(self, means: Array, first: Array, count: int) -> tuple[dict[str, Array], Array]:
        g = self.groups
        centre = means[0, 0]  # SALib centres on the mean of all rows, once, before it resamples
        variance = means[:, 2] - means[:, 1] ** 2
        scale = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 1e-14 * means[:, 2])[:, None]
        first_order = (means[:, 3 + g : 3 + 2 * g] - centre * means[:, 3 : 3 + g]) * scale
        indices = {"S1": first_order, "ST": means[:, 3 + 2 * g : 3 + 3 * g] * scale / 2}
        if self.pairs:
            j, k = np.transpose(self.pairs)
            closed = (means[:, 3 + 3 * g :: 2] - centre * means[:, 4 + 3 * g :: 2]) * scale
            indices["S2"] = closed - first_order[:, j] - first_order[:, k]
        return indices, variance


@dataclass
class Morris(Estimator):
    """Elementary effects (Morris 1991; mu* by Campolongo et al. 2007), per whole range of a factor."""

    steps: Array  # (all blocks, g): the row after which the group moves
    strides: Array  # (all blocks, g): its signed step, as a share of the range
    first_block: int

    @classmethod
    def of(cls, levels: Array, level_count: int, first_block: int) -> "Morris":
        """`levels` is (blocks, rows, g), for one factor of each group."""
        moves = np.diff(levels.astype(np.int16), axis=1)
        return cls(np.abs(moves).argmax(axis=1), moves.sum(axis=1) / (level_count - 1), first_block)

    def __post_init__(self) -> None:
        self.term_count = 2 + 3 * self.steps.shape[1]

    def _effects(self, values: Array, blocks: Array) -> Array:
        changes = np.take_along_axis(np.diff(values, axis=1), self.steps[blocks][:, :, None], axis=1)
        return changes / self.strides[blocks][:, :, None]

    def _first_effects(self, first: Array) -> Array:
        return self._effects(first[None], np.array([self.first_block]))

    def terms(self, values: Array, first: Array, blocks: Array) -> Array:
        effects = self._effects(values, blocks)
        apart = effects - self._first_effects(first)
        moments = values.mean(axis=1, keepdims=True), (values**2).mean(axis=1, keepdims=True)
        return np.concatenate([*moments, np.abs(effects), apart, apart**2], axis=1)

    def indices(self, means: Array, first: Array, count: int) -> tuple[dict[str, Array], Array]:
        mu_star, apart, squares = np.split(means[:, 2:], 3, axis=1)
        sigma = np.sqrt(np.maximum(squares - apart**2, 0) * count / (count - 1))
        indices = {"mu_star": mu_star, "mu": apart + self._first_effects(first), "sigma": sigma}
        return indices, means[:, 1] - means[:, 0] ** 2
