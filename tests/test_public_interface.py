"""Whatever is released stays. public_interface.txt pins it: lines are added, never changed or removed.

To add the lines for something new, run this file as a script.
"""

import dataclasses
import dis
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import contin

PINNED = Path(__file__).with_name("public_interface.txt")
ROOT = Path(__file__).parents[1]
# Classes are found from the public names, so that they may move between modules.
Result = next(cls for cls in contin.Equilibrium.__mro__ if cls.__name__ == "Result")
# Results that only the command line and the report handle, and bases that are never returned themselves.
INTERNAL = {"Analysis", "Listing", "Thresholds", "ZeroRootPoint"}
PROTOCOLS = {"__call__", "__float__", "__getitem__", "__iter__", "__len__"}


def arguments(name, function):
    """One line for each argument, so that adding an optional one changes no other."""
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        kind = place if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"{name} argument {parameter.name}: {kind}, {need}"
        if need == "optional":
            yield f"{name} default {parameter.name} = {parameter.default!r}"


def attributes(cls):
    """The fields of a dataclass, or whatever __init__ sets."""
    if dataclasses.is_dataclass(cls):
        return {field.name for field in dataclasses.fields(cls)}
    steps = dis.get_instructions(cls.__init__) if inspect.isfunction(cls.__init__) else ()
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def public_names(cls):
    bases = [base for base in (Result, tuple, Exception) if issubclass(cls, base) and cls is not base]
    names = {*attributes(cls), *dir(cls)}.difference(*map(dir, bases))
    return sorted(name for name in names if not name.startswith("_") or name in PROTOCOLS)


def members(cls):
    for name in public_names(cls):
        member, label = getattr(cls, name, None), f"{cls.__name__}.{name}"
        # Only a call can pass its arguments by name.
        has_arguments = inspect.isroutine(member) and name not in PROTOCOLS - {"__call__"}
        yield from arguments(label, member) if has_arguments else [label]
    if issubclass(cls, tuple):
        yield f"{cls.__name__} unpacks as {', '.join(cls._fields)}"
    if issubclass(cls, Exception):
        yield from (f"{cls.__name__} is caught as {base.__name__}" for base in cls.__mro__[1:-2])


def mentioned(cls):
    """contin's classes that the annotations of this one's public members name."""
    for base in cls.__mro__:
        known = vars(sys.modules[base.__module__])
        for name in public_names(cls):
            member = vars(base).get(name)
            member = getattr(member, "fget", getattr(member, "func", member))
            returned = getattr(member, "__annotations__", {}).get("return", "")
            for word in re.findall(r"\w+", f"{inspect.get_annotations(base).get(name)} {returned}"):
                if inspect.isclass(known.get(word)) and known[word].__module__.startswith("contin."):
                    yield known[word]


def results(cls=Result):
    return {cls}.union(*map(results, cls.__subclasses__()))


def returned_classes():
    """Every result, and every record that can be reached from one."""
    for module in pkgutil.walk_packages(contin.__path__, "contin."):
        if not module.name.endswith(("__main__", "worker")):
            importlib.import_module(module.name)
    exported = filter(inspect.isclass, (getattr(contin, name) for name in contin.__all__))
    found, waiting = set(), {*exported, *results()}
    while waiting:
        cls = waiting.pop()
        if cls not in found and cls.__module__.startswith("contin.") and cls.__name__ not in INTERNAL:
            found.add(cls)
            waiting.update(mentioned(cls))
    return found


def interface():
    for module in (contin, contin.plot):
        for name in module.__all__:
            member, label = getattr(module, name), f"{module.__name__}.{name}"
            is_plain = inspect.ismodule(member) or (inspect.isclass(member) and issubclass(member, Exception))
            yield from [label] if is_plain else arguments(label, member)
    for cls in returned_classes():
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
