"""The folder of each study's report. Two studies never share one, and a study finds its own again."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from contin.errors import InputError
from contin.model.names import plain_name
from contin.report.output import REPORT, RESULTS, last_results, own_page
from contin.results.base import plain
from contin.study.result import StudyResult
from contin.study.setting import Study

_LONGEST_NAME = 48  # a path holds two such names, and Windows allows it 260 characters
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")  # Windows has no folders of these names


def file_name(text: str, fallback: str = "study") -> str:
    """Any text as a short name of ASCII letters, digits, '-' and '_'."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", plain_name(text))[:_LONGEST_NAME].strip("-") or fallback


def folder_name(study: Study) -> str:
    """The study's name, with the letters of any script kept."""
    kept = "".join(
        c if c == "_" or unicodedata.category(c)[0] in "LMN" else "-" for c in plain_name(study.name)
    )
    name = re.sub("-+", "-", kept)[:_LONGEST_NAME].strip("-") or "study"
    return f"{name}-study" if _DEVICE.fullmatch(name) else name


def origin(study: Study, folder: Path) -> str:
    """The study's file as seen from its report, so that the two can move together."""
    if study.file is None:
        return f"built in: {study.name}"
    try:
        return Path(os.path.relpath(study.file, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return study.file.as_posix()


def report_folders(studies: Sequence[Study], output: Path) -> list[Path]:
    """For each study the folder of its last report; or else the first free one of NAME, NAME-2, ..."""
    if len({study.file or study.name for study in studies}) < len(studies):
        raise InputError("A study is given twice. Give studies with different file names or paths.")
    folders: dict[int, Path] = {}

    def is_given(folder: Path) -> bool:  # some disks do not tell capitals from small letters
        return folder.name.casefold() in {other.name.casefold() for other in folders.values()}

    for is_match in (_is_from, _may_be_from):
        for place, study in enumerate(studies):
            for folder in () if place in folders else _earlier_folders(study, output):
                results = last_results(folder, StudyResult.__name__)
                if results and not is_given(folder) and is_match(study, folder, results):
                    folders[place] = folder
                    break
    for place, study in enumerate(studies):
        if place not in folders:
            free = (each for each in _numbered(study, output) if not is_given(each) and not _is_used(each))
            folders[place] = next(free)
    return [folders[place] for place in range(len(studies))]


def _numbered(study: Study, output: Path) -> Iterator[Path]:
    yield output / folder_name(study)
    yield from (output / f"{folder_name(study)}-{number}" for number in count(2))


def _earlier_folders(study: Study, output: Path) -> list[Path]:
    """Earlier releases named the folder in ASCII."""
    name = folder_name(study)
    numbered = [path for path in output.glob(f"{name}-*") if path.name.removeprefix(f"{name}-").isdigit()]
    return [output / name, *sorted(numbered), output / file_name(study.name)]


def _is_used(folder: Path) -> bool:
    return os.path.lexists(folder / RESULTS) or (
        os.path.lexists(folder / REPORT) and not own_page(folder / REPORT)
    )


def _is_from(study: Study, folder: Path, results: Mapping[str, Any]) -> bool:
    return results.get("origin") == origin(study, folder)


def _may_be_from(study: Study, folder: Path, results: Mapping[str, Any]) -> bool:
    """For a report whose study has moved, or one of an earlier release, which recorded no origin."""
    has_title = results.get("study") == study.title
    if "origin" in results:
        file = folder / str(results["origin"])
        return has_title and file.stem == study.name and not file.exists()
    has_equations = results.get("equations") == plain(study.model.equations)
    return has_title or (has_equations and folder.name == study.name)
