"""Keeping a dask-jobqueue cluster supplied with jobs."""

import asyncio
import math
import time
import weakref
from typing import Any

import dask.system
from dask.utils import parse_timedelta
from distributed import Adaptive, Client
from distributed.core import Status

from smeltsim.errors import RunError, warn

BATCH_TRIES = 3  # of each job, while none brings a worker
_SLURM_ENDED = "BOOT_FAIL,CANCELLED,COMPLETED,DEADLINE,FAILED,NODE_FAIL,OUT_OF_MEMORY,PREEMPTED,TIMEOUT"


async def require_a_job(cluster: Any) -> None:
    await cluster
    refusals = [job.refusal for job in cluster.workers.values()]
    if all(refusals):
        raise RunError(refusals[0])


class BatchJob:
    """Mixed into dask-jobqueue's class of jobs, which would raise a refusal where nobody hears it."""

    refusal = ""
    submitted = 0.0
    last_seen: float | None = None  # when it last had a worker on the scheduler

    async def start(self: Any) -> None:
        self.submitted = time.monotonic()
        try:
            await super().start()  # type: ignore[misc]
        except (RuntimeError, OSError, ValueError) as error:
            cause = str(error).rpartition("stderr:")[2].strip() or error
            self.refusal, self.status = (
                f"{self.submit_command} did not take the job: {one_line(cause)}",
                Status.running,
            )

    async def close(self: Any) -> None:
        await super().close()  # type: ignore[misc]
        self.status = Status.closed


class JobKeeper(Adaptive):
    """Scales by whole batch jobs, and replaces those that have ended.

    Dask's own scaling counts workers. It does not replace a job of several workers, or one that ends before a worker
    has connected, and it cancels and submits jobs without end if its target is not a whole number of them.
    """

    cluster: Any

    def __init__(self, cluster: Any, **options: Any) -> None:
        self._suffixes = cluster.new_spec.get("group", [""])
        self._patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._asked, self._duds, self._looking, self._warned = time.monotonic(), 0, False, False
        self.despair = ""  # why no worker is to be expected
        super().__init__(cluster, worker_key=_job_of if len(self._suffixes) > 1 else None, **options)

    async def safe_target(self) -> int:
        size = len(self._suffixes)
        return size * math.ceil(await super().safe_target() / size)

    async def adapt(self) -> None:
        if self._looking or self.despair:
            return
        self._looking = True
        try:
            if ended := await self._ended_jobs():
                await self.cluster.scale_down(ended)
            if not self.despair:
                await super().adapt()
        finally:
            self._looking = False

    async def _ended_jobs(self) -> list[str]:
        now, jobs = time.monotonic(), dict(self.cluster.workers)
        present = {worker.name for worker in self.cluster.scheduler.workers.values()}
        for name, job in jobs.items():
            if any(name + suffix in present for suffix in self._suffixes):
                job.last_seen, self._duds = now, 0
        lost = [job for job in jobs.values() if job.last_seen and now - job.last_seen > self._patience]
        refused = [job for job in jobs.values() if job.refusal]
        all_refused = len(refused) == len(jobs)
        if refused and not self._warned:
            self._warned = True
            warn(f"{refused[0].refusal}. It will be submitted again")
        refused = [job for job in refused if now - job.submitted > 4 * self._patience]
        stillborn = []
        if now - self._asked > self._patience:
            self._asked = now
            stillborn = await _ended_in_slurm([job for job in jobs.values() if job.job_id and not job.last_seen])
        duds = stillborn + (refused if all_refused else [])
        self._duds += len(duds)
        if duds and not present and self._duds >= BATCH_TRIES * len(jobs):
            self.despair = duds[-1].refusal or (
                f"{self._duds} batch jobs in a row ended before a worker of theirs had connected. The output of job "
                f"{duds[-1].job_id}, in {duds[-1].log_directory or 'the working folder'}, may say why"
            )
        return [job.name for job in lost + refused + stillborn]


keepers: weakref.WeakSet[JobKeeper] = weakref.WeakSet()


def require_prospects(client: Client) -> None:
    """Raise a RunError if the client's cluster is one of ours that has given up on getting workers."""
    for keeper in keepers:
        if keeper.cluster is client.cluster and keeper.despair:
            raise RunError(f"no workers are coming: {keeper.despair}")


def _job_of(worker: Any) -> str:
    return str(worker.name).rpartition("-")[0]


async def _ended_in_slurm(jobs: list[Any]) -> list[Any]:
    """Those that Slurm says have ended. No answer is no news."""
    if not jobs or jobs[0].cancel_command != "scancel":
        return []
    options = ["--noheader", "--format=%i", f"--states={_SLURM_ENDED}", "--jobs=" + ",".join(j.job_id for j in jobs)]
    try:
        pipes: Any = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.DEVNULL}
        answer, _ = await (await asyncio.create_subprocess_exec("squeue", *options, **pipes)).communicate()
    except OSError:
        return []
    return [job for job in jobs if job.job_id in answer.decode().split()]


def one_line(message: object) -> str:
    return " ".join(str(message).split())
