"""Writing figures and tables, and putting a finished report in place without endangering the last one."""

import logging
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from contin.errors import InputError
from contin.model.names import plain_name
from contin.results.base import PathLike, Result, write_text
from contin.results.files import read_json_result
from contin.results.tables import Table

_log = logging.getLogger(__name__)

REPORT, RESULTS = "report.html", "results.json"

_LONGEST_NAME = 48  # a path holds two such names, and Windows allows it 260 characters
_ABANDONED = 24 * 3600  # seconds after which a draft must be that of a run that was killed
# All that a report writes besides those two. Nothing else is ever deleted.
_OWN_FILE = re.compile(r"(figures|tables)/[A-Za-z0-9_-]+\.(pdf|png|csv|tex)")


def file_name(text: str, fallback: str = "study") -> str:
    """Any text as a short name of letters, digits, '-' and '_'."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", plain_name(text))[:_LONGEST_NAME].strip("-") or fallback


@contextmanager
def _writing(place: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write in {place}: {error.strerror}. Choose another folder.") from error


def write_figure(folder: Path, name: str, drawn: Any, data: Mapping[str, Result | Table]) -> None:
    """Save a figure, or its axes, as NAME.pdf and NAME.png, and each item of `data` as NAME + key + .csv."""
    from contin.plot import style

    _log.debug("Saving the figure %s", name)
    style.save(drawn, folder / f"{name}.pdf", folder / f"{name}.png")
    for ending, numbers in data.items():
        write_text(folder / f"{name}{ending}.csv", numbers.to_csv())


def write_equations(path: Path, equations: Sequence[str]) -> None:
    """LaTeX displays, unless there are none."""
    if text := "".join(f"\\[\n{equation}\n\\]\n" for equation in equations if equation):
        write_text(path, text)


@contextmanager
def draft_of(folder: Path) -> Iterator[Path]:
    """A hidden place within `folder` to build a report in. It is removed afterwards, whatever happens."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in folder.glob(".draft-*"):
            if time.time() - earlier.stat().st_mtime > _ABANDONED:
                shutil.rmtree(earlier, ignore_errors=True)
        draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    try:
        with _writing(folder):
            (draft / "figures").mkdir()
            (draft / "tables").mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            folder.rmdir()  # only if nothing came of it


def files_in(draft: Path) -> list[str]:
    return sorted(path.relative_to(draft).as_posix() for path in draft.glob("*/*"))


def publish(draft: Path) -> Path:
    """Move a finished draft into its folder, the page last, and remove what only the last report listed."""
    folder, files, earlier = draft.parent, files_in(draft), []
    with suppress(InputError, TypeError):
        earlier = [
            name for name in read_json_result(folder / RESULTS).get("files", []) if _OWN_FILE.fullmatch(name)
        ]
    with _writing(folder):
        for name in [*files, RESULTS, REPORT]:
            (folder / name).parent.mkdir(exist_ok=True)
            os.replace(draft / name, folder / name)
        for name in set(earlier) - set(files):
            (folder / name).unlink(missing_ok=True)
    return folder / REPORT
