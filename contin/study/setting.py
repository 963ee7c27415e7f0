"""What a study file holds, once it has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.model.model import Model


@dataclass(frozen=True, eq=False)
class Setting:
    """What a claim or analysis is about. The study's passes to its examples, and theirs to their entries."""

    model: Model
    guess: Floats | None = None
    history: Mapping[str, float | str] | None = None
    vary: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    new_infections: Mapping[str, str] | None = None
    definitions: Mapping[str, str] = field(default_factory=dict)
    typed: Mapping[str, Decimal | None] = field(default_factory=dict)  # parameters' digits; None if exact

    @property
    def varied(self) -> tuple[str, tuple[float, float]]:
        """The name and range of the one parameter that is varied."""
        return next(iter(self.vary.items()))


@dataclass(frozen=True, eq=False)
class Entry:
    """One claim, with what it states; or one analysis. `at` is its own guess and parameters, in words."""

    kind: str
    setting: Setting
    options: Mapping[str, Any]
    stated: Any = None
    at: str = ""
    source: str = ""
    note: str = ""


@dataclass(frozen=True, eq=False)
class Example:
    name: str
    note: str
    setting: Setting
    claims: tuple[Entry, ...]
    analyses: tuple[Entry, ...]
    has_own_model: bool


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    title: str
    source: str
    note: str
    model: Model
    examples: tuple[Example, ...]
    file: Path | None = None  # None if it is built in


def axes_of(ranges: Mapping[str, tuple[float, float]], points: int) -> dict[str, Floats]:
    return {name: np.linspace(*interval, points) for name, interval in ranges.items()}


def moved_into(model: Model, ranges: Mapping[str, tuple[float, float]]) -> Model:
    """The model with each parameter that lies outside its range moved to the nearer end."""
    inside = {name: min(max(model.parameters[name], low), high) for name, (low, high) in ranges.items()}
    return model.with_parameters(**inside)
