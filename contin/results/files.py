"""Result files as text and plain dicts: reading them, and noticing changes."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from contin.errors import InputError
from contin.results.writing import PathLike as PathLike

FORMAT_VERSION = 2
# A pickle starts with its protocol or, in the two oldest, with a class, a list, a tuple or a dict.
PICKLE_STARTS = (b"\x80", b"ccopy_reg", b"(", b"]q", b"}q")


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a result file, not {type(path).__name__}.")
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def read_json_result(path: PathLike, data: bytes | None = None) -> dict[str, Any]:
    """The dict that `to_json` wrote, in this or an earlier format. `data` are its bytes, if read already."""
    data = read_bytes(path) if data is None else data
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        hint = " If it is a pickle, add live=True." if data.startswith(PICKLE_STARTS) else ""
        if b'"scan":' in data.partition(b"\n")[0] and b'{"sample":' in data:
            hint = " It is a scan's output: to get its result, repeat the call of scan with this file."
        raise InputError(f"{path} is not a JSON file: {error}.{hint}") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so it is not a result written by contin.")
    refuse_newer(path, version, FORMAT_VERSION)
    return dict(content)


def refuse_newer(path: PathLike, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}. Upgrade contin."
        )


def sealed(content: dict[str, Any]) -> dict[str, Any]:
    """`content` with the checksum of the rest of it, which spacing and the order of keys do not change."""
    rest = {key: value for key, value in content.items() if key != "checksum"}
    return {**rest, "checksum": hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()}
