"""A pickle as a tree of notes. Where it asks for something to be called, the call is only written down."""

import io
import pickle
import pickletools
from collections.abc import Callable, Iterator
from typing import Any

from contin.errors import InputError


class Call:
    """A call of the class or function `name`, with the state and items that its result was then given."""

    name: str
    args: tuple[Any, ...]
    state: Any
    items: dict[Any, Any]

    def __new__(cls, *args: Any) -> "Call":
        call = super().__new__(cls)
        call.args, call.state, call.items = args, None, {}
        return call

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.items[key] = value


def read_inert(data: bytes, known_name: Callable[[str, str], str]) -> Iterator[Any]:
    """Whatever was dumped to the file, in turn. `known_name(module, name)` names a `Call`, or refuses it."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> type:
            return type("Call", (Call,), {"name": known_name(module, name)})

    stream = io.BytesIO(data)
    while (start := stream.tell()) < len(data):
        # Reading the instructions first finds lengths that overrun the file, before any memory is set aside.
        for instruction, argument, _ in pickletools.genops(stream):
            is_wasteful = (
                instruction.name.endswith("PUT") and isinstance(argument, int) and argument > len(data)
            )
            if is_wasteful or instruction.name.startswith("EXT"):  # these would pass by find_class
                raise InputError("It is not a pickle that contin wrote.")
        yield Unpickler(io.BytesIO(data[start : stream.tell()])).load()
