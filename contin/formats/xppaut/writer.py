"""A model as an XPPAUT file."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from itertools import count

import symengine as se

from contin.errors import InputError
from contin.formats.xppaut.formulas import UNSUPPORTED_FUNCTIONS
from contin.model.arithmetic import value_at_start
from contin.model.inputs import substituted
from contin.model.kinds import check_kinds
from contin.model.model import Model, internals, require_model
from contin.model.names import plain_name
from contin.model.notation import CURRENT, PAST, Expr, negated, t, y
from contin.results.writing import write_text

# Measured in XPPAUT 6.11. It cuts longer names short, and past the other sizes it stops or overruns a buffer.
_NAME_LENGTH = 9
_PIECE_LENGTH = 300  # up to three pieces meet in a formula, which holds 1,024 characters or operations
_SHORT_FORMULA = 250  # of a derived parameter or a function
_HISTORY_LENGTH = 79
_MOST_STEPS = 100_000  # in a run or a delay: XPPAUT keeps every state at each
_MOST = {
    "parameters": 294,
    "derived parameters": 200,
    "states, outputs and parts of formulas": 1948,
    "long histories": 50,
}
_BUILT_IN = (
    "t pi sin cos tan asin acos atan atan2 sinh cosh tanh exp ln log log10 sqrt abs max min heav sign mod "
    "flr ceil erf erfc delay if then else not int start end mouse_x mouse_y mouse_vx mouse_vy "
    "set nxxqq sum of shift del_shft"
)
_RESERVED = {*_BUILT_IN.split(), *UNSUPPORTED_FUNCTIONS, *(f"arg{number}" for number in range(1, 21))}

_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_SAME_NAME = "sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc sign"
_TEMPLATES = {name: f"{name}({{all}})" for name in _SAME_NAME.split()} | {
    "log": "ln({0})",
    "Abs": "abs({0})",
    "floor": "flr({0})",
    "ceiling": "(-flr(-({0})))",
    "acoth": "(ln(({0}+1)/({0}-1))/2)",
    "asech": "ln((1+sqrt(1-({0})^2))/({0}))",
    "acsch": "ln(1/({0})+sqrt(1+1/({0})^2))",
    "asinh": "ln(({0})+sqrt(({0})^2+1))",
    "acosh": "ln(({0})+sqrt(({0})^2-1))",
    "atanh": "(ln((1+({0}))/(1-({0})))/2)",
    **{name: f"(1/{other}({{0}}))" for name, other in _RECIPROCALS.items()},
    **{f"a{name}": f"a{other}(1/({{0}}))" for name, other in _RECIPROCALS.items() if "h" not in name},
    "StrictLessThan": "(({0})<({1}))",
    "LessThan": "(({0})<=({1}))",
    "Equality": "(({0})==({1}))",
    "Unequality": "(not(({0})==({1})))",
    "Not": "(not({0}))",
    "BooleanTrue": "1",
    "BooleanFalse": "0",
    "Pi": "pi",
    "Exp1": "exp(1)",
}
_PAIRWISE = {"Max": "max({},{})", "Min": "min({},{})", "And": "({}&{})", "Or": "({}|{})"}


def write_ode(model: Model, path: str | os.PathLike[str] | None = None) -> str:
    """The model as the text of an XPPAUT file.

    Names that XPPAUT cannot hold or tell apart are changed, and listed in comments at the top.

    Parameters
    ----------
    model
        Memory terms are written as their added states.
    path
        If given, the text is also saved there.
    """
    system, _, _ = internals(require_model(model))
    check_kinds(system.kinds, "to_ode")
    declared = [*model.states, *model.parameters, *model.ties]
    spare = _Spellings([*declared, *model.outputs])
    names = {name: spare.claim(name) for name in declared}
    outputs = {name: spare.claim(name) for name in model.outputs}
    states = [names[state] for state in model.states]
    symbols = {se.Symbol(name): names[name] for name in model.parameters}
    plain, splitting = _Printer(symbols, states), _Printer(symbols, states, spare)
    from_system = dict(zip(system.parameter_symbols, symbols, strict=True))
    delays = [substituted(delay, from_system) for delay in system.delays]
    from_system |= {symbol: y(index, t - delays[slot]) for symbol, (slot, index) in system.variables.items()}

    formulas = [
        f"{x}'={splitting.text(substituted(f, from_system))}" for x, f in zip(states, system.rhs, strict=True)
    ]
    formulas += [f"aux {outputs[name]}={splitting.text(expr)}" for name, expr in model.outputs.items()]
    functions, initial = _initial_lines(model, states, plain, spare)
    counts = len(names) - len(states), len(model.ties), len(formulas + splitting.quantities), len(functions)
    for (what, most), number in zip(_MOST.items(), counts, strict=True):
        if number > most:
            raise InputError(f"XPPAUT takes at most {most:,} {what}, and this model needs {number:,}.")
    renamed = [(old, new) for old, new in [*names.items(), *outputs.items()] if old != new]
    remarks = [
        model.name,
        *(f"{plain_name(old)} is written {new}" for old, new in renamed if plain_name(old) != new),
    ]
    lines = [
        *(f"# {_one_line(remark)}" for remark in remarks if remark),
        *(f"par {names[name]}={_digits(value)}" for name, value in model.parameters.items()),
        *(f"!{names[name]}={_fitted(plain.text(expr), name)}" for name, expr in model.ties.items()),
        *functions,
        *splitting.quantities,
        *formulas,
        *initial,
        _options(model),
        "done",
    ]
    text = "\n".join(lines) + "\n"
    if path is not None:
        write_text(path, text)
    return text


def _initial_lines(
    model: Model, states: list[str], printer: "_Printer", spare: "_Spellings"
) -> tuple[list[str], list[str]]:
    """The functions that hold long histories, and the lines that give each history and value at t = 0.

    Without a history, the guess serves as one.
    """
    guess = model.guess
    if guess is None and not model.history:
        return [], []
    written = internals(model)[0].written_states
    past = [
        model.history.get(x, se.RealDouble(0.0 if guess is None else guess[i])) for i, x in enumerate(written)
    ]
    start = model.state_vector([value_at_start(expr, model.parameters) for expr in past], "history")
    past += map(se.RealDouble, start[len(written) :])
    functions, lines = [], []
    for x, text in zip(states, map(printer.text, past), strict=True):
        if len(text) > _HISTORY_LENGTH:
            call = f"{spare.claim('_past')}(t)"
            functions.append(f"{call}={_fitted(text, f'the history of {x}')}")
            text = call
        lines.append(f"{x}(0)={text}")
    # XPPAUT takes the value at t = 0 from the leading digits of a formula, unless an init follows.
    return functions, lines + [
        f"init {x}={_digits(v)}"
        for x, v, expr in zip(states, start, past, strict=True)
        if not expr.is_Number or expr.is_Rational
    ]


def _options(model: Model) -> str:
    """Room for the delays to double, and ten steps within the shortest."""
    delays = [delay for delay in model.delays.values() if delay > 0] or [1.0]
    step = max(min(0.01, min(delays) / 10), max(delays) / _MOST_STEPS)
    total = min(100, step * _MOST_STEPS)
    rows = max(round(total / step) + 2, 10**6 // len(model.states))
    return f"@ delay={2 * max(delays):.6g}, dt={step:.6g}, total={total:.6g}, maxstor={rows}, bound=1e30"


def _size(text: str) -> int:
    """At least the characters, and the operations that XPPAUT compiles them to: a number takes three."""
    return (
        len(text)
        + 2 * len(re.findall(r"(?<![\w.])[0-9](?![\w.])", text))
        + len(re.findall(r"\b[0-9]{2}\b", text))
    )


def _fitted(text: str, what: str) -> str:
    if _size(text) > _SHORT_FORMULA:
        raise InputError(
            f"The formula for {what} is too long for XPPAUT, which holds about {_SHORT_FORMULA} signs there."
        )
    return text


def _one_line(remark: str) -> str:
    return (
        " ".join(plain_name(remark).split()).encode("ascii", "replace").decode()[:_PIECE_LENGTH].rstrip("\\")
    )


def _digits(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


class _Spellings:
    """Hands out names that XPPAUT can tell apart. No new name is one that the model uses."""

    def __init__(self, names: Iterable[str]) -> None:
        self._wanted = {plain_name(name).lower() for name in names}
        self._taken = set(_RESERVED)
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(2))

    def claim(self, name: str) -> str:
        stem = re.sub("^(?![A-Za-z])", "x", re.sub("[^A-Za-z0-9_]", "_", plain_name(name)))
        spelling = stem[:_NAME_LENGTH]
        while spelling.lower() in self._taken or (
            spelling != plain_name(name) and spelling.lower() in self._wanted
        ):
            suffix = f"_{next(self._numbers[stem[:_NAME_LENGTH].lower()])}"
            spelling = stem[: _NAME_LENGTH - len(suffix)] + suffix
        self._taken.add(spelling.lower())
        return spelling


class _Printer:
    """Formulas in XPPAUT's syntax. Given spare names, it moves long parts into intermediate quantities."""

    def __init__(
        self, symbols: Mapping[Expr, str], states: list[str], spare: _Spellings | None = None
    ) -> None:
        self._symbols, self._states, self._spare = {**symbols, t: "t"}, states, spare
        self.quantities: list[str] = []

    def text(self, expr: Expr) -> str:
        if expr in self._symbols:
            return self._symbols[expr]
        if expr.is_Number:
            return str(expr) if expr.is_Rational else _digits(expr)
        if expr.is_Add:
            return self._short(self._chained([self.text(term) for term in sorted(expr.args, key=str)], "+"))
        if expr.is_Mul or expr.is_Pow:
            return self._short(self._product(expr))
        if isinstance(expr, se.FunctionSymbol):
            return self._state(expr)
        return self._short(self._function(type(expr).__name__, [self.text(arg) for arg in expr.args]))

    def _product(self, expr: Expr) -> str:
        factors = list(expr.args) if expr.is_Mul else [expr]
        sign = ""
        if factors[0].is_Number and factors[0] < 0:
            sign, factors[0] = "-", -factors[0]
        above, below = [], []
        for factor in factors:
            base, power = factor.args if factor.is_Pow else (factor, se.Integer(1))
            if base == se.E:
                above.append(f"exp({self.text(power)})")
            elif power.is_Number and power < 0:
                below.append(self._power(base, -power))
            elif factor != 1:
                above.append(self._power(base, power))
        return sign + self._chained([self._chained(above or ["1"], "*"), *below], "/")

    def _power(self, base: Expr, power: Expr) -> str:
        return self._operand(base) if power == 1 else f"{self._operand(base)}^{self._operand(power)}"

    def _operand(self, expr: Expr) -> str:
        text = self.text(expr)
        return (
            f"({text})"
            if expr.is_Add or expr.is_Mul or expr.is_Pow or (expr.is_Number and re.search("^-|/", text))
            else text
        )

    def _state(self, call: Expr) -> str:
        name = call.get_name()
        if name == CURRENT:
            return self._states[int(call.args[0])]
        if name == PAST:
            time, index, _ = call.args
            delay = negated(time.xreplace({t: 0}))
            return f"delay({self._states[int(index)]},{self.text(delay)})"
        if se.Symbol(name) in self._symbols:  # u(t - 2) is u, since no parameter changes in XPPAUT
            return self._symbols[se.Symbol(name)]
        raise InputError("An output with a memory term cannot be written for XPPAUT. Make it a state.")

    def _function(self, name: str, args: list[str]) -> str:
        if name in _TEMPLATES:
            return _TEMPLATES[name].format(*args, all=",".join(args))
        if name in _PAIRWISE:
            return reduce(lambda left, right: self._short(_PAIRWISE[name].format(left, right)), args)
        if name != "Piecewise":
            raise InputError(f"The function {name} cannot be written for XPPAUT. Write it with others.")
        text = args[-2] if args[-1] == "1" else f"if({args[-1]})then({args[-2]})else(0)"
        for value, test in zip(args[-4::-2], args[-3::-2], strict=True):
            text = self._short(f"if({test})then({value})else({text})")
        return f"({text})"

    def _chained(self, parts: list[str], sign: str) -> str:
        # XPPAUT refuses a+-b.
        return reduce(
            lambda left, right: self._short(left) + (right if right[0] == "-" else sign + right), parts
        )

    def _short(self, text: str) -> str:
        if self._spare is None or _size(text) <= _PIECE_LENGTH:
            return text
        name = self._spare.claim("_part")
        self.quantities.append(f"{name}={text}")
        return name
