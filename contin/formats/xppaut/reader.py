"""A model from an XPPAUT file (Ermentrout, Simulating, Analyzing, and Animating Dynamical Systems, 2002)."""

import re
from collections.abc import Iterator
from pathlib import Path

import symengine as se

from contin.errors import InputError, suggestion
from contin.formats.files import read_text
from contin.formats.text.equations import check_state_count, history_formula
from contin.formats.text.scope import Definition
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import NUMBER, tightened
from contin.formats.text.values import is_constant, read_number
from contin.formats.xppaut.formulas import OdeScope, TableRange, folded
from contin.formats.xppaut.lines import ArrayLine, statements
from contin.model.arithmetic import value_at_start
from contin.model.model import Model
from contin.model.names import NAME
from contin.model.notation import PAST, Expr, t

# XPPAUT knows a keyword by its first letters. The earlier of two that start alike has the short form.
_KEYWORDS = "parameters initial numbers auxiliary bdry bndry boundary set only options"
_UNSUPPORTED = {
    "table": "tables from a file",
    "special": "network sums",
    "volterra": "Volterra integral equations",
    "wiener": "noise",
    "global": "events that reset a state",
    "markov": "Markov chains",
    "solve": "algebraic equations",
    "export": "compiled code",
}
# These declare nothing without an '=', so a line of words that starts with one is a heading.
_NEED_EQUALS = ("initial", "auxiliary", "special", "volterra", "global", "solve")
# XPPAUT goes by the first letter alone for these.
_BY_LETTER = {"p": "parameters", "i": "initial", "g": "global", "v": "volterra", "w": "wiener"}
_PLAIN_NUMBER = re.compile(rf"\s*[-+]?{NUMBER}")
_TABLE = re.compile(rf"\s*({NAME})\s+%\s*([0-9]{{1,9}})\s+(\S+)\s+(\S+)\s+(?=\S)")
_KEYWORD = re.compile(r"\s*+([A-Za-z]++)\s++(?![=('/])")
_ITEM = re.compile(rf"[\s,;]*+(?:({NAME})(?:\s*+=\s*+([^\s,;]*+))?(?![^\s,;])|(\S+)|$)")
_LEFT_SIDE = re.compile(
    rf"(?P<state>{NAME})'|d(?P<also_state>{NAME})/dt|(?P<history>{NAME})\(0\)|!(?P<derived>{NAME})"
    rf"|(?P<quantity>{NAME})(?:\((?P<arguments>{NAME}(?:,{NAME})*)\))?",
    re.IGNORECASE,
)


def read_ode(path: Path) -> Model:
    file = _OdeFile()
    for statement in statements(Source(read_text(path))):
        file.add(statement)
    if not file.equations:
        raise InputError(f"'{path}' has no differential equation. Add a line such as x'=-delay(x,tau).")
    check_state_count(len(file.equations))
    scope = OdeScope(list(file.equations), file.parameters, file.definitions, file.tables, file.rows)
    equations = scope.read_equations(file.equations.values())
    outputs = {name: scope.read(formula) for name, formula in file.outputs.items()}
    history, start = _initial_data(file, scope, equations)
    return Model(
        equations,
        list(file.equations),
        file.parameters | scope.derived,
        name=path.stem,
        guess=start if file.starts or file.histories else None,
        history=history,
        outputs={name + "_aux" * (name in file.equations): expr for name, expr in outputs.items()},
        notes=[*file.notes, *scope.notes],
    )


class _OdeFile:
    """The statements, sorted by kind."""

    def __init__(self) -> None:
        self.equations: dict[str, Source] = {}
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Definition] = {}
        self.tables: dict[str, TableRange] = {}
        self.outputs: dict[str, Source] = {}
        self.notes: list[str] = []
        self._constants: list[str] = []
        self._quantities: list[str] = []
        # By folded name, since the state may not be declared yet.
        self.starts: dict[str, tuple[float, Source]] = {}
        self.histories: dict[str, Source] = {}
        self.array_histories: set[str] = set()
        self._declared: set[str] = set()

    @property
    def rows(self) -> tuple[list[str], list[str]]:
        """The names in the order in which XPPAUT stores them, which `shift` steps through."""
        return [*self.equations, *self._quantities], self._constants

    def add(self, line: Source) -> None:
        found = _KEYWORD.match(line.text)
        if line.text.lstrip().startswith("@"):
            if found := re.search(r"\bmeth\w*\s*=\s*d", line.text, re.IGNORECASE):
                raise line.error("meth=discrete makes this a map. Maps are not supported.", found.start())
        elif found and (keyword := self._keyword(line, found)):
            self._add_declaration(keyword, line.part(found.end()))
        elif "=" in line.text and not found:
            self._add_formula(line)
        else:
            self._note(line, f"'{shortened(line.text.strip())}' declares nothing, and is skipped.")

    def _keyword(self, line: Source, found: re.Match[str]) -> str | None:
        word, known = found[1].lower(), [*_KEYWORDS.split(), *_UNSUPPORTED]
        keyword = next((name for name in known if name.startswith(word[:3])), None)
        if "=" not in line.text:
            keyword = None if keyword in _NEED_EQUALS else keyword
        elif keyword is None and (keyword := _BY_LETTER.get(word[0])):
            self._note(line, f"As in XPPAUT, '{shortened(word)}' is read as '{keyword}'.")
        if keyword in _UNSUPPORTED and not (keyword == "table" and _TABLE.match(line.text, found.end())):
            what = f"XPPAUT's '{keyword}' ({_UNSUPPORTED[keyword]})"
            raise line.error(f"{what} is not supported. Write the model without it.", found.start(1))
        return keyword

    def _add_declaration(self, keyword: str, rest: Source) -> None:
        if keyword == "auxiliary":
            name, formula = _sides(rest)
            self.outputs[name] = formula
        elif keyword == "table" and (found := _TABLE.match(rest.text)):
            low, high = (self._value(found[1], Source(rest.placed(found[k], found.start(k)))) for k in (3, 4))
            if int(found[2]) < 2 or not low < high:
                raise rest.error("A table needs two points or more, and its lower end first.", found.start(2))
            self.tables[self._new(found[1], rest)] = TableRange(int(found[2]), low, high)
            self.definitions[found[1]] = Definition(rest.part(found.end()), ("t",))
        elif keyword in ("parameters", "numbers", "initial"):
            for name, text in _items(rest):
                value = self._value(name, text)
                if keyword == "initial":
                    self.starts[folded(name)] = value, text
                    continue
                self._constants.append(self._new(name, text))
                if keyword == "numbers":
                    self.definitions[name] = Definition(text)
                else:
                    self.parameters[name] = value

    def _value(self, name: str, text: Source) -> float:
        if _PLAIN_NUMBER.fullmatch(text.text):
            return read_number(text.text, f"the value of {name}")
        if not is_constant(text.text.lower(), self._declared):
            raise text.error(f"Expected a number. For a formula in other names, use a line !{name}=formula.")
        value = float(OdeScope((), {}, {}, {}, ()).read(text))
        self._note(text, f"{name}={text.text} is read as {value:.10g}. XPPAUT reads {_leading(text.text):g}.")
        return value

    def _note(self, place: Source, text: str) -> None:
        self.notes.append(f"Line {place.place(0)[0]}: {text}")

    def _add_formula(self, line: Source) -> None:
        left, formula = _sides(line)
        found = _LEFT_SIDE.fullmatch(left)
        if not found:
            raise line.error(_unreadable(left))
        if state := found["state"] or found["also_state"]:
            self.equations[self._new(state, line)] = formula
        elif state := found["history"]:
            self.histories[folded(state)] = formula
            if isinstance(line, ArrayLine):
                self.array_histories.add(folded(state))
            if _PLAIN_NUMBER.fullmatch(formula.text):  # it overrides an earlier init
                self.starts.pop(folded(state), None)
        else:
            name = self._new(found["derived"] or found["quantity"], line)
            arguments = tuple(re.findall(NAME, found["arguments"] or ""))
            if len(set(map(folded, arguments))) < len(arguments):
                raise line.error("Two arguments have the same name, ignoring case. Rename one.")
            self.definitions[name] = Definition(formula, arguments, is_parameter=bool(found["derived"]))
            self._quantities += [] if arguments or found["derived"] else [name]

    def _new(self, name: str, place: Source) -> str:
        if folded(name) == "t":
            raise place.error(f"'{name}' is time, since XPPAUT ignores case. Rename it.")
        if folded(name) in self._declared:
            raise place.error(f"'{name}' is declared twice; XPPAUT ignores case. Rename or remove one.")
        self._declared.add(folded(name))
        return name


def _leading(text: str) -> float:
    """What XPPAUT makes of a value: its leading digits, or zero."""
    digits = _PLAIN_NUMBER.match(text)
    return float(digits[0]) if digits else 0.0


def _sides(line: Source) -> tuple[str, Source]:
    left, equals, _ = line.text.partition("=")
    if not equals:
        raise line.error("Expected name=formula. Start a remark with '#', or put it after 'done'.")
    return tightened(left), line.part(len(left) + 1)


def _unreadable(left: str) -> str:
    if left == "0":
        return "Algebraic equations ('0=', 'solve') are not supported. Solve for the unknown by hand."
    if left.lower().endswith("(t+1)"):
        return "Maps, x(t+1)=..., are not supported: only differential equations are."
    return "Expected x', dx/dt, x(0), a name, !name or f(x) before '='."


def _items(line: Source) -> Iterator[tuple[str, Source]]:
    """The entries of 'a=1, b=2 c=3'. A name alone has the value zero."""
    for item in _ITEM.finditer(line.text):
        if not (item[1] or item[3]):
            return
        if item[3]:
            raise line.error("Expected name=number. Write a decimal comma as a point: 0.5.", item.start(3))
        if item[2] == "":
            raise line.error(f"{item[1]} has no value after '='.", item.start(1))
        yield item[1], Source(line.placed(item[2] or "0", max(item.start(1), item.start(2))))


def _initial_data(
    file: _OdeFile, scope: OdeScope, equations: list[Expr]
) -> tuple[dict[str, Expr], list[float]]:
    """Each state's history, with a jump at t = 0 where init asks for one, and the state at t = 0."""
    for key, place in ({key: text for key, (_, text) in file.starts.items()} | file.histories).items():
        if scope.spellings.get(key) not in file.equations:
            raise place.error(
                f"'{key}' has a starting value but is no state. {suggestion(key, file.equations)}"
            )
    delayed = {
        int(call.args[1])
        for expr in equations
        for call in expr.atoms(se.FunctionSymbol)
        if call.get_name() == PAST
    }
    values = file.parameters | {name: v for name, v in scope.derived.items() if isinstance(v, float)}
    history, start, left_at_zero, filled = {}, [], [], []
    for index, state in enumerate(file.equations):
        formula, init = file.histories.get(folded(state)), file.starts.get(folded(state))
        past = history_formula(scope, formula) if formula else se.Integer(0)
        reached = formula.pointing(0, value_at_start, past, values) if formula else 0.0
        start.append(init[0] if init else reached)
        if folded(state) in file.array_histories:
            if index in delayed and past != 0:
                filled.append(state)
            if start[-1] != reached:
                scope.notes[
                    f"{state} starts from {start[-1]:.10g}. XPPAUT starts it from {reached:.10g}."
                ] = None
        elif formula and not init and reached != _leading(formula.text):
            scope.notes[
                f"{state} starts from {reached:.10g}. XPPAUT starts it from {_leading(formula.text):g}."
            ] = None
        history[state] = past if start[-1] == reached else se.Piecewise((past, t < 0), (start[-1], True))
        if not formula and start[-1] and index in delayed:
            left_at_zero.append(state)
    if filled:
        scope.notes[
            f"An array line such as x[1..9](0)= gives the history, here of {shortened(', '.join(filled))}. "
            "XPPAUT takes it for the value at t = 0 alone, and leaves the history at zero, as init does."
        ] = None
    if left_at_zero:
        scope.notes[
            f"As in XPPAUT, init alone leaves the history at zero before t = 0, here for "
            f"{shortened(', '.join(left_at_zero))}. For a constant history write {left_at_zero[0]}(0)=value."
        ] = None
    return history, start
