"""What the names in a formula mean: from a parsed tree to a symengine expression in `y` and `t`."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from types import MappingProxyType

import symengine as se

from contin.errors import InputError, suggestion
from contin.formats.text.parser import Syntax
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import CASES, LAPLACIAN, RATE
from contin.formats.text.unsupported import AGE, INDEXED, NEUTRAL, NOISE, NOISE_NAME
from contin.limits import COUPLINGS
from contin.model import formula_limits as limits
from contin.model.arithmetic import (
    FUNCTIONS,
    OPERATORS,
    Functions,
    Gauge,
    apply,
    comparison,
    number,
    too_many_terms,
)
from contin.model.names import Names, plain_name
from contin.model.notation import (
    CURRENT,
    MEMORY,
    PAST,
    Expr,
    dy,
    integral,
    memory,
    negated,
    t,
    with_exact_numbers,
    y,
)


@dataclass(frozen=True)
class Definition:
    """A named expression, a function if it has arguments, or a parameter derived from others."""

    source: Source
    arguments: tuple[str, ...] = ()
    is_parameter: bool = False


_PIECEWISE: Mapping[str, Callable[..., Expr]] = {
    CASES: lambda *parts: se.Piecewise(*zip(parts[::2], [*parts[1::2], se.true], strict=True)),
    "∧": se.And,
    "<": partial(comparison, operator.lt),
    ">": partial(comparison, operator.gt),
    "≤": partial(comparison, operator.le),
    "≥": partial(comparison, operator.ge),
}

Bound = Mapping[str, Expr]  # a function's arguments by their plain names


class Scope:
    """The declared names of one model. A subclass supplies the syntax, in `parse`."""

    functions: Functions = MappingProxyType({**FUNCTIONS, "memory": (memory, 2, 3)})
    operators = OPERATORS

    def __init__(
        self, states: Sequence[str], parameters: Sequence[str], definitions: Mapping[str, Definition]
    ) -> None:
        self.names = Names([*states, *parameters, *definitions])
        if "t" in self.names.declared:
            raise InputError("'t' is time, so it cannot name a state, parameter or definition. Rename it.")
        self.states = {name: index for index, name in enumerate(states)}
        self.definitions = definitions
        self.derived: dict[str, Expr | float] = {}
        self.notes: dict[str, None] = {}  # an ordered set
        self.values: dict[str, Expr] = {name: y(index) for name, index in self.states.items()}
        self.values |= {name: se.Symbol(name) for name in parameters}
        self.has_laplacians = False
        self._timed: dict[Expr, Expr] = {}
        self._variables: set[Expr] = set()  # of the integrals being read
        self._gauge = Gauge()
        self._terms = self._terms_before = self._steps = self._level = 0
        self._trees = {name: self.parse(d.source, d.arguments) for name, d in definitions.items()}
        for name in self._definitions_in_order():
            if not definitions[name].arguments:
                self.values[name] = self._whole(self._trees[name], definitions[name].source)
            if definitions[name].is_parameter:
                self._derive(name)

    def parse(self, source: Source, arguments: tuple[str, ...]) -> Syntax:
        raise NotImplementedError

    def read(self, source: Source) -> Expr:
        return self._untimed(self._whole(self.parse(source, ()), source))

    def solved(self, left: Source, right: Expr, rate: str) -> Expr:
        """The derivative called `rate`, from an equation whose left side has more, as m*x'' + c*x' has."""
        unknown = se.Dummy("rate")
        side = self._untimed(self._whole(self.parse(left, ()), left, {plain_name(rate): unknown}))
        factor = side.diff(unknown)
        if factor == 0 or unknown in factor.free_symbols:
            raise left.error(f"This equation cannot be solved for {rate}. Give that alone on the left side.")
        return (right - side.xreplace({unknown: se.Integer(0)})) / factor

    def read_equations(self, sources: Iterable[Source]) -> list[Expr]:
        """Refuses early what Model would refuse only after it had worked through all of them."""
        equations, couplings = [], 0
        for source in sources:
            equations.append(self.read(source))
            couplings += len(equations[-1].atoms(se.FunctionSymbol))
            if couplings > COUPLINGS:
                raise source.error(
                    f"The equations name states more than {COUPLINGS:,} times, which is the limit. "
                    "Make a sum that many equations share a state of its own."
                )
        return equations

    def unknown(self, written: str, also: Iterable[str] = ()) -> str:
        """The message for a name that is neither declared nor among `also`."""
        if plain_name(written) in self.functions:
            return f"{written} is a function. Follow it with brackets, as in {written}(x) or {written}(x)^2."
        if NOISE_NAME.fullmatch(plain_name(written)):
            return f"Unknown name '{written}'. {NOISE}"
        if plain_name(written) in ("xi", "zeta") and also:
            return f"Unknown function '{written}'. Define it. If it is noise, that is not supported."
        if plain_name(written) in ("sum", "Sigma", "prod"):
            return f"Unknown name '{written}'. {INDEXED}"
        if written.endswith("'"):
            return NEUTRAL
        known = [*self.names.declared, *also]
        hint = suggestion(plain_name(written), known) if known else ""
        return f"Unknown name '{shortened(written)}'. Give it a value as a parameter, or define it. {hint}"

    def earlier(self, expr: Expr, time: Expr) -> Expr:
        """`expr` as it was at `time`: t minus a delay, or a time that an integral runs over."""
        time = self._untimed(time)
        delay = negated(with_exact_numbers(time)) + t
        # x(t/2) and x(2t + 1) are more likely products, and b(t - x) certainly is.
        terms = delay.args if delay.is_Add else [delay]
        grows = any(term == t or (term.is_Mul and t in term.args) for term in terms)
        varies = t in delay.free_symbols or delay.atoms(se.FunctionSymbol)
        if (varies and expr.is_Symbol and expr != t) or (
            grows and self._variables.isdisjoint(time.free_symbols)
        ):
            raise InputError(
                "This time is not t minus a delay. Write a state at an earlier time as x(t - tau). "
                "For a product, write '*'."
            )
        calls = expr.atoms(se.FunctionSymbol)
        self._spend(time, len(calls))
        if any(call.get_name() == MEMORY for call in calls) and time != t:
            raise InputError(
                "A memory term cannot be delayed. Delay what is inside it: memory(S(t - tau), T)."
            )
        current = {call: y(call.args[0], time) for call in calls if call.get_name() == CURRENT}
        return expr.xreplace({t: time} | current)

    def _derive(self, name: str) -> None:
        expr = self.derived[name] = self.values[name] = self._untimed(self.values[name])
        if expr.atoms(se.FunctionSymbol) or t in expr.free_symbols:
            raise self.definitions[name].source.error(
                f"The parameter {name} may depend on other parameters only. Make it a definition instead."
            )
        if not expr.free_symbols:  # a plain number, so it stays free to be varied
            self.derived[name], self.values[name] = float(expr), se.Symbol(name)

    def _definitions_in_order(self) -> list[str]:
        uses = {}
        for name, tree in self._trees.items():
            hidden = set(map(plain_name, self.definitions[name].arguments))
            found = (self.names.find(word) for word in tree.names() if plain_name(word) not in hidden)
            uses[name] = [other for other in found if other and other in self.definitions]
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            path, source = shortened(" -> ".join(circle)), self.definitions[circle[0]].source
            raise source.error(f"These definitions are recursive: {path}. Break the circle.") from None

    def _whole(self, tree: Syntax, source: Source, bound: Bound = MappingProxyType({})) -> Expr:
        self._terms_before, self._level = self._terms, 0
        with source.within_stack():
            value = self._value(tree, source, bound)
            source.pointing(tree.at, self._gauge.terms, value)
        return value

    def _value(self, node: Syntax, source: Source, bound: Bound) -> Expr:
        if bound:
            self._steps += 1
        if self._steps > limits.FUNCTION_STEPS or self._level > limits.DEPTH:
            message = f"passes the limit of {limits.FUNCTION_STEPS:,} steps or {limits.DEPTH} nested levels"
            raise source.error(f"Writing out this formula and its functions {message}. Simplify it.", node.at)
        if node.kind == "number":
            return source.pointing(node.at, number, node.text)
        if node.kind == "name":
            return source.pointing(node.at, self._named, node.text, bound)
        self._level += 1
        if node.kind == "apply" and node.text == "^" and self._is_euler(node.args[0], bound):
            value = source.pointing(node.at, apply, se.exp, self._value(node.args[1], source, bound))
        elif node.kind == "call" and node.text == "integral" and not self._is_named("integral", bound):
            value = self._integral(node, source, bound)
        else:
            args = [self._value(arg, source, bound) for arg in node.args]
            if node.kind == "apply":
                value = source.pointing(node.at, apply, self.operators[node.text], *args)
            else:
                value = self._called(node, source, args, bound)
        self._level -= 1
        return value

    def _is_named(self, plain: str, bound: Bound) -> bool:
        return plain in bound or self.names.find(plain) is not None

    def _integral(self, node: Syntax, source: Source, bound: Bound) -> Expr:
        if len(node.args) != 4 or node.args[1].kind != "name":
            raise source.error("Write an integral as integral(term, s, lower, upper).", node.at)
        term, name, *ends = node.args
        if plain_name(name.text) == "t" or self.names.find(name.text) in self.states:
            raise source.error(f"{name.text} cannot be the variable of an integral. Use a new name.", name.at)
        variable = se.Dummy("variable")
        self._variables.add(variable)
        inside = self._value(term, source, {**bound, plain_name(name.text): variable})
        self._variables.remove(variable)
        return integral(inside, variable, *(self._limit(end, source, bound) for end in ends))

    def _limit(self, node: Syntax, source: Source, bound: Bound) -> Expr:
        if node.kind == "apply" and node.text == "-":
            return -self._limit(node.args[0], source, bound)
        is_infinite = node.kind == "name" and node.text == "inf" and not self._is_named("inf", bound)
        return se.oo if is_infinite else self._value(node, source, bound)

    def _rate(self, expr: Expr, bound: Bound) -> Expr:
        """The time derivative of a formula on a left side, as in d/dt [x - c*x(t - tau)]."""
        states = [call for call in expr.atoms(se.FunctionSymbol) if call.get_name() != "anchors"]
        plain = {call: se.Dummy("state") for call in states}
        names, flat, total = list(self.states), expr.xreplace(plain), se.Integer(0)
        for call, symbol in plain.items():
            is_past = call.get_name() == PAST
            time = call.args[0] if is_past else t
            if (
                call.get_name() not in (CURRENT, PAST)
                or t in flat.free_symbols | (time - t).free_symbols
                or time.atoms(se.FunctionSymbol)
            ):
                raise InputError("This derivative is not worked out. Write it out term by term.")
            total += flat.diff(symbol) * self._slope(names[int(call.args[is_past])] + "'", [time], bound)
        return total.xreplace({symbol: call for call, symbol in plain.items()})

    def _slope(self, written: str, args: list[Expr], bound: Bound) -> Expr:
        if args == [t] and plain_name(written) in bound:
            return bound[plain_name(written)]
        if NOISE_NAME.fullmatch(written) and self.names.find(written[:-1]) is None:
            raise InputError(NOISE)
        name = self.names.find(written.removesuffix("'"))
        if name not in self.states or len(args) != 1 or args[0] == t:
            raise InputError(NEUTRAL)
        return dy(self.states[name], self.earlier(y(self.states[name]), args[0]).args[0])

    def _is_euler(self, node: Syntax, bound: Bound) -> bool:
        # Only as the base of a power: a bare e is more likely a parameter that was left out.
        is_e = node.kind == "name" and plain_name(node.text) == "e"
        return is_e and not self._is_named("e", bound)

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

    def _called(self, node: Syntax, source: Source, args: list[Expr], bound: Bound) -> Expr:
        plain, name = plain_name(node.text), self.names.find(node.text)
        if name and plain not in bound and name in self.definitions and name not in self.values:
            definition = self.definitions[name]
            wanted = len(definition.arguments)
            source.pointing(node.at, _check_count, node.text, len(args), wanted, wanted)
            inner = dict(zip(map(plain_name, definition.arguments), args, strict=True))
            return self._value(self._trees[name], definition.source, inner)
        if name is None and node.text.endswith("'"):
            return source.pointing(node.at, self._slope, node.text, args, bound)
        if node.text in _PIECEWISE:
            return _PIECEWISE[node.text](*args)
        if node.text == RATE:
            return source.pointing(node.at, self._rate, args[0], bound)
        if node.text == LAPLACIAN:
            self.has_laplacians = True
            return se.Function(LAPLACIAN)(*args)
        if name is None and plain not in bound:
            return source.pointing(node.at, self._built_in, node.text, args)
        return source.pointing(node.at, self.value_at, node.text, args, bound)

    def _built_in(self, written: str, args: list[Expr]) -> Expr:
        if plain_name(written) not in self.functions:
            raise InputError(self.unknown(written, self.functions))
        function, least, most = self.functions[plain_name(written)]
        _check_count(written, len(args), least, most)
        return function(*args) if function is memory else apply(function, *args)

    def value_at(self, written: str, args: list[Expr], bound: Bound) -> Expr:
        """A state, definition or parameter followed by a time, as in S(t - tau)."""
        if len(args) == 2 and self.names.find(written) in self.states and not args[1].is_Number:
            raise InputError(f"{written} has two arguments. With diffusion, leave out the position. {AGE}")
        _check_count(written, len(args), 1, 1)
        value, time = self._named(written, bound), args[0]
        shifted = self.earlier(value, time)
        if not value.is_Symbol or value == t:
            return shifted
        if time == t:
            return self._timed.setdefault(value, se.Function(value.name)(t))
        note = f"{written}(t - ...) is read as the parameter {written} at an earlier time, not as a product."
        self.notes[note] = None
        return se.Function(value.name)(self._untimed(time))

    def _untimed(self, expr: Expr) -> Expr:
        """A parameter written u(t) is plain u, once no delay can be applied to the formula that holds it."""
        return (
            expr.xreplace({timed: symbol for symbol, timed in self._timed.items()}) if self._timed else expr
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
