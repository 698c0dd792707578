"""An existing store: opening it, and reading and writing the runs of one chunk. docs/store.md has the format."""

import contextlib
import hashlib
import itertools
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from smeltsim.arrays import Array
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.schema import (
    CHECKSUM,
    DONE,
    EXTINCT,
    FAILED,
    FORMAT_KEY,
    FORMAT_VERSION,
    PENDING,
    PRIVATE,
    REASON,
    Chunk,
    stored_name,
)
from smeltsim.errors import InputError, RunError, listed

if TYPE_CHECKING:
    import xarray as xr

ROOT = "zarr.json"

# How the codecs refuse a damaged object.
DAMAGE = (ValueError, RuntimeError, SystemError)


def read_root(location: Location) -> dict[str, Any] | None:
    """The root metadata of a store. None if the place is free, or holds only an unfinished start of ours."""
    try:
        entries, content = location.entries(), location.read(ROOT)
    except NotADirectoryError:
        raise InputError(f"{location} is a file, or lies in one; a store is a folder") from None
    except OSError as error:
        raise InputError(f"{location} cannot be read: {error.strerror or error}") from None
    try:
        root = json.loads(content or b"")
        version = int(root["attributes"][FORMAT_KEY])
    except (ValueError, KeyError, TypeError):
        others = [name for name in entries if name != PRIVATE and not _is_litter(name)]
        if others and PRIVATE in entries:
            raise InputError(f"{location}: the store's {ROOT} is damaged or missing; restore a copy") from None
        if others:
            raise InputError(
                f"{location} is not a smeltsim store, and holds something else: {listed(others, 4)}"
            ) from None
        return None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{location} has store format {version}, and this smeltsim reads formats up to {FORMAT_VERSION}. "
            "Upgrade smeltsim"
        )
    return root if "experiment" in root["attributes"] else None


def _is_litter(name: str) -> bool:
    return name == ".DS_Store" or (name.startswith("zarr.") and name.endswith(".partial"))


def is_finished(status: Array) -> Array:
    return (status == DONE) | (status == EXTINCT)


@dataclass
class Contents:
    """The runs of one chunk. Every array starts with the axes point and replicate."""

    status: Array
    reasons: Array
    values: dict[str, Array]

    def checksums(self) -> Array:
        """A CRC-32 of each finished run's values, which shows a stale or missing object."""
        result = np.zeros(self.status.size, np.uint32)
        rows = [np.ascontiguousarray(values).reshape(self.status.size, -1) for values in self.values.values()]
        for i in np.flatnonzero(is_finished(self.status)).tolist():
            checksum = 0
            for row in rows:
                checksum = zlib.crc32(row[i], checksum)
            result[i] = checksum
        return result.reshape(self.status.shape)


class Store:
    """The root metadata is read once, so a Store shows one consistent size even while it is extended."""

    def __init__(self, location: Location, *, writable: bool = False) -> None:
        root = read_root(location)
        if root is None:
            raise InputError(f"there is no store at {location}")
        self.location = location
        self.attrs: dict[str, Any] = root["attributes"]
        self.experiment: dict[str, Any] = json.loads(self.attrs["experiment"])
        self.outputs: list[str] = self.experiment["outputs"]["variables"]
        self.scenarios: list[str] = list(self.experiment["scenarios"])
        self.metadata: dict[str, Any] = root["consolidated_metadata"]["metadata"]
        self._zarr = location.zarr_store(read_only=not writable)

    def array(self, key: str) -> Any:
        array = zarr.Array.from_dict(zarr.storage.StorePath(self._zarr, key), self.metadata[key])
        # A chunk of NaN is written too, so that a missing object always means damage.
        return array.with_config({"write_empty_chunks": True})

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return tuple(self.metadata["status"]["shape"])

    @cached_property
    def chunk_shape(self) -> tuple[int, int, int]:
        return tuple(self.array("status").chunks)

    def chunks(self) -> Iterator[Chunk]:
        """Points change slowest, so that an unfinished store has complete leading blocks."""
        (scenarios, points, replicates), (_, height, width) = self.shape, self.chunk_shape
        for point, scenario, replicate in itertools.product(
            range(0, points, height), range(scenarios), range(0, replicates, width)
        ):
            yield Chunk(
                scenario,
                slice(point, min(point + height, points)),
                slice(replicate, min(replicate + width, replicates)),
            )

    def status(self) -> Array:
        with self.reading():
            return np.asarray(self.array("status")[:])

    def damaged(self, cause: object) -> RunError:
        return RunError(
            f"{self.location} has damaged data ({cause}). `smeltsim status --verify` marks the runs concerned, "
            "and `smeltsim run` then does them again"
        )

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Turn a codec's refusal of a stored object into advice."""
        try:
            yield
        except (InputError, RunError):
            raise
        except DAMAGE as error:
            raise self.damaged(error) from error

    def read_chunk(self, chunk: Chunk) -> Contents:
        """Only what the status vouches for is read; the rest is NaN."""
        status = self.array("status")[chunk]
        finished = is_finished(status)
        contents = self._empty_chunk(chunk)
        contents.status = status
        if (status == FAILED).any():
            contents.reasons = self.array(REASON)[chunk].astype(object)
        if finished.any():
            for name, values in contents.values.items():
                values[finished] = self.array(stored_name(name))[chunk][finished]
        return contents

    def read_checked(self, chunk: Chunk) -> Contents:
        with self.reading():
            contents = self.read_chunk(chunk)
            if self.mismatched(chunk, contents).any():
                raise ValueError("a checksum does not match")
        return contents

    def _empty_chunk(self, chunk: Chunk) -> Contents:
        values = {}
        for name in self.outputs:
            metadata = self.metadata[stored_name(name)]
            values[name] = np.full((*chunk.shape, *metadata["shape"][3:]), np.nan, metadata["data_type"])
        return Contents(np.full(chunk.shape, PENDING, np.int8), np.full(chunk.shape, "", object), values)

    def mismatched(self, chunk: Chunk, contents: Contents) -> Array:
        """The finished runs whose values are not those that were written."""
        if not is_finished(contents.status).any():
            return np.zeros(chunk.shape, bool)
        return is_finished(contents.status) & (contents.checksums() != self.array(CHECKSUM)[chunk])

    def write_chunk(self, chunk: Chunk, contents: Contents) -> None:
        """The status goes last: a writer that dies leaves runs pending, never done without their values."""
        for name, values in contents.values.items():
            self._put(stored_name(name), chunk, values)
        self._put(CHECKSUM, chunk, contents.checksums())
        failed = contents.status == FAILED
        if failed.any():
            self._put(REASON, chunk, np.where(failed, contents.reasons, ""))
        self.write_status(chunk, contents.status)

    def write_status(self, chunk: Chunk, status: Array) -> None:
        self._put("status", chunk, status)
        if not (status == FAILED).any():
            self.location.remove(self._object_key(REASON, chunk))

    def _put(self, key: str, chunk: Chunk, values: Array) -> None:
        self.array(key)[chunk.scenario : chunk.scenario + 1, chunk.points, chunk.replicates] = values[None]

    def erase_chunk(self, chunk: Chunk) -> None:
        for key in ("status", CHECKSUM, REASON, *map(stored_name, self.outputs)):
            self.location.remove(self._object_key(key, chunk))

    def _object_key(self, key: str, chunk: Chunk) -> str:
        _, height, width = self.chunk_shape
        index = [chunk.scenario, chunk.points.start // height, chunk.replicates.start // width]
        index += [0] * (len(self.metadata[key]["shape"]) - 3)
        return f"{key}/{self.array(key).metadata.encode_chunk_key(tuple(index))}"

    def is_intact(self, key: str) -> bool:
        """Whether all of an array that is written whole, such as a coordinate, is there and readable."""
        array = self.array(key)
        try:
            array[...]
        except DAMAGE:
            return False
        keys = (array.metadata.encode_chunk_key(index) for index in np.ndindex(array.cdata_shape))
        return all(self.location.read(f"{key}/{name}") is not None for name in keys)

    def factor_values(self, name: str) -> Array:
        """By point."""
        if not self.is_intact(stored_name(name)):
            raise self.damaged(f"the values of {name!r}")
        values = np.asarray(self.array(stored_name(name))[:])
        return values.astype(object) if values.dtype.kind == "T" else values

    @property
    def coordinate_keys(self) -> list[str]:
        """The arrays that the driver writes whole."""
        by_run = {"status", CHECKSUM, REASON, PRIVATE, *map(stored_name, self.outputs)}
        return [key for key in self.metadata if key not in by_run]

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """Lazily loaded, with factors and outputs under their own names."""
        import xarray as xr  # workers never need it

        with self.reading():
            dataset = xr.open_zarr(self._zarr, consolidated=True, zarr_format=3, decode_timedelta=False)
        names = [name for name in (*self.outputs, *self.experiment["factors"]) if stored_name(name) != name]
        dataset = dataset.isel(point=slice(self.shape[1]), replicate=slice(self.shape[2]))
        dataset = dataset.rename({stored_name(name): name for name in names})
        return dataset.set_coords(list(self.experiment["factors"]))


class Snapshot(Store):
    """For reading. The status is read once, before any values, so all results rest on the same finished runs."""

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        self._status = super().status()
        self.stamp = hashlib.sha256(self._status.tobytes() + self.attrs["experiment"].encode()).hexdigest()

    def status(self) -> Array:
        return self._status
