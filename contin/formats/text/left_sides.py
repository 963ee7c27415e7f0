"""The left side of an equation: which state it is for, and which derivative."""

import re
import unicodedata
from typing import Any, NamedTuple

from contin.errors import InputError
from contin.formats.latex.formula import plain_key
from contin.formats.text import unsupported
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import PLAIN_SIGNS, tightened
from contin.model.names import NAME, SUPERSCRIPTS, is_name

_STATE = rf"(?P<state>{NAME}\**)"
_AT_T = r"(?:\((?:t|x,t|t,x)\))?"
_ORDER = r"\^(?P<order>[\w.]+?|\([^()]+\)|\{[^{}]+\})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_STATE}(?P<primes>'*){_AT_T}",
        rf"[d∂](?:{_ORDER})? ?{_STATE}{_AT_T}/[d∂]t(?(order)\^(?P=order))",
        rf"[d∂](?:{_ORDER})?/[d∂]t(?(order)\^(?P=order)) ?{_STATE}{_AT_T}",
        rf"∂_?t ?{_STATE}{_AT_T}",
        rf"(?:\^?[Cc] ?)?D(?:_t)?{_ORDER}(?:_t)?(?: |(?<=[)}}])){_STATE}{_AT_T}",
    )
]
_DOTS = {"\u0307": "'", "˙": "'", "\u0308": "''", "¨": "''"}
_DOTTED = re.compile(rf"([{''.join(_DOTS)}])(\w*\**)")
_RATE = re.compile(rf"({NAME})('+)(?!'|\((?!t\)))")


class LeftSide(NamedTuple):
    state: str
    order: int = 1
    caputo: Any = None  # the order of a fractional derivative, as text or a Source
    formula: Source | None = None  # if there is more than the derivative, as in m*x'' + c*x'

    @property
    def states(self) -> list[str]:
        """x, and x' too for a second derivative."""
        return [self.state + "'" * primes for primes in range(self.order)]


def left_side(key: Any) -> LeftSide:
    """From any of S, S', Ṡ, S(t), dS/dt, x'', d²x/dt², D^q S and eps*S'."""
    if isinstance(key, LeftSide):
        return key
    if is_name(key) and key.isascii() and key[-1] != "'":
        return LeftSide(key)
    text = tightened(_plain(plain_key(key)))
    for form in _FORMS:
        if found := form.fullmatch(text):
            parts = found.groupdict()
            order = (parts.get("order") or str(len(parts.get("primes") or "'"))).strip("(){}")
            if order in list("123456789"):
                return LeftSide(found["state"], int(order))
            return LeftSide(found["state"], caputo=order)
    if unsupported.NEXT_STEP.search(text):
        raise InputError(f"In '{shortened(key)}': {unsupported.MAP}")
    if unsupported.FIRST_PARTIAL.search(text) or re.search(r"\((?:t,a|a,t)\)", text):
        raise InputError(f"In '{shortened(key)}': {unsupported.AGE}")
    rates = {(name, len(primes)) for name, primes in _RATE.findall(text)}
    if len({name for name, _ in rates}) == 1:
        return LeftSide(*max(rates), formula=Source(text, f"the left side {shortened(key)}"))
    raise InputError(
        f"'{shortened(key)}' cannot name a state. Write S, S' or dS/dt, where the name starts with a letter "
        "and has letters, digits and '_'."
    )


def _plain(key: str) -> str:
    """With primes for dots, and ^ for raised characters."""
    text = key.replace("∗", "*").replace("^*", "*").translate(PLAIN_SIGNS).replace("″", "''")
    text = re.sub(f"[{SUPERSCRIPTS}]+", lambda up: f"^({unicodedata.normalize('NFKC', up[0])})", text)
    return _DOTTED.sub(lambda found: found[2] + _DOTS[found[1]], "".join(map(_dot_apart, text)))


def _dot_apart(letter: str) -> str:
    parts = unicodedata.normalize("NFD", letter)
    return parts if parts[-1] == "\u0307" or letter in "ẍÿẌŸ" else letter  # ü and ö are letters of words
