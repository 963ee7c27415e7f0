"""Any analysis over many parameter sets."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from contin.arrays import Array, Floats
from contin.errors import InputError, positive_number, warn, whole_number
from contin.model.model import Model, require_model
from contin.progress import working
from contin.results.base import PathLike
from contin.results.tables import around
from contin.scans.design import design
from contin.scans.file import ScanFile
from contin.scans.processes import cores
from contin.scans.result import Scan
from contin.scans.resume import EARLIER_RELEASE, SAME_RELEASE, kept_rows
from contin.scans.task import Analysis, Cell, Row, Task
from contin.scans.workers import Dispatch, Stopped, as_executor

_log = logging.getLogger(__name__)


@working("scan")
def scan(
    model: Model,
    analysis: Analysis | Sequence[Analysis],
    grid: Mapping[str, Any] | None = None,
    *,
    ranges: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seed: int = 0,
    executor: Any = None,
    workers: int | None = None,
    output: PathLike | None = None,
    time_limit: float | None = None,
) -> Scan:
    """Run an analysis at every point of a grid or a Latin hypercube, and gather the results in a table.

    A sample that raises an error, or crashes its worker, becomes a row with the reason.

    Parameters
    ----------
    analysis
        A function of a model that returns a number, or a dict of numbers and texts; or a list of such
        functions. `FirstHopf` and `R0` are ready-made.
    grid
        The values of each parameter. Every combination is run, the last parameter changing fastest.
    ranges, samples, seed
        For a Latin hypercube of `samples` points: each parameter's (low, high), or a distribution from
        scipy.stats.
    executor
        A `concurrent.futures` executor or a Dask `Client`. It is left running.
    workers
        Without an executor, the number of local processes: by default one for each core. With 1 the
        samples run in this process.
    output
        A file to which each row is added as it arrives. The same call with the same file runs only the
        samples that the file lacks, and a few of the others, to check that they still hold.
    time_limit
        The seconds that one sample may take. One that takes longer is stopped, and becomes a failed row.
        It needs local processes, so with `workers=1` one is started.
    """
    analyses = list(analysis) if isinstance(analysis, Sequence) else [analysis]
    if not analyses or not all(callable(each) and not isinstance(each, type) for each in analyses):
        raise InputError(f"The analysis must be a function of a model, such as R0(['I']), not {analysis!r}.")
    if executor is not None and workers is not None:
        raise InputError("Give an executor or a number of workers, not both.")
    if time_limit is not None:
        time_limit = positive_number(time_limit, "time_limit")
        if executor is not None:
            raise InputError("An executor's workers cannot be stopped. Give time_limit with workers instead.")
    names, values = design(require_model(model), grid, ranges, samples, seed)
    executor = None if executor is None else as_executor(executor)
    workers = cores() if workers is None else whole_number(workers, "workers", 1)
    file = None if output is None else ScanFile(output, model, analyses, names, values)
    task, rows, reason = Task(model, analyses, names), dict[int, Row](), ""

    def run(indices: Sequence[int], record: Callable[[list[Row]], None]) -> None:
        dispatch = Dispatch(task, [(index, values[index].tolist()) for index in indices], record)
        if executor is not None:
            dispatch.on_executor(executor)
        elif time_limit is not None:
            dispatch.with_time_limit(min(workers, len(indices)), time_limit)
        elif workers == 1:
            dispatch.here()
        else:
            dispatch.on_processes(min(workers, len(indices)))

    def computed(indices: Sequence[int]) -> dict[int, Row]:
        found: list[Row] = []
        run(indices, found.extend)
        return {row.sample: row for row in found}

    def record(finished: list[Row]) -> None:
        before = len(rows)
        rows.update({row.sample: row for row in finished})
        if 100 * len(rows) // len(values) > 100 * before // len(values):
            _log.info("%d of %d samples are done", len(rows), len(values))
        try:
            if file:
                file.append(finished)
        except OSError as error:
            raise Stopped(f"{output} cannot be written ({error.strerror})") from error

    try:
        if file and file.rows:
            _log.info("Checking some of the %d stored rows", len(file.rows))
            tolerance = SAME_RELEASE if file.has_every_digest else EARLIER_RELEASE
            rows |= kept_rows(file.rows, computed, tolerance, time_limit, str(output))
        waiting = [index for index in range(len(values)) if index not in rows]
        _log.info("Scanning %d samples of %s; %d were done before", len(waiting), ", ".join(names), len(rows))
        run(waiting, record)
    except Stopped as stop:
        reason = str(stop)
    result = _gathered(names, values, [rows[index] for index in sorted(rows)], reason)
    if notes := result._notes():
        warn(" ".join(notes))
    return result


def _gathered(names: list[str], values: Floats, rows: list[Row], reason: str) -> Scan:
    indices = np.array([row.sample for row in rows], dtype=int)
    outputs = tuple(dict.fromkeys(name for row in rows for name in row.outputs))
    named = dict(zip(names, values[indices].T, strict=True))
    named |= {name: _column([row.outputs.get(name) for row in rows]) for name in outputs}
    texts = {
        name: np.array([getattr(row, name) for row in rows], dtype=object) for name in ("error", "warning")
    }
    table = around({"sample": indices}, named, texts)
    return Scan(tuple(names), outputs, len(values), reason, table)


def _column(cells: list[Cell]) -> Array:
    if any(isinstance(cell, str) for cell in cells):
        return np.array(cells, dtype=object)
    return np.array([np.nan if cell is None else cell for cell in cells])
