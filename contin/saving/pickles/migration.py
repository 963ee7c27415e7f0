"""Today's results from the notes of a pickle. Caches and compiled code in it are left behind."""

from collections.abc import Callable
from functools import cache
from typing import Any

from contin.errors import InputError
from contin.model.model import Model, model_from_definition
from contin.results.packing import stored_fields
from contin.saving.classes import CLASSES
from contin.saving.expressions import ExpressionBuilder
from contin.saving.pickles.formulas import pickled_expression
from contin.saving.pickles.inert import Call, read_inert
from contin.saving.pickles.layouts import CHANGED, PARTS
from contin.saving.pickles.values import MARKERS, VALUES

_EXPRESSION = "symengine.lib.symengine_wrapper.load_basic"
_OLD_STYLE_OBJECT = "copy_reg._reconstructor"
_SPELLINGS = {"__builtin__": "builtins", "copyreg": "copy_reg", "pathlib._local": "pathlib"}
# Classes of which only the first argument, or else the items, are still needed. A Plane's is its equilibrium.
_WRAPPERS = {"Number", "FileText", "_ByState", "Plane"}
_MODEL_PARTS = {
    "equations": "_written",
    "states": "_written_states",
    "ties": "_ties",
    "name": "name",
    "description": "description",
    "guess": "_guess",
    "history": "_history",
    "outputs": "_outputs",
    "notes": "notes",
}


def migrated(data: bytes) -> Any:
    """A result or a model, or lists, tuples and dicts that hold them. Several dumps give a list."""
    migration = _Migration()
    values = migration.value(list(read_inert(data, _known_name)))
    if not migration.has_met_contin:
        raise InputError("It is a pickle, but holds no result or model.")
    return values if len(values) > 1 else values[0]


def _known_name(module: str, name: str) -> str:
    """contin's classes go by their names alone, and the others with their modules."""
    if module.startswith("contin.") and name in {"Model", *CLASSES, *PARTS, *_WRAPPERS}:
        return name
    dotted = f"{_SPELLINGS.get(module, module)}.{name}"
    if dotted in {_EXPRESSION, _OLD_STYLE_OBJECT, *VALUES, *MARKERS}:
        return dotted
    raise InputError(f"It names {dotted[:100]!r}, which is not part of a pickled result. Nothing was run.")


class Pickled:
    """An object as it was pickled. Its attributes are converted when they are read."""

    def __init__(self, state: dict[str, Any], convert: Callable[[Any], Any]) -> None:
        self.pickled_state, self._convert = state, convert

    def __getattr__(self, name: str) -> Any:
        return self._convert(vars(self)["pickled_state"][name])


class _Migration:
    def __init__(self) -> None:
        self.has_met_contin = False
        self._done: dict[int, tuple[Any, Any]] = {}  # by id, with the original to keep that id taken
        self._models: dict[tuple[int, ...], Model] = {}
        builder = ExpressionBuilder()
        self._expression = cache(lambda data: pickled_expression(data, builder))

    def value(self, raw: Any) -> Any:
        if not isinstance(raw, Call | list | tuple | dict):
            return raw
        if id(raw) not in self._done:
            if isinstance(raw, Call):
                made = self._called(raw)
            elif isinstance(raw, dict):
                made = {self.value(key): self.value(item) for key, item in raw.items()}
            else:
                made = type(raw)(map(self.value, raw))
            self._done[id(raw)] = made, raw
        return self._done[id(raw)][0]

    def _called(self, call: Call) -> Any:
        name, args = call.name, call.args
        if name == _OLD_STYLE_OBJECT:  # the class, its built-in base, and the value of that
            name, base = args[0].name, args[2]
            args = base if isinstance(base, tuple) else (base,)
        if name in MARKERS:
            return call
        if name == _EXPRESSION:
            return self._expression(self.value(args[0]))
        if name in VALUES:
            return VALUES[name](self.value(args), self.value(call.state))
        if name in _WRAPPERS:
            return self.value(args[0] if args else call.items)
        self.has_met_contin = True
        old = Pickled(call.state, self.value)
        if name == "Model":
            return self._model(old)
        if name in PARTS:
            return old
        if issubclass(cls := CLASSES[name], tuple):
            return cls(*self.value(args))
        is_outdated = name in CHANGED and not call.state.keys() >= {*stored_fields(cls)}
        fields = CHANGED[name](old) if is_outdated else {}
        kept = [key for key in stored_fields(cls) if key in call.state and key not in fields]
        return cls(**fields, **{key: getattr(old, key) for key in kept})

    def _model(self, old: Pickled) -> Model:
        """Models that shared their equations do so again."""
        key = tuple(id(old.pickled_state[name]) for name in _MODEL_PARTS.values())
        if key in self._models:
            return self._models[key].with_parameters(**old._values)
        parts = {argument: getattr(old, name) for argument, name in _MODEL_PARTS.items()}
        if "_declared" in old.pickled_state:
            parts |= {name: getattr(old._declared, name) for name in old._declared.pickled_state}
        return self._models.setdefault(key, model_from_definition(parameters=old._values, **parts))
