"""Every error and warning that contin raises on purpose, and the checks of arguments shared by all layers."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_NAMES_LISTED = 20
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class ContinError(Exception):
    """Base of every error raised on purpose."""


class InputError(ContinError, ValueError):
    """A model, file or argument that cannot be used."""


class UnknownNameError(InputError, KeyError):
    """A name that is not among those on offer."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would quote the whole message


class WriteError(InputError):
    """A file that cannot be written, as on a full disk. What was there before is as it was."""


class MissingExtraError(ContinError):
    """An optional package that is not installed. The message gives the command that adds it."""


class ConvergenceError(ContinError, RuntimeError):
    """A numerical method did not reach an answer."""


class ContinWarning(UserWarning):
    """A result is partial, or less sure than usual."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` in place of issuing them. Unlike catch_warnings, it is thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a ContinWarning that points at the user's own line."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    # A context manager that decorates a function puts a frame of its own around it.
    ours = os.path.dirname(__file__) + os.sep, contextmanager.__code__.co_filename
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ContinWarning, stacklevel=level)


def suggestion(name: object, known: Iterable[str]) -> str:
    """Sentences that offer the nearest of the known names, and list them."""
    names = list(known)
    if not names:
        return "There are none."
    by_lower = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), by_lower, n=1, cutoff=0.5)
    listed = ", ".join(names[:_NAMES_LISTED]) + (", ..." if len(names) > _NAMES_LISTED else "")
    return (f"Did you mean '{by_lower[nearest[0]]}'? " if nearest else "") + f"Choose from: {listed}."


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    return UnknownNameError(f"Unknown {kind} '{name}'. {suggestion(name, known)}")


def finite_number(value: Any, what: str) -> float:
    """`value` as a float, or an error that calls it `what`."""
    is_complex = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
    try:
        number = math.nan if is_complex or isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite real number, not {value!r}.")
    return number


def finite_interval(interval: Any, what: str) -> tuple[float, float]:
    """`interval` as (low, high) with low < high, or an error that calls it `what`."""
    try:
        first, second = interval
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair (low, high), not {interval!r}.") from None
    low, high = finite_number(first, f"{what}: its start"), finite_number(second, f"{what}: its end")
    if not low < high:
        raise InputError(f"{what} is ({low:g}, {high:g}), reversed or empty. Give (low, high), low < high.")
    return low, high


def positive_number(value: Any, what: str) -> float:
    if (number := finite_number(value, what)) <= 0:
        raise InputError(f"{what} must be positive, not {number:g}.")
    return number


def whole_number(value: Any, what: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        upper = f"to {most}" if most < math.inf else "up"
        raise InputError(f"{what} must be a whole number from {least} {upper}, not {value!r}.")
    return int(value)
