"""A formula as a list of tokens. Only the characters listed here are accepted."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from contin.formats.text import unsupported
from contin.formats.text.source import Source
from contin.model import formula_limits as limits
from contin.model.names import FRACTIONS, NAME, SUPERSCRIPTS

# Each is replaced by one character, so that columns stay true.
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣－",
    "+": "＋",
    "*": "·×⋅∙•∗＊",
    "/": "÷∕⁄／",
    "^": "ˆ＾",
    "(": "（",
    ")": "）",
    "'": "′’",
    " ": "\u200b\u200c\u200d\u200e\u200f\u2060\u2061\u2062\ufeff",
    "e": "ⅇℯ",
    "Δ": "∆",
}
PLAIN_SIGNS = str.maketrans({other: sign for sign, others in _LOOKALIKES.items() for other in others})

NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TOKEN = re.compile(
    rf"(?P<space>\s+)|(?P<number>{NUMBER})|(?P<name>{NAME}(?:(?<=_)\{{\w+\}})?(?:\^\*|\^\{{\*+\}})?|[√∞]|∇(?:²|\^2))"
    rf"|(?P<raised>[{SUPERSCRIPTS}]+)"
    rf"|(?P<fraction>[{FRACTIONS}])|(?P<sign>\*\*|[<>=!]=|[-+*/^()\[\]{{}},<>&|'])|(?P<other>.)"
)
LAPLACIAN, RATE, CASES = "∇²", "d/dt", "{cases}"  # names of functions that no user can declare
_WORDS = {"√": "sqrt", "∞": "inf", "∇²": LAPLACIAN, "∇^2": LAPLACIAN}
_REMEDIES = {
    "=": "Give the right-hand side alone, without '='.",
    "∂": f"Write diffusion as d*∇²u. Any other partial derivative: {unsupported.AGE}",
    "∇": f"Write diffusion as d*∇²u. A gradient: {unsupported.AGE}",
    "∑": unsupported.INDEXED,
    "∏": unsupported.INDEXED,
    "!": "Factorials are not read. Write the number, or a gamma kernel as memory(I, mean, shape).",
    "∫": "Write an integral as integral(I(t - s), s, 0, w), and a gamma kernel as memory(I, mean, shape).",
    "?": "'?' may be a letter that was lost when the file was saved. Retype it, and save as UTF-8.",
    ";": "';' is not read here. Separate values with commas, and write decimals with a point.",
    "%": "'%' is not read. Write 5% as 0.05.",
}


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    at: int
    spaced: bool = False  # whether a space comes before it


@dataclass(frozen=True, eq=False)
class Tokenized(Source):
    """One formula within a longer text, which another reader has made into tokens."""

    tokens: list[Token] = field(default_factory=list, repr=False, compare=False)


def tightened(text: str) -> str:
    """`text` with no spaces but single ones between words."""
    return re.sub(r"(?<!\w) | (?!\w)", "", " ".join(text.split()))


def tokenize(source: Source) -> list[Token]:
    if len(source.text) > limits.FORMULA_CHARACTERS:
        raise source.error(
            f"The formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters. "
            "Split it into definitions."
        )
    return [*_scan(source.text, 0, source), Token("end", "", len(source.text))]


def _scan(text: str, start: int, source: Source) -> list[Token]:
    tokens, spaced = [], False
    for match in _TOKEN.finditer(text.translate(PLAIN_SIGNS)):
        kind, word, at = match.lastgroup, match[0], start + match.start()
        if kind == "name":
            word = _WORDS.get(word) or word.replace("{", "").replace("}", "").replace("^", "")
            tokens.append(Token(kind, word, at, spaced))
        elif kind == "number":
            tokens.append(Token(kind, word, at, spaced))
        elif kind == "sign":
            tokens.append(Token("^" if word == "**" else word, word, at, spaced))
        elif kind == "fraction":
            tokens.append(Token("number", repr(unicodedata.numeric(word)), at, spaced))
        elif kind == "raised":
            lowered = _scan(unicodedata.normalize("NFKC", word), at, source)
            end = at + len(word) - 1
            tokens += [Token("^", word, at), Token("(", "(", at), *lowered, Token(")", ")", end)]
        elif kind == "other":
            meaningless = f"The character {word!r} has no meaning in a formula. Remove it."
            raise source.error(_REMEDIES.get(word, meaningless), at)
        spaced = kind == "space"
    return tokens
