"""A system of equations in LaTeX, turned into the arguments of a Model."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from contin.errors import InputError, suggestion
from contin.formats.latex.choice import chosen_system, no_equations
from contin.formats.latex.conditions import Conditions, sides
from contin.formats.latex.equations import Equation, differential_equation, position_of, whole_order
from contin.formats.latex.formula import Vocabulary, Writer, plain_key
from contin.formats.latex.nodes import RELATIONS, Atom, spelt, walk
from contin.formats.latex.structure import Row, arguments
from contin.formats.latex.symbols import name_latex
from contin.formats.text.equations import as_table, check_state_count, model_arguments
from contin.formats.text.left_sides import LeftSide
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import LAPLACIAN, Tokenized
from contin.formats.text.unsupported import AGE, INDEXED
from contin.model.names import Names, plain_name

UNUSED = "These have a value, but are not in the equations: "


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
    if "boundary" not in given:
        system.conditions.check_ends(found.get("diffusion", ()))
    if "diffusion" not in found and "length" not in given:
        found["length"] = boundary = None
    return found | {"boundary": boundary, "notes": [*found["notes"], *system.words.notes]}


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
        own, elsewhere = chosen_system(source, label)
        equations, others = self._sorted(own)
        letters = [node for statement in own for node in walk(statement) if node.kind == "letter"]
        self.words = Vocabulary(
            Names(values).find,
            (),
            (),
            (),
            {n.name for n in letters if n.font not in ("var", "cal")},
            _timed(own),
            position_of(equations),
        )
        names = [replace(self.words, find=lambda name: None).name(equation.stem) for equation in equations]
        orders = [whole_order(equation.state) or 1 for equation in equations]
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

    def _sorted(self, own: list[Row]) -> tuple[list[Equation], list[Row]]:
        found = [differential_equation(self.source, statement) for statement in own]
        if any(equation and equation.state.by for equation in found):  # then k' = 2k defines a name
            found = [
                e if e and (e.state.by or len(e.left) > 1 or not _is_used(e, own)) else None for e in found
            ]
        equations = [equation for equation in found if equation]
        if not equations:
            raise no_equations(self.source, own)
        check_state_count(len(equations))
        seen = set()
        for equation in equations:
            if (name := (equation.stem.name, equation.stem.font in ("var", "cal"))) in seen:
                raise self.source.error(
                    f"This is a second equation for {name[0]}. Keep one.", equation.state.at
                )
            seen.add(name)
        others = [statement for statement, equation in zip(own, found, strict=True) if not equation]
        return equations, _without_listed_names(self._without_counting(others, equations))

    def _without_counting(self, rows: list[Row], equations: list[Equation]) -> list[Row]:
        """Without "i = 1, 2, 3", if that counts only initial data or pulses."""
        letters = [node for e in equations for node in walk([*e.left, *e.right]) if node.kind == "letter"]
        kept: list[Row] = []
        counting = False
        for row, following in pairwise([*rows, []]):
            if re.fullmatch("[i-n] = [0-9]+", spelt(row)) and re.fullmatch("[0-9]+|…", spelt(following)):
                if any(row[0].name in spelt(node.below or []).split() for node in letters):
                    raise self.source.error(INDEXED, row[0].at)
                counting = all(node.name != row[0].name for node in letters)
            else:
                counting = counting and bool(re.fullmatch(r"\w+|…", spelt(row)))
            kept += [] if counting else [row]
        return kept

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

    def _left_side(self, name: str, order: int, equation: Equation) -> LeftSide:
        state, left = equation.state, equation.left
        is_alone = left[0].kind == "letter" and [node.kind for node in left[1:]] in ([], ["group"])
        if is_alone and left[1:] and {spelt(row) for row in arguments(left[1])} - {"t", self.words.position}:
            raise self.source.error(AGE, left[1].at)
        if state.above:
            raise self.source.error("A superscript on a state is not read. Use a subscript.", state.at)
        if whole_order(state) is not None:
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
            if not stated.length:
                self.words.notes["The domain is taken as an interval, of the length given."] = None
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


def _is_used(equation: Equation, own: list[Row]) -> bool:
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
