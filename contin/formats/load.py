"""A model from a built-in name or a file."""

import importlib
import inspect
import os
import pkgutil
import re
import runpy
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from contin.errors import InputError, suggestion, unknown_name
from contin.formats.files import existing_file, read_text
from contin.formats.latex.formula import is_latex
from contin.formats.toml.lenient import read_toml
from contin.formats.toml.model import MODEL_KEYS, model_from_table, with_written_parameters
from contin.model.model import Model

_SUFFIXES = (".py", ".toml", ".ode", ".tex")
# A TOML file with one of these is a study, whose other keys are for the study to check.
_STUDY_KEYS = {"model", "example", "examples", "claim", "analysis"}


def builtin_models() -> list[str]:
    """The names that `load_model` knows, found without importing the models."""
    folders = importlib.import_module("contin.models").__path__
    return sorted(module.name for module in pkgutil.iter_modules(folders) if module.name[0] != "_")


def load_model(source: str | os.PathLike[str], **options: Any) -> Model:
    """Load a built-in model, or one from a file.

    Parameters
    ----------
    source
        A built-in name, or the path of a .tex, .toml, .ode or .py file. Only a .py file is run; it must
        define `model`, or exactly one Model. "paper.tex#eq:model" chooses a system by its label or line.
    **options
        Passed to the `build` function of a built-in or .py model, such as `incidence=`. For a .tex
        file, the arguments of `Model.from_latex`, such as `parameters=`.

    Returns
    -------
    Model
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a built-in model's name or a file's path, not {type(source).__name__}.")
    name = os.fspath(source)
    if tex := tex_file(name):
        return read_tex(*tex, **options)
    suffix = Path(name).suffix.lower()
    if suffix not in _SUFFIXES:
        if name not in builtin_models():
            files = [name + ending for ending in _SUFFIXES if os.path.isfile(name + ending)]
            raise InputError(
                f"Unknown model '{name}': it is not built in, nor a .tex, .toml, .ode or .py file. "
                + suggestion(name, files or builtin_models())
            )
        return _from_namespace(vars(importlib.import_module(f"contin.models.{name}")), name, options)
    path = existing_file(name)
    if suffix == ".py":
        return _from_namespace(_run(path), name, options)
    if options:
        raise InputError(f"A {suffix} model takes no options. Set parameters with model.with_parameters.")
    if suffix == ".toml":
        table = read_toml(path)
        return model_of_study(table, path.parent) if table.keys() & _STUDY_KEYS else model_from_table(table)
    from contin.formats.xppaut.reader import read_ode

    return read_ode(path)


def tex_file(name: str) -> tuple[str, str | None] | None:
    """The path and any label, if `name` is paper.tex or paper.tex#label."""
    found = re.fullmatch(r"(?i)(.*\.tex)(?:#(.+))?", name)
    return (found[1], found[2]) if found else None


def read_tex(path: str | Path, chosen: str | None, /, **options: Any) -> Model:
    accepted = list(inspect.signature(Model.from_latex).parameters)[1:]
    for option in options.keys() - set(accepted):
        raise InputError(
            f"A .tex model has no option '{option}'. Give values as parameters={{'{option}': ...}}."
        )
    return Model.from_latex(read_text(path), **{"label": chosen, "name": Path(path).stem, **options})


def model_of_study(table: Mapping[str, Any], folder: Path, *, allow_python: bool = False) -> Model:
    """The model that a study holds, at its top level or as [model], or names in `model`.

    A path starts from `folder`. [parameters] beside `model` change that model's values; a guess, history
    or definitions beside it are the study's own.
    """
    if "model" not in table:
        return model_from_table({key: table[key] for key in MODEL_KEYS if key in table})
    if extra := [key for key in ("equations", "outputs") if key in table]:
        raise InputError(f"The file gives both a model and [{extra[0]}]. Put [{extra[0]}] in the model.")
    named = table["model"]
    if isinstance(named, str) and (tex := tex_file(named)):
        return read_tex(folder / tex[0], tex[1], parameters=table.get("parameters"))
    if isinstance(named, str) and "=" in named and is_latex(named):
        return model_from_table({"equations": named, "parameters": table.get("parameters", {})})
    suffix = Path(named).suffix.lower() if isinstance(named, str) else None
    if suffix == ".py" and not allow_python:
        raise InputError(
            f"The file names the model '{named}', and a .py model runs code. If you trust it, pass "
            "--allow-python (allow_python=True) to run the study, or load that model directly."
        )
    if suffix is None:
        model = model_from_table(named)
    elif suffix == ".toml":  # as a model alone, so that files cannot name each other in a circle
        model = model_from_table(read_toml(folder / named))
    else:
        model = load_model(folder / named if suffix in _SUFFIXES else named)
    return with_written_parameters(model, table.get("parameters", {}))


def _run(path: Path) -> dict[str, Any]:
    try:
        return runpy.run_path(str(path), run_name="contin_model")
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"In {path}{where}: {type(error).__name__}: {error}") from error


def _from_namespace(namespace: Mapping[str, Any], name: str, options: Mapping[str, Any]) -> Model:
    if options:
        return _built(namespace.get("build"), name, options)
    found = {key: value for key, value in namespace.items() if isinstance(value, Model)}
    if "model" in found:
        return found["model"]
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if found:
        raise InputError(f"{name} defines several models: {', '.join(found)}. Call the one to use 'model'.")
    raise InputError(f"{name} defines no model. Add a line such as: model = contin.Model(...)")


def _built(build: Any, name: str, options: Mapping[str, Any]) -> Model:
    if not callable(build):
        raise InputError(f"The model {name} takes no options. Set parameters with model.with_parameters.")
    accepted = inspect.signature(build).parameters
    if all(option.kind != option.VAR_KEYWORD for option in accepted.values()):
        for option in options.keys() - accepted.keys():
            raise unknown_name("option", option, accepted)
    model = build(**options)
    if not isinstance(model, Model):
        raise InputError(f"The function build in {name} must return a Model, not {type(model).__name__}.")
    return model
