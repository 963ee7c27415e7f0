"""A study file to start from, with a user's own model in it."""

import json
import re
from pathlib import Path

from contin.errors import InputError
from contin.formats.files import read_text
from contin.formats.latex.system import MissingValues
from contin.formats.load import load_model, tex_file
from contin.model.model import Model, is_delay

_CLAIMS = """
# Each claim is judged "agrees", "differs" or "undecided". A number is judged to the digits written.
# Put the paper's claims here. `contin new` with no --from shows every kind.
# [[claim]]
# threshold = 2.08
# direction = "supercritical"

[[analysis]]
kind = "{analysis}"
"""


def starter_from(source: str, folder: Path) -> str:
    """A study, to be saved in `folder`, of the model that `load_model` finds at `source`."""
    tex, missing = tex_file(source), []
    try:
        model = load_model(source)
    except MissingValues as error:
        missing = list(error.names)
        model = _with_stand_ins(source, missing)
    delays = [name for name in model.parameters if is_delay(model, name)]
    lines = [f"title = {json.dumps(model.name or Path(source).stem, ensure_ascii=False)}"]
    text = read_text(tex[0]) if tex else ""
    if tex and not tex[1] and r"\begin{document}" not in text and "'''" not in text:
        lines.append(f"equations = '''\n{text.strip()}\n'''")
    else:  # a whole paper is too long to copy, and other files say more than their equations
        path = Path(tex[0] if tex else source).expanduser()
        named = _relative(path, folder) + (f"#{tex[1]}" if tex and tex[1] else "") if path.suffix else source
        lines.append(f"model = {json.dumps(named, ensure_ascii=False)}")
    lines += [
        f"vary = {{ {_key(delays[0])} = [0, 10] }}  # the range in which thresholds are sought"
        if delays
        else "# vary = { name = [0, 10] }  # the range in which thresholds are sought",
        "\n[parameters]" + "  # put a number in place of each ?" * bool(set(missing) - set(delays[:1])),
    ]
    for name, value in model.parameters.items():
        number = "0" if name in delays[:1] else '"?"'
        lines.append(f"{_key(name)} = {number if name in missing else repr(value)}")
    return "\n".join(lines) + "\n" + _CLAIMS.format(analysis="thresholds" if delays else "equilibria")


def _with_stand_ins(source: str, missing: list[str]) -> Model:
    """The model at values that it accepts, to learn its structure. A difference of delays limits them."""
    ones = dict.fromkeys(missing, 1.0)
    try:
        return load_model(source, parameters=ones)
    except InputError:
        return load_model(source, parameters={name: 4.0**-place for place, name in enumerate(missing)})


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else json.dumps(name, ensure_ascii=False)


def _relative(path: Path, folder: Path) -> str:
    whole = path.resolve()
    return (
        whole.relative_to(folder.resolve()) if whole.is_relative_to(folder.resolve()) else whole
    ).as_posix()
