"""What the ensemble needs of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from smeltsim.ensemble.schema import Layout

if TYPE_CHECKING:
    from smeltsim.ensemble.experiment import Experiment


class Run(NamedTuple):
    scenario: str
    factors: dict[str, Any]
    seed: int


class Model(ABC):
    """The part that travels to the workers, pickled. It holds all that a run needs."""

    # Whether runs go to a child process, so that one that crashes takes nothing else with it.
    isolated = False

    @abstractmethod
    def run(self, run: Run) -> tuple[Mapping[str, Any], bool]:
        """The outputs by name, and whether the population died out."""

    @abstractmethod
    def layout(self, result: Mapping[str, Any]) -> Layout:
        """The outputs' dimensions and labels, given one run's."""


@dataclass(frozen=True)
class Study:
    """An experiment that has been checked against its model, and that model."""

    experiment: "Experiment"  # with the model's spelling of names
    model: Model
    stochastic: bool
    description: dict[str, Any]  # the resolved [model] table; with the experiment, it decides the results
    code_hash: str
    defaults: Mapping[str, Any] = field(default_factory=dict)  # of parameters that an older store may lack
    factor_attrs: Mapping[str, dict[str, str]] = field(default_factory=dict)  # long_name and units
    attrs: Mapping[str, str] = field(default_factory=dict)  # of the store, such as caveats
    scenario_notes: Mapping[str, str] = field(default_factory=dict)  # what each scenario changes
    seconds_per_run: float | None = None  # a fixed guess, for a layout that does not depend on the machine
