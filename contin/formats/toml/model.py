"""A model from a TOML file, or from a table within one."""

from collections.abc import Mapping
from typing import Any

from contin.errors import InputError, suggestion
from contin.formats.latex.system import latex_arguments
from contin.formats.text.equations import as_table, model_arguments, respelt
from contin.formats.text.source import shortened
from contin.formats.text.values import (
    DECIMAL_COMMA,
    is_constant,
    read_number,
    read_numbers,
    read_settings,
)
from contin.model.model import Model
from contin.model.names import Names

_DECLARED = ("orders", "diffusion", "period", "pulses")
_SPACE = ("length", "boundary")
MODEL_KEYS: tuple[str, ...] = (
    "name",
    "description",
    "equations",
    "parameters",
    "definitions",
    "guess",
    "history",
    "outputs",
)
MODEL_KEYS += (*_DECLARED, "space")


def model_from_table(table: Mapping[str, Any]) -> Model:
    """A model from a table whose keys are among MODEL_KEYS."""
    if not isinstance(table, Mapping):
        raise InputError("Give a model as a table, with [equations] and [parameters].")
    for key in table:
        if key not in MODEL_KEYS:
            raise InputError(
                f"Unknown key '{shortened(key)}' in a model. {suggestion(key, MODEL_KEYS)} "
                "Equations and values go below their heading, such as [parameters]."
            )
    if not table.get("equations"):
        raise InputError('The model has no equations. Add [equations], and a line such as N = "-N(t - tau)".')
    space = as_table(table.get("space"), "space", "length = 3")
    for key in space.keys() - set(_SPACE):
        raise InputError(f"Unknown key '{shortened(key)}' in [space]. {suggestion(key, _SPACE)}")
    read = latex_arguments if isinstance(table["equations"], str) else model_arguments
    arguments = read(
        table["equations"],
        table.get("parameters", {}),
        table.get("definitions", {}),
        table.get("history"),
        table.get("outputs"),
        {key: table.get(key) for key in _DECLARED} | {"length": space.get("length")},
    )
    if "boundary" in space:
        arguments["boundary"] = str(space["boundary"]).lower()
    prose = {key: table.get(key, "") for key in ("name", "description")}
    if any(getattr(text, "guessed", False) and not text.isascii() for text in prose.values()):
        arguments["notes"].append("The file is not UTF-8. Its name and description are read as Windows-1252.")
    guess = read_state(table["guess"], arguments["states"], "the guess") if "guess" in table else None
    return Model(**arguments, name=str(prose["name"]), description=str(prose["description"]), guess=guess)


def read_state(values: Any, states: list[str], what: str) -> dict[str, float] | list[float]:
    """Numbers for `Model.state_vector`, from a table by state, a list, or text: '1,2' or 'S=1,I=2'."""
    if isinstance(values, str) and "=" in values:
        settings = read_settings(values, states, "state")
        Names(name for name, _ in settings)
        values = dict(settings)
    if isinstance(values, Mapping):
        return {name: read_number(v, f"{what} for {name}") for name, v in respelt(values, states).items()}
    if isinstance(values, str) and not (len(states) == 1 and DECIMAL_COMMA.fullmatch(values)):
        return read_numbers(values, what)
    return [read_number(value, what) for value in (values if isinstance(values, list) else [values])]


def with_written_parameters(model: Model, values: Any) -> Model:
    """`model` with values as a file or command line gives them: a number sets, and a formula ties."""
    known = [*model.parameters, *model.ties]
    given = respelt(as_table(values, "parameters", "tau = 1.0"), known)
    ties = {name: v for name, v in given.items() if isinstance(v, str) and not is_constant(v, known)}
    numbers = {name: read_number(v, f"the parameter {name}") for name, v in given.items() if name not in ties}
    model = model.with_parameters(**numbers)
    return model.tie(**ties) if ties else model
