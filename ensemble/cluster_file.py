"""Reading a cluster file, and checking it as far as can be done without starting anything."""

import functools
import inspect
import logging
import pkgutil
import signal
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import dask.system
import psutil
from dask.utils import parse_bytes
from distributed import LocalCluster, Nanny, Worker
from pydantic import Field

from smeltsim.ensemble.batch_jobs import BatchJob, one_line
from smeltsim.ensemble.settings_file import Section, read_toml, with_known_keys
from smeltsim.errors import InputError, at, listed, missing_extra, unknown

LOOPBACK = "127.0.0.1"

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
class Recipe:
    origin: Path
    make: Callable[[], Any]
    scale: _Scale


def read_recipe(path: Path, workers: int | None) -> Recipe:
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
        return Recipe(path, functools.partial(kind, **arguments), scale)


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
        raise InputError(one_line(error)) from None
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
    return arguments | {"job_cls": type(kind.job_cls.__name__, (BatchJob, kind.job_cls), {})}
