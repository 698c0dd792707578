"""Ensembles and sensitivity analysis of the delta smelt individual-based model.

The names in `__all__`, here and in the subpackages, are the public interface. All else may change.
"""

from typing import TYPE_CHECKING

from smeltsim.errors import InputError, RunError, SmeltsimWarning
from smeltsim.lazy import on_demand

if TYPE_CHECKING:
    from smeltsim.cli.api import plan, run
    from smeltsim.cli.calibrating import calibrate
    from smeltsim.cli.comparing import compare
    from smeltsim.data.forcing import load_forcing
    from smeltsim.ensemble.analysis.api import analyze, convergence, discover, main_effects
    from smeltsim.ensemble.dashboard.api import dashboard, figures, report
    from smeltsim.ensemble.status import status
    from smeltsim.model.listing import parameters
    from smeltsim.model.simulation import simulate

__all__ = [
    "InputError",
    "RunError",
    "SmeltsimWarning",
    "analyze",
    "calibrate",
    "compare",
    "convergence",
    "dashboard",
    "discover",
    "figures",
    "load_forcing",
    "main_effects",
    "parameters",
    "plan",
    "report",
    "run",
    "simulate",
    "status",
]

__getattr__ = on_demand(
    __name__,
    {
        "analyze": "smeltsim.ensemble.analysis.api",
        "convergence": "smeltsim.ensemble.analysis.api",
        "discover": "smeltsim.ensemble.analysis.api",
        "main_effects": "smeltsim.ensemble.analysis.api",
        "dashboard": "smeltsim.ensemble.dashboard.api",
        "figures": "smeltsim.ensemble.dashboard.api",
        "report": "smeltsim.ensemble.dashboard.api",
        "calibrate": "smeltsim.cli.calibrating",
        "compare": "smeltsim.cli.comparing",
        "load_forcing": "smeltsim.data.forcing",
        "parameters": "smeltsim.model.listing",
        "plan": "smeltsim.cli.api",
        "run": "smeltsim.cli.api",
        "simulate": "smeltsim.model.simulation",
        "status": "smeltsim.ensemble.status",
    },
)


def __dir__() -> list[str]:
    return __all__
