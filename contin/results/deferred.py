"""A field of a result that is computed when it is first read."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

Item = TypeVar("Item")


class Deferred(Sequence[Item]):
    """It is pickled and saved as the tuple that `compute` gives."""

    def __init__(self, compute: Callable[[], tuple[Item, ...]]) -> None:
        self._compute = compute

    @cached_property
    def _items(self) -> tuple[Item, ...]:
        return self._compute()

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._items,)


class OnDemand(Generic[Item]):
    """As a field's default: `compute(result)` gives the value, unless one was given or saved."""

    def __init__(self, compute: Callable[[Any], Item]) -> None:
        self._compute = compute

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type | None = None) -> Item:
        if result is None:
            return cast(Item, None)  # the default, as dataclasses read it
        if result.__dict__.get(self._name) is None:
            result.__dict__[self._name] = self._compute(result)
        return cast(Item, result.__dict__[self._name])

    def __set__(self, result: Any, value: Item | None) -> None:
        result.__dict__[self._name] = value
