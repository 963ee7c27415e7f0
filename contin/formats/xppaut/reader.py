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
from contin.formats.text.values import read_number
from contin.formats.xppaut.formulas import OdeScope, folded
from contin.formats.xppaut.lines import statements
from contin.model.arithmetic import value_at_start
from contin.model.model import Model
from contin.model.names import NAME
from contin.model.notation import PAST, Expr, t

# XPPAUT knows a keyword by its first letters. The earlier of two that start alike has the short form.
_KEYWORDS = "parameters initial numbers auxiliary bdry bndry boundary set only options"
_UNSUPPORTED = {
    "table": "tabulated functions",
    "special": "network sums",
    "volterra": "Volterra integral equations",
    "wiener": "noise",
    "global": "events that reset a state",
    "markov": "Markov chains",
    "solve": "algebraic equations",
    "export": "compiled code",
}
_KEYWORD = re.compile(r"\s*+([A-Za-z]++)\s++(?![=('/])")
_ITEM = re.compile(rf"[\s,]*+(?:({NAME})(?:\s*+=\s*+([^\s,]*+))?(?![^\s,])|(\S+)|$)")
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
    scope = OdeScope(list(file.equations), list(file.parameters), file.definitions)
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
        notes=list(scope.notes),
    )


class _OdeFile:
    """The statements, sorted by kind."""

    def __init__(self) -> None:
        self.equations: dict[str, Source] = {}
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Definition] = {}
        self.outputs: dict[str, Source] = {}
        # By folded name, since the state may not be declared yet.
        self.starts: dict[str, Source] = {}
        self.histories: dict[str, Source] = {}
        self._declared: set[str] = set()

    def add(self, line: Source) -> None:
        if line.text.lstrip().startswith("@"):
            if found := re.search(r"\bmeth\w*\s*=\s*d", line.text, re.IGNORECASE):
                raise line.error("meth=discrete makes this a map. Maps are not supported.", found.start())
        elif found := _KEYWORD.match(line.text):
            self._add_declaration(_keyword(line, found), line.part(found.end()))
        else:
            self._add_formula(line)

    def _add_declaration(self, keyword: str, rest: Source) -> None:
        if keyword == "auxiliary":
            name, formula = _sides(rest)
            self.outputs[name] = formula
        elif keyword in ("parameters", "numbers", "initial"):
            for name, value in _items(rest):
                if keyword == "initial":
                    self.starts[folded(name)] = value
                elif keyword == "numbers":
                    self.definitions[self._new(name, value)] = Definition(value)
                else:
                    self.parameters[self._new(name, value)] = read_number(value.text, f"the value of {name}")

    def _add_formula(self, line: Source) -> None:
        left, formula = _sides(line)
        found = _LEFT_SIDE.fullmatch(left)
        if not found:
            raise line.error(_unreadable(left))
        if state := found["state"] or found["also_state"]:
            self.equations[self._new(state, line)] = formula
        elif state := found["history"]:
            self.histories[folded(state)] = formula
            if re.fullmatch(rf"\s*[-+]?{NUMBER}", formula.text):  # it overrides an earlier init
                self.starts.pop(folded(state), None)
        else:
            name = self._new(found["derived"] or found["quantity"], line)
            arguments = tuple(re.findall(NAME, found["arguments"] or ""))
            if len(set(map(folded, arguments))) < len(arguments):
                raise line.error("Two arguments have the same name, ignoring case. Rename one.")
            self.definitions[name] = Definition(formula, arguments, is_parameter=bool(found["derived"]))

    def _new(self, name: str, place: Source) -> str:
        if folded(name) == "t":
            raise place.error(f"'{name}' is time, since XPPAUT ignores case. Rename it.")
        if folded(name) in self._declared:
            raise place.error(f"'{name}' is declared twice; XPPAUT ignores case. Rename or remove one.")
        self._declared.add(folded(name))
        return name


def _keyword(line: Source, found: re.Match[str]) -> str:
    word, known = found[1].lower(), [*_KEYWORDS.split(), *_UNSUPPORTED]
    keyword = next((name for name in known if name.startswith(word[:3])), None)
    if keyword is None:
        raise line.error(f"Unknown keyword '{shortened(word)}'. {suggestion(word, known)}", found.start(1))
    if keyword in _UNSUPPORTED:
        raise line.error(
            f"XPPAUT's '{keyword}' ({_UNSUPPORTED[keyword]}) is not supported. Write the model without it.",
            found.start(1),
        )
    return keyword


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
        if item[2] is not None and not re.fullmatch(f"[-+]?{NUMBER}", item[2]):
            raise line.error(
                "Expected a plain number: XPPAUT reads 1/2 here as 1, so it is ambiguous. "
                f"Write the number out or, for a formula, use a line !{item[1]}=formula.",
                item.start(2),
            )
        yield item[1], Source(line.placed(item[2] or "0", item.start(1)))


def _initial_data(
    file: _OdeFile, scope: OdeScope, equations: list[Expr]
) -> tuple[dict[str, Expr], list[float]]:
    """Each state's history, with a jump at t = 0 where init asks for one, and the state at t = 0."""
    for key, place in (file.starts | file.histories).items():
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
    history, start, left_at_zero = {}, [], []
    for index, state in enumerate(file.equations):
        formula, init = file.histories.get(folded(state)), file.starts.get(folded(state))
        past = history_formula(scope, formula) if formula else se.Integer(0)
        reached = formula.pointing(0, value_at_start, past, values) if formula else 0.0
        start.append(read_number(init.text, f"the init of {state}") if init else reached)
        history[state] = past if start[-1] == reached else se.Piecewise((past, t < 0), (start[-1], True))
        if not formula and start[-1] and index in delayed:
            left_at_zero.append(state)
    if left_at_zero:
        scope.notes[
            f"As in XPPAUT, init alone leaves the history at zero before t = 0, here for "
            f"{shortened(', '.join(left_at_zero))}. For a constant history write {left_at_zero[0]}(0)=value."
        ] = None
    return history, start
