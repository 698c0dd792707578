"""Making a store, and making it larger. Only the driver does this, while no task runs.

The root metadata holds a copy of every array's and is written last, in one piece. Until then readers see the
store as it was, and a driver that is killed on the way leaves nothing that the next one cannot redo.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from smeltsim.ensemble.designs import Design
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.models import Study
from smeltsim.ensemble.schema import (
    CHECKSUM,
    FORMAT_KEY,
    FORMAT_VERSION,
    LEVEL,
    PENDING,
    PRIVATE,
    REASON,
    RUN_DIMS,
    STATUS_NAMES,
    Coordinate,
    Layout,
    Variable,
    stored_name,
)
from smeltsim.ensemble.store import ROOT, Store
from smeltsim.errors import InputError

COORDINATE_CHUNK = 2**17  # values in one object of a coordinate on point

_STATUS_ATTRS = {
    "long_name": "state of the run",
    "units": "1",
    "flag_values": list(range(len(STATUS_NAMES))),
    "flag_meanings": " ".join(STATUS_NAMES),
}


def coordinates(study: Study, design: Design, layout: Layout) -> dict[str, Coordinate]:
    """Every array that does not come from the runs, by its key in the store."""
    points, replicates = design.seeds.shape
    result = {
        "scenario": Coordinate(("scenario",), np.array(list(study.experiment.scenarios)), {"long_name": "scenario"}),
        "point": Coordinate(("point",), np.arange(points), {"long_name": "point of the design"}),
        "replicate": Coordinate(("replicate",), np.arange(replicates), {"long_name": "replicate"}),
        "run_seed": Coordinate(("point", "replicate"), design.seeds, {"long_name": "seed of the run"}),
        **layout.coords,
    }
    for factor in study.experiment.factors:
        attrs = {"long_name": factor.name, "units": "1"} | study.factor_attrs.get(factor.name, {})
        attrs |= {key: text for key, text in (("long_name", factor.label), ("units", factor.units)) if text}
        values = design.values[factor.name]
        if factor.kind == "table" and values.dtype.kind == "i":  # rows that are added later may hold fractions
            values = values.astype(np.float64)
        result[stored_name(factor.name)] = Coordinate(("point",), values, attrs)
    if design.levels is not None:
        result[LEVEL] = Coordinate(("point", "factor"), design.levels, {})
    return result


def create(
    location: Location,
    coords: Mapping[str, Coordinate],
    layout: Layout,
    chunk_shape: tuple[int, int],
    attrs: Mapping[str, Any],
) -> None:
    for name in location.entries():  # of an earlier start that was cut short; the root says that they are ours
        if name not in (PRIVATE, ROOT):
            location.remove(name)
    for key in (CHECKSUM, REASON, LEVEL):
        location.remove(key)
    location.write(ROOT, _group({FORMAT_KEY: FORMAT_VERSION}))
    location.write(f"{PRIVATE}/{ROOT}", _group({}))

    shape = tuple(len(coords[dim].values) for dim in RUN_DIMS)
    by_run = {stored_name(name): output for name, output in layout.outputs.items()}
    by_run["status"] = Variable((), (), "int8", _STATUS_ATTRS)
    by_run[CHECKSUM], by_run[REASON] = Variable((), (), "uint32", {}), Variable((), (), "str", {})
    for key, (dims, own_shape, dtype, own_attrs) in by_run.items():
        dims = (*RUN_DIMS, *dims)
        attached = [name for name, c in coords.items() if name not in dims and set(c.dims) <= set(dims)]
        variable = Variable(dims, shape + own_shape, dtype, own_attrs | _coordinates_attr(key, attached))
        _create_array(location, key, variable, (1, *chunk_shape, *own_shape))
    for key, coordinate in coords.items():
        _write_coordinate(location, key, coordinate)
    _commit(location, [PRIVATE, *by_run, *coords], attrs)


def extend(store: Store, coords: Mapping[str, Coordinate], attrs: Mapping[str, Any]) -> None:
    """Grow to the size of `coords`, which start with the stored ones."""
    shape = tuple(len(coords[dim].values) for dim in RUN_DIMS)
    for key in ("status", CHECKSUM, REASON, *map(stored_name, store.outputs)):
        _resize(store, key, shape + store.array(key).shape[3:])
    for key, coordinate in coords.items():
        if {"point", "replicate"} & set(coordinate.dims):
            _resize(store, key, coordinate.values.shape)[...] = encoded(coordinate).values
    _commit(store.location, store.metadata, attrs)


def _resize(store: Store, key: str, shape: tuple[int, ...]) -> Any:
    array = store.array(key)
    array.resize(shape)
    return array


def mend_coordinate(store: Store, key: str, coordinate: Coordinate) -> None:
    """Write again the stored part of a damaged coordinate."""
    array = store.array(key)
    store.location.remove(f"{key}/c")
    array[...] = encoded(coordinate).values[tuple(map(slice, array.shape))]


def _write_coordinate(location: Location, key: str, coordinate: Coordinate) -> None:
    coordinate = encoded(coordinate)
    values = coordinate.values
    chunks = values.shape
    if coordinate.dims[0] in ("point", "replicate"):  # room to grow, without a large object in a small store
        rest = [min(size, 1024) for size in values.shape[1:]]
        chunks = (min(max(COORDINATE_CHUNK // int(np.prod(rest)), 1), max(len(values), 4096)), *rest)
    dtype = "str" if values.dtype == object else values.dtype.name
    _create_array(location, key, Variable(coordinate.dims, values.shape, dtype, coordinate.attrs), chunks)[...] = values


def encoded(coordinate: Coordinate) -> Coordinate:
    """In types that Zarr 3 has a standard for: text of variable length, and dates as CF numbers."""
    dims, values, attrs = coordinate
    if values.dtype.kind in "Mm":
        import xarray as xr  # slow to import, and only dates need it

        variable = xr.conventions.encode_cf_variable(xr.Variable(dims, values, attrs))
        return Coordinate(dims, variable.values, dict(variable.attrs))
    return Coordinate(dims, values.astype(object) if values.dtype.kind in "UT" else values, attrs)


def _coordinates_attr(key: str, names: list[str]) -> dict[str, str]:
    """xarray splits this list at spaces, so a name that has one stays a data variable."""
    plain = [name for name in names if len(name.split()) == 1]
    return {"coordinates": " ".join(plain)} if plain and not key.startswith(PRIVATE) else {}


def _create_array(location: Location, key: str, variable: Variable, chunks: tuple[int, ...]) -> Any:
    dtype = np.dtype(variable.dtype)
    try:
        return zarr.create_array(
            location.zarr_store(read_only=False),
            name=key,
            shape=variable.shape,
            dtype=str if dtype.kind == "U" else dtype,
            chunks=chunks,
            fill_value=np.nan if dtype.kind == "f" else PENDING if key == "status" else None,
            compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=variable.attrs,
            config={"write_empty_chunks": True},
        )
    except zarr.errors.ContainsArrayError:
        raise InputError(f"on this file system, {key!r} is the same as a name in other letter case") from None


def _group(attrs: Mapping[str, Any], **more: Any) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attrs, **more}, indent=1).encode()


def _commit(location: Location, keys: Iterable[str], attrs: Mapping[str, Any]) -> None:
    """Zarr's own calls would write the attributes and the consolidated metadata in two steps."""
    members = {key: json.loads(location.read(f"{key}/{ROOT}") or b"") for key in sorted(keys)}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    location.write(ROOT, _group({FORMAT_KEY: FORMAT_VERSION, **attrs}, consolidated_metadata=consolidated))
