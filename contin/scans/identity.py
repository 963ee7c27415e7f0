"""Digests that tell one scan from another before anything is run. They are the same in every process."""

import dataclasses
import functools
import hashlib
import site
import sysconfig
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.model.model import Model, internals
from contin.scans.task import Analysis

# How far to follow what an analysis refers to: to the constants in a helper's helper. It also ends cycles.
_DEPTH = 6
# Files whose first line has none of these are still resumed.
OPTIONAL = ("history or outputs of the model", "helper or array in the analysis")


def identity(model: Model, analyses: Sequence[Analysis], names: list[str], values: Floats) -> dict[str, str]:
    fixed = {name: value for name, value in model.parameters.items() if name not in names}
    guess = None if model.guess is None else model.guess.tolist()
    parts = {
        "model": [internals(model)[0].key, model.states, list(model.parameters), fixed, guess],
        "set of samples": [names, values.tolist()],
        "analysis": [list(_traits(analysis, _DEPTH, False)) for analysis in analyses],
        OPTIONAL[0]: [sorted(map(str, (table or {}).items())) for table in (model.history, model.outputs)],
        OPTIONAL[1]: [list(_traits(analysis, _DEPTH, True)) for analysis in analyses],
    }
    return {name: hashlib.sha256(repr(part).encode()).hexdigest()[:16] for name, part in parts.items()}


def _traits(thing: Any, depth: int, widely: bool) -> Iterator[Any]:
    """What tells one analysis from another: its code, its constants and the functions of its module.

    `widely` adds arrays and the functions of the user's other modules.
    Lists and the like that a function only refers to are left out, since they often record its progress.
    """
    parts: list[Any] = []
    if thing is None or isinstance(thing, int | float | complex | str | bytes | np.generic):
        yield thing
    elif isinstance(thing, np.ndarray):
        yield thing.tolist() if thing.dtype != object or not widely else thing.shape
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, tuple | list | dict):
        parts = list(thing.items() if isinstance(thing, dict) else thing)
    elif isinstance(thing, functools.partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, types.MethodType):
        parts = [thing.__func__, thing.__self__]
    elif isinstance(thing, types.CodeType):
        parts = [thing.co_code, thing.co_names, *thing.co_consts]
    elif isinstance(thing, types.FunctionType) and not str(thing.__module__).startswith("contin."):
        parts = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *_referred_to(thing, widely)]
    else:
        yield getattr(thing, "__qualname__", type(thing).__qualname__)
        if (callable(thing) or dataclasses.is_dataclass(thing)) and not isinstance(thing, type):
            parts = [getattr(thing, "__dict__", None), vars(type(thing)).get("__call__")]
    for part in parts if depth else []:
        yield from _traits(part, depth - 1, widely)


def _referred_to(function: types.FunctionType, widely: bool) -> list[Any]:
    codes = [function.__code__]
    for code in codes:  # grows as it is read
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    found = [function.__globals__.get(name) for code in codes for name in code.co_names]
    found += [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    if widely:  # as in helpers.score(model)
        modules = [vars(thing) for thing in found if isinstance(thing, types.ModuleType)]
        members = (module.get(name) for module in modules for code in codes for name in code.co_names)
        found += filter(_is_users_function, members)
    plain = (int, float, complex, str, tuple, np.generic)
    return [
        thing
        for thing in found
        if isinstance(thing, plain)
        or (callable(thing) and getattr(thing, "__module__", None) == function.__module__)
        or dataclasses.is_dataclass(thing)
        or (widely and (isinstance(thing, np.ndarray) or _is_users_function(thing)))
    ]


def _is_users_function(thing: Any) -> bool:
    libraries = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    return isinstance(thing, types.FunctionType) and not thing.__code__.co_filename.startswith(libraries)
