"""Spellings of one name: β and beta, τ₁ and tau1. A model keeps the spelling that declared the name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from contin.errors import InputError

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
    "nu xi omicron pi rho sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK_NAMES.split(), strict=True))
GREEK |= {letter.upper(): name.capitalize() for letter, name in GREEK.items()}
# PDF files often hold the phonetic letters in place of the Greek ones.
_SPELT_OUT = str.maketrans(
    GREEK | {"ς": "sigma", "ɛ": "epsilon", "ɣ": "gamma", "ɸ": "phi", "′": "'", "’": "'", "∗": "*"}
)

SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₒₓₕₖₗₘₙₚₛₜᵢᵣᵤᵥⱼᵦᵧᵨᵩᵪ"
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵝᵞᵟᶿᵠᵡ"
FRACTIONS = "¼½¾⅓⅔⅕⅛"
# Python counts superscripts and fractions as letters, and combining accents as none.
NAME = rf"[^\W\d{SUBSCRIPTS}{SUPERSCRIPTS}{FRACTIONS}](?:[^\W{SUPERSCRIPTS}{FRACTIONS}]|[\u0300-\u036f])*"
# A declared name may end in stars or primes, as T* and k′ do. Only the declarations tell them from signs.
MARKED_NAME = rf"{NAME}[*∗]*['′’]*"
# A bar is hard to type, so x̄ is also xbar.
_ACCENTS = {"\u0304": "bar", "\u0303": "tilde", "\u0302": "hat"}
_ACCENTED = re.compile(rf"(\w)([{''.join(_ACCENTS)}])(?![^\W\d_])")
_NUMBERED = re.compile(r"([^\W\d_]+)(_?)([0-9]+[*']*)")


def plain_name(name: str) -> str:
    """What all spellings of a name share: 'tau1' for τ₁, and for the τ1 that Python makes of that keyword."""
    if name.isascii():
        return name
    if accented := _ACCENTED.match(apart := unicodedata.normalize("NFKD", name)):
        name = accented[1] + _ACCENTS[accented[2]] + apart[accented.end() :]
    return unicodedata.normalize("NFKC", name).translate(_SPELT_OUT)


def is_name(text: object) -> bool:
    return isinstance(text, str) and re.fullmatch(MARKED_NAME, text) is not None


class Names:
    """Declared names, found by any of their spellings."""

    def __init__(self, names: Iterable[str]) -> None:
        self.declared: dict[str, str] = {}
        for name in names:
            plain = plain_name(name)
            if plain in self.declared:
                first = self.declared[plain]
                fault = "is declared twice" if first == name else f"and '{first}' are spellings of one name"
                raise InputError(f"'{name}' {fault}. Rename or remove one.")
            self.declared[plain] = name

    def find(self, written: str) -> str | None:
        """The declared spelling of `written`, or None. βₕ also finds beta_h; tau1 and tau_1, each other."""
        plain = plain_name(written)
        found = self.declared.get(plain)
        if found is None and (numbered := _NUMBERED.fullmatch(plain)):
            found = self.declared.get(numbered[1] + "_" * (not numbered[2]) + numbered[3])
        if found is None and not written.isascii():
            found = self.declared.get(plain_name(re.sub(f"([{SUBSCRIPTS}]+)", r"_\1", written)))
        return found


def declared_name(written: str, known: Iterable[str]) -> str:
    """`written` as it is spelt among `known`; unchanged if it is none of them, for the caller to refuse."""
    names = list(known)
    if written in names or not isinstance(written, str):
        return written
    uses = Counter(map(plain_name, names))
    return Names(name for name in names if uses[plain_name(name)] == 1).find(written) or written
