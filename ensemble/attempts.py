"""Running a model on a list of runs, where a run that raises is a result like any other."""

import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from smeltsim.ensemble.models import Model, Run
from smeltsim.ensemble.schema import DONE, EXTINCT, FAILED, Layout

# The run's status, and its values in the layout's order or the reason that it failed.
Outcome = tuple[int, Any]

LONGEST_REASON = 1000


def attempt(model: Model, layout: Layout | None, runs: Sequence[Run], seconds: float) -> Iterator[Outcome]:
    """Yield an outcome for each run, until `seconds` are up. With no layout, each run brings its own."""
    deadline = time.monotonic() + seconds
    for run in runs:
        try:
            result, extinct = model.run(run)
            values = layout.extract(result) if layout else _with_layout(model, result)
            outcome = EXTINCT if extinct else DONE, values
        except (Exception, SystemExit) as error:
            outcome = FAILED, describe(error)
        yield outcome
        if time.monotonic() > deadline:
            return


def _with_layout(model: Model, result: Mapping[str, Any]) -> Any:
    layout = model.layout(result)
    return layout, layout.extract(result)


def describe(error: BaseException) -> str:
    """The error in one line, with the place in the user's own code that it came from."""
    ours = Path(__file__).parent
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).parent != ours]
    frames = [frame for frame in frames if "site-packages" not in frame.filename and "<" not in frame.filename]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    message = " ".join(str(error).split())[:LONGEST_REASON].encode(errors="replace").decode()
    return f"{type(error).__name__}: {message}{place}"
