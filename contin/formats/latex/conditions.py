"""What a display states beside its equations: pulses, the ends of the domain, initial data and ranges.

A statement is passed over only if it is recognised, and cannot change the equations.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from contin.errors import InputError
from contin.formats.latex.formula import Vocabulary
from contin.formats.latex.nodes import RELATIONS, Atom, spelt, walk
from contin.formats.latex.structure import BROKEN, Row, arguments, split
from contin.formats.text.source import Source
from contin.formats.text.unsupported import INDEXED, MAP

_COUNTER = "[nkjmi]"
_FROM_THE_START = re.compile(
    r"t [>≥] \w+|(?:0|t0) [<≤] t(?: [<≤] \+? ?[\w∞]+)?"
    r"|t ∈ (?:R\S*(?: \^ \+)?|\( (?:0|t0) , \+? ?[\w∞]+ \))"
)
_BEFORE_THE_START = re.compile(r"(?:.* [<≤] )?\w+ [<≤] (?:0|t0)|\w+ ∈ \( - .* , (?:0|t0) \)")
_ONE_KIND_OF_END = "The ends must be no-flux for every state, or zero for every state, on an interval from 0."


def sides(statement: Row) -> list[Row]:
    return split(statement, lambda node: node.is_sign(*RELATIONS))


@dataclass
class Conditions:
    source: Source
    words: Vocabulary
    pulses: dict[str, Row] = field(default_factory=dict)
    period: Row | None = None
    now: str = "t"  # how the time of a pulse is written
    boundary: str | None = None
    length: Row | None = None
    initial: dict[str, Row] = field(default_factory=dict)
    between_pulses: Atom | None = None
    zero_ends: set[tuple[str, bool]] = field(default_factory=set)  # each state, and whether at 0
    _is_list: bool = False  # whether values may follow, as after n = 1

    def takes(self, statement: Row) -> bool:
        """Note what the statement says. False if it is none of these, and so may be a definition."""
        words, was_list, self._is_list = spelt(statement), self._is_list, False
        relations = [node.text for node in statement if node.is_sign(*RELATIONS)]
        if not relations:
            return self._stray(statement, was_list)
        if self._about_a_state(statement, relations) or self._about_space(statement, words):
            return True
        if re.match("t [=≠] ", words) and words != "t = 0" and len(relations) == 1:
            self._pulse_time(statement[2:])
            self.between_pulses = statement[0]
        elif words.startswith("period = "):
            self.period = statement[2:]
        elif re.fullmatch(f"{_COUNTER} = [01]", words) and self.period:
            self._is_list = True
        elif not (_FROM_THE_START.fullmatch(words) or (self.initial and _BEFORE_THE_START.fullmatch(words))):
            if set(relations) == {"="} and not words.startswith("t "):
                return False
            names = {self.words.name(node) for node in walk(statement) if node.kind == "letter"}
            if any(name == "t" or name in self.words.states for name in names):
                raise self._refusal(
                    r"Equations that hold only under a condition are not read. Use \begin{cases} within one.",
                    statement,
                )
        return True

    def _refusal(self, message: str, statement: Row) -> InputError:
        return self.source.error(message, statement[0].at)

    def _stray(self, statement: Row, is_listed: bool) -> bool:
        if is_listed:
            if self.words.position and not self.period:
                self._end(statement)
            self._is_list = True
            return True
        bad = next((node for node in statement if node.kind == "bad"), None)
        raise self._refusal(INDEXED if spelt(statement) == "…" else bad.text if bad else BROKEN, statement)

    def _about_a_state(self, statement: Row, relations: list[str]) -> bool:
        left, *others = sides(statement)
        is_jump = len(left) > 1 and left[0].is_bare("Delta")
        if (
            not left
            or left[is_jump].kind != "letter"
            or [n.kind for n in left[is_jump + 1 :]] not in ([], ["group"])
        ):
            return False
        node = self._as_state(left[is_jump])
        if node is None:
            return False
        state, rows = self.words.name(node), arguments(left[-1]) if left[-1].kind == "group" else []
        times = [row for row in rows if any(part.is_bare("t") for part in row)]
        is_after = len(rows) == 1 and spelt(rows[0]).endswith("+") and not spelt(rows[0]).startswith("0")
        if is_jump or is_after:
            if relations != ["="] or state in self.pulses:
                raise self._refusal("Give each state one pulse, as one equation.", statement)
            time = [*rows[0][:-1], replace(rows[0][-1], above=None)] if rows else []
            if spelt(time) not in ("", "t"):
                self._pulse_time(time[0].parts[0] if len(time) == 1 and time[0].kind == "group" else time)
            self.pulses[state] = [left[1], Atom("sign", "+", node.at), *others[0]] if is_jump else others[0]
        elif self.words.position and (node.by or self._is_at_an_end(rows, times, others)):
            self._boundary(statement)
        elif len(rows) == 1 and times and spelt(rows[0]).startswith("t +"):
            raise self._refusal(MAP, statement)
        elif (times or not rows) and (relations[0] == "=" and self._holds_state(others[0])):
            raise self._refusal(f"{state} has a differential equation already.", statement)
        elif rows and relations[0] == "=":
            self.initial[state + "'" * len(left[0].marks.strip("*"))] = others[0]
        elif rows and not times:
            self.initial.setdefault(state, [])
        else:
            return False
        return True

    def _as_state(self, node: Atom) -> Atom | None:
        """The state that a name is, or is a derivative of."""
        by = spelt(node.below or [])
        if self.words.name(node) not in self.words.states and by in (self.words.position, "n", "nu") and by:
            node = replace(node, below=None, by=by)
        node = replace(node, marks=node.marks.replace("'", ""))
        return node if self.words.name(node) in self.words.states else None

    def _holds_state(self, row: Row) -> bool:
        return any(n.kind == "letter" and self.words.name(n) in self.words.states for n in walk(row))

    def _is_at_an_end(self, rows: list[Row], times: list[Row], others: list[Row]) -> bool:
        is_inside = any(spelt(row) == self.words.position for row in rows)
        return bool(times or not rows) and (not is_inside or spelt(others[-1]) == "0")

    def _pulse_time(self, time: Row) -> None:
        if len(time) == 2 and time[0].kind == "number":
            time = time[::-1]
        if (
            len(time) < 2
            or not re.fullmatch(_COUNTER, spelt(time[:1]))
            or any(n.kind == "sign" for n in time)
        ):
            raise self._refusal("Pulses are read at the times t = nT only, with T their period.", time)
        if self.period and spelt(self.period) != spelt(time[1:]):
            raise self._refusal("Pulses with different periods are not supported.", time)
        self.period, self.now = time[1:], spelt(sorted(time, key=lambda node: node.at))

    def _boundary(self, statement: Row) -> None:
        *terms, last = sides(statement)
        for term in terms:
            node = self._as_state(term[0]) if term and term[0].kind == "letter" else None
            if (
                node is None
                or spelt(last) != "0"
                or node.order
                or [n.kind for n in term[1:]] not in ([], ["group"])
            ):
                raise self._refusal(_ONE_KIND_OF_END, statement)
            kind = "neumann" if node.by else "dirichlet"
            if self.boundary not in (None, kind):
                raise self._refusal(_ONE_KIND_OF_END, statement)
            self.boundary = kind
            rows = arguments(term[1]) if term[1:] else []
            ends = [row for row in rows if spelt(row) not in ("t", self.words.position)]
            for row in ends:
                self._end(row)
            at_zero = [spelt(row) == "0" for row in ends] or [True, False]
            self.zero_ends |= {(self.words.name(node), end) for end in at_zero if not node.by}

    def check_ends(self, diffusing: Iterable[str]) -> None:
        """An end that the text leaves out is no-flux, so zero ends must all be given."""
        wanted = {(state, end) for state in diffusing for end in (True, False)}
        if self.zero_ends and not wanted <= self.zero_ends:
            raise InputError(f"The LaTeX makes only some ends zero. {_ONE_KIND_OF_END}")

    def _end(self, row: Row) -> None:
        if spelt(row) == "0":
            return
        if not row or row[0].is_sign("-") or (self.length and spelt(self.length) != spelt(row)):
            raise self._refusal(_ONE_KIND_OF_END, row or [Atom("bad", "", 0)])
        self.length = row

    def _about_space(self, statement: Row, words: str) -> bool:
        x = self.words.position
        if not x:
            return False
        if re.match(rf"(?:{x} ∈|Omega =|\( (?:{x} , t|t , {x}) \) ∈) \( ", words):
            intervals = [arguments(node) for node in statement[2:] if node.kind == "group"]
            for row in intervals[words.startswith("( t") and len(intervals) > 1]:
                self._end(row)
        elif re.fullmatch(f"[^<≤]+ [<≤] {x} [<≤] [^<≤]+", words):
            for row in sides(statement)[::2]:
                self._end(row)
        elif re.match(f"{x} (?:∈ R|[<>≤≥])", words):
            raise self._refusal("Only an interval from 0 is supported as the domain.", statement)
        elif words.startswith(f"{x} = "):
            self._end(statement[2:])
            self._is_list = True
        else:
            return bool(re.match(rf"(?:{x}|\( . , . \)) ∈ (?:∂ )?(?:Omega|Ω̄)", words))
        return True
