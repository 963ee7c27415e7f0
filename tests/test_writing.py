import errno
import os
from pathlib import Path

import pytest

from contin import plot
from contin.errors import WriteError
from contin.results.writing import write_files, write_text
from contin.study.sections import Listing


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("fault", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
def test_files_that_belong_together_change_together(tmp_path, monkeypatch, fault, has_links):
    write_files({tmp_path / "a": b"old", tmp_path / "locked": b"old"})
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == "locked" and Path(source).read_bytes() == b"new":
            raise fault
        replace(source, target)

    def no_links(*_):
        raise OSError(errno.EPERM, "Not on this disk")

    monkeypatch.setattr(os, "replace", refusing)
    if not has_links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises((WriteError, KeyboardInterrupt)) as caught:
        write_files({tmp_path / name: b"new" for name in ("a", "fresh", "locked")})
    assert contents(tmp_path) == {"a": b"old", "locked": b"old"}
    assert caught.value is fault or "locked: In use" in str(caught.value)


def test_a_full_disk_leaves_the_last_figure(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(tmp_path / "figure.svg", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(WriteError, match=r"figure\.svg: No space"):
        plot.save(plot.style.axes(None), tmp_path / "figure.svg")
    assert contents(tmp_path) == {"figure.svg": b"old"}


def test_a_read_only_file_is_kept(tmp_path):
    write_text(path := tmp_path / ("n" * 250), "old")
    path.chmod(0o444)
    with pytest.raises(WriteError, match="read-only"):
        write_text(path, "new")
    assert list(contents(tmp_path).values()) == [b"old"]


@pytest.mark.parametrize(("name", "start"), [("τ", b"\xef\xbb\xbf\xcf\x84\n"), ("tau", b"tau\n")])
def test_csv_beyond_ascii_is_marked_for_excel(tmp_path, name, start):
    assert Listing("", [{name: 1}]).to_csv(tmp_path / "a.csv") == f"{name}\n1\n"
    assert (tmp_path / "a.csv").read_bytes().startswith(start)
