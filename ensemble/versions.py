"""The versions that a result can depend on."""

import functools
import hashlib
import importlib.util
import platform
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from smeltsim.errors import RunError

# What a worker must share with the driver.
ON_WORKERS = (
    "python",
    "smeltsim",
    "smeltsim source",
    "numpy",
    "numba",
    "scipy",
    "xarray",
    "zarr",
    "dask",
    "distributed",
)


@functools.cache
def versions() -> dict[str, str]:
    libraries = ("smeltsim", "numpy", "numba", "scipy", "SALib", "xarray", "zarr", "dask", "distributed")
    found = {"python": ".".join(platform.python_version_tuple()[:2]), "smeltsim source": _source_hash()}
    for name in libraries:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "missing"
    return found


def _source_hash() -> str:
    """Two checkouts can differ and bear the same version number."""
    digest = hashlib.sha256()
    for part in ("", ".ensemble", ".ensemble.analysis", ".model", ".data", ".fits.adult", ".cli"):
        spec = importlib.util.find_spec(f"smeltsim{part}")
        assert spec and spec.origin
        for file in sorted(Path(spec.origin).parent.glob("*.py"), key=Path.as_posix):
            digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:12]


def require_same(
    ours: Mapping[str, str], theirs: Mapping[str, str], who: str, names: Iterable[str] = ON_WORKERS
) -> None:
    differences = [
        f"{name} is {theirs.get(name, 'missing')} there and {ours[name]} here"
        for name in names
        if theirs.get(name) != ours[name]
    ]
    if differences:
        raise RunError(
            f"version mismatch with {who}: {'; '.join(differences)}. A result must not depend on which worker "
            "made it, so install the same versions everywhere, and start the workers again"
        )


def call_if_same(drivers_versions: Mapping[str, str], function: Callable[[Any], Any], argument: Any) -> Any:
    """On a worker."""
    require_same(drivers_versions, versions(), "a worker")
    return function(argument)
