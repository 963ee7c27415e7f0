"""A scan's output file: a line of JSON that identifies the scan, then one for each finished sample."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import contin
from contin.arrays import Floats
from contin.errors import InputError
from contin.model.model import Model
from contin.results.files import refuse_newer
from contin.results.writing import PathLike, write_text
from contin.scans.identity import OPTIONAL, identity
from contin.scans.task import Analysis, Row

FORMAT_VERSION = 1
REMEDY = "Choose another output file, or delete this one to start again."


class ScanFile:
    """Opens or starts the file. `rows` are those that it holds already."""

    def __init__(
        self, path: PathLike, model: Model, analyses: Sequence[Analysis], names: list[str], values: Floats
    ) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() == ".csv":
            raise InputError(
                f"output must be a path such as 'scan.jsonl', not {path!r}: the file holds JSON lines, from "
                "which the scan can resume. For a table, use the result's to_csv."
            )
        self._path, self._names, self._values = Path(path).expanduser(), names, values
        self._identity = identity(model, analyses, names, values)
        self.has_every_digest = True
        try:
            self.rows = self._read() if self._path.is_file() and self._path.stat().st_size else self._start()
        except OSError as error:
            raise InputError(f"Cannot use {path}: {error.strerror}. Choose another place.") from error

    def append(self, rows: Sequence[Row]) -> None:
        lines = [
            json.dumps(
                {**vars(row), "parameters": dict(zip(self._names, self._values[row.sample], strict=True))}
            )
            for row in rows
        ]
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")

    def _start(self) -> list[Row]:
        versions = {"format_version": FORMAT_VERSION, "contin_version": contin.__version__}
        write_text(self._path, json.dumps({**versions, "scan": self._identity}) + "\n")
        return []

    def _read(self) -> list[Row]:
        content = self._path.read_bytes()
        *lines, torn = content.split(b"\n")
        self._check_header(lines[0] if lines else b"")
        rows = [self._row(line, number) for number, line in enumerate(lines[1:], 2) if line.strip()]
        if torn:  # the scan was stopped while it wrote this line
            os.truncate(self._path, len(content) - len(torn))
        return rows

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            version, digests = int(header["format_version"]), dict(header["scan"])
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{self._path} is not the output of a scan. {REMEDY}") from None
        refuse_newer(self._path, version, FORMAT_VERSION)
        self.has_every_digest = all(part in digests for part in OPTIONAL)
        changed = [part for part, digest in self._identity.items() if digests.get(part) != digest]
        essential = [part for part in changed if part not in OPTIONAL]
        if changed := essential or [part for part in changed if part in digests]:
            raise InputError(f"{self._path} is from a scan with another {' and '.join(changed)}. {REMEDY}")

    def _row(self, line: bytes, number: int) -> Row:
        try:
            cells = json.loads(line)
            sample = range(len(self._values))[cells["sample"]]
            return Row(int(sample), dict(cells["outputs"]), str(cells["error"]), str(cells["warning"]))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(
                f"Line {number} of {self._path} is damaged. Delete that line, and its sample is run again."
            ) from None
