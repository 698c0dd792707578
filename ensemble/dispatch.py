"""The driver's loop: keep a bounded number of chunks in flight until none has a pending run."""

import contextlib
import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from smeltsim.ensemble import tasks
from smeltsim.ensemble.designs import Design
from smeltsim.ensemble.schema import Chunk
from smeltsim.ensemble.versions import require_same
from smeltsim.errors import RunError

# Tasks in flight beyond those that keep the workers busy. An adaptive cluster grows when it sees them.
SPARE_TASKS = 64
MOST_LOSSES = 10  # of one chunk in a row, each after Dask's own retries
_LOOK_SECONDS = 2.0


@dataclass
class Work:
    chunk: Chunk
    left: int
    losses: int = 0


def check_cluster(client: Client, job: tasks.Job) -> None:
    """Look at the workers that are there now. One that joins later checks itself before its first run."""
    reports: Any = client.get_versions(packages=["smeltsim"])  # needs nothing of ours on the other side
    for who, report in {"the scheduler": reports["scheduler"], **reports["workers"]}.items():
        found = {name: str(version) for name, version in report["packages"].items() if version}
        found["python"] = ".".join(found["python"].split(".")[:2])
        name = who if who == "the scheduler" else f"the worker {who}"
        require_same(job.versions, found, name, ("python", "smeltsim", "dask", "distributed"))
    for outcome in client.run(tasks.check_worker, job.versions, job.location, job.token, on_error="return").values():
        if isinstance(outcome, RunError):
            raise outcome


def dispatch(
    client: Client,
    job: tasks.Job,
    design: Design,
    todo: list[Work],
    advance: Callable[[int], None],
    say: Callable[[str], None],
) -> None:
    waiting = deque(todo)
    flying: dict[Future, Work] = {}
    landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
    shared = _share(client, job)
    threads, looked, said = 1, 0.0, False
    try:
        while waiting or flying:
            if time.monotonic() - looked > _LOOK_SECONDS:
                threads, looked = sum(client.nthreads().values()), time.monotonic()
                if not threads and not said:
                    say("Waiting for workers.")
                said = not threads
            if shared.status == "error":  # its worker was lost along with a task
                shared = _share(client, job)
            while waiting and len(flying) < 2 * threads + SPARE_TASKS:
                work = waiting.popleft()
                future = _submit(client, shared, design, work)
                flying[future] = work
                future.add_done_callback(landed.put)
            try:
                future = landed.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                advance(0)
                continue
            work = flying.pop(future)
            advance(_account(future, work))
            if work.left:
                waiting.appendleft(work)
    except (CancelledError, OSError) as error:
        raise RunError(f"the cluster was lost ({error}). Finished runs are kept; run the same command again") from None
    finally:
        for future in (*flying, shared):
            future.release()
    with contextlib.suppress(OSError):
        client.run(tasks.release, job.token, on_error="ignore")


def _share(client: Client, job: tasks.Job) -> Future:
    """As a task and not as scattered data, so that the scheduler can make it again when workers are lost."""
    return client.submit(tasks.hold, job, pure=False)


def _submit(client: Client, shared: Future, design: Design, work: Work) -> Future:
    """A chunk that has been lost with its workers runs in child processes, in case one of its runs is to blame."""
    chunk = work.chunk
    values = {name: column[chunk.points] for name, column in design.values.items()}
    order = tasks.Order(chunk, values, design.seeds[chunk.points, chunk.replicates], isolate=work.losses > 0)
    return client.submit(tasks.finish_chunk, shared, order, pure=False, priority=-chunk.points.start)


def _account(future: Future, work: Work) -> int:
    """The number of runs that the task brought to an end."""
    try:
        left = int(future.result())
    except KilledWorker as error:
        work.losses += 1
        if work.losses > MOST_LOSSES:
            raise RunError(
                f"workers keep dying on the runs from point {work.chunk.points.start}; is their memory or wall "
                f"time too small? Finished runs are kept. Dask says: {error}"
            ) from None
        return 0
    ended, work.left, work.losses = work.left - left, left, min(work.losses, 1)
    return ended
