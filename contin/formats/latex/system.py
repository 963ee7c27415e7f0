"""A system of equations in LaTeX, turned into the arguments of a Model."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from contin.errors import InputError, suggestion
from contin.formats.latex.conditions import Conditions, sides
from contin.formats.latex.displays import Display, displays
from contin.formats.latex.formula import Vocabulary, Writer, plain_key
from contin.formats.latex.nodes import RELATIONS, Atom, printed, spelt, walk
from contin.formats.latex.structure import Row, arguments, statements, structured, with_fractional_operator
from contin.formats.latex.symbols import name_latex
from contin.formats.text.equations import as_table, check_state_count, model_arguments
from contin.formats.text.left_sides import LeftSide
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import LAPLACIAN, Tokenized
from contin.formats.text.unsupported import AGE, INDEXED, MAP, NEXT_STEP, NOISE
from contin.model.names import Names, plain_name

UNUSED = "These have a value, but are not in the equations: "
_CHOICES_SHOWN = 12
_BETWEEN_EQUATIONS = ("", "and")


class MissingValues(InputError):
    """`names` are the parameters that have no value, in the order of the text."""

    names: tuple[str, ...] = ()

    def lacks(self, written: str) -> bool:
        """Whether this is a spelling of one of the names."""
        given = Vocabulary(Names([written]).find, (), (), ())
        spellings = (
            Atom("letter", name.removeprefix("var"), 0, font="var" * name.startswith("var"))
            for name in self.names
        )
        return any(given.name(node) == written for node in spellings)


class _Equation(NamedTuple):
    state: Atom  # as it stands on the left side, with its derivative
    left: Row
    right: Row

    @property
    def stem(self) -> Atom:
        return replace(self.state, marks=self.state.marks.replace("'", ""))


class _Definition(NamedTuple):
    name: Atom
    arguments: list[str] | None  # None if there is no bracket, and empty for N(t)
    body: Row


def latex_arguments(
    text: str,
    parameters: Any,
    definitions: Any,
    history: Mapping[str, Any] | None,
    outputs: Mapping[str, str] | None,
    declared: Mapping[str, Any],
    label: str | None = None,
) -> dict[str, Any]:
    """The keyword arguments of Model. Those in `declared` come before what the text says."""
    if not isinstance(text, str):
        raise InputError(f"Give the LaTeX as text, not {type(text).__name__}. For a file, use load_model.")
    given = {key: value for key, value in declared.items() if value is not None}
    values, named = (
        {plain_key(key): v for key, v in table.items()}
        for table in (
            as_table(parameters, "parameters", '{"tau": 1}'),
            as_table(definitions, "definitions", '{"N": "S + I"}'),
        )
    )
    system = _System(Source(text, "the LaTeX"), label, values, named, given)
    boundary = system.declared.pop("boundary", None)
    found = model_arguments(
        system.equations,
        system.values,
        system.definitions,
        history or system.history,
        outputs,
        system.declared,
    )
    if "diffusion" not in found and "length" not in given:
        found["length"] = boundary = None
    return found | {"boundary": boundary, "notes": [*found["notes"], *system.words.notes]}


def _equation(source: Source, statement: Row) -> _Equation | None:
    """The statement, if it is a differential equation."""
    left, *others = sides(statement)
    if not others or not statement[len(left)].is_sign("="):
        return None
    if statement[len(left)].font == "defining" and not any(node.by for node in left):
        return None
    left = with_fractional_operator(left)
    for node in walk(left):
        if node.kind == "bad" and (node.by or node is left[0]):
            raise source.error(node.text, node.at)
    rates = [rate for index in range(len(left)) if (rate := _rate(left, index, others[0]))]
    if len(left) in (2, 3) and left[0].is_bare("d") and not rates and spelt(others[0]).count("d t"):
        raise source.error(NOISE, left[0].at)
    if not rates:
        return None
    if any(node.by not in ("", "t") and spelt(node.order or []) != "2" for node in left):
        raise source.error(AGE, left[0].at)
    if len({rate.name.replace("'", "") for rate in rates}) > 1:
        raise source.error("The left side has derivatives of several states. Solve for each.", left[0].at)
    if len(others) > 1:
        message = (
            "A second relation is not read here. Give one right-hand side, with a comma before any condition."
        )
        raise source.error(message, statement[len(left) + len(others[0]) + 1].at)
    return _Equation(max(rates, key=lambda rate: _whole_order(rate) or 1), left, others[0])


def _rate(left: Row, index: int, right: Row) -> Atom | None:
    """The node at `index`, if it is a derivative at the present time."""
    node = left[index]
    if node.kind == "group" and node.by == "t":  # as in d/dt [x(t) - c x(t - tau)]
        inside = node.parts[0]
        present = [
            n for i, n in enumerate(inside) if n.kind == "letter" and spelt(inside[i + 1 : i + 2]) == "( t )"
        ]
        first = next(iter(present or [n for n in inside if n.kind == "letter"]), None)
        return first and replace(first, by="t")
    if node.kind == "fraction" and node.parts[0]:  # a rate per head
        return _rate(node.parts[0], 0, right)
    after = left[index + 1] if index + 1 < len(left) else node
    if node.kind != "letter" or (after.kind == "group" and "t" not in map(spelt, arguments(after))):
        return None
    if set(spelt(node.below or []).split()) == {"t"} and not node.by:
        stem = replace(node, below=None, by="t", is_partial=True)
        count = len(node.below or [])
        if any(n.kind == "letter" and n.name == stem.name for n in walk(right)):
            return replace(stem, order=[Atom("number", str(count), node.at)] if count > 1 else None)
    return node if node.by == "t" or ("'" in node.marks and not node.by) else None


def _whole_order(rate: Atom) -> int | None:
    """None for a fractional order."""
    order = spelt(rate.order or []) or "1"
    return rate.marks.count("'") + int(order) * bool(rate.by) if order in list("123456789") else None


def _chosen(source: Source, label: str | None) -> tuple[list[Row], list[Row]]:
    """The statements of the system; and those elsewhere in the text, which may define its names."""
    found, read, faults = displays(source), [], []
    for display in found:
        try:
            read.append(statements(structured(source, printed(source, display.tokens))))
        except InputError as error:
            if len(found) == 1 or not (display.is_inline or any(d.words for d in found)):
                raise
            read.append([[Atom("bad", str(error), 0)]])
            faults.append(error)
    if label is None and not any(display.words for display in found):
        return [statement for rows in read for statement in rows], []
    runs: list[list[int]] = []  # of displays that follow each other with no prose between
    for index, display in enumerate(found):
        joins = (
            index and display.words in _BETWEEN_EQUATIONS and display.is_inline == found[index - 1].is_inline
        )
        runs[-1:] = [[*runs[-1], index]] if joins else [*runs[-1:], [index]]
    systems = [run for run in runs if any(_is_equation(source, s) for index in run for s in read[index])]
    systems = [run for run in systems if not found[run[0]].is_inline] or systems
    choices = [_choice(source, [found[index] for index in run]) for run in systems]
    if label is not None:
        systems = [run for run, names in zip(systems, choices, strict=True) if label in names]
    if not choices:
        raise faults[0] if faults else _no_equations(source, [s for rows in read for s in rows])
    if len(systems) != 1:
        fault = (
            f"has {len(choices)} systems of equations" if label is None else f"has no one system '{label}'"
        )
        shown = ", ".join(names[0] for names in choices[:_CHOICES_SHOWN]) + ", ..." * (
            len(choices) > _CHOICES_SHOWN
        )
        raise InputError(
            f"The LaTeX {fault}. Choose one by its label or line, as in paper.tex#{choices[0][0]} or "
            f"label='{choices[0][0]}': {shown}. If they are parts of one, put them in one display."
        )
    own = [statement for index in systems[0] for statement in read[index]]
    return own, [s for index, rows in enumerate(read) if index not in systems[0] for s in rows]


def _is_equation(source: Source, statement: Row) -> bool:
    """Also one that will be refused: no other system must be taken in its place."""
    try:
        return _equation(source, statement) is not None
    except InputError:
        return any(node.by == "t" for node in walk(sides(statement)[0]))


def _choice(source: Source, run: list[Display]) -> list[str]:
    line = source.place(next(token.at for display in run for token in display.tokens))[0]
    return [*(label for display in run for label in display.labels), str(line)]


def _no_equations(source: Source, rows: list[Row]) -> InputError:
    for statement in rows:
        left = sides(statement)[0]
        if NEXT_STEP.search(spelt(left).replace(" ", "")):
            return source.error(MAP, left[0].at)
        for node in walk(statement):
            if node.kind == "bad" and (len(rows) <= _CHOICES_SHOWN or node.text in (MAP, AGE)):
                return source.error(node.text, node.at)
            if node.by not in ("", "t"):
                return source.error(f"This is a derivative by {node.by}. Call the time t.", node.at)
    return InputError(r"The LaTeX has no differential equation, such as \dot{x} = -x(t - \tau).")


class _System:
    def __init__(
        self,
        source: Source,
        label: str | None,
        values: dict[str, Any],
        definitions: dict[str, Any],
        given: dict[str, Any],
    ) -> None:
        self.source, self.values, self.definitions = source, values, definitions
        own, elsewhere = _chosen(source, label)
        equations, others = self._sorted(own)
        letters = [node for statement in own for node in walk(statement) if node.kind == "letter"]
        self.words = Vocabulary(
            Names(values).find,
            (),
            (),
            (),
            {n.name for n in letters if n.font not in ("var", "cal")},
            _timed(own),
            _position(equations),
        )
        names = [replace(self.words, find=lambda name: None).name(equation.stem) for equation in equations]
        orders = [_whole_order(equation.state) or 1 for equation in equations]
        self.states = [
            name + "'" * primes for name, order in zip(names, orders, strict=True) for primes in range(order)
        ]
        self.lines: dict[str, _Definition] = {}
        self._declare()
        self.conditions = Conditions(source, self.words)
        self._take(others, elsewhere, letters)
        self.equations = {
            self._left_side(name, order, equation): self._written(equation.right, f"the equation for {name}")
            for name, order, equation in zip(names, orders, equations, strict=True)
        }
        self.declared = self._declarations(given)
        self.history = self._history()
        if elsewhere:
            self.words.notes[f"The system is that of line {source.place(own[0][0].at)[0]}."] = None
        self._write_definitions()
        self._require_values()

    def _sorted(self, own: list[Row]) -> tuple[list[_Equation], list[Row]]:
        found = [_equation(self.source, statement) for statement in own]
        if any(equation and equation.state.by for equation in found):  # then k' = 2k defines a name
            found = [
                e if e and (e.state.by or len(e.left) > 1 or not _is_used(e, own)) else None for e in found
            ]
        equations = [equation for equation in found if equation]
        if not equations:
            raise _no_equations(self.source, own)
        check_state_count(len(equations))
        seen = set()
        for equation in equations:
            if (name := (equation.stem.name, equation.stem.font in ("var", "cal"))) in seen:
                raise self.source.error(
                    f"This is a second equation for {name[0]}. Keep one.", equation.state.at
                )
            seen.add(name)
        others = [statement for statement, equation in zip(own, found, strict=True) if not equation]
        return equations, _without_listed_names(others)

    def _declare(self) -> None:
        """Let the vocabulary know every name so far."""
        defined = {key.partition("(")[0].strip(): key for key in self.definitions}
        names = Names(dict.fromkeys([*self.states, *self.values, *defined, *self.lines]))
        # The printer has spellings of its own, such as \lambda for lam.
        aliases = {
            plain_key(f"${name_latex(name)}$"): name
            for name in self.values
            if not name.isalnum() or name[:3] in ("lam", "Lam")
        }
        words = self.words
        words.find = lambda name: names.find(name) or aliases.get(name)
        words.states = set(self.states)
        words.functions = {
            name for name, key in defined.items() if re.search(r"\((?!t\))", key.replace(" ", ""))
        }
        words.functions |= {name for name, line in self.lines.items() if line.arguments}
        varying = {*defined, *(name for name, line in self.lines.items() if line.arguments is not None)}
        uses = {name: self._names_in(line.body) for name, line in self.lines.items()}
        while more := {n for n, used in uses.items() if used & {"t", *self.states, *varying}} - varying:
            varying |= more
        words.definitions = varying

    def _names_in(self, row: Row) -> set[str]:
        return {self.words.name(node) for node in walk(row) if node.kind == "letter"}

    def _take(self, own: list[Row], elsewhere: list[Row], letters: list[Atom]) -> None:
        for statement in sorted(own, key=lambda s: not spelt(s[:2]).startswith(("t =", "t ≠"))):
            if not self.conditions.takes(statement):
                for line in self._definitions(statement):
                    if self.lines.setdefault(self.words.name(line.name), line) is not line:
                        raise self.source.error(f"{line.name.name} is defined twice. Keep one.", line.name.at)
        self._declare()
        self._take_from_the_text(elsewhere, {self.words.name(node) for node in letters})
        for name in [name for name in self.lines if name in self.values]:
            if name in self.words.definitions:
                raise self.source.error(
                    f"{name} is defined here, and has a value too. Remove one.", self.lines[name].name.at
                )
            del self.lines[name]

    def _take_from_the_text(self, elsewhere: list[Row], wanted: set[str]) -> None:
        """Pulses, ends, and "where N = S + I". A value in the prose may be for one example, so it is left."""
        offered: dict[str, list[_Definition]] = {}
        for statement in elsewhere:
            words = spelt(sides(statement)[0])
            is_end = self.words.position and (
                statement[0].by not in ("", "t") or re.match(r"\w+ \( (?:0 , t|t , 0) \)$|Omega$", words)
            )
            if (words.endswith("^ + )") or is_end) and words.split()[0] in (*self.states, "Omega"):
                self.conditions.takes(statement)
                self.words.notes[
                    f"Line {self.source.place(statement[0].at)[0]} is read as part of the system."
                ] = None
                continue
            with suppress(InputError):
                for line in self._definitions(statement):
                    offered.setdefault(self.words.name(line.name), []).append(line)
        waiting = sorted(wanted)
        for name in waiting:
            lines = {spelt(list(walk(line.body))): line for line in offered.get(name, [])}
            if len(lines) != 1 or self.words.find(name) or name in self.lines:
                continue
            (line,) = lines.values()
            if line.arguments or self._names_in(line.body) & {"t", *self.states}:
                self.lines[name] = line
                self.words.notes[
                    f"The definition of {name} is taken from line {self.source.place(line.name.at)[0]}."
                ] = None
                waiting += sorted(self._names_in(line.body) - set(waiting))
        self._declare()

    def _definitions(self, statement: Row) -> list[_Definition]:
        """a = b = 1 defines two."""
        *lefts, body = sides(statement)
        found = []
        for left in lefts:
            is_heading = left and left[0].kind == "letter" and not (left[0].above or left[0].by)
            if (
                not is_heading
                or [node.kind for node in left[1:]] not in ([], ["group"])
                or self.words.name(left[0]) in self.states
            ):
                bad = next((node.text for node in left if node.kind == "bad"), None)
                raise self.source.error(
                    bad or "This is no differential equation, and defines no name. Remove it, or solve it.",
                    statement[0].at,
                )
            rows = arguments(left[1]) if left[1:] else None
            if any(not re.fullmatch(r"[^\W\d]\S*(?: \( t \))?", spelt(row)) for row in rows or ()):
                raise self.source.error("The arguments of a function must be names.", left[1].at)
            names = [row[0].name for row in rows or () if row[0].name != self.words.position]
            found.append(
                _Definition(left[0], None if rows is None else [] if names == ["t"] else names, body)
            )
        if any(node.is_sign(*RELATIONS - {"="}) for node in statement):
            return []
        return found

    def _written(self, row: Row, what: str, local: Iterable[str] = (), now: str = "t") -> Tokenized:
        source = Source(self.source.text, what)
        if not row:
            raise InputError(f"In the LaTeX, {what} is empty. Complete it.")
        return Tokenized(
            source.text, what, Writer(source, self.words, set(map(plain_name, local)), now).formula(row)
        )

    def _left_side(self, name: str, order: int, equation: _Equation) -> LeftSide:
        state, left = equation.state, equation.left
        is_alone = left[0].kind == "letter" and [node.kind for node in left[1:]] in ([], ["group"])
        if is_alone and left[1:] and {spelt(row) for row in arguments(left[1])} - {"t", self.words.position}:
            raise self.source.error(AGE, left[1].at)
        if state.above:
            raise self.source.error("A superscript on a state is not read. Use a subscript.", state.at)
        if _whole_order(state) is not None:
            return LeftSide(
                name,
                order,
                formula=None if is_alone else self._written(left, f"the equation for {name}"),
            )
        caputo = self._written(state.order or [], f"the order of {name}")
        whole = [replace(node, order=None) if node is state else node for node in left]
        if sum(bool(node.by) or "'" in node.marks for node in left) > 1:
            raise self.source.error(
                "An equation with derivatives of several orders is not supported.", state.at
            )
        return LeftSide(
            name, 1, caputo, None if is_alone else self._written(whole, f"the equation for {name}")
        )

    def _declarations(self, given: dict[str, Any]) -> dict[str, Any]:
        stated = self.conditions
        found: dict[str, Any] = {}
        if stated.between_pulses and not stated.pulses and "pulses" not in given:
            raise self.source.error(
                "Nothing says what happens at these times. Add the pulses, as in S(t^+) = ...",
                stated.between_pulses.at,
            )
        if stated.pulses and not (stated.period or "period" in given or "period" in self.values):
            raise self.source.error(
                "Say when the pulses come, as in t = nT.", next(iter(stated.pulses.values()))[0].at
            )
        if stated.pulses and "pulses" not in given:
            found["pulses"] = {
                name: self._written(row, f"the pulse of {name}", now=stated.now)
                for name, row in stated.pulses.items()
            }
        for key, row in (("period", stated.period), ("length", stated.length)):
            if row and key not in given:
                found[key] = self._written(row, f"the {key}")
            elif key not in given and key in self.values and key not in self.words.used:
                found[key] = key
                self.words.used.add(key)
        if LAPLACIAN in self.words.used:
            if "length" not in given | found:
                self.words.missing["length"] = "The domain is the interval from 0 to length."
            if not (stated.boundary or "boundary" in given):
                self.words.notes["No boundary condition is given, so the ends are taken as no-flux."] = None
        return {**found, "boundary": stated.boundary, **given}

    def _history(self) -> dict[str, Any] | None:
        initial = self.conditions.initial
        if initial.keys() == set(self.states) and all(
            re.fullmatch(r"(?:- )?[0-9.]+", spelt(row)) for row in initial.values()
        ):
            self.words.notes["The initial values are taken as a constant history."] = None
            return {state: float(spelt(row).replace(" ", "")) for state, row in initial.items()}
        if initial:
            self.words.notes["The initial conditions are left out."] = None
        return None

    def _write_definitions(self) -> None:
        """Those that the equations need; then any other parameter that can be worked out."""
        words, waiting = self.words, dict(self.lines)
        while needed := [name for name in waiting if name in words.used]:
            for name in needed:
                self._write(name, waiting.pop(name))
        known = set(self.values)
        for name, line in waiting.items():
            if name not in words.definitions and self._names_in(line.body) <= known:
                self._write(name, line)

    def _write(self, name: str, line: _Definition) -> None:
        body = self._written(line.body, f"the definition of {name}", line.arguments or ())
        if name not in self.words.definitions:
            self.values[name] = body
        else:
            self.definitions[f"{name}({','.join(line.arguments)})" if line.arguments else name] = body

    def _require_values(self) -> None:
        words = self.words
        mentioned = {
            words.find(word)
            for value in (*self.values.values(), *self.definitions.values(), *self.declared.values())
            if isinstance(value, str | Mapping)
            for word in re.findall(r"[^\W\d]\w*", str(value))
        }
        unused = [
            name
            for name, value in self.values.items()
            if name not in words.used | mentioned and not isinstance(value, Source)
        ]
        if words.missing:
            if any(re.search("_[ij]$", name) for name in self.states):
                raise InputError(f"The states have an index. {INDEXED}")
            hints = [hint for hint in words.missing.values() if hint]
            hints += [
                f"'{shortened(name)}' is not in the equations. {suggestion(name, words.missing)}"
                for name in unused[:1]
            ]
            error = MissingValues(
                " ".join([f"These parameters have no value: {', '.join(words.missing)}.", *hints])
            )
            error.names = tuple(words.missing)
            raise error
        if unused:
            words.notes[f"{UNUSED}{', '.join(unused)}."] = None


def _is_used(equation: _Equation, own: list[Row]) -> bool:
    """Whether k' = ... gives a constant that other formulas use."""
    states = {"t", *(node.name for statement in own for node in statement if node.by)}
    if any(node.kind == "letter" and node.name in states for node in walk(equation.right)):
        return False
    return sum(n.kind == "letter" and n.name == equation.state.name for s in own for n in walk(s)) > 1


def _without_listed_names(rows: list[Row]) -> list[Row]:
    """Of "a, b, c > 0", only the last has a relation."""
    kept: list[Row] = []
    for row in reversed(rows):
        is_name = row[0].kind == "letter" and [node.kind for node in row[1:]] in ([], ["group"])
        is_range = kept and len(sides(kept[-1])) == 2 and not any(node.is_sign("=") for node in kept[-1])
        if not (is_name and is_range and row[0].is_listed):
            kept.append(row)
    return kept[::-1]


def _timed(own: list[Row]) -> set[str]:
    """The names that are written with (t)."""
    rows = [*own, *(part for statement in own for node in walk(statement) for part in node.parts)]
    pairs = (pair for row in rows for pair in pairwise(row))
    return {
        name.name
        for name, after in pairs
        if name.kind == "letter"
        and after.kind == "group"
        and len(after.parts[0]) == 1
        and after.parts[0][0].is_bare("t")
    }


def _position(equations: list[_Equation]) -> str:
    """The variable of space, if the equations are partial ones."""
    for equation in equations:
        for node in (*equation.left, *walk(equation.right)):
            if node.by not in ("", "t"):
                return node.by
    for equation in equations:
        for node in equation.left:
            if (
                node.kind == "group"
                and not node.by
                and len(rows := [spelt(row) for row in arguments(node)]) == 2
                and "t" in rows
            ):
                return rows[rows[0] == "t"]
    states = {equation.stem.name for equation in equations}
    nodes = [node for equation in equations for node in (*equation.left, *walk(equation.right))]
    is_partial = any(equation.state.is_partial for equation in equations) or any(
        node.is_sign("∇") for node in nodes
    )
    has_laplacian = any(
        node.is_sign("∇") or node.is_bare("Delta") or node.name.endswith("_xx") for node in nodes if node.text
    )
    return "" if not (is_partial and has_laplacian) else "x" if "x" not in states else "position"
