"""What the user must hear once about the machine. It casts no doubt on a result, so nothing collects it."""

import contextvars
from collections.abc import Callable
from typing import NamedTuple

from contin.errors import warn


class Notice(NamedTuple):
    topic: str
    message: str


_told: set[str] = set()
_outlets: list[Callable[[Notice], None]] = []


def tell_once(notice: Notice) -> None:
    if notice.topic in _told:
        return
    _told.add(notice.topic)
    if _outlets:
        _outlets[-1](notice)
    else:
        contextvars.Context().run(warn, notice.message)


def pass_notices_to(outlet: Callable[[Notice], None]) -> None:
    """For a worker process, whose parent speaks for all its workers."""
    _outlets.append(outlet)
