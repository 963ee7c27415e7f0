"""Models that contin's own layers derive from a user's. They cannot be saved."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from contin.model.model import Model
from contin.model.notation import t
from contin.model.seasons import clocked
from contin.model.system import System


def with_system(model: Model, system: System, added: Mapping[str, float] = MappingProxyType({})) -> Model:
    """With other equations, and any `added` parameters last."""
    other = copy.copy(model)
    other._system, other._values, other._outputs = system, {**model._values, **added}, {}
    other._evaluate_delays()
    return other


def at_time(model: Model, time: float) -> Model:
    """A model with a period as an ordinary one, its season stopped at `time`."""
    return with_system(model, clocked(model._system), {t.name: time})


def with_spare_parameter(model: Model, value: float = 0.0) -> Model:
    """With one more parameter, which no term holds."""
    name, system = "a spare parameter", model._system
    return with_system(model, replace(system, parameters=(*system.parameters, name)), {name: value})
