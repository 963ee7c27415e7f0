"""Reading a study file. Every key is checked before anything is computed."""

import os
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module, resources
from pathlib import Path
from typing import Any

from contin.errors import InputError, suggestion, unknown_name
from contin.formats.files import existing_file
from contin.formats.load import model_of_study
from contin.formats.text.equations import parse_expression
from contin.formats.text.source import shortened
from contin.formats.text.values import is_constant, read_number
from contin.formats.toml.lenient import read_toml
from contin.formats.toml.model import MODEL_KEYS, read_state, with_written_parameters
from contin.model.model import internals
from contin.results.base import PathLike
from contin.study import keys
from contin.study.expressions import FREQUENCY, without_frequency
from contin.study.importance import typed_digits
from contin.study.setting import Entry, Example, Setting, Study
from contin.study.verdict import listed

FORMAT = 1

_WORDS = ("source", "note")
_PARTS = ("claim", "analysis")
_GUESS_SHOWN = 8


def builtin_studies() -> dict[str, str]:
    """The title of each built-in study, by name."""
    files = _builtin_files().items()
    return {name: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for name, path in files}


def starter_text() -> str:
    """A commented study file that runs as it stands."""
    return (resources.files("contin.study") / "templates" / "starter.toml").read_text(encoding="utf-8")


def _builtin_files() -> dict[str, Path]:
    folders = import_module("contin.studies").__path__
    return {path.stem: path for folder in folders for path in sorted(Path(folder).glob("*.toml"))}


def load_study(source: PathLike, *, allow_python: bool = False) -> Study:
    """The study with this built-in name, or in this file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a built-in study's name or a file's path, not {type(source).__name__}.")
    builtin, name = _builtin_files(), os.fspath(source)
    if name not in builtin and not Path(name).suffix and not os.path.isfile(name):
        raise InputError(
            f"Unknown study '{name}': it is not built in, nor a file. {suggestion(name, builtin)}"
        )
    path = builtin.get(name) or existing_file(name)
    table = read_toml(path)
    with _within(f"In {name}"):
        return replace(_study(table, path, allow_python), file=None if name in builtin else path.resolve())


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file an error arose."""
    try:
        yield
    except InputError as error:
        joint = ", " if getattr(error, "placed", False) else ": "
        placed = InputError(f"{place}{joint}{error}")
        placed.__dict__["placed"] = True
        raise placed from None


def _check_keys(table: Mapping[str, Any], known: Iterable[str]) -> None:
    names = list(dict.fromkeys(known))
    for key in table:
        if key not in names:
            raise unknown_name("key", shortened(key), names)


def _read(table: Mapping[str, Any], key: str, reader: Callable[[Any, Any], Any], setting: Any = None) -> Any:
    with _within(key):
        return reader(table[key], setting)


def _words(table: Mapping[str, Any], key: str) -> str:
    """Prose on one line, without control characters."""
    written = _read(table, key, keys.text) if key in table else ""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in written).split())


def _blocks(table: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    blocks = table.get(key, [])
    if not (isinstance(blocks, list) and all(isinstance(block, Mapping) for block in blocks)):
        raise InputError(f"Begin each {key} with a heading in double brackets, such as [[example.claim]].")
    return blocks


def _study(table: Mapping[str, Any], path: Path, allow_python: bool) -> Study:
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"This release reads studies of format = {FORMAT} only. Upgrade contin.")
    _check_keys(table, ["title", *_WORDS, "model", *MODEL_KEYS, *_SETTINGS, "example", *_PARTS, "format"])
    # Beside a named model, guess, history and definitions are the study's; else they are the model's too.
    of_model = {key: value for key, value in table.items() if "model" not in table or key not in _SETTINGS}
    if isinstance(of_model.get("definitions"), Mapping) and FREQUENCY not in str(table.get("parameters")):
        of_model["definitions"] = without_frequency(table["definitions"])

    def afresh(holder: Mapping[str, Any]) -> Setting:
        model = model_of_study(holder, path.parent, allow_python=allow_python)
        inline = holder.get("model")
        inline = inline if isinstance(inline, Mapping) else {}
        typed = typed_digits(model, inline.get("parameters")) | typed_digits(model, holder.get("parameters"))
        return Setting(model, definitions=inline.get("definitions", {}), typed=typed)

    setting = _setting(afresh(of_model), table)
    if "example" in table and (stray := [key for key in _PARTS if key in table]):
        raise InputError(
            f"In a study with examples, write [[example.{stray[0]}]] in place of [[{stray[0]}]]."
        )
    blocks = _blocks(table, "example") or [{key: table[key] for key in _PARTS if key in table}]
    examples = tuple(_example(block, number, setting, afresh) for number, block in enumerate(blocks, 1))
    if not any(example.claims or example.analyses for example in examples):
        raise InputError(
            "There is nothing to run. Add a [[claim]] or an [[analysis]]; `contin new` shows how."
        )
    names = [example.name for example in examples]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two examples are named '{shortened(repeated[0])}'. Rename one.")
    title = _words(table, "title") or _words({"title": path.stem}, "title")
    return Study(path.stem, title, _words(table, "source"), _words(table, "note"), setting.model, examples)


def _example(
    table: Mapping[str, Any], number: int, inherited: Setting, afresh: Callable[[Any], Setting]
) -> Example:
    name = _words(table, "name") or f"example {number}"
    with _within(f"'{shortened(name)}'"):
        _check_keys(table, ["name", "note", "model", "parameters", *_SETTINGS, *_PARTS])
        if "model" in table:  # its names may mean other things, so nothing is inherited
            inherited = afresh({"model": table["model"]})
        setting = _setting(_with_parameters(inherited, table, "parameters"), table)
        entries: dict[str, list[Entry]] = {"claim": [], "analysis": []}
        for part, read in (("claim", _claims), ("analysis", _analysis)):
            for place, block in enumerate(_blocks(table, part), 1):
                with _within(f"{part} {place}"):
                    entries[part] += read(block, setting)
    claims, analyses = map(tuple, entries.values())
    return Example(name, _words(table, "note"), setting, claims, analyses, "model" in table)


def _claims(table: Mapping[str, Any], inherited: Setting) -> list[Entry]:
    """One entry for each statement in the block."""
    kinds = {key: keys.CLAIMS[key] for key in table if key in keys.CLAIMS}
    options = [option for kind in (kinds or keys.CLAIMS).values() for option in kind.options.split()]
    _check_keys(table, [*keys.CLAIMS, "at", *_WORDS, *options, *_SETTINGS])
    if not kinds:
        raise InputError(f"It states nothing. Add one of: {', '.join(keys.CLAIMS)}.")
    return [_entry(name, kind, table, inherited) for name, kind in kinds.items()]


def _analysis(table: Mapping[str, Any], inherited: Setting) -> list[Entry]:
    if "kind" not in table:
        raise InputError(
            f'Say which analysis, such as kind = "simulation". Choose from: {", ".join(keys.ANALYSES)}.'
        )
    if (name := _words(table, "kind")) not in keys.ANALYSES:
        raise unknown_name("kind of analysis", shortened(name), keys.ANALYSES)
    kind = keys.ANALYSES[name]
    _check_keys(table, ["kind", *kind.options.split(), "at", *_WORDS, *_SETTINGS])
    if name == "sensitivity":
        kind = kind._replace(needs="infected") if table.get("of") == "R0" else kind._replace(varies=1)
    elif table.get("against") == "R0":
        kind = kind._replace(needs="infected")
    return [_entry(name, kind, table, inherited)]


def _entry(name: str, kind: keys.Kind, table: Mapping[str, Any], inherited: Setting) -> Entry:
    setting = _setting(_with_parameters(inherited, table, "at"), table)
    for key in kind.needs.split():
        if key not in table and not getattr(setting, key, None):
            raise InputError(f"{name} needs the key '{key}'. Add it.")
    if kind.varies and len(setting.vary) != kind.varies:
        ranges = ["tau = [0, 8]", "tau1 = [0, 8], tau2 = [0, 8]"][kind.varies - 1]
        raise InputError(
            f"{name} needs {['one range', 'two ranges'][kind.varies - 1]}: vary = {{ {ranges} }}."
        )
    for varied in setting.vary if kind.varies else ():
        setting.model.parameter_index(varied)  # it may have been tied since
    given = [key for key in kind.options.split() if key in table]
    options = {key: _read(table, key, keys.OPTIONS[key], setting) for key in given}
    stated = _read(table, name, kind.read, setting) if kind.read else None
    at = ", ".join(f"{key} = {_words(table['at'], key)}" for key in table.get("at", {}))
    at = f" at {at}" * bool(at)
    if "guess" in table and setting.guess is not None:
        at = f" near {listed(f'{value:g}' for value in setting.guess[:_GUESS_SHOWN])}{at}"
    return Entry(name, setting, options, stated, at, _words(table, "source"), _words(table, "note"))


def _with_parameters(setting: Setting, table: Mapping[str, Any], key: str) -> Setting:
    if key not in table:
        return setting
    model = _read(table, key, lambda v, model: with_written_parameters(model, v), setting.model)
    return replace(setting, model=model, typed={**setting.typed, **typed_digits(model, table[key])})


def _setting(inherited: Setting, table: Mapping[str, Any]) -> Setting:
    given = {key: _read(table, key, reader, inherited) for key, reader in _SETTINGS.items() if key in table}
    return replace(inherited, **given)


def _guess(value: Any, setting: Setting) -> Any:
    return setting.model.state_vector(read_state(value, [*setting.model.states], "the guess"), "guess")


def _history(value: Any, setting: Setting) -> dict[str, float | str]:
    known, history = [*setting.model.parameters, *setting.model.ties], keys.by_state(value, setting)
    setting.model.state_vector(dict.fromkeys(history, 1.0), "history")
    for name, past in history.items():
        if isinstance(past, str) and not is_constant(past, known):
            has_position = internals(setting.model)[0].declared.diffusion and "x" not in setting.model.states
            parse_expression(
                past, parameters={*known, *["x"] * bool(has_position)}, what=f"the history of {name}"
            )
        else:
            history[name] = float(read_number(past, f"the history of {name}"))
    return history


_SETTINGS: dict[str, keys.Reader] = {
    "guess": _guess,
    "history": _history,
    "vary": keys.parameter_ranges,
    "infected": keys.states,
    "new_infections": keys.formulas,
    "definitions": lambda value, setting: {**setting.definitions, **(keys.formulas(value) if value else {})},
}
