"""A field of a result that is computed when it is first read."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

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
