"""Running experiments, as Python calls."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smeltsim.ensemble.clusters import Compute
from smeltsim.ensemble.experiment import Experiment, read_experiment
from smeltsim.ensemble.function_loading import function_study
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.models import Study
from smeltsim.ensemble.planning import Plan, as_grown, draw_up
from smeltsim.ensemble.progress import Reporter
from smeltsim.ensemble.running import run_study
from smeltsim.ensemble.status import Status
from smeltsim.errors import warn
from smeltsim.experiments import find
from smeltsim.paths import PathName

if TYPE_CHECKING:
    from distributed import Client

ExperimentSource = PathName | Mapping[str, Any]


def run(
    experiment: ExperimentSource,
    out: PathName,
    *,
    data: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathName | None = None,
    client: "Client | None" = None,
    batch_size: int | None = None,
    progress: bool = True,
) -> Status:
    """Run what the store at `out`, a path or URL, lacks.

    `experiment` is a TOML file, the name of a shipped experiment, or a dict shaped like the file. The runs go to
    `client`, to the `scheduler` at an address, to the cluster of a `cluster` file, or else to `workers` local
    processes; a script then needs the guard `if __name__ == "__main__":`. `data` is the folder of the agency's
    files. `batch_size` caps the runs in one task, and has no effect on the store.
    """
    compute, location = Compute(workers, scheduler, cluster, client), Location.of(out)
    status = run_study(load_study(experiment, data), location, compute, batch_size, Reporter(progress))
    if status.failed:
        warn(f"{status.failed:,} of {status.total:,} runs failed; the first reason is {next(iter(status.failures))}")
    return status


def plan(experiment: ExperimentSource, out: PathName | None = None, *, data: PathName | None = None) -> Plan:
    """Check an experiment, and say what `run` would cost. Nothing is written."""
    location = None if out is None else Location.of(out)
    return draw_up(as_grown(load_study(experiment, data), location), location).plan


def load_study(source: ExperimentSource, data: PathName | None) -> Study:
    return study_of(load_experiment(source), data)


def load_experiment(source: ExperimentSource) -> Experiment:
    return read_experiment(source if isinstance(source, Mapping) else find(source))


def is_smelt_model(experiment: Experiment) -> bool:
    return isinstance(experiment.model.name, str) and experiment.model.name.strip().lower() == "ibm"


def study_of(experiment: Experiment, data: PathName | None) -> Study:
    if not is_smelt_model(experiment):
        return function_study(experiment)
    from smeltsim.cli.ibm_study import smelt_study  # numba is slow to import

    return smelt_study(experiment, None if data is None else Path(data))
