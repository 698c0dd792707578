"""Results kept in the store, so that asking again is instant. They are made again when its runs change."""

import contextlib
import hashlib
import io
from collections.abc import Callable

import xarray as xr

from smeltsim.ensemble.schema import RESULTS
from smeltsim.ensemble.store import Snapshot
from smeltsim.ensemble.versions import versions


def remembered(store: Snapshot, question: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
    """A store that cannot be written, or a damaged result, only costs time."""
    key = f"{RESULTS}/{hashlib.sha256(question.encode()).hexdigest()[:20]}.nc"
    state = f"{store.stamp} {versions()['smeltsim source']}".encode()
    with contextlib.suppress(OSError):
        content = store.location.read(key) or b""
        content, seal = content[:-32], content[-32:]  # HDF5 ignores what follows it
        if seal == hashlib.sha256(state + content).digest():
            return from_netcdf(content)
    content = as_netcdf(compute())
    with contextlib.suppress(OSError):
        store.location.write(key, content + hashlib.sha256(state + content).digest())
    return from_netcdf(content)


def as_netcdf(result: xr.Dataset) -> bytes:
    return bytes(result.drop_encoding().to_netcdf(engine="h5netcdf"))


def from_netcdf(content: bytes) -> xr.Dataset:
    result = xr.load_dataset(io.BytesIO(content), engine="h5netcdf", decode_timedelta=False).drop_encoding()
    return result.assign_attrs(
        {key: getattr(value, "item", lambda v=value: v)() for key, value in result.attrs.items()}
    )
