"""Numbers, lists, ranges and settings as people type them. What has two readings is refused."""

import re
from collections.abc import Iterable
from typing import Any

from contin.errors import InputError, finite_interval, finite_number, unknown_name
from contin.formats.latex.formula import is_latex, names_in, plain_key
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import NUMBER, PLAIN_SIGNS
from contin.formats.text.written import WrittenScope
from contin.model.arithmetic import FUNCTIONS, number
from contin.model.names import NAME, declared_name, plain_name

_QUOTES = "\"'“”„‘’"
DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_SPAN = re.compile(f"({NUMBER})-({NUMBER})")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:[,.'\s][0-9]{3})+(?:[.,][0-9]+)?")


class Number(float):
    """A float that remembers its digits, in plain signs: `text` is '-0.3940' for −0,3940."""

    text: str

    @classmethod
    def of(cls, text: str) -> "Number":
        value = cls(text)
        value.text = text
        return value


def is_constant(text: str, declared: Iterable[str]) -> bool:
    """Whether a formula names nothing but built-in functions and constants."""
    words = (
        names_in(text) if is_latex(text) else re.findall(f"{NUMBER}|({NAME})", text.translate(PLAIN_SIGNS))
    )
    names = {plain_name(word) for word in words if word}
    return not names or (names <= {"e", "pi", *FUNCTIONS} and names.isdisjoint(map(plain_name, declared)))


def read_number(value: Any, what: str) -> float:
    """A finite float from a number, or from text such as '.5', '1/365', '−2', '2×10⁻³' or '0,5'."""
    if not isinstance(value, str):
        checked = finite_number(value, what[:1].upper() + what[1:])
        return value if isinstance(value, Number) else checked
    source = Source(value, what)
    text = value.strip().strip(_QUOTES).translate(PLAIN_SIGNS).strip()
    if _THOUSANDS.fullmatch(text):
        decimal, whole = text.replace(",", "."), text.replace(",", "")
        raise source.error(f"{text} is ambiguous: a decimal comma, or thousands? Write {decimal} or {whole}.")
    if DECIMAL_COMMA.fullmatch(text) or re.fullmatch(f"[-+]?{NUMBER}", text):
        text = text.replace(",", ".")
        source.pointing(0, number, text.lstrip("+-"))
        return Number.of(text)
    if _GROUPED.fullmatch(text):
        raise source.error("Write the number without thousands separators, and with a decimal point.")
    if (ends := _SPAN.fullmatch(text)) and float(ends[1]) < float(ends[2]):
        raise source.error(f"{shortened(text)} is ambiguous: a range, or a difference? Give one value.")
    if not is_constant(source.text, ()):
        raise source.error(f"'{shortened(text)}' is not a number. Write one such as 0.5, 1e-3 or 1/365.")
    return float(WrittenScope((), (), {}).read(source))


def read_numbers(text: str, what: str) -> list[float]:
    """A list such as '3.7,11.7,1.4', '[1, 1/2]', '1 2 3' or, with decimal commas, '3,7; 11,7'."""
    return [read_number(item, what) for item in _items(text, what)]


def read_range(text: str, what: str) -> tuple[float, float]:
    """(low, high) from 'low:high' or 'low..high'."""
    ends = re.split(r":|(?<!\.)\.\.(?!\.)", text.strip().strip(_QUOTES))
    if len(ends) != 2 or not all(end.strip() for end in ends):
        raise InputError(f"Give {what} as low:high, such as 0:8, not '{shortened(text)}'.")
    return finite_interval([read_number(end, what) for end in ends], what[:1].upper() + what[1:])


def read_setting(text: str, known: Iterable[str] | None, kind: str = "parameter") -> tuple[str, str]:
    """'τ₁ = 0:8' as the declared name, here perhaps 'tau1', and the text of its value."""
    written, equals, value = text.strip().strip(_QUOTES).replace("＝", "=").partition("=")
    if not (equals and written.strip() and value.strip()):
        raise InputError(f"Write '{shortened(text)}' as name=value, such as tau=2.5, or tau=0:8 for a range.")
    names = [plain_key(written.strip())] if known is None else list(known)
    name = declared_name(plain_key(written.strip()), names)
    if name not in names:
        raise unknown_name(kind, name, names)
    return name, value.strip()


def read_settings(text: str, known: list[str] | None, kind: str = "parameter") -> list[tuple[str, str]]:
    """The settings in 'a=1,b=2'. Only a comma or semicolon before a name and '=' separates two."""
    items = re.split(r"[,;](?=[^,;=]*+=)", text, maxsplit=len(known or ()))
    return [read_setting(item, known, kind) for item in items]


def has_doubtful_commas(items: str) -> bool:
    """Whether a list looks like '3,7, 11,7', where only the commas before a space may separate values."""
    return bool(
        re.search(r",\s+\S|[^,\s]\s+[0-9]+,[0-9]", items)
        and re.search(r"(?<![.0-9])[0-9]+,[0-9]+(?![.0-9])", items)
    )


def _items(text: str, what: str) -> list[str]:
    inner = text.strip().strip(_QUOTES).strip()
    if re.fullmatch(r"\[[^][]*\]|\([^()]*\)", inner):
        inner = inner[1:-1].strip()
    if ";" in inner:
        return inner.split(";")
    if "," not in inner:
        return inner.split()
    if has_doubtful_commas(inner):
        raise InputError(
            f"In {what}, '{shortened(text)}' is ambiguous: some commas may be decimal commas. "
            "Write decimal points, or separate the values with ';'."
        )
    return inner.split(",")
