"""Whatever is released stays. public_interface.txt pins it: lines are added, never changed or removed.

To add the lines for something new, run this file as a script.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import contin
from contin.results.base import Result

PINNED = Path(__file__).with_name("public_interface.txt")
ROOT = Path(__file__).parents[1]
# Results that only the command line and the report handle, and bases that are never returned themselves.
INTERNAL = {"Analysis", "Listing", "Thresholds", "ZeroRootPoint"}


def arguments(name, function):
    """One line for each argument, so that adding an optional one changes no other."""
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        kind = place if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"{name} argument {parameter.name}: {kind}, {need}"


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = set() if cls is Result else set(dir(Result))
    for name in sorted({*fields, *dir(cls)} - inherited):
        if not name.startswith("_"):
            member, label = getattr(cls, name, None), f"{cls.__name__}.{name}"
            yield from arguments(label, member) if inspect.isroutine(member) else [label]


def results(cls=Result):
    return {cls}.union(*map(results, cls.__subclasses__()))


def is_returned(cls):
    return cls.__module__.startswith("contin.") and cls.__name__ not in INTERNAL


def interface():
    for module in (contin, contin.plot):
        for name in module.__all__:
            member, label = getattr(module, name), f"{module.__name__}.{name}"
            is_plain = inspect.ismodule(member) or (inspect.isclass(member) and issubclass(member, Exception))
            yield from [label] if is_plain else arguments(label, member)
    for module in pkgutil.walk_packages(contin.__path__, "contin."):
        if not module.name.endswith(("__main__", "worker")):
            importlib.import_module(module.name)
    for cls in [contin.Model, *filter(is_returned, results())]:
        yield from members(cls)
    for command in ("analyze", "run", "new", "list"):
        usage = subprocess.check_output([sys.executable, "-m", "contin", command, "--help"], text=True)
        yield from (f"contin {command} {flag}" for flag in re.findall(r"(?<= )--?[a-z][\w-]*", usage))


def test_the_interface_is_the_pinned_one():
    now, pinned = set(interface()), set(PINNED.read_text("utf-8").splitlines())
    assert not pinned - now, "released names are gone or changed"
    assert not now - pinned, "new public names: keep them private, or pin them"


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*contin.__all__, *(f"plot.{name}" for name in contin.plot.__all__)]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


if __name__ == "__main__":
    earlier = PINNED.read_text("utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*earlier, *interface()})) + "\n", "utf-8")
