"""Getting a Dask client: a local cluster, a running scheduler, the user's own client, or a cluster file."""

import asyncio
import contextlib
import functools
import inspect
import logging
import math
import os
import pkgutil
import signal
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import dask.system
import psutil
from dask.utils import parse_bytes, parse_timedelta
from distributed import Adaptive, Client, LocalCluster, Nanny, Worker
from distributed.comm import parse_address, parse_host_port
from distributed.comm.registry import get_backend
from distributed.core import Status
from distributed.utils import silence_logging_cmgr
from pydantic import Field

from smeltsim.ensemble.settings_file import Section, read_toml, with_known_keys
from smeltsim.errors import InputError, RunError, at, listed, missing_extra, unknown, warn

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 15
BATCH_TRIES = 3  # of each job, while none brings a worker
_SLURM_ENDED = "BOOT_FAIL,CANCELLED,COMPLETED,DEADLINE,FAILED,NODE_FAIL,OUT_OF_MEMORY,PREEMPTED,TIMEOUT"

# Dask's profilers and monitors feed a dashboard that a local cluster of ours does not have.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.work-stealing-interval": "1s",
}

# Short names for cluster classes, with the extra that brings each.
_KNOWN = {
    "slurm": ("dask_jobqueue:SLURMCluster", "hpc"),
    "pbs": ("dask_jobqueue:PBSCluster", "hpc"),
    "sge": ("dask_jobqueue:SGECluster", "hpc"),
    "lsf": ("dask_jobqueue:LSFCluster", "hpc"),
    "gateway": ("dask_gateway:GatewayCluster", "gateway"),
}


class _Scale(Section):
    minimum: Annotated[int, Field(ge=0)] = 0
    maximum: Annotated[int, Field(ge=1)]


@dataclass(frozen=True)
class _Recipe:
    origin: Path
    make: Callable[[], Any]
    scale: _Scale


class Compute:
    """Where the runs go. Making one checks the choice; nothing starts until `connect`."""

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        cluster: str | os.PathLike[str] | None = None,
        client: Client | None = None,
    ) -> None:
        ways = {
            "scheduler": scheduler,
            "cluster": cluster,
            "client": client,
            "workers": None if cluster else workers,
        }
        given = [name for name, value in ways.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"give only one of {listed(given)}")
        if workers is not None and workers < 1:
            raise InputError(f"workers must be 1 or more, not {workers}")
        if scheduler is not None:
            _check_address(scheduler)
        self._workers, self._scheduler, self._client = workers, scheduler, client
        self._recipe = _read_recipe(Path(cluster), workers) if cluster else None

    @contextlib.contextmanager
    def connect(self, tasks: int) -> Iterator[Client]:
        """A client for about this many tasks. Whatever is started here is stopped here."""
        if self._client:
            yield self._client
            return
        with contextlib.ExitStack() as stack:
            if self._scheduler:
                target: Any = self._scheduler
            elif self._recipe:
                target = _start(self._recipe, stack)
            else:
                stack.enter_context(dask.config.set(_QUIET))
                target = stack.enter_context(_local(self._workers or min(dask.system.CPU_COUNT, tasks)))
            try:
                client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
            except ValueError as error:
                raise InputError(f"{target!r} is not a scheduler's address: {error}") from None
            except OSError as error:
                raise RunError(f"no Dask scheduler answers at {target}: {error}") from None
            stack.callback(_close, client)
            yield client


def _close(client: Client) -> None:
    """A client that is trying to get its scheduler back logs its own closing as an error."""
    with contextlib.nullcontext() if client.status == "running" else silence_logging_cmgr(logging.CRITICAL):
        client.close()


def _check_address(address: str) -> None:
    """A missing port would otherwise show only when the connection times out."""
    try:
        scheme, place = parse_address(address)
        get_backend(scheme)
        if scheme in ("tcp", "tls") and not 0 < parse_host_port(place)[1] < 2**16:
            raise ValueError("there is no such port")
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not a scheduler's address, such as tcp://host:8786: {error}") from None


def _local(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )


def _read_recipe(path: Path, workers: int | None) -> _Recipe:
    content = read_toml(path)
    with at(str(path)):
        table = with_known_keys(content, ["class", "arguments", "workers", "adapt"])
        if not isinstance(table.get("class"), str):
            raise InputError(f'the key "class" is needed: {listed(_KNOWN)}, or "package.module:Class"')
        if "workers" in table and "adapt" in table:
            raise InputError("give workers or [adapt], not both")
        count = table.get("workers") if workers is None else workers
        if count is not None:
            if type(count) is not int or count < 1:
                raise InputError(f"workers must be a whole number from 1, not {count!r}")
            scale = _Scale(minimum=count, maximum=count)
        elif "adapt" in table:
            with at("[adapt]"):
                scale = _Scale.read(table["adapt"])
                if scale.minimum > scale.maximum:
                    raise InputError("minimum is above maximum")
        else:
            raise InputError("say how many workers: workers = 8, or [adapt] with a maximum")
        kind = _cluster_class(table["class"].strip())
        with at("[arguments]"):
            arguments = _checked_arguments(kind, table.get("arguments", {}))
        return _Recipe(path, functools.partial(kind, **arguments), scale)


def _cluster_class(name: str) -> Any:
    target, extra = _KNOWN.get(name.lower(), (name, ""))
    handler = signal.getsignal(signal.SIGINT)
    try:
        kind = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        if extra and isinstance(error, ImportError):
            raise missing_extra(f"a {name} cluster", extra) from None
        raise InputError(f"the class {name!r} cannot be imported: {error}. Short names: {listed(_KNOWN)}") from None
    finally:  # importing dask-jobqueue makes Ctrl-C end the process with status 0
        if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)
    if not (inspect.isclass(kind) and hasattr(kind, "scale") and hasattr(kind, "adapt")):
        raise InputError(f"{name!r} is not a Dask cluster class")
    return kind


def _checked_arguments(kind: Any, table: Any) -> dict[str, Any]:
    """With our defaults: one single-threaded worker for each core, and no status page that is open to the network."""
    if not isinstance(table, dict):
        raise InputError(f"a table of settings is needed, not {table!r}")
    is_batch, is_local = hasattr(kind, "job_cls"), issubclass(kind, LocalCluster)
    if is_batch or is_local:  # these hand on what they do not know themselves
        table = with_known_keys(table, _keywords(kind, *([kind.job_cls] if is_batch else [Nanny, Worker])))
        if "n_workers" in table:
            raise InputError("in place of n_workers, give workers at the top of the file")
    signature = inspect.signature(kind)
    try:
        if is_batch:
            return _batch_arguments(kind, table)
        signature.bind(**table)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(_one_line(error)) from None
    defaults: dict[str, Any] = {}
    if is_local:
        defaults = {"n_workers": 0, "threads_per_worker": 1, "host": None if "interface" in table else LOOPBACK}
        defaults["silence_logs"] = logging.CRITICAL
    if "dashboard_address" in signature.parameters:
        defaults["dashboard_address"] = f"{LOOPBACK}:0"
    return defaults | table


def _keywords(*classes: type) -> list[str]:
    signatures = (inspect.signature(base) for kind in classes for base in kind.__mro__[:-1])
    found = {
        p.name for s in signatures for p in s.parameters.values() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    return sorted(found - {"asynchronous", "loop", "job_cls", "scheduler"})


def _batch_arguments(kind: Any, table: dict[str, Any]) -> dict[str, Any]:
    """For dask-jobqueue, whose own configuration files still count."""

    def setting(name: str, wanted: type) -> Any:
        section = table.get("config_name", kind.job_cls.config_name)
        value = table.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))
        if value is not None and type(value) is not wanted:
            words = {int: "a whole number", list: "a list", dict: "a table", str: "text in quotes"}
            raise InputError(f"{name} must be {words[wanted]}, not {value!r}")
        return value

    cores, processes = setting("cores", int), setting("processes", int)
    if cores is None or not setting("memory", str):
        raise InputError('cores and memory are needed, for one job: cores = 8 and memory = "16GB"')
    if parse_bytes(setting("memory", str)) < 2**20:
        raise InputError('memory is under 1 MB; it needs a unit, as in "16GB"')
    processes = cores if processes is None else processes
    if not 1 <= processes <= cores:
        raise InputError("cores must be 1 or more, and processes from 1 to cores")
    for name in ("job_script_prologue", "job_extra_directives", "job_directives_skip"):
        setting(name, list)  # text would be taken letter by letter
    arguments = table | {
        "processes": processes,
        "scheduler_options": {"dashboard_address": f"{LOOPBACK}:0"} | (setting("scheduler_options", dict) or {}),
        "worker_extra_args": ["--dashboard-address", f"{LOOPBACK}:0", *(setting("worker_extra_args", list) or [])],
    }
    options: Any = arguments["scheduler_options"]
    interface = options.get("interface", None if "host" in options else setting("interface", str))
    if interface and interface not in psutil.net_if_addrs():
        raise InputError(f"for the scheduler on this machine: {unknown('interface', interface, psutil.net_if_addrs())}")
    if misplaced := {"host", "dashboard_address"} & set(table):
        raise InputError(f"{listed(sorted(misplaced))} belongs in scheduler_options")
    of_a_job = set(_keywords(kind.job_cls)) - {"security", "log_directory"}  # a job would make that folder
    kind.job_cls(f"tcp://{LOOPBACK}", **{key: value for key, value in arguments.items() if key in of_a_job})
    return arguments | {"job_cls": type(kind.job_cls.__name__, (_BatchJob, kind.job_cls), {})}


def _start(recipe: _Recipe, stack: contextlib.ExitStack) -> Any:
    """A cluster of a fixed size adapts too, as that replaces the workers that it loses."""
    limits = recipe.scale.model_dump()
    try:
        cluster = stack.enter_context(recipe.make())
        if hasattr(cluster, "job_cls"):
            cluster.scale(max(1, recipe.scale.minimum))
            cluster.sync(_require_a_job, cluster)
            _keepers.add(cluster.adapt(Adaptive=_JobKeeper, **limits))
        else:
            if isinstance(cluster, LocalCluster):  # it would start failing workers for ever
                cluster.scale(max(1, recipe.scale.minimum))
                cluster.sync(_settled, cluster)
            cluster.adapt(**limits)
    except Exception as error:
        cause = _root_cause(error)
        if isinstance(cause, TypeError | ValueError):
            raise InputError(f"{recipe.origin}: [arguments]: {_one_line(cause)}") from None
        raise RunError(f"{recipe.origin}: the cluster did not start: {_one_line(cause)}") from None
    return cluster


async def _settled(cluster: Any) -> None:
    await cluster


async def _require_a_job(cluster: Any) -> None:
    await cluster
    refusals = [job.refusal for job in cluster.workers.values()]
    if all(refusals):
        raise RunError(refusals[0])


class _BatchJob:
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
                f"{self.submit_command} did not take the job: {_one_line(cause)}",
                Status.running,
            )

    async def close(self: Any) -> None:
        await super().close()  # type: ignore[misc]
        self.status = Status.closed


class _JobKeeper(Adaptive):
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


_keepers: weakref.WeakSet[_JobKeeper] = weakref.WeakSet()


def require_prospects(client: Client) -> None:
    """Raise a RunError if the client's cluster is one of ours that has given up on getting workers."""
    for keeper in _keepers:
        if keeper.cluster is client.cluster and keeper.despair:
            raise RunError(f"no workers are coming: {keeper.despair}. Finished runs are kept")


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


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


def _root_cause(error: BaseException) -> BaseException:
    return _root_cause(error.__cause__) if error.__cause__ else error
