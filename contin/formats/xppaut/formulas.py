"""Formulas by XPPAUT's rules, as measured in version 6.11. They differ from those of written mathematics."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import symengine as se

from contin.errors import InputError
from contin.formats.text.parser import Parser, Syntax, operation
from contin.formats.text.scope import Definition, Scope
from contin.formats.text.source import Source
from contin.formats.text.tokens import tokenize
from contin.model.arithmetic import FUNCTIONS, OPERATORS, apply, comparison, reciprocal, step
from contin.model.names import plain_name
from contin.model.notation import Expr, t

_UNSUPPORTED = "ran normal poisson shift ishift del_shft sum of besselj bessely besseli lgamma hom_bcs"
UNSUPPORTED_FUNCTIONS = frozenset(_UNSUPPORTED.split())
_INVERSES = {"-": "-", "/": "1/"}
_COMPARISONS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def folded(name: str) -> str:
    return plain_name(name).lower()


def _truth(value: Expr) -> Expr:
    """The condition that `value` is not zero."""
    if isinstance(value, se.Piecewise) and len(value.args) == 4 and value.args[::2] == (1, 0):
        return value.args[1]
    return comparison(operator.ne, value, se.Integer(0))


def _compared(relation: Callable[[float, float], bool], left: Expr, right: Expr) -> Expr:
    return step(comparison(relation, left, right))


class _OdeParser(Parser):
    """Comparisons bind as tightly as '^', '&' as '*', and '|' as '+'. All group from the left."""

    surprising = False

    def sum(self) -> Syntax:
        return self.chain(self.product, "+", "-", "|")

    def product(self) -> Syntax:
        value = self.chain(self.power, "*", "/", "&")
        if self.next.kind in ("name", "number", "("):
            message = "An operator is missing here. XPPAUT needs '*' in a product."
            raise self.source.error(message, self.next.at)
        return value

    def chain(self, operand: Callable[[], Syntax], sign: str, inverse: str, logical: str) -> Syntax:
        start, parts = self.next.at, [operand()]
        while self.next.kind in (sign, inverse, logical):
            if self.next.kind == logical:
                parts = [self.joined(operation(sign, start, *parts), operand)]
            else:
                token, part = self.take(), operand()
                parts.append(operation(_INVERSES[inverse], token.at, part) if token.kind == inverse else part)
        return operation(sign, start, *parts) if len(parts) > 1 else parts[0]

    def power(self) -> Syntax:
        """2^3^2 is 64, a+b>c is a+(b>c), and not(a)>b is not(a>b)."""
        start, negative = self.next.at, self.signs()
        before = self.tokens[self.index - 1]
        inverted = not negative and before.kind not in ("*", "/", "&") and self.next.text == "not"
        self.index += inverted
        value = self.atom()
        while self.next.kind == "^" or self.next.kind in _COMPARISONS:
            value = self.joined(value, self.signed_atom)
            if value.text != "^" and not {before.kind, self.next.kind}.isdisjoint("+-*/^"):
                self.surprising = True
        value = operation("not", start, value) if inverted else value
        return operation("-", start, value) if negative else value

    def signed_atom(self) -> Syntax:
        start = self.next.at
        return operation("-", start, self.atom()) if self.signs() else self.atom()

    def joined(self, left: Syntax, operand: Callable[[], Syntax]) -> Syntax:
        token = self.take()
        return operation(token.kind, token.at, left, operand())

    def atom(self) -> Syntax:
        if self.next.text == "not":
            raise self.source.error(
                "XPPAUT miscomputes 'not' after this sign. Write (not(...)).", self.next.at
            )
        if self.next.text != "if":
            return super().atom()
        start = self.next.at
        parts: list[Syntax] = []
        for word in ("if", "then", "else"):
            if self.next.text != word or self.tokens[self.index + 1].kind != "(":
                raise self.source.error("Write a choice as if(a)then(b)else(c).", self.next.at)
            self.take()
            parts += self.bracketed(several=False)
        return operation("if", start, *parts)


class OdeScope(Scope):
    operators = {  # noqa: RUF012
        **OPERATORS,
        **{sign: partial(_compared, relation) for sign, relation in _COMPARISONS.items()},
        "&": lambda a, b: step(se.And(_truth(a), _truth(b))),
        "|": lambda a, b: step(se.Or(_truth(a), _truth(b))),
        "not": lambda a: step(se.Not(_truth(a))),
        "if": lambda test, a, b: se.Piecewise((a, _truth(test)), (b, True)),
    }

    def __init__(
        self, states: Sequence[str], parameters: Sequence[str], definitions: Mapping[str, Definition]
    ) -> None:
        self.spellings = {folded(name): name for name in [*states, *parameters, *definitions]}
        self.functions = {
            **FUNCTIONS,
            "flr": FUNCTIONS["floor"],
            "mod": (lambda a, b: a - abs(b) * se.floor(apply(se.Mul, a, reciprocal(abs(b)))), 2, 2),
            "delay": (lambda expr, delay: self.earlier(expr, t - delay), 2, 2),
        }
        super().__init__(states, parameters, definitions)

    def parse(self, source: Source, arguments: tuple[str, ...]) -> Syntax:
        # One spelling for each name, whatever its case. A function's arguments hide the model's names.
        local = {folded(name): name for name in arguments}
        for call in re.finditer(r"\b(\w++)\s*+\(", source.text):
            if (key := folded(call[1])) in UNSUPPORTED_FUNCTIONS and key not in self.spellings:
                message = f"XPPAUT's '{key}' is not supported. Write the formula without it."
                raise source.error(message, call.start())
        tokens = []
        for token in tokenize(source):
            key = folded(token.text)
            spelling = local.get(key) or self.spellings.get(key)
            tokens.append(token._replace(text=spelling or key))
        parser = _OdeParser(source, tokens, lambda index: True)
        tree = parser.parse()
        if parser.surprising:
            note = "As in XPPAUT, comparisons bind tightly: a+b>c is a+(b>c). Add brackets to be sure."
            self.notes[f"Line {source.place(0)[0]}: {note}"] = None
        return tree

    def value_at(self, written: str, args: list[Expr], bound: Mapping[str, Expr]) -> Expr:
        raise InputError(
            f"{written} is not a function. Write {written}*(...) for a product, or delay({written},tau)."
        )
