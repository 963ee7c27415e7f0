"""Formulas as people write them, where a product needs no '*' as long as it has one reading."""

import re
from collections.abc import Container, Iterable, Iterator
from functools import partial
from itertools import chain, pairwise

from contin.formats.text.parser import CLOSING, Parser, Syntax
from contin.formats.text.scope import Scope
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import NEUTRAL, Token, tokenize
from contin.model.names import GREEK, SUBSCRIPTS, SUPERSCRIPTS, plain_name

_LETTER = re.compile(rf"[^\W\d_][0-9{SUBSCRIPTS}]*|.")
# A longer run of letters is a word, not a product.
_LETTERS_IN_A_PRODUCT = 6
_INVERSES = {"asin", "acos", "atan", "asinh", "acosh", "atanh"}
# Numbers copied from print, which would pass for arithmetic.
_MISPRINTS = {
    # 2.5×10⁻³ arrives from a PDF file as 2.5×10−3, and 2.5×10⁶ as 2.5×106.
    re.compile(
        r"(?:[0-9]\s*+[×·⋅]\s*+10(?:\s*+[-−–]\s*+)?|[0-9]\s*+\*\s*+10[-−–]|(?<![\w.])10−)"
        r"[1-9][0-9]?(?![0-9.])|^\s*+10[-–][1-9][0-9]?\s*+$"
    ): "a power of ten may have lost its superscript. Write it as in 2.5e-3, or else write the 10 as 10.0.",
    # Medical journals print 0.5 as 0·5.
    re.compile(
        rf"(?<![\w.^])[0-9]++[·⋅∙](?!10\s*+[\^*{SUPERSCRIPTS}])[0-9]"
    ): "a raised point between digits is a decimal point or a product. Write '.' or '*'.",
}


class WrittenScope(Scope):
    _times: set[str]  # the names of times in the formula being parsed

    def parse(self, source: Source, arguments: tuple[str, ...]) -> Syntax:
        local = set(map(plain_name, arguments))
        self._times = {"t", *_integration_variables(source)}
        local |= self._times - {"t"}
        tokens = self._powers_after_times(self.tokens(source, local), local)
        is_call = partial(self._is_call, source, local, tokens, _closings(tokens))
        return Parser(source, tokens, is_call).parse()

    def tokens(self, source: Source, local: set[str]) -> list[Token]:
        tokens = self._with_slopes(tokenize(source), local)
        for pattern, doubt in _MISPRINTS.items():
            if found := pattern.search(source.text):
                raise source.error(f"This is ambiguous: {doubt}", found.start())
        for token, following in pairwise(tokens):
            if token.kind == "/" and following.text == "dt" and not self._is_declared("dt", local):
                raise source.error(NEUTRAL, token.at)
            tail = token.text.lstrip("0123456789.")
            if token.kind == "number" and self._is_declared(tail, local):
                message = f"This is ambiguous: one number, or a multiple of {shortened(tail)}?"
                raise source.error(f"{message} Add '*', or a sign to the exponent as in 2e+1.", token.at)
        return tokens

    def _with_slopes(self, tokens: list[Token], local: set[str]) -> list[Token]:
        """N'(t - tau) and dN(t - tau)/dt, each as a call of the one name N'."""
        closings, dropped = _closings(tokens), set()
        for index, token in enumerate(tokens):
            if token.kind != "name":
                continue
            if tokens[index + 1].kind == "'" and index + 2 in closings:
                tokens[index] = token._replace(text=token.text + "'")
                dropped.add(index + 1)
            elif (
                index + 1 in closings
                and token.text[0] == "d"
                and self.names.find(token.text[1:]) in self.states
            ):
                end = closings[index + 1]
                is_quotient = [after.text for after in tokens[end + 1 : end + 3]] == ["/", "dt"]
                if is_quotient and not self._is_declared("dt", local):
                    tokens[index] = token._replace(text=token.text[1:] + "'")
                    dropped |= {end + 1, end + 2}
        return [token for index, token in enumerate(tokens) if index not in dropped]

    def _powers_after_times(self, tokens: list[Token], local: set[str]) -> list[Token]:
        """Papers write S²(t - τ) for S(t - τ)², so such a power is moved behind the time."""
        closings = _closings(tokens)
        moved: dict[int, list[Token]] = {}  # by the place of the bracket that each power now follows
        ordered, index = [], 0
        while index < len(tokens):
            token = tokens[index]
            ordered += [token, *moved.pop(index, [])]
            index += 1
            if token.kind != "name" or tokens[index].kind != "^" or not self._is_declared(token.text, local):
                continue
            first, opening = tokens[index + 1], closings.get(index + 1, index + 1) + 1
            if opening not in closings or not _is_time(
                tokens, closings, range(opening + 1, closings[opening]), self._times
            ):
                continue
            if first.kind in ("number", *CLOSING) or self._is_constant(first.text, local):
                left, right = (Token(sign, sign, first.at) for sign in "()")
                moved[closings[opening]] = [tokens[index], left, *tokens[index + 1 : opening], right]
                index = opening
        return ordered

    def _is_constant(self, written: str, local: set[str]) -> bool:
        """Whether a name is declared, and is neither a state nor a function."""
        name = self.names.find(written) or ""
        is_function = name in self.definitions and self.definitions[name].arguments
        return plain_name(written) in local or bool(name and name not in self.states and not is_function)

    def unknown(self, written: str, also: Iterable[str] = ()) -> str:
        if plain_name(written) == "e":
            return "Unknown name 'e'. Write an exponential as e^(-d*tau), or give e a value as a parameter."
        letters = self.letters(written, set())
        return super().unknown(written, also) + (
            f" For a product, write {'*'.join(letters)}." if letters else ""
        )

    def letters(self, written: str, local: set[str]) -> list[str]:
        """βSI as β, S and I, if each of those is declared and the whole means nothing."""
        if _is_word(written, self.functions) or self._is_declared(written, local):
            return []
        letters = _LETTER.findall(written)
        is_short = len(letters) <= _LETTERS_IN_A_PRODUCT
        return letters if is_short and all(self._is_declared(letter, local) for letter in letters) else []

    def _is_declared(self, written: str, local: set[str]) -> bool:
        return plain_name(written) in local or self.names.find(written) is not None

    def _is_call(
        self, source: Source, local: set[str], tokens: list[Token], closings: dict[int, int], index: int
    ) -> bool:
        """Whether the name at `index` takes the bracket after it as its argument, or multiplies it."""
        token, spaced = tokens[index], tokens[index + 1].spaced
        plain = plain_name(token.text)
        if not self._is_declared(token.text, local):
            return plain not in ("t", "pi")
        name = None if plain in local else self.names.find(token.text)
        if name and name in self.definitions and self.definitions[name].arguments:
            return True
        inside = range(index + 2, closings[index + 1])
        is_state, is_time = name in self.states, _is_time(tokens, closings, inside, self._times)
        if (
            name not in self.definitions
            and not is_state
            and _is_time(tokens, closings, inside, self._times - {"t"})
        ):
            is_time = False  # as in exp(-d(t - s))
        if is_time and (is_state or not spaced or len(inside) == 1):
            return True
        if is_time:
            other = f"{token.text}(t - ...), with no space, for its earlier value"
        elif plain in self.functions:
            other = f"another name for {token.text}, to use the function"
        elif spaced:
            return False
        elif is_state and not any(self.names.find(tokens[i].text) in self.states for i in inside):
            other = f"{token.text}(t - ...) for its earlier value"
        elif len(inside) == 1:
            other = f"a definition of the function {token.text}(x)"
        else:
            return False
        raise source.error(
            f"This is ambiguous. Write {token.text}*(...) for a product, or {other}.", token.at
        )


class PastedScope(WrittenScope):
    """For a whole model, which has notes in which to say how a formula was read."""

    def tokens(self, source: Source, local: set[str]) -> list[Token]:
        # A displayed equation ends with the punctuation of its sentence.
        text = source.text.rstrip()
        if text.endswith((",", ".", ";")):
            source = Source(source.placed(text[:-1], 0), source.what)
        tokens = super().tokens(source, local)
        words = {plain_name(token.text) for token in tokens}
        # π often names a rate of recruitment.
        if "pi" in words and words.isdisjoint(("sin", "cos")) and not self._is_declared("pi", local):
            self.notes["pi is read as 3.14159..., since no parameter has that name."] = None
        # Whoever writes dI*I means a parameter dI. Only a formula with no '*' at all runs letters together.
        if any(token.kind == "*" for token in tokens):
            return tokens
        if self._is_declared("a", local):
            for word in sorted(words & _INVERSES):
                self.notes[f"{word} is read as the inverse function, not as a*{word[1:]}."] = None
        parts = (self._separated(token, following, local) for token, following in pairwise(tokens))
        return [*chain.from_iterable(parts), tokens[-1]]

    def _factors(self, written: str, following: Token, local: set[str]) -> list[str]:
        """As `letters`, but the last factor may be built in, as in βe^(-dτ) and βexp(-dτ)."""
        if letters := self.letters(written, local):
            return letters
        if self._is_declared(written, local) or _is_word(written, self.functions):
            return []
        endings = ["e"] if following.kind == "^" else self.functions if following.kind in CLOSING else []
        for ending in sorted(filter(written.endswith, endings), key=len):
            start = written.removesuffix(ending)
            is_letter = bool(_LETTER.fullmatch(start)) and self._is_declared(start, local)
            if letters := [start] if is_letter else self.letters(start, local):
                return [*letters, ending]
        return []

    def _separated(self, token: Token, following: Token, local: set[str]) -> Iterator[Token]:
        letters = self._factors(token.text, following, local) if token.kind == "name" else []
        if not letters:
            yield token
            return
        self.notes[f"{token.text} is read as the product {'*'.join(letters)}."] = None
        at = token.at
        for letter in letters:
            yield Token("name", letter, at, token.spaced and at == token.at)
            at += len(letter)


def _is_word(written: str, functions: Container[str]) -> bool:
    plain = plain_name(written)
    return plain in functions or plain.rstrip("0123456789") in GREEK.values()


def _integration_variables(source: Source) -> Iterator[str]:
    """The second argument of each integral."""
    if "integral" not in source.text:
        return
    tokens = tokenize(source)
    closings = _closings(tokens)
    for start in closings:
        if start and tokens[start - 1].text == "integral":
            index = start + 1
            while index < closings[start] and tokens[index].kind != ",":
                index = closings.get(index, index) + 1
            if index < closings[start] and tokens[index + 1].kind == "name":
                yield plain_name(tokens[index + 1].text)


def _closings(tokens: list[Token]) -> dict[int, int]:
    """Where each bracket closes; the end of the formula if it never does."""
    closings, unclosed = {}, []
    for index, token in enumerate(tokens):
        if token.kind in CLOSING:
            unclosed.append(index)
        elif unclosed and token.kind in CLOSING.values():
            closings[unclosed.pop()] = index
    return closings | dict.fromkeys(unclosed, len(tokens) - 1)


def _is_time(tokens: list[Token], closings: dict[int, int], inside: range, times: set[str]) -> bool:
    """Whether one of the `times` occurs other than in the argument of a state or function."""
    index = inside.start
    while index < inside.stop:
        if tokens[index].kind == "name":
            if plain_name(tokens[index].text) in times:
                return True
            index = closings.get(index + 1, index)
        index += 1
    return False
