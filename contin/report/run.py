"""Run studies: judge their claims, and write their reports."""

import gc
import logging
import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from contin.errors import ContinError, InputError, warn, whole_number
from contin.progress import advance, working
from contin.report.chapter import Chapter, run_example
from contin.report.folders import report_folders
from contin.report.output import draft_of
from contin.report.pages import summarise, write_index, write_report
from contin.results.base import PathLike
from contin.scans.processes import cores, process_pool
from contin.study.file import load_study
from contin.study.result import StudyResult
from contin.study.setting import Entry, Example, Study
from contin.study.verdict import CONFLICT

_log = logging.getLogger(__name__)

# Starting a process costs a few seconds, which fewer analyses than this do not repay.
_ANALYSES_PER_WORKER = 6
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Job(NamedTuple):
    study: int
    example: Example
    number: int
    draft: Path | None
    claims: Sequence[Entry]  # of the whole study
    prove: bool


def run_study(
    source: PathLike,
    output: PathLike | None = None,
    *,
    allow_python: bool = False,
    progress: bool = False,
    prove: bool = False,
) -> StudyResult:
    """Check the claims in a study file and, given a folder, write its report.

    Parameters
    ----------
    source
        A built-in study's name, or the path of a TOML file.
    output
        The report goes in a folder within this one, named after the study. Without it, only the claims are
        checked, and nothing is written.
    allow_python
        Let the study name a .py model, which runs code.
    progress
        Show the progress on a terminal at once, and not only after a few seconds.
    prove
        Mark each verdict that `prove` establishes, and state its theorem in the report.

    Returns
    -------
    StudyResult
        With a warning if two of contin's own methods disagree.
    """
    return _run([load_study(source, allow_python=allow_python)], output, progress, prove, 1)[0]


def run_studies(
    sources: Iterable[PathLike],
    output: PathLike | None = None,
    *,
    allow_python: bool = False,
    progress: bool = False,
    workers: int | None = None,
    prove: bool = False,
) -> list[StudyResult]:
    """Run several studies as `run_study` does, in parallel, and write index.html in `output`.

    Parameters
    ----------
    sources
        Every file is read and checked before any is run.
    output, allow_python, progress, prove
        As for `run_study`.
    workers
        The number of processes, this one included. By default one for each core, if there is enough to do.
    """
    listed = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    studies = [load_study(source, allow_python=allow_python) for source in listed]
    if not studies:
        raise InputError("Give one or more studies.")
    if workers is None:
        examples = [example for study in studies for example in study.examples]
        work = sum(len(example.analyses if output is not None else example.claims) for example in examples)
        workers = max(1, min(cores(), len(examples), work // _ANALYSES_PER_WORKER))
    results = _run(studies, output, progress, prove, whole_number(workers, "workers", 1))
    if output is not None:
        write_index(Path(output).expanduser())
    return results


def _run(
    studies: Sequence[Study], output: PathLike | None, progress: bool, prove: bool, workers: int
) -> list[StudyResult]:
    """Each study's report is put in place as soon as its last example is done."""
    results: dict[int, StudyResult] = {}
    chapters: list[dict[int, Chapter]] = [{} for _ in studies]
    with ExitStack() as stack:
        folders = [] if output is None else report_folders(studies, Path(output).expanduser())
        drafts = [stack.enter_context(draft_of(folder, StudyResult.__name__)) for folder in folders]
        claims = [[claim for example in study.examples for claim in example.claims] for study in studies]
        jobs = [
            _Job(place, example, number, drafts[place] if drafts else None, claims[place], prove)
            for place, study in enumerate(studies)
            for number, example in enumerate(study.examples, 1)
        ]
        _log.info("Running %d examples, %d at a time", len(jobs), workers)
        stack.enter_context(working(", ".join(study.name for study in studies), at_once=progress))
        left = total = sum(_size(job.example) for job in jobs)
        for job, chapter in stack.enter_context(closing(_finished(jobs, workers))):
            study, done = studies[job.study], chapters[job.study]
            done[job.number] = chapter
            if len(done) == len(study.examples):
                _log.info("%s: every example is done", study.name)
                result = summarise(study, [done[number] for number in sorted(done)])
                if job.draft:
                    result = write_report(study, result, job.draft, folders[job.study])
                results[job.study] = result
            left -= _size(job.example)
            advance(share=1 - left / total)
    for result in results.values():
        if conflicts := [each.claim for each in result.verdicts if each.conflict]:
            warn(f"{CONFLICT} In {result.name}, this leaves undecided: {'; '.join(conflicts)}.")
    return [results[place] for place in sorted(results)]


def _finished(jobs: Sequence[_Job], workers: int) -> Generator[tuple[_Job, Chapter], None, None]:
    if workers == 1:
        yield from ((job, _run_job(job)) for job in jobs)
        return
    # Within each study the longest first, so that the workers finish together.
    ordered = sorted(jobs, key=lambda job: (job.study, -_size(job.example)))
    try:
        with process_pool(workers, MPLBACKEND="Agg") as pool:
            running = {pool.submit(_run_job, job): job for job in ordered}
            yield from ((running[future], future.result()) for future in as_completed(running))
    except BrokenExecutor as error:
        raise ContinError(
            "A worker process died, perhaps for lack of memory. Run one study at a time."
        ) from error


def _run_job(job: _Job) -> Chapter:
    from threadpoolctl import threadpool_limits

    # The matrices are small, and the cores are shared between examples.
    with threadpool_limits(1), _collecting_seldom():
        return run_example(job.example, job.number, job.draft, job.claims, job.prove)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports and figures make so many objects that Python would spend 5% of a run looking for garbage."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _size(example: Example) -> int:
    """Its cost, roughly, in claims."""
    analyses = (60 if each.options.get("orbits") else 4 for each in example.analyses)
    return 1 + len(example.claims) + sum(analyses)
