"""Formulas as people write them, where a product needs no '*' as long as it has one reading."""

import re
from collections.abc import Iterator
from functools import partial

from contin.model.readers.names import GREEK, SUBSCRIPTS, plain_name
from contin.model.readers.parser import Node, Parser, closing_index
from contin.model.readers.scope import Scope
from contin.model.readers.source import Source
from contin.model.readers.tokens import Token, tokenize

_LETTER = re.compile(rf"[^\W\d_][0-9{SUBSCRIPTS}]*|.")


class WrittenScope(Scope):
    def parse(self, source: Source, arguments: tuple[str, ...]) -> Node:
        tokens, local = tokenize(source), set(map(plain_name, arguments))
        # Whoever writes dI*I means a parameter dI. Only a formula with no '*' at all runs letters together.
        if all(token.kind != "*" for token in tokens):
            tokens = [part for token in tokens for part in self._separated(token, local)]
        return Parser(source, tokens, partial(self._is_call, source, local)).parse()

    def unknown(self, written: str) -> str:
        letters = self._letters(written, set())
        return super().unknown(written) + (f" For a product, write {'*'.join(letters)}." if letters else "")

    def _letters(self, written: str, local: set[str]) -> list[str]:
        """βSI as β, S and I, if each of those is declared and the whole means nothing."""
        plain = plain_name(written)
        is_word = plain in self.functions or plain.rstrip("0123456789") in GREEK.values()
        if is_word or plain in local or self.names.find(written):
            return []
        letters = _LETTER.findall(written)
        known = all(self.names.find(letter) or plain_name(letter) in local for letter in letters)
        return letters if known else []

    def _separated(self, token: Token, local: set[str]) -> Iterator[Token]:
        letters = self._letters(token.text, local) if token.kind == "name" else []
        if not letters:
            yield token
            return
        self.notes[f"{token.text} is read as the product {'*'.join(letters)}."] = None
        at = token.at
        for letter in letters:
            yield Token("name", letter, at, token.spaced and at == token.at)
            at += len(letter)

    def _is_call(self, source: Source, local: set[str], tokens: list[Token], index: int) -> bool:
        """Whether the name at `index` takes the bracket after it as its argument, or multiplies it."""
        token, bracket = tokens[index : index + 2]
        plain = plain_name(token.text)
        name = None if plain in local else self.names.find(token.text)
        if name is None and plain not in local:
            return plain not in ("t", "pi")
        if name in self.definitions and self.definitions[name].arguments:
            return True
        inside = tokens[index + 2 : closing_index(tokens, index + 1)]
        is_state, is_time = name in self.states, _is_time(inside)
        if is_time and (is_state or not bracket.spaced or len(inside) == 1):
            return True
        if is_time:
            readings = f"{token.text}(t - ...), with no space, for its earlier value"
        elif plain in self.functions:
            readings = f"another name for {token.text}, to use the function"
        elif bracket.spaced:
            return False
        elif is_state and not any(self._may_vary(part, local) for part in inside):
            readings = f"{token.text}(t - ...) for its earlier value"
        elif len(inside) == 1:
            readings = f"a definition of the function {token.text}(x)"
        else:
            return False
        message = f"This is ambiguous. Write {token.text}*(...) for a product, or {readings}."
        raise source.error(message, token.at)

    def _may_vary(self, token: Token, local: set[str]) -> bool:
        name = self.names.find(token.text) if token.kind == "name" else None
        return name in self.states or plain_name(token.text) in local


def _is_time(tokens: list[Token]) -> bool:
    """Whether t occurs other than as the argument of a state or function."""
    index = 0
    while index < len(tokens):
        if tokens[index].kind == "name":
            if plain_name(tokens[index].text) == "t":
                return True
            if index + 1 < len(tokens) and tokens[index + 1].kind in ("(", "[", "{"):
                index = closing_index(tokens, index + 1)
        index += 1
    return False
