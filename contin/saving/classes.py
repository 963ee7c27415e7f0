"""The classes that a saved result may hold: every `Result`, and the records that annotate its fields.

None is listed, so a new one needs no entry. A file names them without their modules, so they may move. Their
constructors are given whatever a file holds, and must do no more than set fields.
"""

from collections.abc import Mapping
from enum import Enum
from typing import Any, get_args, get_origin, get_type_hints

import contin
import contin.cli.analyze
import contin.diffusion.api
import contin.orbits.forced.reproduction
from contin.errors import InputError
from contin.model.named import NamedValues
from contin.results.base import Result
from contin.results.packing import stored_fields


def _discovered() -> dict[str, type]:
    for name in set(dir(contin)) - {"plot"}:
        getattr(contin, name)  # importing an analysis defines its results
    found: dict[str, type] = {}
    waiting: list[Any] = [Result, NamedValues]  # the second is annotated as a Mapping
    for hint in waiting:  # grows as it is read
        waiting += [get_origin(hint), *get_args(hint)] if get_origin(hint) else []
        is_ours = isinstance(hint, type) and hint.__module__.startswith("contin.")
        if (
            is_ours
            and hint.__name__ not in found
            and (stored_fields(hint) or issubclass(hint, Result | Enum))
        ):
            found[hint.__name__] = hint
            waiting += [*hint.__subclasses__(), *map(get_type_hints(hint).get, stored_fields(hint))]
    return found


# A class that is renamed must be added here under its earlier name.
CLASSES = _discovered()


def stored_class(name: str, base: type = object) -> Any:
    if name not in CLASSES or not issubclass(CLASSES[name], base):
        raise InputError(f"It holds a {name[:40]!r}, which this release does not know. Upgrade contin.")
    return CLASSES[name]


def record(name: str, fields: Mapping[str, Any]) -> Any:
    """A field that has a default may be missing. An unknown one is refused: it may qualify the others."""
    cls = stored_class(name)
    if unknown := sorted(fields.keys() - stored_fields(cls)):
        raise InputError(
            f"Its {name} has a field {unknown[0][:40]!r}, which this release does not know. Upgrade contin."
        )
    return cls(**fields)
