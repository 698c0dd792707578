"""The names and codes of the store's format, and the shape of a model's outputs."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smeltsim.arrays import Array

FORMAT_VERSION = 1
FORMAT_KEY = "smeltsim_format"

RUN_DIMS = ("scenario", "point", "replicate")
PENDING, DONE, EXTINCT, FAILED = range(4)
STATUS_NAMES = ("pending", "done", "extinct", "failed")

BASELINE = "baseline"
CHANCE = "chance"

# A subgroup for bookkeeping, which xarray does not show.
PRIVATE = "_smeltsim"
CHECKSUM, REASON, LEVEL, RESULTS = (f"{PRIVATE}/{name}" for name in ("checksum", "reason", "level", "results"))

RESERVED_NAMES = (*RUN_DIMS, "status", "run_seed", CHANCE, PRIVATE, "factor", "other_factor")


def block_size(method: str, groups: int, second_order: bool) -> int:
    """The points that belong together: one base sample's rows, or one trajectory."""
    if method == "sobol":
        return (2 if second_order else 1) * groups + 2
    return groups + 1 if method == "morris" else 1


def stored_name(name: str) -> str:
    """A factor's or output's name in the store. What a file name cannot hold is written as in a URL."""
    unsafe = r'[/\\:*?"<>|%\x00-\x1f]|^\.|^_(?=_)|[. ]$|^z(?=arr\.json$)'
    return re.sub(unsafe, lambda match: f"%{ord(match[0]):02X}", name)


class Variable(NamedTuple):
    """An output of one run, or a coordinate."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    attrs: dict[str, Any]


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Layout:
    """What every run of a model returns."""

    outputs: dict[str, Variable]
    coords: dict[str, Coordinate]

    def keeping(self, names: Iterable[str]) -> "Layout":
        outputs = {name: self.outputs[name] for name in names}
        dims = {dim for output in outputs.values() for dim in output.dims}
        return Layout(outputs, {name: c for name, c in self.coords.items() if dims.issuperset(c.dims)})

    def extract(self, result: Mapping[str, Any]) -> list[Any]:
        """A run's values, in order. A result of another shape is a ValueError."""
        values = []
        for name, output in self.outputs.items():
            if name not in result:
                raise ValueError(f"the output {name!r} is missing from this run's result")
            value = result[name]
            values.append(value if type(value) is float and not output.dims else self._array(name, value))
        return values

    def _array(self, name: str, value: Any) -> Array:
        output = self.outputs[name]
        if hasattr(value, "dims"):
            value = value.transpose(*output.dims)
            for dim in set(output.dims) & set(self.coords):
                if not np.array_equal(value[dim].values, self.coords[dim].values):
                    raise ValueError(f"the output {name!r} has other {dim} labels than in the other runs")
        array = np.asarray(value)
        if array.shape != output.shape or array.dtype.kind not in "fiub":
            raise ValueError(
                f"the output {name!r} should be numbers of shape {output.shape}, "
                f"not {array.dtype} of shape {array.shape}"
            )
        return array


class Chunk(NamedTuple):
    """The runs that share one stored object in every array. Only one task at a time writes to it."""

    scenario: int
    points: slice
    replicates: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.points.stop - self.points.start, self.replicates.stop - self.replicates.start
