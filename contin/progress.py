"""One line on a terminal that shows how long work is getting on.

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

_shown: list["_Line"] = []  # at most one


class _Line(logging.Handler):
    def __init__(self, title: str, stream: TextIO, delay: float) -> None:
        super().__init__(logging.INFO)
        self.title, self.stage, self.detail, self.share = title, "", "", ""
        self._stream, self._start, self._ended = stream, time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._show, args=(delay,), daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        self.stage, self.detail = record.getMessage(), ""

    def end(self) -> None:
        self._ended.set()
        self._thread.join()

    def _show(self, delay: float) -> None:
        """The cursor is left at the line's start, so that anything else that is printed replaces the line."""
        width = 0
        with suppress(OSError, ValueError):  # the terminal has gone
            while not self._ended.wait(_INTERVAL if width else delay):
                minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
                parts = f"{minutes}:{seconds:02}", self.share, self.title, self.stage, self.detail
                # ASCII has one column to a letter, so the line cannot wrap.
                text = "  ".join(filter(None, parts)).replace("\n", " ").encode("ascii", "replace").decode()
                text = text[: shutil.get_terminal_size().columns - 1]
                print(text.ljust(width), end="\r", file=self._stream, flush=True)
                width = len(text)
            if width:
                print(" " * width, end="\r", file=self._stream, flush=True)


@contextmanager
def working(title: str, *, at_once: bool = False) -> Iterator[None]:
    """Show the progress of this block, unless that of another is shown already."""
    logger = logging.getLogger("contin")
    if _shown or not _has_terminal() or logger.isEnabledFor(logging.INFO) or logger.handlers:
        yield  # a log that the user has asked for shows the progress itself
        return
    line, before = _Line(title, sys.stderr, 0.0 if at_once else _DELAY), (logger.level, logger.propagate)
    try:
        _shown.append(line)
        logger.addHandler(line)
        logger.setLevel(logging.INFO)
        logger.propagate = False
        yield
    finally:
        _shown.clear()
        logger.removeHandler(line)
        logger.setLevel(before[0])
        logger.propagate = before[1]
        line.end()


def advance(detail: str = "", *, share: float | None = None) -> None:
    """Say where a loop has got to, or what share of all the work is done. It costs next to nothing."""
    for line in _shown:
        line.detail = detail
        line.share = line.share if share is None else f"{share:.0%}"


def _has_terminal() -> bool:
    if os.environ.get("CONTIN_PROGRESS") == "0" or threading.current_thread() is not threading.main_thread():
        return False
    with suppress(AttributeError, ValueError):  # there may be no standard error, or a closed one
        return sys.stderr.isatty()
    return False
