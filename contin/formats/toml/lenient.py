"""TOML as people really save it.

Keys and values are read here, leniently. tomllib then builds the tables from a strict skeleton of the file,
in which each key is quoted and each value is its position in a list.
"""

import json
import os
import re
import tomllib
from typing import Any

from contin.errors import InputError, warn
from contin.formats.files import read_text
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import PLAIN_SIGNS
from contin.formats.text.values import Number, has_doubtful_commas, is_constant, read_number
from contin.model import formula_limits as limits

_BLANK = r"(?:[^\S\n]|[\u200b\ufeff])"
_SPACE = re.compile(rf"{_BLANK}*+")
_GAP = re.compile(rf"(?:{_BLANK}|\n|#.*)*+")
_STRING = re.compile(
    r'"""(?:\\[\s\S]|[^\\])*?"{3,5}'
    r"|'''[\s\S]*?'{3,5}"
    r'|"(?:\\.|[^"\\\n])*+"'
    r"|'[^'\n]*+'"
    r'|[“”„]{3}[\s\S]*?[“”]{3}|["“”„«][^"“”»\n]*+["“”»]'
    r"|['‘’‚][^'‘’\n]*+['‘’]"
)
_QUOTES = "\"'“”„«‘’‚"
# TOML would read \tau as a tab and "au", and \nu as a new line and "u".
_LATEX = re.compile(
    r"(?<!\\)\\(?:b(?:eta|ar|egin|ig+[lr]?)|frac|n(?:u|abla|eq?|onumber|otag|ewcommand)|r(?:ho|ight|m)"
    r"|t(?:au|heta|imes|ext|ilde|anh?|frac|ag))(?![a-z])"
)
# Chinese, Greek or Cyrillic text, when read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}")
_BARE_KEY = re.compile(r"(?:\([^()\n]*\)|[^=.#,\[\]{}\n])*+")
_BARE_VALUE = {
    "": re.compile(r"[^#\n]*"),
    "]": re.compile(r"(?:\([^()\n]*\)|[^,\]#\n])*+"),
    "}": re.compile(r"(?:\([^()\n]*\)|,[0-9]+(?:[eE][-+]?[0-9]+)?(?=\s*[,}])|[^,}#\n])*+"),
}


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file as a dict. Strings are FileText and floats are Number.

    Beyond strict TOML it takes any encoding that `read_text` does, any characters in a bare key, curly
    quotes, the numbers that `read_number` does, and formulas without quotes (as strings).
    """
    source = Source(read_text(path))
    scanner = _Scanner(source)
    try:
        skeleton = tomllib.loads(scanner.document())
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = int(found[1]) if found else source.text.count("\n") + 1
        offset = sum(len(text) + 1 for text in source.text.split("\n")[: line - 1])
        raise source.error("This key or table is given twice. Remove or rename one.", offset) from None
    table: dict[str, Any] = _filled(skeleton, scanner.values)
    return table


def _filled(skeleton: Any, values: list[Any]) -> Any:
    if isinstance(skeleton, dict):
        return {key: _filled(item, values) for key, item in skeleton.items()}
    return [_filled(item, values) for item in skeleton] if isinstance(skeleton, list) else values[skeleton]


class _Scanner:
    """Each method reads one construct at the current place, and returns its strict skeleton on one line."""

    def __init__(self, source: Source) -> None:
        self.source, self.text, self.at = source, source.text, 0
        self.values: list[Any] = []

    def document(self) -> str:
        lines: dict[int, str] = {}
        self.match(_GAP)
        while self.at < len(self.text):
            line, _ = self.source.place(self.at)
            lines[line] = self.header() if self.text.startswith("[", self.at) else self.pair("", 0)
            self.match(_SPACE)
            if self.text[self.at : self.at + 1] not in "#\n":
                raise self.error("Expected the end of the line. Put each entry on a line of its own.")
            self.match(_GAP)
        return "\n".join(lines.get(line, "") for line in range(1, max(lines, default=0) + 1)) + "\n"

    def header(self) -> str:
        count = 2 if self.accept("[[") else int(self.accept("["))
        key, _ = self.key(0)
        if not self.accept("]" * count):
            raise self.error(f"Expected '{']' * count}' to close the table's name.")
        return "[" * count + key + "]" * count

    def pair(self, closing: str, level: int) -> str:
        start = self.at
        key, level = self.key(level)
        name = shortened(self.text[start : self.at].strip())
        if not self.accept("="):
            raise self.source.error("Expected name = value. Start a remark with '#'.", start)
        return f"{key}={self.value(name, closing, level)}"

    def key(self, level: int) -> tuple[str, int]:
        parts: list[str] = []
        while not parts or self.accept("."):
            self.match(_SPACE)
            start, is_quoted = self.at, self.is_quote()
            name = self.string() if is_quoted else self.match(_BARE_KEY).strip().strip("\u200b")
            if not (name or is_quoted):
                raise self.error("Expected a name. If this continues a formula, put it all in triple quotes.")
            if getattr(self.text, "guessed", False) and not name.replace("µ", "").isascii():
                raise self.source.error("This name is ambiguous, since code pages differ.", start)
            parts.append(re.sub("\x7f", r"\\u007f", json.dumps(name, ensure_ascii=False)))
            level = self.deeper(level)
            self.match(_SPACE)
        return ".".join(parts), level

    def value(self, name: str, closing: str, level: int) -> str:
        self.match(_SPACE)
        start = self.at
        if self.accept("["):
            return self.items(name, "]", self.deeper(level))
        if self.accept("{"):
            return self.items(name, "}", self.deeper(level))
        if self.is_quote():
            self.values.append(self.string())
        elif text := self.match(_BARE_VALUE[closing]).rstrip():
            self.values.append(_bare_value(self.source.placed(text, start), f"the value of {name}"))
        else:
            raise self.error(f"{name} has no value. Give it one.")
        return str(len(self.values) - 1)

    def items(self, name: str, closing: str, level: int) -> str:
        start, items = self.at - 1, []
        self.match(_GAP)
        while not self.accept(closing):
            if self.at == len(self.text):
                raise self.source.error(f"This bracket is not closed. Add '{closing}'.", start)
            items.append(self.value(name, closing, level) if closing == "]" else self.pair(closing, level))
            self.match(_GAP)
            if not (self.accept(",") or self.text.startswith(closing, self.at)):
                raise self.error(f"Expected ',' or the '{closing}' that closes {name}.")
            self.match(_GAP)
        inside = self.text[start + 1 : self.at - 1]
        if not re.search(r"[^-−+0-9.,\s]|\n", inside) and has_doubtful_commas(inside):
            message = "This is ambiguous: some commas may be decimal commas. Write decimals with a point"
            raise self.source.error(f"{message}, and put a space after each comma.", start)
        return self.text[start] + ",".join(items) + closing

    def string(self) -> str:
        start, literal = self.at, self.match(_STRING)
        if not literal:
            raise self.error("This quote is not closed. Close it; use triple quotes for several lines.")
        marks = 3 if re.match("\"{3}|'{3}|[“”„]{3}", literal) else 1
        skipped = marks + literal.startswith("\n", marks)
        text = literal[skipped:-marks]
        if getattr(self.text, "guessed", False) and _NOT_WESTERN.search(text):
            warn(f"{getattr(self.text, 'file', '')} is not UTF-8, and its text is misread. Save it as UTF-8.")
        return self.source.placed(text if _LATEX.search(text) else _strict(literal, text), start + skipped)

    def is_quote(self) -> bool:
        return self.text.startswith(tuple(_QUOTES), self.at)

    def deeper(self, level: int) -> int:
        if level >= limits.NESTING:
            raise self.error(f"Tables and lists are nested past the limit of {limits.NESTING} levels.")
        return level + 1

    def accept(self, sign: str) -> bool:
        found = self.text.startswith(sign, self.at)
        self.at += len(sign) * found
        return found

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.at)
        self.at = found.end() if found else self.at
        return found[0] if found else ""

    def error(self, message: str) -> InputError:
        return self.source.error(message, self.at)


def _strict(literal: str, otherwise: Any) -> Any:
    """What `literal` means in strict TOML, if anything."""
    try:
        return tomllib.loads(f"value = {literal}", parse_float=lambda text: Number.of(text.replace("_", "")))[
            "value"
        ]
    except ValueError:
        return otherwise


def _bare_value(text: str, what: str) -> Any:
    if re.fullmatch("[0-9]{1,18}", text):
        return int(text)
    value = _strict(text.lower() if text in ("True", "False") else text.translate(PLAIN_SIGNS), None)
    if isinstance(value, Number) and not value.text.endswith(("inf", "nan")):
        return read_number(Source(text).placed(value.text, 0), what)  # refuses 1e999
    if value is not None and not isinstance(value, str):
        return value
    # e and pi may be the user's own names, which only the model knows.
    return read_number(text, what) if is_constant(text, ("e", "pi")) else text
