"""Handing samples to an executor, and carrying on when one of its workers dies."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, suppress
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
_LONGEST_WAIT = 1.0  # seconds: on Windows, Ctrl-C does not end a wait

CRASHED, OVERRAN = "The worker crashed on this sample.", "Stopped at the time limit"


def overrun_text(time_limit: float) -> str:
    return f"{OVERRAN} of {time_limit:g} s."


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

    def with_time_limit(self, workers: int, seconds: float) -> None:
        """Each worker is a pool of its own, so that one can be ended, even within compiled code."""
        self._task.pack()
        with ExitStack() as stack:
            lanes = [_Lane(stack.enter_context(ExitStack()), self._task) for _ in range(workers)]
            while lanes:
                soonest = min(lane.started + seconds if lane.sample else math.inf for lane in lanes)
                pause = min(max(0.0, soonest - time.monotonic()), _LONGEST_WAIT)
                wait([lane.future for lane in lanes], pause, FIRST_COMPLETED)
                for lane in list(lanes):
                    if not lane.future.done() and (
                        not lane.sample or time.monotonic() < lane.started + seconds
                    ):
                        continue
                    is_alive = self._finish(lane, seconds)
                    if not self._waiting:
                        lane.end(gently=is_alive)
                        lanes.remove(lane)
                    elif is_alive:
                        lane.run(self._waiting.popleft())
                    else:
                        lane.restart()

    def _finish(self, lane: "_Lane", seconds: float) -> bool:
        """Record the lane's sample, and say whether its worker can take another."""
        is_done = lane.future.done()
        error = _failure(lane.future) if is_done else None
        if lane.sample is None:
            if error:
                raise Stopped(f"the workers fail even with no sample to run ({reason(error)})")
        elif is_done and not error:
            self._record(lane.future.result()[0])
        else:
            self._record([Row(lane.sample[0], error=CRASHED if error else overrun_text(seconds))])
        return is_done and not error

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
                for future in wait(self._running, _LONGEST_WAIT, FIRST_COMPLETED).done:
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
            self._record([Row(self._suspects.pop()[0], error=CRASHED + cause)])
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


class _Lane:
    """One worker process. It first runs no sample, so that its start does not count as a sample's time."""

    def __init__(self, stack: ExitStack, task: Task) -> None:
        self._stack, self._task = stack, task
        self.restart()

    def restart(self) -> None:
        self._stack.close()
        self._pool = self._stack.enter_context(process_pool(1))
        self.run(None)

    def run(self, sample: Sample | None) -> None:
        self.sample, self.started = sample, time.monotonic()
        self.future: Future[Any] = self._pool.submit(self._task, [sample] if sample else [])

    def end(self, gently: bool) -> None:
        self._pool.shutdown(kill_workers=not gently)


def _failure(future: Future[Any]) -> BaseException | None:
    try:
        error = future.exception()
    except CancelledError:
        raise Stopped("the executor cancelled the work") from None
    if isinstance(error, KeyboardInterrupt):
        raise error
    return error
