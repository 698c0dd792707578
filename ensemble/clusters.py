"""Getting a Dask client: a local cluster, a running scheduler, the user's own client, or a cluster file."""

import contextlib
import functools
import inspect
import logging
import os
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import dask.system
from distributed import Client, LocalCluster, SpecCluster
from pydantic import Field

from smeltsim.ensemble.settings_file import Section, read_toml, with_known_keys
from smeltsim.errors import InputError, RunError, at, listed, missing_extra

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 15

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
    scale: _Scale | None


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
            yield stack.enter_context(contextlib.closing(client))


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
        scale = None
        if count is not None:
            if type(count) is not int or count < 1:
                raise InputError(f"workers must be a whole number from 1, not {count!r}")
            scale = _Scale(minimum=count, maximum=count)
        elif "adapt" in table:
            with at("[adapt]"):
                scale = _Scale.read(table["adapt"])
                if scale.minimum > scale.maximum:
                    raise InputError("minimum is above maximum")
        kind = _cluster_class(table["class"].strip())
        arguments = table.get("arguments", {})
        if not isinstance(arguments, dict):
            raise InputError("arguments must be a table")
        if scale is None and not arguments.get("n_workers"):
            raise InputError("say how many workers: workers = 8, or [adapt] with a maximum")
        return _Recipe(path, functools.partial(kind, **_with_defaults(kind, arguments)), scale)


def _cluster_class(name: str) -> Any:
    target, extra = _KNOWN.get(name.lower(), (name, ""))
    try:
        kind = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        if extra:
            raise missing_extra(f"a {name} cluster", extra) from None
        raise InputError(f"the class {name!r} is none of {listed(_KNOWN)} and cannot be imported: {error}") from None
    if not hasattr(kind, "scale"):
        raise InputError(f"{name!r} is not a Dask cluster class")
    return kind


def _with_defaults(kind: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """One single-threaded worker for each core, and no status page that is open to the network."""
    if hasattr(kind, "job_cls"):  # dask-jobqueue
        options = {"dashboard_address": f"{LOOPBACK}:0"} | arguments.get("scheduler_options", {})
        processes = {"processes": arguments["cores"]} if "cores" in arguments else {}
        return processes | arguments | {"scheduler_options": options}
    if "dashboard_address" in inspect.signature(kind).parameters:
        return {"dashboard_address": f"{LOOPBACK}:0"} | arguments
    return arguments


def _start(recipe: _Recipe, stack: contextlib.ExitStack) -> Any:
    try:
        cluster = stack.enter_context(recipe.make())
        if recipe.scale and isinstance(cluster, SpecCluster):
            # Later submissions fail in the background, so wait for the first: a refused job is an error.
            cluster.scale(max(1, recipe.scale.minimum))
            cluster.sync(_settled, cluster)
    except (TypeError, ValueError) as error:
        raise InputError(f"{recipe.origin}: [arguments]: {_root_cause(error)}") from None
    except Exception as error:
        raise RunError(f"{recipe.origin}: the cluster did not start: {_root_cause(error)}") from None
    if recipe.scale:  # also at a fixed size, as this replaces jobs that reach their wall time
        cluster.adapt(minimum=recipe.scale.minimum, maximum=recipe.scale.maximum)
    return cluster


async def _settled(cluster: SpecCluster) -> None:
    await cluster


def _root_cause(error: BaseException) -> BaseException:
    return _root_cause(error.__cause__) if error.__cause__ else error
