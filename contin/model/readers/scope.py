"""What the names in a formula mean: from a parsed tree to a symengine expression in `y` and `t`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import symengine as se

from contin.errors import InputError, suggestion
from contin.model.notation import CURRENT, Expr, memory, t, y
from contin.model.readers import limits
from contin.model.readers.arithmetic import FUNCTIONS, OPERATORS, Gauge, apply, number, too_many_terms
from contin.model.readers.names import Names, plain_name
from contin.model.readers.parser import Node
from contin.model.readers.source import Source, shortened


@dataclass(frozen=True)
class Definition:
    """A named expression, or a function if it has arguments."""

    source: Source
    arguments: tuple[str, ...] = ()


Bound = Mapping[str, Expr]  # a function's arguments by their plain names


class Scope:
    """The declared names of one model. A subclass supplies the syntax, in `parse`."""

    functions = {**FUNCTIONS, "memory": (memory, 2, 3)}  # noqa: RUF012
    operators = OPERATORS

    def __init__(
        self, states: Sequence[str], parameters: Sequence[str], definitions: Mapping[str, Definition]
    ) -> None:
        self.names = Names([*states, *parameters, *definitions])
        if "t" in self.names.declared:
            raise InputError("'t' is time, so it cannot name a state, parameter or definition. Rename it.")
        self.states = {name: index for index, name in enumerate(states)}
        self.parameters, self.definitions = set(parameters), definitions
        self.notes: dict[str, None] = {}  # an ordered set
        self.values: dict[str, Expr] = {name: y(index) for name, index in self.states.items()}
        self.values |= {name: se.Symbol(name) for name in parameters}
        self._gauge = Gauge()
        self._terms = self._terms_before = self._steps = self._level = 0
        self._trees = {name: self.parse(d.source, d.arguments) for name, d in definitions.items()}
        for name in self._definitions_in_order():
            if not definitions[name].arguments:
                self.values[name] = self._whole(self._trees[name], definitions[name].source)

    def parse(self, source: Source, arguments: tuple[str, ...]) -> Node:
        raise NotImplementedError

    def read(self, source: Source) -> Expr:
        return self._whole(self.parse(source, ()), source)

    def unknown(self, written: str) -> str:
        """The message for a name that is not declared."""
        if plain_name(written) in self.functions:
            return f"{written} is a function. Put its argument in brackets, as in {written}(x) or {written}(x)^2."
        hint = self.names.suggestion(written) if self.names.declared else ""
        return f"Unknown name '{shortened(written)}'. If it is a parameter, give it a value. {hint}".strip()

    def earlier(self, expr: Expr, time: Expr) -> Expr:
        """`expr` as it was at `time`, which must be t minus a constant."""
        if time.atoms(se.FunctionSymbol):
            raise InputError(
                "This is a state-dependent delay. These are not supported: "
                "a delay must be a number or an expression of parameters."
            )
        if time.diff(t) not in (1, 1.0):
            raise InputError(
                "This time is not t minus a constant. Time-dependent delays are not supported: write "
                "t - tau, with tau a number or an expression of parameters. For a product, write '*'."
            )
        calls = expr.atoms(se.FunctionSymbol)
        self._spend(time, len(calls))
        if any(call.get_name() == "contin_memory" for call in calls) and time != t:
            raise InputError(
                "A memory term cannot be delayed. Delay what is inside it: memory(S(t - tau), T)."
            )
        current = {call: y(call.args[0], time) for call in calls if call.get_name() == CURRENT}
        return expr.xreplace({t: time} | current)

    def _definitions_in_order(self) -> list[str]:
        def used(node: Node, hidden: set[str]) -> Iterator[str]:
            if node.kind in ("name", "call") and plain_name(node.text) not in hidden:
                yield self.names.find(node.text) or ""
            for arg in node.args:
                yield from used(arg, hidden)

        uses = {}
        for name, tree in self._trees.items():
            names = used(tree, set(map(plain_name, self.definitions[name].arguments)))
            uses[name] = [other for other in names if other in self.definitions]
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            message = (
                f"The definitions are recursive: they go round in a circle, {shortened(' -> '.join(circle))}."
            )
            raise self.definitions[circle[0]].source.error(
                f"{message} Write one without the others."
            ) from None

    def _whole(self, tree: Node, source: Source) -> Expr:
        self._terms_before, self._level = self._terms, 0
        value = self._value(tree, source, {})
        source.pointing(tree.at, self._gauge.terms, value)
        return value

    def _value(self, node: Node, source: Source, bound: Bound) -> Expr:
        if bound:
            self._steps += 1
            if self._steps > limits.FUNCTION_STEPS or self._level > limits.DEPTH:
                raise source.error(
                    f"Expanding the functions passes the limit of {limits.FUNCTION_STEPS:,} steps or "
                    f"{limits.DEPTH} levels. Simplify them.",
                    node.at,
                )
        if node.kind == "number":
            return source.pointing(node.at, number, node.text)
        if node.kind == "name":
            return source.pointing(node.at, self._named, node.text, bound)
        self._level += 1
        if node.kind == "apply" and node.text == "^" and self._is_euler(node.args[0], bound):
            value = source.pointing(node.at, apply, se.exp, self._value(node.args[1], source, bound))
        else:
            args = [self._value(arg, source, bound) for arg in node.args]
            if node.kind == "apply":
                value = source.pointing(node.at, apply, self.operators[node.text], *args)
            else:
                value = self._called(node, source, args, bound)
        self._level -= 1
        return value

    def _is_euler(self, node: Node, bound: Bound) -> bool:
        # Only as the base of a power: a bare e is more likely a parameter that was left out.
        is_e = node.kind == "name" and plain_name(node.text) == "e"
        return is_e and "e" not in bound and self.names.find("e") is None

    def _named(self, written: str, bound: Bound) -> Expr:
        plain, name = plain_name(written), self.names.find(written)
        if plain in bound:
            return self._spend(bound[plain])
        if name in self.values:
            return self._spend(self.values[name]) if name in self.definitions else self.values[name]
        if name is not None:
            arguments = ", ".join(self.definitions[name].arguments)
            raise InputError(f"{written} is a function. Give its arguments, as in {written}({arguments}).")
        if plain in ("t", "pi"):
            return t if plain == "t" else se.pi
        raise InputError(self.unknown(written))

    def _called(self, node: Node, source: Source, args: list[Expr], bound: Bound) -> Expr:
        plain, name = plain_name(node.text), self.names.find(node.text)
        definition = self.definitions.get(name or "")
        if name and definition and definition.arguments and plain not in bound:
            source.pointing(node.at, _check_count, node.text, len(args), *[len(definition.arguments)] * 2)
            inner = dict(zip(map(plain_name, definition.arguments), args, strict=True))
            return self._value(self._trees[name], definition.source, inner)
        return source.pointing(node.at, self._simple_call, node.text, args, bound)

    def _simple_call(self, written: str, args: list[Expr], bound: Bound) -> Expr:
        plain, name = plain_name(written), self.names.find(written)
        if name is None and plain not in bound:
            if plain not in self.functions:
                return self.undefined_call(written, args)
            function, least, most = self.functions[plain]
            _check_count(written, len(args), least, most)
            return apply(function, *args) if function is not memory else memory(*args)
        _check_count(written, len(args), 1, 1)
        value = self._named(written, bound)
        shifted = self.earlier(value, args[0])
        if value.is_Symbol and value != t and args[0] != t:
            return se.Function(value.name)(args[0])
        return shifted

    def undefined_call(self, written: str, args: list[Expr]) -> Expr:
        if len(args) == 1 and t in args[0].free_symbols and args[0].diff(t) == 1:
            raise InputError(self.unknown(written))
        known = [*(name for name, d in self.definitions.items() if d.arguments), *self.functions]
        raise InputError(
            f"Unknown function '{shortened(written)}'. Define it or, if it is a parameter, give it a value. "
            + suggestion(written, [*known, *self.values])
        )

    def _spend(self, expr: Expr, copies: int = 1) -> Expr:
        """Count a copy of `expr` before it is made, so that nothing huge is ever built."""
        self._terms += copies * self._gauge.terms(expr)
        if self._terms - self._terms_before > limits.FORMULA_TERMS:
            raise too_many_terms("this formula", limits.FORMULA_TERMS)
        if self._terms > limits.MODEL_TERMS:
            raise too_many_terms("the model", limits.MODEL_TERMS)
        return expr


def _check_count(name: str, given: int, least: int, most: float) -> None:
    if not least <= given <= most:
        wanted = f"{least}" if least == most else f"{least} or {most if most < float('inf') else 'more'}"
        raise InputError(
            f"{name} takes {wanted} argument{'s' * (most > 1)}, not {given}. "
            "If a comma is a decimal comma, write a point: 0.5."
        )
