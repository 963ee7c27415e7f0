"""Ready-made analyses for scans. Each is a function of a model that gives named values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.branches.follow import continue_equilibrium
from contin.epidemic.reproduction import reproduction_number
from contin.errors import InputError, finite_interval
from contin.model.model import Model, internals
from contin.normal_forms.points import SpecialPoint
from contin.scans.task import OwnColumns
from contin.stability.choice import NoChoice, choose, is_positive


@dataclass(frozen=True)
class FirstHopf:
    """The first Hopf point as `parameter` grows through `interval`: the papers' τ0, if it is a delay.

    It gives the columns `parameter`_0, omega, l1 and criticality, which are empty if the interval holds
    no Hopf point, and stable_at_start. It follows the positive equilibrium (of several, the stable one),
    or the one near `guess`, until that ends at a fold or stops being positive. With diffusion and
    no-flux ends it gives the mode too.
    """

    parameter: str
    interval: tuple[float, float]
    guess: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", finite_interval(self.interval, f"The range of {self.parameter}"))

    def __call__(self, model: Model) -> dict[str, Any]:
        model = model.with_parameters(**{self.parameter: self.interval[0]})
        try:  # a model's own guess is for its own parameters, which a scan leaves far behind
            start = choose(
                model,
                self.guess,
                own_guess="is ignored",
                if_several="take the stable one",
                must_be_positive=True,
            ).equilibrium
        except NoChoice as doubt:
            raise InputError(f"{doubt} To follow a particular equilibrium, give FirstHopf a guess.") from None
        branch = continue_equilibrium(start, self.parameter, self.interval)
        # A branch that folds back has both its ends at the start of the interval.
        gaps = np.abs(branch.states[[0, -1]] - start.state).max(axis=1)
        end = -1 if branch.values[-1] == self.interval[0] and gaps[1] < gaps[0] else 0
        ahead = branch.special_points[::-1] if end else branch.special_points
        point = _first_hopf(ahead, is_positive(start))
        names = {f"{self.parameter}_0": "value", "omega": "omega", "l1": "l1", "criticality": "criticality"}
        names |= {"mode": "mode"} if internals(model)[0].declared.boundary == "neumann" else {}
        found = {column: getattr(point, name, None) for column, name in names.items()}
        return OwnColumns(found, stable_at_start=bool(branch.stable[end]))


def _first_hopf(points: Sequence[SpecialPoint], must_be_positive: bool) -> SpecialPoint | None:
    """None if the equilibrium ends first: at a fold, or by turning negative, as where R0 falls below 1."""
    point = next((point for point in points if point.kind in ("hopf", "fold")), None)
    if point is None or point.kind == "fold" or (must_be_positive and not point.equilibrium.positive):
        return None
    return point


@dataclass(frozen=True)
class R0:
    """The basic reproduction number, as the column R0."""

    infected: Sequence[str]

    def __call__(self, model: Model) -> dict[str, Any]:
        return OwnColumns(R0=reproduction_number(model, self.infected).value)
