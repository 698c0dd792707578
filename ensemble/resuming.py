"""Whether the runs in a store are those that this experiment would make, so that it may be added to."""

import json
import time
from collections.abc import Mapping
from contextlib import closing

import numpy as np

from smeltsim.arrays import Array
from smeltsim.ensemble import provenance, store_setup
from smeltsim.ensemble.designs import Design
from smeltsim.ensemble.models import Study
from smeltsim.ensemble.planning import agree
from smeltsim.ensemble.runner import Runner, list_runs
from smeltsim.ensemble.schema import FAILED, Chunk, Coordinate, Layout
from smeltsim.ensemble.store import Store, is_finished
from smeltsim.ensemble.versions import versions
from smeltsim.errors import InputError, warn

# Chunks, and runs in each, that are made again. Unchanged code can still read a file that has changed.
_SPOT_CHECK = (2, 1)
_THOROUGH_CHECK = (16, 64)
_CHECK_SECONDS = 20.0

_HOW_TO_GROW = {
    "lhs": "A Latin hypercube grows only by doubling n",
    "morris": "Trajectories that were chosen from candidates cannot be added to",
    "grid": "A finer grid has other points",
    "table": "A table grows only by rows added at its end",
}


def check_points(study: Study, store: Store, coords: Mapping[str, Coordinate]) -> None:
    """The stored coordinates must be the start of `coords`. Damaged ones are written again."""
    damaged = [key for key in store.coordinate_keys if not store.is_intact(key)]
    for key in store.coordinate_keys:
        if key in damaged:
            continue
        old = np.asarray(store.array(key)[...])
        new = store_setup.encoded(coords[key]).values if key in coords else old[:0]
        if not _starts_with(new, old) or (len(new) != len(old) and coords[key].dims[0] not in ("point", "replicate")):
            method = study.experiment.design.method
            of_design = key not in coords or "point" in coords[key].dims
            advice = f". {_HOW_TO_GROW[method]}" if of_design and method in _HOW_TO_GROW else ""
            raise provenance.refusal(store, [f"the values of {key!r} {_first_difference(old, new)}{advice}"])
    for key in damaged:
        store_setup.mend_coordinate(store, key, coords[key])


def _starts_with(new: Array, old: Array) -> bool:
    start = new[tuple(map(slice, old.shape))]
    if start.shape != old.shape:
        return False
    if old.dtype.kind == "f" and start.dtype.kind in "fi":
        return agree(old, start)
    return np.can_cast(start.dtype, old.dtype) | (old.dtype.kind == "T") and start.tolist() == old.tolist()


def _first_difference(old: Array, new: Array) -> str:
    for i, (before, now) in enumerate(zip(old.tolist(), new.tolist(), strict=False)):
        if old.ndim == 1 and before != now:
            return f"differ at position {i}: {before!r} in the store, {now!r} now"
    return f"differ: {len(old):,} in the store, {len(new):,} now"


def check_results(study: Study, store: Store, design: Design, layout: Layout) -> None:
    """Make some finished runs again. The model may be edited, to mend a failure, but not to other results."""
    changed = store.attrs["model_code"] != study.code_hash or json.loads(store.attrs["versions"]) != versions()
    chunk_count, run_count = _THOROUGH_CHECK if changed else _SPOT_CHECK
    finished = is_finished(store.status())
    chunks = [chunk for chunk in store.chunks() if finished[chunk].any()]
    rng = np.random.default_rng(0)
    chunks = [chunks[i] for i in rng.permutation(len(chunks))]
    one_of_each_scenario = list({chunk.scenario: chunk for chunk in reversed(chunks)}.values())
    chunks = one_of_each_scenario + [chunk for chunk in chunks[:chunk_count] if chunk not in one_of_each_scenario]
    deadline, checked = time.monotonic() + _CHECK_SECONDS, 0
    with closing(Runner.of(study.model)) as runner:
        for chunk in chunks:
            checked += _check_chunk(runner, store, chunk, design, layout, run_count, rng)
            if time.monotonic() > deadline:
                break
    if checked and store.attrs["model_code"] != study.code_hash:
        warn(
            f"the model's code has changed since {store.location} was made, "
            f"but {checked} runs that were made again gave the stored results"
        )


def _check_chunk(
    runner: Runner,
    store: Store,
    chunk: Chunk,
    design: Design,
    layout: Layout,
    count: int,
    rng: np.random.Generator,
) -> int:
    contents = store.read_checked(chunk)
    chosen = rng.permutation(np.argwhere(is_finished(contents.status)))[:count]
    points, replicates = chosen[:, 0] + chunk.points.start, chosen[:, 1] + chunk.replicates.start
    runs = list_runs(store.scenarios[chunk.scenario], design.values, design.seeds, points, replicates)
    outcomes = runner.attempt(layout, runs, _CHECK_SECONDS / 8)
    for place, point, (status, result) in zip(map(tuple, chosen), points, outcomes, strict=False):
        difference = f"the run now fails with {result}" if status == FAILED else ""
        for name, fresh in zip(layout.outputs, () if difference else result, strict=False):
            stored = contents.values[name][place]
            if not agree(stored, fresh):
                pairs = zip(np.ravel(stored).tolist(), np.ravel(fresh).tolist(), strict=True)
                before, now = next(((a, b) for a, b in pairs if not agree(a, b)), (np.nan, np.nan))
                difference = f"{name} is {before:.12g} in the store and {now:.12g} now"
                break
        if difference:
            raise InputError(
                f"the model's results have changed since {store.location} was made: at point {point} of the "
                f"scenario {runs[0].scenario!r}, {difference}. Undo the change, or choose a new --out"
            )
    return len(outcomes)
