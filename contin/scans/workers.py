"""Handing samples to an executor, and carrying on when one of its workers dies."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from itertools import islice
from typing import Any

from contin.errors import ContinError, InputError
from contin.scans.processes import process_pool
from contin.scans.task import Row, Sample, Task, reason

# Quick samples go in batches of about this many seconds, so that passing them costs little. The cap
# bounds the samples that must be tried alone after a crash.
_BATCH_SECONDS, _LARGEST_BATCH = 0.1, 256
# Batches kept waiting at an executor of unknown size: enough to fill a cluster.
_WINDOW = 512


class Stopped(ContinError):
    """Why the remaining samples cannot be run."""


def as_executor(executor: Any) -> Executor:
    """The executor itself, or that of a Dask client."""
    found = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if isinstance(found, type) or not callable(getattr(found, "submit", None)):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
        )
    return found  # type: ignore[no-any-return]


class Dispatch:
    """Runs `task` on every sample, and passes the rows to `record` as they arrive."""

    def __init__(self, task: Task, samples: Sequence[Sample], record: Callable[[list[Row]], None]) -> None:
        self._task, self._record = task, record
        self._waiting = deque(samples)
        self._suspects: deque[Sample] = deque()  # were in a batch that was lost
        self._running: dict[Future[Any], list[Sample]] = {}
        self._batch = 1

    def here(self) -> None:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            for sample in self._waiting:
                self._record(self._task([sample])[0])

    def on_processes(self, workers: int) -> None:
        while self._waiting or self._suspects:
            self._task.pack()
            with process_pool(workers) as pool, suppress(BrokenExecutor):
                self._feed(pool, 2 * workers)
                pool.shutdown()  # gently, so that what the analyses printed is flushed

    def on_executor(self, executor: Executor) -> None:
        try:
            self._feed(executor, _WINDOW)
        except BrokenExecutor as error:
            raise Stopped(f"the executor broke ({reason(error)})") from error
        finally:
            for future in self._running:
                future.cancel()

    def _feed(self, executor: Executor, window: int) -> None:
        """Keep `window` batches running, until all are done or the executor breaks."""
        try:
            while self._waiting or self._suspects or self._running:
                if self._suspects and not self._running:
                    self._try_alone(executor)
                while self._waiting and not self._suspects and len(self._running) < window:
                    # Batches shrink towards the end, so that the workers finish together.
                    size = min(self._batch, 1 + len(self._waiting) // (2 * window))
                    future = self._submit(executor, list(islice(self._waiting, size)))
                    self._running[future] = [self._waiting.popleft() for _ in range(size)]
                for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                    if isinstance(error := self._collect(future), BrokenExecutor):
                        raise error
        except BrokenExecutor:
            for future in list(self._running):
                self._collect(future)
            raise

    def _try_alone(self, executor: Executor) -> None:
        """A crash takes other batches with it, so a sample is blamed only if it fails with none beside it."""
        if error := _failure(self._submit(executor, [])):
            raise Stopped(f"the workers fail even with no sample to run ({reason(error)})")
        future = self._submit(executor, [self._suspects[0]])
        self._running[future] = [self._suspects.popleft()]
        if error := self._collect(future):
            is_broken = isinstance(error, BrokenExecutor)
            cause = "" if is_broken else f" {reason(error)}"
            self._record([Row(self._suspects.pop()[0], error=f"The worker crashed on this sample.{cause}")])
            if is_broken:
                raise error

    def _submit(self, executor: Executor, batch: list[Sample]) -> Future[Any]:
        try:
            return executor.submit(self._task, batch)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise Stopped(f"the executor takes no more work ({reason(error)})") from error

    def _collect(self, future: Future[Any]) -> BaseException | None:
        """Record a batch; or else put its samples under suspicion, and give the reason."""
        error, batch = _failure(future), self._running.pop(future)
        if error:
            self._suspects += batch
            return error
        rows, seconds = future.result()
        self._record(rows)
        self._batch = int(min(_LARGEST_BATCH, 1 + _BATCH_SECONDS * len(rows) / seconds)) if seconds else 1
        return None


def _failure(future: Future[Any]) -> BaseException | None:
    try:
        error = future.exception()
    except CancelledError:
        raise Stopped("the executor cancelled the work") from None
    if isinstance(error, KeyboardInterrupt):
        raise error
    return error
