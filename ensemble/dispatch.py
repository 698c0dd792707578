"""The driver's loop: keep a bounded number of chunks in flight until none has a pending run."""

import contextlib
import functools
import operator
import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker

from smeltsim.ensemble import tasks
from smeltsim.ensemble.attempts import describe
from smeltsim.ensemble.batch_jobs import require_prospects
from smeltsim.ensemble.designs import Design
from smeltsim.ensemble.schema import Chunk
from smeltsim.ensemble.versions import require_same
from smeltsim.errors import RunError

# Tasks in flight beyond those that keep the workers busy. An adaptive cluster grows when it sees them.
SPARE_TASKS = 64
MOST_LOSSES = 10  # of one chunk while no task ends, each after Dask's own retries
_LOOK_SECONDS = 2.0


@dataclass(eq=False)
class Work:
    chunk: Chunk
    left: int
    watched: bool = False


def check_cluster(client: Client, job: tasks.Job) -> None:
    """Look at the workers that are there now. One that joins later checks itself before its first run."""
    with _explaining_loss(client):
        reports: Any = client.get_versions(packages=["smeltsim"])  # needs nothing of ours on the other side
        for who, report in {"the scheduler": reports["scheduler"], **reports["workers"]}.items():
            found = {name: str(version) for name, version in report["packages"].items() if version}
            found["python"] = ".".join(found["python"].split(".")[:2])
            if who == "the scheduler":
                require_same(job.versions, found, who, ("python", "dask", "distributed"))
            else:
                require_same(job.versions, found, f"the worker {who}", ("python", "smeltsim", "dask", "distributed"))
        outcomes = client.run(tasks.check_worker, job.versions, job.location, job.token, on_error="return")
    for outcome in outcomes.values():
        if isinstance(outcome, RunError):
            raise outcome


@contextlib.contextmanager
def _explaining_loss(client: Client) -> Iterator[None]:
    """A client that has lost its scheduler raises errors of many kinds."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise RunError(
            "the connection to the Dask scheduler was lost, or it cancelled the work. Finished runs are kept; run "
            "the same command again"
        ) from error


class _Backlog:
    """The chunks that have pending runs and no task. Suspects go last, one at a time, with nothing beside them."""

    def __init__(self, todo: list[Work]) -> None:
        self.waiting = deque(todo)
        self.suspects: deque[Work] = deque()
        self.trying_suspects = False

    def __bool__(self) -> bool:
        return bool(self.waiting or self.suspects)

    def take(self, flying: int, most: int) -> list[Work]:
        if not flying:
            self.trying_suspects = bool(self.suspects) and (self.trying_suspects or not self.waiting)
        if self.trying_suspects:
            return [] if flying else [self.suspects.popleft()]
        return [self.waiting.popleft() for _ in range(min(len(self.waiting), most - flying))]


def dispatch(
    client: Client,
    job: tasks.Job,
    design: Design,
    todo: list[Work],
    advance: Callable[[int], None],
    say: Callable[[str], None],
) -> None:
    backlog = _Backlog(todo)
    flying: dict[Future, Work] = {}
    landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
    losses: Counter[Work] = Counter()
    threads, looked, said = 1, 0.0, False
    with _explaining_loss(client):
        shared = _share(client, job)
        try:
            while backlog or flying:
                if time.monotonic() - looked > _LOOK_SECONDS:
                    require_prospects(client)
                    threads, looked = sum(client.nthreads().values()), time.monotonic()
                    if not threads and not said:
                        say("Waiting for workers.")
                    said = not threads
                if shared.status == "error":  # its worker was lost along with a task
                    shared = _share(client, job)
                for work in backlog.take(len(flying), 2 * threads + SPARE_TASKS):
                    future = _submit(client, shared, design, work, backlog.trying_suspects)
                    flying[future] = work
                    future.add_done_callback(landed.put)
                try:
                    future = landed.get(timeout=_LOOK_SECONDS)
                except queue.Empty:
                    advance(0)
                    continue
                work = flying.pop(future)
                try:
                    left = _runs_left(client, job, future)
                except KilledWorker as error:
                    losses[work] += 1
                    _note_loss(work, losses[work], error)
                    (backlog.suspects if backlog.trying_suspects else backlog.waiting).appendleft(work)
                    continue
                losses.clear()
                if left is None:
                    say(f"Workers keep dying on a run from point {work.chunk.points.start} on. It will be tried alone.")
                    backlog.suspects.append(work)
                    continue
                advance(work.left - left)
                work.left = left
                if left:
                    backlog.waiting.appendleft(work)
        finally:
            for future in (*flying, shared):
                future.release()
    with contextlib.suppress(OSError):
        client.run(tasks.release, job.token, on_error="ignore")


def _share(client: Client, job: tasks.Job) -> Future:
    """As a task and not as scattered data, so that the scheduler can make it again when workers are lost."""
    work = pickle.dumps(functools.partial(tasks.finish_chunk, job))
    return client.submit(bytes, work, key=f"smeltsim_job-{uuid.uuid4().hex}")


def _submit(client: Client, shared: Future, design: Design, work: Work, alone: bool) -> Future:
    """The task unpickles our part itself. A worker dies of a message that it cannot read, and tells nobody why."""
    chunk = work.chunk
    values = {name: column[chunk.points] for name, column in design.values.items()}
    order = tasks.Order(chunk, values, design.seeds[chunk.points, chunk.replicates], work.watched, alone)
    parts = (Task(None, pickle.loads, part) for part in (TaskRef(shared.key), pickle.dumps(order)))
    return client.submit(operator.call, *parts, key=f"smeltsim_runs-{uuid.uuid4().hex}", priority=-chunk.points.start)


def _runs_left(client: Client, job: tasks.Job, future: Future) -> int | None:
    """In the task's chunk. None if one of them has to be tried alone."""
    try:
        return int(future.result())
    except tasks.Suspect:
        return None
    except (KilledWorker, RunError, CancelledError):
        raise
    except Exception as error:
        if future.status != "error":
            raise
        check_cluster(client, job)  # a worker that joined late may be too different to check itself
        raise RunError(f"a worker could not do its task: {describe(error)}. Finished runs are kept") from error


def _note_loss(work: Work, losses: int, error: KilledWorker) -> None:
    work.watched = True
    if losses > MOST_LOSSES:
        raise RunError(
            f"workers keep dying on the runs from point {work.chunk.points.start}; is their memory or wall time too "
            f"small? Finished runs are kept. Dask says: {error}"
        ) from None
