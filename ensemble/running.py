"""Running what a store lacks."""

import contextlib
import pickle
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from distributed import Client

from smeltsim.ensemble import provenance, resuming, store_setup
from smeltsim.ensemble.claim import claim
from smeltsim.ensemble.clusters import Compute
from smeltsim.ensemble.designs import Design, make_design
from smeltsim.ensemble.dispatch import Work, dispatch
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.models import Study
from smeltsim.ensemble.planning import Blueprint, as_grown, draw_up
from smeltsim.ensemble.progress import Reporter
from smeltsim.ensemble.schema import FAILED, PENDING
from smeltsim.ensemble.status import Status, read_status
from smeltsim.ensemble.store import Snapshot, Store, read_root
from smeltsim.ensemble.tasks import Job
from smeltsim.errors import InputError, RunError, warn


def run_study(study: Study, location: Location, compute: Compute, batch_size: int | None, report: Reporter) -> Status:
    if batch_size is not None and batch_size < 1:
        raise InputError(f"the batch size must be 1 or more, not {batch_size}")
    study = as_grown(study, location)
    with contextlib.ExitStack() as stack:
        clients: list[Client] = []

        def connect(tasks: int) -> Client:
            """The cluster starts when there is work, and lasts through every doubling."""
            if not clients:
                clients.append(
                    stack.enter_context(compute.connect(sys.maxsize if study.experiment.design.precision else tasks))
                )
            return clients[0]

        while True:
            status = _fill(study, location, connect, batch_size, report)
            if not (status.complete and _needs_doubling(study, location, report)):
                return status
            study = replace(study, experiment=study.experiment.with_n(2 * study.experiment.design.n))


def _needs_doubling(study: Study, location: Location, report: Reporter) -> bool:
    design = study.experiment.design
    if design.precision is None:
        return False
    # Most runs need no analysis here, and start half a second sooner without it.
    from smeltsim.ensemble.analysis.api import indices_of
    from smeltsim.ensemble.analysis.convergence import widest_margin
    from smeltsim.ensemble.analysis.export import overall_only

    result = indices_of(Snapshot(location), None, {})
    margin = widest_margin(overall_only(result))
    said = f"At n = {design.n:,} the widest interval of {result.attrs['output']} is ±{margin:.3f}"
    if not margin > design.precision:
        report.say(
            f"{said}, within the precision of {design.precision:g}." if margin >= 0 else "The indices are undefined."
        )
        return False
    if 2 * design.n > design.max_n:
        warn(
            f"{said}. The precision of {design.precision:g} is NOT reached, and max_n = {design.max_n:,} allows no more"
        )
        return False
    report.say(f"{said}; doubling n.")
    return True


def _fill(
    study: Study, location: Location, connect: Callable[[int], Client], batch_size: int | None, report: Reporter
) -> Status:
    def planned() -> Blueprint:
        with report.if_slow(
            "Making a trial run. The first on a machine may compile the model, in about half a minute."
        ):
            return draw_up(study, location)

    # Bad input must leave a new place untouched, and a store in use must be refused before any trial run.
    blueprint = None if read_root(location) else planned()
    with claim(location, report.say) as token:
        if blueprint is None or read_root(location):
            blueprint = planned()
        model = pickle.dumps(study.model)
        job = Job(token, location, model, study.model.isolated, blueprint.layout, batch_size)
        design = make_design(study.experiment.design, study.experiment.factors, study.stochastic)
        try:
            store = _ready_store(study, location, design, blueprint)
            todo = _pending(store)
        except OSError as error:
            raise RunError(f"cannot write to {location}: {error}") from None
        if todo:
            client = connect(len(todo))
            total = int(np.prod(store.shape))
            with report.counting(total - sum(work.left for work in todo), total) as advance:
                dispatch(client, job, design, todo, advance, report.say)
        return read_status(store)


def _ready_store(study: Study, location: Location, design: Design, blueprint: Blueprint) -> Store:
    """The store at the experiment's size: made, extended or as it is."""
    coords = store_setup.coordinates(study, design, blueprint.layout)
    attrs = provenance.attributes(study, blueprint.layout)
    if read_root(location) is None:
        store_setup.create(location, coords, blueprint.layout, blueprint.chunk_shape, attrs)
    else:
        store = Store(location, writable=True)
        resuming.check_points(study, store, coords)
        resuming.check_results(study, store, design, blueprint.layout)
        if design.seeds.shape != store.shape[1:]:
            store_setup.extend(store, coords, store.attrs | {"experiment": attrs["experiment"]})
    return Store(location, writable=True)


def _pending(store: Store) -> list[Work]:
    """Failed runs get another try."""
    status = store.status()
    todo = []
    for chunk in store.chunks():
        part = status[chunk]
        if (part == FAILED).any():
            part[part == FAILED] = PENDING
            store.write_status(chunk, part)
        if left := int((part == PENDING).sum()):
            todo.append(Work(chunk, left))
    return todo
