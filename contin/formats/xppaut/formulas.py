"""Formulas by XPPAUT's rules, as measured in version 6.11. They differ from those of written mathematics."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import symengine as se

from contin.errors import InputError
from contin.formats.text.parser import Parser, Syntax, operation
from contin.formats.text.scope import Bound, Definition, Scope
from contin.formats.text.source import Source
from contin.formats.text.tokens import tokenize
from contin.model.arithmetic import (
    FUNCTIONS,
    OPERATORS,
    apply,
    comparison,
    reciprocal,
    step,
    substituted,
    value_at_start,
)
from contin.model.calculus import gradient
from contin.model.formula_limits import FUNCTION_STEPS
from contin.model.names import plain_name
from contin.model.notation import Expr, t

_UNSUPPORTED = "ran normal poisson ishift besselj bessely besseli lgamma hom_bcs"
UNSUPPORTED_FUNCTIONS = frozenset(_UNSUPPORTED.split())
# Stands for i', the index of a sum. It is as long, so columns stay true, and no file can declare it.
_INDEX = "i\u0307"
_MOST_UNKNOWNS = 8  # formulas grow severalfold with each that is eliminated
_INVERSES = {"-": "-", "/": "1/"}
_COMPARISONS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class TableRange(NamedTuple):
    """A formula sampled at equal steps, and joined by straight lines that go on beyond both ends."""

    points: int
    low: float
    high: float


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
    has_sums = True  # unless the file gives that name to something of its own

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
        if self.next.text == "if":
            return self.phrase("Write a choice as if(a)then(b)else(c).", {"if": 1, "then": 1, "else": 1})
        if self.next.text == "sum" and self.has_sums and self.tokens[self.index + 1].kind == "(":
            return self.phrase("Write a sum as sum(first,last)of(formula in i').", {"sum": 2, "of": 1})
        return super().atom()

    def phrase(self, advice: str, words: Mapping[str, int]) -> Syntax:
        """Each word in turn, followed by so many formulas in brackets."""
        first = self.next
        parts: list[Syntax] = []
        for word, count in words.items():
            here = self.next
            if here.text != word or self.tokens[self.index + 1].kind != "(":
                raise self.source.error(advice, here.at)
            self.take()
            if len(inside := self.bracketed(several=count > 1)) != count:
                raise self.source.error(advice, here.at)
            parts += inside
        return operation(first.text, first.at, *parts)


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
        self,
        states: Sequence[str],
        parameters: Mapping[str, float],
        definitions: Mapping[str, Definition],
        tables: Mapping[str, TableRange],
        rows: Sequence[Sequence[str]],
    ) -> None:
        self._parameters, self._tables = parameters, tables
        self._places = {name: (row, place) for row in rows for place, name in enumerate(row)}
        self.spellings = {folded(name): name for name in [*states, *parameters, *definitions]}
        self.functions = {
            **FUNCTIONS,
            "flr": FUNCTIONS["floor"],
            "mod": (lambda a, b: a - abs(b) * se.floor(apply(se.Mul, a, reciprocal(abs(b)))), 2, 2),
            "delay": (lambda expr, delay: self.earlier(expr, t - delay), 2, 2),
        }
        self._unknowns: dict[str, Expr] = {}
        super().__init__(states, list(parameters), definitions)
        for name in [*self._unknowns]:
            self.definitions[name].source.pointing(0, self._solve_for, name)

    def _definitions_in_order(self) -> list[str]:
        """A quantity that is defined in a circle stands as an unknown until all have been read."""
        uses = {
            name: {*tree.names()} - {*self.definitions[name].arguments} for name, tree in self._trees.items()
        }
        while True:
            graph = {name: sorted(used & uses.keys() - self._unknowns.keys()) for name, used in uses.items()}
            try:
                return list(TopologicalSorter(graph).static_order())
            except CycleError as error:
                quantities = [name for name in error.args[1] if name in self._places]
                if not quantities or len(self._unknowns) == _MOST_UNKNOWNS:
                    return super()._definitions_in_order()  # which names the circle
                self.values[quantities[0]] = self._unknowns[quantities[0]] = se.Dummy(quantities[0])

    def _solve_for(self, name: str) -> None:
        unknown, formula = self._unknowns[name], self.values[name]
        (gain,) = gradient(formula, [unknown])
        nonlinear = [gain, *formula.atoms(se.Piecewise, se.floor, se.ceiling)]
        if gain - 1 == 0 or any(part.free_symbols & {*self._unknowns.values()} for part in nonlinear):
            raise InputError(f"{name} is recursive, and no linear equation fixes it. Break the circle.")
        solution = {unknown: substituted(formula, {unknown: se.Integer(0)}) / (1 - gain)}
        self.values = {key: substituted(value, solution) for key, value in self.values.items()}
        self.values[name] = solution[unknown]
        note = "XPPAUT uses the evaluation before, which comes near that if the feedback is weak."
        self.notes[f"{name} is defined in a circle, and is solved for. {note}"] = None

    def earlier(self, expr: Expr, time: Expr) -> Expr:
        if not expr.free_symbols.isdisjoint(self._unknowns.values()):
            raise InputError(
                "A quantity that is defined in a circle cannot be delayed here. Break the circle."
            )
        return super().earlier(expr, time)

    def parse(self, source: Source, arguments: tuple[str, ...]) -> Syntax:
        # One spelling for each name, whatever its case. A function's arguments hide the model's names.
        local = {folded(name): name for name in arguments}
        for call in re.finditer(r"\b(\w++)\s*+\(", source.text):
            if (key := folded(call[1])) in UNSUPPORTED_FUNCTIONS and key not in self.spellings:
                message = f"XPPAUT's '{key}' is not supported. Write the formula without it."
                raise source.error(message, call.start())
        tokens = []
        for token in tokenize(Source(source.placed(re.sub(r"\b[iI]'", _INDEX, source.text), 0), source.what)):
            key = folded(token.text)
            spelling = local.get(key) or self.spellings.get(key)
            tokens.append(token._replace(text=spelling or key))
        parser = _OdeParser(source, tokens, lambda index: True)
        parser.has_sums = "sum" not in self.spellings
        tree = parser.parse()
        if parser.surprising:
            note = "As in XPPAUT, comparisons bind tightly: a+b>c is a+(b>c). Add brackets to be sure."
            self.notes[f"Line {source.place(0)[0]}: {note}"] = None
        return tree

    def unknown(self, written: str, also: Iterable[str] = ()) -> str:
        is_index = written == folded(_INDEX)
        return "i' has a meaning only in sum(...)of(...)." if is_index else super().unknown(written, also)

    def _value(self, node: Syntax, source: Source, bound: Bound) -> Expr:
        if (node.kind, node.text) == ("apply", "sum"):
            return self._sum(node, source, bound)
        if node.kind == "call" and node.text in ("shift", "del_shft") and node.text not in self.spellings:
            return self._shifted(node, source, bound)
        return super()._value(node, source, bound)

    def _sum(self, node: Syntax, source: Source, bound: Bound) -> Expr:
        first, last = (self._whole_part(end, source, bound) for end in node.args[:2])
        if last - first > FUNCTION_STEPS:
            raise source.error(f"This sum passes the limit of {FUNCTION_STEPS:,} terms.", node.at)
        if folded(_INDEX) in bound:
            self.notes[
                "Each sum within a sum has its own i'. In XPPAUT the inner one overwrites the outer."
            ] = None
        indices = ({**bound, folded(_INDEX): se.Integer(index)} for index in range(first, last + 1))
        return source.pointing(
            node.at, apply, se.Add, *(self._value(node.args[2], source, i) for i in indices)
        )

    def _shifted(self, node: Syntax, source: Source, bound: Bound) -> Expr:
        """shift(x,k) is the kth name declared after x, and del_shft(x,k,tau) is that, delayed."""
        origin = node.args[0]
        is_name = (
            origin.kind == "name" and origin.text in self._places and plain_name(origin.text) not in bound
        )
        if not is_name or len(node.args) != 2 + (node.text == "del_shft"):
            raise source.error("Write shift(x,k) or del_shft(x,k,tau), where x is a declared name.", node.at)
        row, place = self._places[origin.text]
        place += self._whole_part(node.args[1], source, bound)
        if not 0 <= place < len(row):
            raise source.error(f"This shift leads past the names declared with {origin.text}.", node.at)
        if (name := row[place]) not in self.values:  # a quantity whose turn has not come
            self._level += 1
            self.values[name] = self._value(self._trees[name], self.definitions[name].source, {})
            self._level -= 1
        value = self._spend(self.values[name])
        if node.text == "shift":
            return value
        return source.pointing(node.at, self.earlier, value, t - self._value(node.args[2], source, bound))

    def _whole_part(self, node: Syntax, source: Source, bound: Bound) -> int:
        """A limit of a sum, or a shift. They shape the equations, so parameters in them are fixed."""
        expr = self._value(node, source, bound)
        if expr.atoms(se.FunctionSymbol) or t in expr.free_symbols:
            raise source.error("The limits of a sum, and a shift, may not depend on states or on t.", node.at)
        values = {**self._parameters, **self.derived}
        for name in sorted(symbol.name for symbol in expr.free_symbols):
            self.notes[
                f"{name} stays {values[name]:g} in the limits of sums and in shifts, even if it is set."
            ] = None
        return int(source.pointing(node.at, value_at_start, expr, values))

    def _called(self, node: Syntax, source: Source, args: list[Expr], bound: Bound) -> Expr:
        called = super()._called
        if node.text not in self._tables or plain_name(node.text) in bound or len(args) != 1:
            return called(node, source, args, bound)
        (x,), (points, low, high) = args, self._tables[node.text]
        spacing = (high - low) / (points - 1)
        sample = cache(lambda k: called(node, source, [se.RealDouble(low + k * spacing)], bound))

        def line(k: int) -> Expr:
            share = (self._spend(x) - low) / spacing - k
            return sample(k) + (sample(k + 1) - sample(k)) * share

        if not (x.free_symbols or x.atoms(se.FunctionSymbol)):
            return line(min(max(int((float(x) - low) / spacing), 0), points - 2))
        pieces = [(line(k), se.Lt(x, low + (k + 1) * spacing)) for k in range(points - 2)]
        return se.Piecewise(*pieces, (line(points - 2), True))

    def value_at(self, written: str, args: list[Expr], bound: Mapping[str, Expr]) -> Expr:
        raise InputError(
            f"{written} is not a function. Write {written}*(...) for a product, or delay({written},tau)."
        )
