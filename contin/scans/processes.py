"""Local worker processes, for scans and studies. They end with their parent, and log through it."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from typing import Any

from contin.errors import ContinWarning
from contin.notices import Notice, pass_notices_to, tell_once

# The matrices are small, and the cores are shared between the workers.
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_ENVIRONMENT = _ONE_THREAD | {"CONTIN_PROGRESS": "0"}  # the terminal is the parent's


def cores() -> int:
    """Those that this process may use, within any limit set by a container or a job scheduler."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def process_pool(workers: int, **environment: str) -> Iterator[Any]:
    """loky's workers do not import the calling script, so it needs no __main__ guard."""
    import loky

    level, finished = logging.getLogger("contin").getEffectiveLevel(), threading.Event()
    records = loky.backend.get_context().SimpleQueue()
    lifeline, held = loky.backend.get_context().Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_start_worker,
        initargs=(records, level, lifeline),
        env=_ENVIRONMENT | environment,
    )
    relay = threading.Thread(target=_relay, args=(records, finished), daemon=True)
    relay.start()
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
        held.close()
        lifeline.close()
        finished.set()
        relay.join(timeout=1)  # a worker that was killed may have left half a record


def _relay(records: Any, finished: threading.Event) -> None:
    """It polls, since a killed worker can keep the queue's lock, and then no signal to stop gets through."""
    while not (finished.is_set() and records.empty()):
        if records.empty():
            finished.wait(0.05)
        elif isinstance(record := records.get(), Notice):
            try:
                tell_once(record)
            except ContinWarning:  # a filter has made it an error, which would only end this thread
                print(record.message, file=sys.stderr)
        else:
            logging.getLogger(record.name).handle(record)


class _ToParent(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        self.queue.put(record)  # type: ignore[attr-defined]


def _start_worker(records: Any, level: int, lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends the workers
    pass_notices_to(records.put)
    if level <= logging.INFO:
        logger = logging.getLogger("contin")
        logger.handlers, logger.propagate = [_ToParent(records)], False
        logger.setLevel(level or logging.DEBUG)
    threading.Thread(target=_end_with, args=(os.getppid(), lifeline), daemon=True).start()


def _end_with(parent: int, lifeline: Any) -> None:
    """A worker would otherwise wait for ever if its parent is killed, as when a notebook restarts.

    The pipe closes with the parent, also on Windows, where a parent's id never changes. The id covers a
    fork of the parent that keeps the pipe open.
    """
    with suppress(OSError, EOFError):
        while not lifeline.poll(1) and os.getppid() == parent:
            pass
    os._exit(1)
