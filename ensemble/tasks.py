"""What runs on a worker: finish the pending runs of one chunk, and write them to the store.

A task takes the chunk's state from the store, so it is safe to repeat.
"""

import pickle
import threading
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smeltsim.ensemble import claim
from smeltsim.ensemble.attempts import Outcome, attempt
from smeltsim.ensemble.isolation import Child
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.models import Model, Run
from smeltsim.ensemble.schema import FAILED, PENDING, Array, Chunk, Layout
from smeltsim.ensemble.store import Store
from smeltsim.ensemble.versions import require_same, versions
from smeltsim.errors import RunError

# A task saves its work and returns after this long, which is the most that a lost worker costs.
TASK_SECONDS = 20.0
VISIBLE_WITHIN_SECONDS = 5.0


class Runner:
    """A model that is ready to run, in this process or in children of it."""

    def __init__(self, pickled_model: bytes, isolated: bool) -> None:
        self._pickled, self._isolated = pickled_model, isolated
        self._idle: list[Child] = []

    @cached_property
    def _model(self) -> Model:
        return pickle.loads(self._pickled)

    def attempt(
        self, layout: Layout | None, runs: Sequence[Run], seconds: float, isolate: bool = False
    ) -> list[Outcome]:
        if not (self._isolated or isolate):
            return list(attempt(self._model, layout, runs, seconds))
        try:
            child = self._idle.pop()
        except IndexError:
            child = Child(self._pickled)
        try:
            outcomes = child.attempt(layout, runs, seconds)
        except BaseException:
            child.close()
            raise
        self._idle.append(child)
        return outcomes

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


@dataclass(frozen=True)
class Job:
    """What all tasks of one driver share."""

    token: str  # of the driver's claim
    location: Location
    pickled_model: bytes
    isolated: bool
    layout: Layout
    versions: dict[str, str]
    batch_size: int | None


@dataclass(frozen=True)
class Order:
    """One task's share: the design's values and seeds at the chunk's points."""

    chunk: Chunk
    values: dict[str, Array]
    seeds: Array
    isolate: bool


_ready: OrderedDict[str, tuple[Store, Runner]] = OrderedDict()
_lock = threading.Lock()


def hold(job: Job) -> Job:
    return job


def prepare(job: Job) -> tuple[Store, Runner]:
    """Check, once for each worker, that it is fit for the job."""
    with _lock:
        if job.token not in _ready:
            check_worker(job.versions, job.location, job.token)
            _ready[job.token] = Store(job.location, writable=True), Runner(job.pickled_model, job.isolated)
            if len(_ready) > 8:  # of drivers that were killed
                _ready.popitem(last=False)[1][1].close()
        return _ready[job.token]


def release(token: str) -> None:
    with _lock:
        if token in _ready:
            _ready.pop(token)[1].close()


def check_worker(drivers_versions: dict[str, str], location: Location, token: str) -> None:
    require_same(drivers_versions, versions(), "a worker")
    deadline = time.monotonic() + VISIBLE_WITHIN_SECONDS
    cause = "it is not there"
    while time.monotonic() < deadline:
        try:
            if claim.is_held(location, token):
                return
        except (OSError, ImportError) as error:
            cause = str(error)
        time.sleep(0.25)
    raise RunError(
        f"a worker cannot see the store {location.address}: {cause}. Workers write to it themselves, so "
        "put it on a file system that they share with this machine, or in object storage that they can reach"
    )


def finish_chunk(job: Job, order: Order) -> int:
    """Returns the number of the chunk's runs that are still pending."""
    store, runner = prepare(job)
    chunk = order.chunk
    contents = store.read_checked(chunk)
    points, replicates = (axis[: job.batch_size] for axis in np.nonzero(contents.status == PENDING))
    runs = list_runs(store.scenarios[chunk.scenario], order.values, order.seeds, points, replicates)
    outcomes = runner.attempt(job.layout, runs, TASK_SECONDS, order.isolate)
    if outcomes:
        points, replicates = points[: len(outcomes)], replicates[: len(outcomes)]
        status = np.array([outcome[0] for outcome in outcomes])
        failed = status == FAILED
        contents.status[points, replicates] = status
        contents.reasons[points[failed], replicates[failed]] = [why for code, why in outcomes if code == FAILED]
        results = [result for code, result in outcomes if code != FAILED]
        for name, column in zip(job.layout.outputs, zip(*results, strict=True), strict=False):
            contents.values[name][points[~failed], replicates[~failed]] = column
        if not claim.is_held(job.location, job.token):
            raise RunError(f"this driver no longer holds {job.location}; another has taken it over")
        try:
            store.write_chunk(chunk, contents)
        except Exception as error:
            raise RunError(f"a worker cannot write to {job.location}: {error}") from None
    return int((contents.status == PENDING).sum())


def list_runs(scenario: str, values: dict[str, Array], seeds: Array, points: Array, replicates: Array) -> list[Run]:
    """The runs at these positions, with plain Python values."""
    columns = [column[points].tolist() for column in values.values()]
    return [
        Run(scenario, dict(zip(values, row, strict=True)), seed)
        for seed, *row in zip(seeds[points, replicates].tolist(), *columns, strict=True)
    ]
