"""Putting a finished report in place: whole, and over no file but those of the last report."""

import filecmp
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from contin.errors import InputError, WriteError
from contin.results.files import read_json_result
from contin.results.writing import put_in_place, writing

REPORT, RESULTS = "report.html", "results.json"

_ABANDONED = 24 * 3600  # seconds after which a draft must be that of a run that was killed
_DRAFT = re.compile(r"\.draft-\w{8}")
# All that a report writes besides those two. Whatever a list of files says, nothing else is ever deleted.
_OWN_FILE = re.compile(r"(?:(?:figures|tables)/)?[A-Za-z0-9_-]+\.(?:pdf|png|csv|tex)")
# The head of every page of ours holds this line, in all releases.
_OWN_PAGE = """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
# What `contin analyze` wrote for each part of its results, while results.json listed no files.
_UNLISTED = {
    "equilibrium": "spectrum",
    "branch": "branch root_paths",
    "chart": "chart",
    "orbits_1": "orbits periods",
}


@contextmanager
def draft_of(folder: Path, kind: str) -> Iterator[Path]:
    """A hidden place within `folder` to build a report in. It is removed afterwards, whatever happens.

    `kind` is the class of the result that the report is about.
    """
    with writing(folder):
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        own = _own_files(folder, kind)
        for name in {RESULTS, REPORT} - own:  # now, so that no work is wasted
            _refuse_existing(folder / name)
        for earlier in folder.glob(".draft-*"):
            if _DRAFT.fullmatch(earlier.name) and time.time() - earlier.stat().st_mtime > _ABANDONED:
                shutil.rmtree(earlier, ignore_errors=True)
        draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    try:
        with writing(folder):
            (draft / "figures").mkdir()
            (draft / "tables").mkdir()
        yield draft
    except WriteError as error:  # it names the file as the user knows it
        message = str(error).replace(str(draft), str(folder))
        raise WriteError(message) from error.__cause__
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # only if nothing came of it


def files_in(draft: Path) -> list[str]:
    return sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*.*"))


def publish(draft: Path, folder: Path, kind: str) -> Path:
    """Move a finished draft into its folder, and remove what only the last report had."""
    own, files = _own_files(folder, kind), files_in(draft)
    with writing(folder):
        for name in files:
            target = folder / name
            if name not in own and not (target.is_file() and filecmp.cmp(target, draft / name, False)):
                _refuse_existing(target)
        for name in files:
            (folder / name).parent.mkdir(exist_ok=True)
    # With the list of files first and the page last, even a run killed here leaves every file known as ours.
    order = sorted({*files, *own}, key=lambda name: (name != RESULTS, name == REPORT, name))
    put_in_place({folder / name: draft / name if name in files else None for name in order})
    return folder / REPORT


def last_results(folder: Path, kind: str) -> Mapping[str, Any]:
    """The folder's results.json, if it is that of a report of this kind."""
    with suppress(InputError):
        if (found := read_json_result(folder / RESULTS)).get("result") == kind:
            return found
    return {}


def own_page(path: Path) -> str:
    """The text of a page that contin wrote; else nothing."""
    with suppress(OSError, UnicodeError):
        if _OWN_PAGE in (text := path.read_text(encoding="utf-8")).partition("<title>")[0]:
            return text
    return ""


def _own_files(folder: Path, kind: str) -> set[str]:
    results, page = last_results(folder, kind), own_page(folder / REPORT)
    listed = results.get("files")
    if not isinstance(listed, list):
        figures = " ".join(names for part, names in _UNLISTED.items() if part in results).split()
        listed = [f"{name}.{ending}" for name in figures for ending in ("pdf", "png")]
        tables = [name for name, part in results.items() if isinstance(part, dict) and "columns" in part]
        listed += [f"{name}.csv" for name in {*tables, *figures} - {"equilibrium", "orbits", "periods"}]
    names = [*listed, *re.findall(r'<a href="([^"]+)"', page)]
    own = {name for name in names if isinstance(name, str) and _OWN_FILE.fullmatch(name)}
    return own | ({RESULTS} if results else set()) | ({REPORT} if page else set())


def _refuse_existing(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise WriteError(
            f"Cannot write {path}: it is not part of an earlier report of this kind, so it is left as it is. "
            "Move it, or choose another folder."
        )
