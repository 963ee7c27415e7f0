"""A read-only mapping from names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from contin.errors import unknown_name
from contin.model.names import declared_name
from contin.results.console import printable

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False, repr=False)
class NamedValues(Mapping[str, Value]):
    """Finds a name by any of its spellings, suggests the nearest to a wrong one, and pickles."""

    _kind: str
    _values: Mapping[str, Value]

    def __getitem__(self, name: str) -> Value:
        declared = name if name in self._values else declared_name(name, self._values)
        if declared not in self._values:
            raise unknown_name(self._kind, name, self._values)
        return self._values[declared]

    def __contains__(self, name: object) -> bool:
        return name in self._values or (isinstance(name, str) and declared_name(name, self) in self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return printable(repr(self._values))
