"""The text of a file, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from contin.errors import InputError
from contin.formats.text.source import FileText
from contin.model import formula_limits as limits

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


# Signs of Windows-1252 that are letters in the Greek or Mac code page: χ, π and Ω.
_UNSURE = str.maketrans(dict.fromkeys("÷¹½", "\ufffd"))


def existing_file(path: str | os.PathLike[str]) -> Path:
    file = Path(os.path.expanduser(path))
    if not os.path.isfile(file):
        fault = "is not a file" if os.path.exists(file) else "does not exist"
        raise InputError(f"'{file}' {fault}. Check the path, which starts from {os.getcwd()} if relative.")
    return file


def read_text(path: str | os.PathLike[str]) -> FileText:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    file = existing_file(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"'{file}' cannot be read: {error.strerror}.") from error
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"'{file}' is larger than the limit of {limits.FILE_BYTES:,} bytes.")
    encoding = _encoding(data)
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding.startswith(("utf-16", "utf-32")):
            raise InputError(f"'{file}' is damaged {encoding.upper()} text. Save it as UTF-8.") from None
        text = data.decode("utf-8-sig", errors="replace")
        guessed = encoding == "utf-8" and not _is_mostly_utf8(text)
        if guessed:
            text = data.decode("cp1252", errors="replace").translate(_UNSURE)
    if "\0" in text or text.startswith(("{\\rtf", "%PDF")):
        raise InputError(f"'{file}' is not plain text. Save it as plain text, in UTF-8.")
    lines = re.sub("\r{0,2}\n|[\r\u2028\u2029]", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))
    return FileText.at(lines, str(file), guessed)


def _is_mostly_utf8(decoded: str) -> bool:
    """Whether the bytes that failed are strays. Other encodings seldom spell two good letters to one bad."""
    return len(re.findall("[^\0-\x7f\ufffd]", decoded)) >= 2 * decoded.count("\ufffd")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of mostly Latin text is zero.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
