"""The one way that contin writes files: aside first, then into place by renaming, all or none."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from contin.errors import InputError, WriteError

PathLike: TypeAlias = str | os.PathLike[str]

_REMEDIES = dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Make room, or choose another place.")
_REMEDIES |= dict.fromkeys(
    (errno.EACCES, errno.EPERM, errno.EBUSY), "Close or unlock it, or choose another place."
)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text whole, or leave the earlier file as it is."""
    write_files({_as_path(path): text.encode("utf-8", "backslashreplace")})


def write_csv(path: PathLike, text: str) -> None:
    """Excel takes a file for UTF-8 only if it starts with a byte order mark. ASCII needs none."""
    write_text(path, text if text.isascii() else "\ufeff" + text)


def write_files(contents: Mapping[PathLike, bytes]) -> None:
    """Write files that belong together. If one cannot be written, none is changed."""
    drafts: dict[Path, Path] = {}
    try:
        for name, content in contents.items():
            path = _as_path(name)
            with writing(path):
                if path.exists() and not path.is_file():  # a device or pipe must not be replaced
                    path.write_bytes(content)
                    continue
                target = Path(os.path.realpath(path)) if path.is_symlink() else path
                drafts[target] = _beside(target)
                with drafts[target].open("xb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())  # a network disk may report only now that it is full
        put_in_place(drafts)
    finally:
        for draft in drafts.values():
            _remove(draft)


def put_in_place(drafts: Mapping[Path, Path | None]) -> None:
    """Rename each draft to its key, in order, or for None remove that file. A failure undoes it all."""
    earlier: dict[Path, Path] = {}
    begun: list[Path] = []
    try:
        for target, draft in drafts.items():
            with writing(target):
                if target.is_file():
                    if not target.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
                        raise PermissionError(errno.EACCES, "It is read-only")
                    with suppress(OSError):  # some disks have no permissions
                        shutil.copymode(target, draft or target)
                    earlier[target] = _beside(target)
                    _keep(target, earlier[target])
                elif target.exists():
                    raise IsADirectoryError(errno.EISDIR, "It is not a file")
        for target, draft in drafts.items():
            begun.append(target)
            with writing(target):
                if draft is None:
                    target.unlink(missing_ok=True)
                else:
                    os.replace(draft, target)
    except BaseException:
        for target in reversed(begun):
            with suppress(OSError):  # the file that could not be replaced needs no restoring
                if target in earlier:
                    os.replace(earlier[target], target)
                else:
                    target.unlink()
        raise
    finally:
        for kept in earlier.values():
            _remove(kept)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Within this block, a fault of the disk becomes a WriteError that names `path`."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose another place.")
        raise WriteError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Give the path of a file to write, not {path!r}.")
    return Path(os.path.expanduser(path))


def _beside(target: Path) -> Path:
    """A hidden name on the same disk, and a short one, since the target's may be as long as is allowed."""
    return target.parent / f".contin-{secrets.token_hex(6)}.part"


def _keep(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy)  # which takes no room
    except OSError:
        shutil.copy2(file, copy)


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
