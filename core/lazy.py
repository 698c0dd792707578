"""Public names that are imported on first use, so that `--help` and Dask workers start fast."""

import gc
import importlib
from collections.abc import Callable, Mapping
from typing import Any


def on_demand(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in the module that `homes` gives for it."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        collecting = gc.isenabled()
        gc.disable()  # imports leave no garbage, and searching them for it takes a sixth of their time
        try:
            return getattr(importlib.import_module(homes[name]), name)
        finally:
            if collecting:
                gc.enable()

    return find
