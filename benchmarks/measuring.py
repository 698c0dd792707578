"""Timers for the benchmarks. Every target is a ratio of two figures from the same run."""

import contextlib
import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
import psutil

from smeltsim.experiments import shipped

SMELTSIM = str(Path(sysconfig.get_path("scripts")) / "smeltsim")
FORCING = "historical" if os.environ.get("SMELTSIM_DATA") else "synthetic"


@numba.njit
def _dependent_exponentials(count: int) -> float:
    value = 0.5
    while count:
        value, count = 0.001 + math.exp(-value), count - 1
    return value


def cpu_seconds(work: Callable[[], Any], repeats: int) -> list[float]:
    """The processor time of each of `repeats` calls, after one that warms up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return times


def yardstick() -> float:
    """The unit of speed: the seconds for a million calls of exp, each of which waits for the last."""
    return statistics.median(cpu_seconds(lambda: _dependent_exponentials(10**6), 9))


class Usage(NamedTuple):
    seconds: float  # on the clock
    driver_bytes: int  # the most that the started process held
    largest_child_bytes: int


def command(*arguments: object, program: Sequence[str] = (SMELTSIM,), status: int = 0) -> Usage:
    """Run a command to its end, and watch its memory."""
    start = time.perf_counter()
    process = psutil.Popen([*program, *map(str, arguments)], stdout=subprocess.DEVNULL)
    own = child = 0
    while True:
        try:
            code = process.wait(0.25)
            break
        except psutil.TimeoutExpired:
            pass
        try:
            own = max(own, process.memory_info().rss)
            child = max([child, *(other.memory_info().rss for other in process.children(recursive=True))])
        except psutil.Error:
            continue
    if code != status:
        raise SystemExit(f"{arguments} ended with status {code}")
    return Usage(time.perf_counter() - start, own, child)


def write_sobol_experiment(folder: Path) -> Path:
    experiment = folder / "sobol.toml"
    experiment.write_text(shipped()["sobol"].read_text("utf-8").replace('"historical"', f'"{FORCING}"'), "utf-8")
    return experiment


@contextlib.contextmanager
def sobol_store() -> Iterator[Path]:
    """A store of the `sobol` experiment with no saved results: a copy of the one named as argument, or a new one."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "sobol.zarr"
        if sys.argv[1:]:
            shutil.copytree(sys.argv[1], store)
        else:
            command("run", write_sobol_experiment(Path(folder)), "--out", store)
        shutil.rmtree(store / "_smeltsim" / "results", ignore_errors=True)
        yield store


class Scoreboard:
    def __init__(self, title: str) -> None:
        print(f"\n{title} ({platform.machine()}, {os.cpu_count()} cores)")
        self.missed = False

    def note(self, what: str, figure: str) -> None:
        print(f"  {what:<66}{figure:>12}", flush=True)

    def at_most(self, what: str, figure: float, target: float) -> None:
        self._verdict(what, figure, f"at most {target:g}", figure <= target)

    def at_least(self, what: str, figure: float, target: float) -> None:
        self._verdict(what, figure, f"at least {target:g}", figure >= target)

    def _verdict(self, what: str, figure: float, target: str, met: bool) -> None:
        print(f"  {what:<66}{figure:>12.3g}  {target:<14}{'met' if met else 'MISSED'}", flush=True)
        self.missed |= not met

    def end(self) -> None:
        raise SystemExit(self.missed)
