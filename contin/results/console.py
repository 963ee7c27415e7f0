"""Text for a stream that lacks some letters, as output redirected on Windows does."""

import codecs
import sys
import unicodedata

SPELT_OUT = "contin_spelt_out"  # an error handler for `str.encode` and for streams

_SIGNS = {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∞": "inf", "→": "->", "′": "'", "√": "sqrt"}
_SIGNS |= {"±": "+-", "·": "*", "×": "*", "–": "-", "—": "-", "∫": "integral ", "∂": "d", "⁄": "/"}


def printable(text: str) -> str:
    """`text` with whatever standard output cannot take spelt out: τ₁ as tau1, which is the same name."""
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    return text.encode(encoding, SPELT_OUT).decode(encoding)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text, spelling = error.object, ""
    for place in range(error.start, error.end):
        starts_power = _is_raised(text[place]) and not (place and _is_raised(text[place - 1]))
        spelling += "^" * starts_power + _in_ascii(text[place])
    return spelling, error.end


def _is_raised(letter: str) -> bool:
    return unicodedata.decomposition(letter).startswith("<super>")


def _in_ascii(letter: str) -> str:
    """A letter with no spelling becomes its code, so that different names stay different."""
    spelling = ""
    for part in unicodedata.normalize("NFKC", letter):
        script, *words = unicodedata.name(part, "?").split()
        if script == "GREEK" and words[1:2] == ["LETTER"] and "WITH" not in words:
            name = words[-1].replace("LAMDA", "LAMBDA")
            part = name.lower() if words[0] == "SMALL" else name.capitalize()
        spelling += _SIGNS.get(part, part)
    return spelling.encode("ascii", "backslashreplace").decode()


codecs.register_error(SPELT_OUT, _spelt_out)
