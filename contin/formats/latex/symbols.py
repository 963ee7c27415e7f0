"""LaTeX for names and numbers. Names are also valid in matplotlib's mathtext."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_GREEK = re.findall(
    r"\w+",
    """alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho
    varrho sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
    Omega""",
)
# Python reserves "lambda", so people spell it in other ways.
_COMMANDS = {name: name for name in _GREEK} | {"lam": "lambda", "lamda": "lambda", "Lam": "Lambda"}
_ESCAPED = {char: "\\" + char for char in "#$%_{}"} | {" ": r"\ ", "\\": r"\backslash "}
_LITERAL = "+-*/=().,:;!?'[]|<>"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c",
        ("grave", "acute", "hat", "tilde", "bar", "breve", "dot", "ddot", "check"),
        strict=True,
    )
)
# These Greek letters have no command, since they look like Latin ones. Upright, they differ from variables.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_PHONETIC = {"ɛ": "ε", "ɣ": "γ", "ɸ": "φ"}
# pdflatex has no Cyrillic without further packages. No two letters share a spelling here.
_SPELLINGS = "a b v g d e yo zh z i j k l m n o p r s t u f kh ts ch sh shch '' y ' eh yu ya"
CYRILLIC = dict(zip("абвгдеёжзийклмнопрстуфхцчшщъыьэюя", _SPELLINGS.split(), strict=True))
CYRILLIC |= {letter.upper(): latin.capitalize() for letter, latin in CYRILLIC.items() if latin.isalpha()}
_FROM_LATIN = {latin: letter for letter, latin in CYRILLIC.items()}
_STAND_IN = re.compile(r"\\mathsf\{(?:U([0-9A-F]{4,6})|([A-Za-z']+))\}")

_told_apart: ContextVar[Mapping[str, str] | None] = ContextVar("told_apart", default=None)


def name_latex(name: str) -> str:
    r"""A name as mathematics, without dollar signs: tau1 and τ₁ give \tau_{1}, beta_h gives \beta_{h}.

    Any text is safe: no part of it can become a command. A letter that pdflatex lacks gets a stand-in in
    sans serif, which `with_own_letters` undoes: Cyrillic in Latin letters, and others as their codes.
    """
    return (_told_apart.get() or {}).get(name) or _usual(str(name))


@contextmanager
def telling_apart(names: Iterable[str]) -> Iterator[None]:
    """Within this block these names all look different. Of k1 and k_1, one is set as it was typed."""
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(_usual(name), []).append(name)
    literal = {
        name: rf"\mathtt{{{_letters(unicodedata.normalize('NFKC', name))}}}"
        for group in alike.values()
        for name in sorted(group, key=lambda name: (-len(name.strip("_")), len(name), name))[1:]
    }
    token = _told_apart.set({**(_told_apart.get() or {}), **literal})
    try:
        yield
    finally:
        _told_apart.reset(token)


def with_own_letters(latex: str, form: str = "{}") -> str:
    """For a page or a figure, which can show more than pdflatex: each stand-in as its letter, in `form`."""

    def letter(found: re.Match[str]) -> str:
        own = chr(int(found[1], 16)) if found[1] else _FROM_LATIN.get(found[2], "")
        return form.format(own) if own.isalnum() else found[0]

    return _STAND_IN.sub(letter, latex)


def _usual(name: str) -> str:
    text = unicodedata.normalize("NFKC", name)
    if match := re.fullmatch(r"(.*[^*'])([*']+)", text):  # T*, k'
        marks = match[2].replace("'", r"\prime ").rstrip()
        return _usual(match[1]) + (match[2] if "*" not in marks else f"^{{{marks}}}")
    stem, *subscripts = [part for part in text.split("_") if part] or [text]
    if match := re.fullmatch(r"([^\W\d]+)(\d+)|([α-ωΑ-Ω])([A-Za-z]+)", stem):
        stem, first = filter(None, match.groups())
        subscripts.insert(0, first)
    return _word(stem) + (f"_{{{','.join(map(_word, subscripts))}}}" if subscripts else "")


def _word(text: str) -> str:
    if text in _COMMANDS:
        return "\\" + _COMMANDS[text]
    bases = [char for char in text if not unicodedata.combining(char)]
    is_letter = len(bases) == 1 and bases[0].isalpha() and bases[0] not in _LIKE_LATIN
    return _letters(text) if text.isdigit() or is_letter else rf"\mathrm{{{_letters(text)}}}"


def _letters(text: str) -> str:
    letters: list[str] = []
    for char in "".join(map(_without_accents, text)):
        if char in _ACCENTS and letters:
            letters[-1] = rf"\{_ACCENTS[char]}{{{letters[-1]}}}"
        else:
            letters.append(_character(_PHONETIC.get(char, char)))
    return "".join(letters).removesuffix(" " * (not text.endswith(" ")))


def _without_accents(char: str) -> str:
    """The letter, then its accents; unless one of them has no command."""
    parts = unicodedata.normalize("NFD", char)
    return parts if char not in CYRILLIC and all(part in _ACCENTS for part in parts[1:]) else char


def _character(char: str) -> str:
    if (char.isascii() and char.isalnum()) or char in _LITERAL:
        return char
    words = unicodedata.name(char, "").split()
    is_greek = words[:1] == ["GREEK"] and "WITH" not in words
    greek = (words[-1].lower() if "SMALL" in words else words[-1].capitalize()) if is_greek else ""
    if (greek := greek.replace("amda", "ambda")) in _GREEK:
        return f"\\{greek} "
    stand_in = CYRILLIC.get(char) or f"U{ord(char):04X}"
    return _LIKE_LATIN.get(char) or _ESCAPED.get(char) or rf"\mathsf{{{stand_in}}}"


def number_latex(value: float, digits: int = 6) -> str:
    r"""A number to `digits` significant digits, with 1e-09 as 10^{-9}."""
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    if not exponent:
        return mantissa.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    factor = mantissa[:-1] if mantissa in ("1", "-1") else mantissa + r" \times "
    return f"{factor}10^{{{int(exponent)}}}"
