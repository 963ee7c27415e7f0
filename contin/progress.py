"""One line, on a terminal or in a notebook, that shows how long work is getting on.

It appears once the outermost `working` block has taken a few seconds. It shows that block's title, the time,
and the latest of what is logged at level INFO or passed to `advance`.
"""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

_DELAY, _INTERVAL = 3.0, 0.25  # seconds
_PROCESS = os.getpid()

_logger = logging.getLogger("contin")
_shown: list["_Line"] = []  # at most one
_watchers: list[threading.Thread] = []  # at most one
_lock = threading.Lock()  # of both lists, and of the terminal


class _Line(logging.Handler):
    """The cursor is left at the line's start, so that anything else that is printed replaces the line."""

    def __init__(self, title: str, stream: TextIO, delay: float) -> None:
        super().__init__(logging.INFO)
        self.title, self.stage, self.detail, self.share = title, "", "", ""
        self._stream, self._start, self._delay, self._width = stream, time.monotonic(), delay, 0

    def emit(self, record: logging.LogRecord) -> None:
        self.stage, self.detail = record.getMessage(), ""

    def show(self) -> None:
        if (elapsed := time.monotonic() - self._start) >= self._delay:
            minutes, seconds = divmod(int(elapsed), 60)
            parts = f"{minutes}:{seconds:02}", self.share, self.title, self.stage, self.detail
            # ASCII has one column to a letter, so the line cannot wrap.
            text = "  ".join(filter(None, parts)).replace("\n", " ").encode("ascii", "replace").decode()
            self.write(text[: shutil.get_terminal_size().columns - 1])

    def write(self, text: str) -> None:
        if text or self._width:
            with suppress(OSError, ValueError):  # the terminal has gone
                print(text.ljust(self._width), end="\r", file=self._stream, flush=True)
            self._width = len(text)


def _watch() -> None:
    """One thread serves a whole loop of quick calls, and ends when it finds none running."""
    while True:
        time.sleep(_INTERVAL)
        with _lock:
            if not _shown:
                _watchers.clear()
                return
            _shown[0].show()


@contextmanager
def working(title: str, *, at_once: bool = False) -> Iterator[None]:
    """Show the progress of this block, unless that of another is shown already."""
    if _shown or not _has_terminal() or _logger.isEnabledFor(logging.INFO) or _logger.handlers:
        yield  # a log that the user has asked for shows the progress itself
        return
    line, before = _Line(title, sys.stderr, 0.0 if at_once else _DELAY), (_logger.level, _logger.propagate)
    try:
        with _lock:
            _shown.append(line)
            if not _watchers:
                _watchers.append(threading.Thread(target=_watch, daemon=True))
                _watchers[0].start()
        _logger.addHandler(line)
        _logger.setLevel(logging.INFO)
        _logger.propagate = False
        yield
    finally:
        _logger.removeHandler(line)
        _logger.setLevel(before[0])
        _logger.propagate = before[1]
        with _lock:
            _shown.clear()
            line.write("")


def advance(detail: str = "", *, share: float | None = None) -> None:
    """Say where a loop has got to, or what share of all the work is done. It costs next to nothing."""
    for line in _shown:
        line.detail = detail
        line.share = line.share if share is None else f"{share:.0%}"


def _has_terminal() -> bool:
    if os.environ.get("CONTIN_PROGRESS") == "0" or threading.current_thread() is not threading.main_thread():
        return False
    if os.getpid() != _PROCESS:  # a fork shares its parent's terminal
        return False
    with suppress(AttributeError, ValueError):  # there may be no standard error, or a closed one
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel.")
    return False
