"""Tokens to a tree, by the rules of written mathematics. What has two readings is refused."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from contin.errors import InputError
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import Token
from contin.formats.text.unsupported import NEUTRAL
from contin.model import formula_limits as limits

CLOSING = {"(": ")", "[": "]", "{": "}"}
_STARTS_FACTOR = {"number", "name", *CLOSING}


class Syntax(NamedTuple):
    kind: str  # "number", "name", "call" (of the name in `text`), or "apply" (the operator in `text`)
    text: str
    at: int
    args: tuple["Syntax", ...] = ()

    def names(self) -> Iterator[str]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            waiting += node.args
            if node.kind in ("name", "call"):
                yield node.text


def operation(operator: str, at: int, *args: Syntax) -> Syntax:
    return Syntax("apply", operator, at, args)


class Parser:
    """Recursive descent. `is_call(index)` tells S(t - tau) from the product S(1 - S)."""

    def __init__(self, source: Source, tokens: list[Token], is_call: Callable[[int], bool]) -> None:
        self.source, self.tokens, self.is_call = source, tokens, is_call
        self.index = self.nesting = 0

    def parse(self) -> Syntax:
        with self.source.within_stack():
            tree = self.sum()
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def sum(self) -> Syntax:
        terms = [self.product()]
        while self.next.kind in ("+", "-"):
            terms.append(self.product())
        return operation("+", terms[0].at, *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Syntax:
        factors, divided = [self.power()], False
        while self.next.kind in ("*", "/") or self.next.kind in _STARTS_FACTOR:
            token = self.next
            if token.kind in ("*", "/"):
                divided = self.take().kind == "/"
            elif token.kind == "number":
                raise self.source.error(f"An operator is missing before {shortened(token.text)}.", token.at)
            elif divided:
                raise self.source.error(
                    "This is ambiguous: a product without '*' after '/' has two readings, as 1/2x is "
                    "(1/2)*x or 1/(2*x). Add brackets or '*'.",
                    token.at,
                )
            factor = self.power()
            factors.append(operation("1/", token.at, factor) if divided else factor)
        return operation("*", factors[0].at, *factors) if len(factors) > 1 else factors[0]

    def power(self) -> Syntax:
        """A signed power: -x^2 is -(x^2), and 2^3^2 is 2^9."""
        start, negative = self.next.at, self.signs()
        value = self.atom()
        if self.next.kind == "^":
            caret, first = self.take(), self.index
            self.enter()
            exponent = self.power()
            self.nesting -= 1
            self.check_end_of_exponent(value, first)
            value = operation("^", caret.at, value, exponent)
        return operation("-", start, value) if negative else value

    def signs(self) -> bool:
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        return negative

    def check_end_of_exponent(self, base: Syntax, first: int) -> None:
        """x^2 y, x^2(1 - x) and S^p I^q have one reading; x^2y and e^-d tau have two."""
        opening = self.tokens[first].kind
        if self.next.kind not in _STARTS_FACTOR or opening in CLOSING:
            return
        set_apart = self.next.spaced or (opening == "number" and self.next.kind in CLOSING)
        if not set_apart or opening in ("+", "-") or (base.kind, base.text) == ("name", "e"):
            raise self.source.error(
                "This is ambiguous: a product without '*' after '^' has two readings, as x^2y is "
                "(x^2)*y or x^(2*y). Add brackets or '*'.",
                self.next.at,
            )

    def atom(self) -> Syntax:
        if self.next.kind not in _STARTS_FACTOR:
            raise self.unexpected()
        if self.next.kind in CLOSING:
            return self.bracketed(several=False)[0]
        token = self.take()
        if token.kind == "name" and self.next.kind in CLOSING and self.is_call(self.index - 1):
            return Syntax("call", token.text, token.at, self.bracketed(several=True))
        return Syntax(token.kind, token.text, token.at)

    def bracketed(self, several: bool) -> tuple[Syntax, ...]:
        self.enter()
        opening = self.take()
        inside = [self.sum()]
        while several and self.next.kind == ",":
            self.take()
            inside.append(self.sum())
        closing = CLOSING[opening.kind]
        if self.next.kind == "end" or self.next.kind in set(CLOSING.values()) - {closing}:
            raise self.source.error(
                f"The bracket '{opening.kind}' is not closed. Add '{closing}'.", opening.at
            )
        if self.next.kind != closing:
            raise self.unexpected()
        self.take()
        self.nesting -= 1
        return tuple(inside)

    def enter(self) -> None:
        self.nesting += 1
        if self.nesting > limits.NESTING:
            message = f"Brackets and powers are nested past the limit of {limits.NESTING} levels. Simplify."
            raise self.source.error(message, self.next.at)

    def unexpected(self) -> InputError:
        token = self.next
        if token.kind == "end":
            message = "The formula ends too soon. Complete it." if self.index else "The formula is empty."
        elif token.kind == ",":
            message = "A comma only separates a function's arguments. Write a decimal comma as a point: 0.5."
        elif token.kind == "'":
            message = NEUTRAL
        elif token.kind == "|":
            message = "'|' is not read here. Write an absolute value as abs(x)."
        elif token.kind in ("<", ">", "<=", ">=", "==", "!="):
            message = f"'{token.text}' is not read here. Write a switch with heav(x - a), min or max."
        else:
            message = f"'{shortened(token.text)}' is out of place. Check the operators and brackets."
        return self.source.error(message, token.at)
