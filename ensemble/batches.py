"""Runs whose results come back to the driver instead of going to a store, as calibration needs."""

import functools
import math
from collections.abc import Sequence

from smeltsim.ensemble.attempts import Outcome
from smeltsim.ensemble.models import Run
from smeltsim.ensemble.schema import Layout
from smeltsim.ensemble.tasks import Runner
from smeltsim.ensemble.versions import require_same, versions

_runner = functools.lru_cache(maxsize=1)(Runner)


def run_batch(shared: tuple[bytes, bool, Layout, dict[str, str]], runs: Sequence[Run]) -> list[Outcome]:
    """`shared` is the pickled model, whether it is isolated, the outputs wanted and the driver's versions."""
    model, isolated, layout, drivers_versions = shared
    require_same(drivers_versions, versions(), "a worker")
    return _runner(model, isolated).attempt(layout, runs, math.inf)
