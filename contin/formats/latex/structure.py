"""A printed row's structure: its statements, its brackets, and its derivatives in every usual notation."""

import re
from collections.abc import Callable
from dataclasses import replace

from contin.formats.latex.nodes import BRACKETS, RELATIONS, SEPARATORS, VECTORS, Atom, joined, spelt
from contin.formats.text.misprints import EQUATION_NUMBER
from contin.formats.text.source import Source
from contin.formats.text.unsupported import AGE
from contin.model import formula_limits as limits

Row = list[Atom]
_OPERATORS = ("+", "-", "*", "/")
_CLOSING = tuple(BRACKETS.values())
BROKEN = (
    "This is ambiguous: it may multiply what comes before it, or stand apart. "
    r"Write \times for a product, and a decimal comma as a point."
)


def split(nodes: Row, is_cut: Callable[[Atom], bool]) -> list[Row]:
    rows: list[Row] = [[]]
    for node in nodes:
        if is_cut(node):
            rows.append([])
        else:
            rows[-1].append(node)
    return rows


def arguments(group: Atom) -> list[Row]:
    return split(group.parts[0], lambda node: node.is_sign(",", ";"))


def has_relation(nodes: Row) -> bool:
    return any(node.is_sign(*RELATIONS) for node in nodes)


def structured(source: Source, nodes: Row) -> Row:
    """With brackets as groups, and each derivative as a mark on its name."""
    with source.within_stack():
        return _grouped(source, _opened(nodes))


def _opened(nodes: Row) -> Row:
    """Environments written out, without the brace at their side; but for the cases of a piecewise formula."""
    kept: Row = []
    for index, node in enumerate(nodes):
        if node.kind != "block":
            kept += [] if node.is_sign("}") and index and nodes[index - 1].kind == "block" else [node]
            continue
        is_braced = bool(kept) and kept[-1].is_sign("{") and bool(kept.pop())
        first = next((row for row in split(node.parts[0], lambda n: n.kind == "row") if row), [])
        is_system = any(part.is_sign("=") or part.kind == "block" for part in first)
        if kept and kept[-1].is_sign("(", "[") and not is_braced and "cases" not in node.text:
            kept.append(Atom("bad", VECTORS, node.at))
        elif (is_braced or "cases" in node.text) and not is_system:
            kept.append(replace(node, kind="cases"))
        else:
            kept += [Atom("row", "", node.at), *_opened(node.parts[0]), Atom("row", "", node.at)]
    return kept


def _grouped(source: Source, nodes: Row) -> Row:
    rows: list[Row] = [[]]
    openings: list[Atom] = []
    for node in nodes:
        node.parts = [_grouped(source, _opened(part)) for part in node.parts]
        node.above, node.below = (s and _grouped(source, _opened(s)) for s in (node.above, node.below))
        if node.is_sign("|"):
            closes = openings and openings[-1].text == "⟦" and rows[-1] and rows[-1][-1].kind != "sign"
            node.text = "⟧" if closes else "⟦"
        if node.is_sign(*BRACKETS):
            openings.append(node)
            rows.append([])
            if len(openings) > limits.NESTING:
                message = f"Brackets are nested past the limit of {limits.NESTING} levels. Simplify."
                raise source.error(message, node.at)
        elif node.is_sign(*_CLOSING) and openings:
            opening, inside = openings.pop(), _derivatives(_unbroken(rows.pop()))
            is_interval = opening.text in "([" and node.text in ")]" and any(n.is_sign(",") for n in inside)
            if BRACKETS[opening.text] != node.text and not is_interval:
                inside = [Atom("bad", "This bracket is closed by one of another kind.", opening.at)]
            rows[-1].append(replace(node, kind="group", text=opening.text, at=opening.at, parts=[inside]))
        else:
            rows[-1].append(node)
    while openings:
        inside = rows.pop()
        rows[-1] += [Atom("bad", "This bracket is not closed.", openings.pop().at), *inside]
    return _derivatives(rows[0])


def _unbroken(nodes: Row) -> Row:
    """Without the breaks and gaps that stand beside an operator."""
    kept: Row = []
    pause = None
    for node in nodes:
        if node.kind in ("row", "gap"):
            pause = node if pause is None or node.kind == "row" else pause
            continue
        if pause and kept:
            kept += _joint(kept[-1], node, pause.kind)
            if kept[-1].is_sign("+", "*") and node.is_sign(kept[-1].text):
                kept.pop()  # some journals repeat the sign on the next line
        kept.append(node)
        pause = None
    return kept


def _joint(before: Atom, after: Atom, pause: str) -> Row:
    if pause == "row" and before.is_sign("-") and after.is_sign("-"):
        return [
            Atom("bad", "This is ambiguous: one minus, repeated after the break, or two? Keep one.", after.at)
        ]
    return [] if "sign" in (before.kind, after.kind) else [Atom("bad", BROKEN, after.at)]


def statements(nodes: Row) -> list[Row]:
    """Equations and conditions one by one, each with its broken lines joined."""
    pieces: list[tuple[Row, Row]] = [([], [])]  # what separates each from the last, and the piece itself
    for node in nodes:
        if node.kind in SEPARATORS or node.is_sign(",", ";", ".", ":"):
            if node.kind == "words" and pieces[-1][1] and node.text.split()[0].strip("(,") not in _LEADS:
                pieces[-1][1].append(
                    Atom("bad", r"Words are not read in a formula. Put \quad before a remark.", node.at)
                )
            if pieces[-1][1]:
                pieces[-1][1][0].is_listed = node.is_sign(",") and any(
                    mark.is_sign(",") or mark.kind == "words" for mark in pieces[-1][0]
                )
                pieces.append(([], []))
            pieces[-1][0].append(node)
        else:
            pieces[-1][1].append(node)
    found: list[Row] = []
    for between, piece in pieces:
        if (
            found
            and piece
            and all(n.kind in ("row", "gap") for n in between)
            and _continues(found[-1], piece)
        ):
            found[-1] += [*between, *piece]
        elif len(piece) == 1 and piece[0].kind == "group" and has_relation(piece[0].parts[0]):
            found += statements(piece[0].parts[0])  # as in (t > 0)
        elif piece and not _is_remark(piece):
            found.append(piece)
    return [_unbroken(statement) for statement in found]


_LEADS = {"for", "if", "and", "where", "with", "when", "in", "on", "at", "otherwise", "else", ""}


def _continues(statement: Row, piece: Row) -> bool:
    if statement[-1].is_sign(*_OPERATORS, *RELATIONS) and not statement[-1].above:
        return True
    if piece[0].is_sign(*RELATIONS):
        return True
    return piece[0].is_sign(*_OPERATORS) and not (has_relation(piece) and has_relation(statement))


def _is_remark(piece: Row) -> bool:
    """An equation's number or a word, set apart."""
    (first, *rest), words = piece, spelt(piece).replace(" ", "")
    is_number = first.kind == "group" and re.fullmatch(rf"\((?:{EQUATION_NUMBER}|\*+)\)", words)
    is_word = all(node.font == "text" and len(node.text) > 1 for node in (first.parts or [piece])[0])
    return not rest and bool(is_number or (is_word and first.kind in ("letter", "group")))


def _is_d(node: Atom) -> bool:
    return node.is_bare("d") or (node.is_sign("∂") and not node.below)


def _d_apart(nodes: Row) -> Row:
    r"""\mathrm{dt} as two letters."""
    if (
        nodes
        and nodes[0].kind == "letter"
        and nodes[0].font in ("upright", "text")
        and re.match("d.", nodes[0].text)
    ):
        return [Atom("letter", "d", nodes[0].at), replace(nodes[0], text=nodes[0].text[1:]), *nodes[1:]]
    return nodes


def _slashes_as_fractions(nodes: Row) -> Row:
    kept: Row = []
    index = 0
    while index < len(nodes):
        node, bottom = nodes[index], nodes[index + 1 : index + 3]
        index += 1
        if node.is_sign("/") and len(bottom) == 2 and _is_d(bottom[0]) and bottom[1].kind == "letter":
            start = len(kept) - 1 - (bool(kept) and kept[-1].kind == "group")
            while start > 0 and kept[start].kind == "letter" and not _is_d(kept[start]):
                start -= 1
            if start >= 0 and _is_d(kept[start]) and (bottom[1].text == "t" or bottom[0].kind == "sign"):
                kept[start:] = [Atom("fraction", "frac", kept[start].at, parts=[kept[start:], bottom])]
                index += 2
                continue
        kept.append(node)
    return kept


def _derivatives(nodes: Row) -> Row:
    waiting, done = _slashes_as_fractions(nodes)[::-1], []
    while waiting:
        node = waiting.pop()
        if node.kind == "fraction":
            top, bottom = map(_d_apart, node.parts)
            is_quotient = top and len(bottom) == 2 and _is_d(top[0]) and _is_d(bottom[0])
            if is_quotient and bottom[1].kind == "letter" and not any(n.kind == "sign" for n in top[1:]):
                order = top[0].above
                if spelt(order or []) != spelt(bottom[1].above or bottom[0].above or []) or node.above:
                    done.append(Atom("bad", "The orders of this derivative differ.", node.at))
                    continue
                operand = joined(top[1:])
                if len(operand) > 2 or (len(operand) == 2 and operand[1].kind != "group"):
                    operand = [Atom("group", "(", node.at, parts=[operand])]
                waiting += operand[::-1]
                _mark(waiting, node, bottom[1].name, order, top[0].kind == "sign")
                continue
        elif node.is_sign("∂") and node.below:
            by = spelt(node.below).split()
            order = [Atom("number", str(len(by)), node.at)] if len(by) > 1 else node.above
            _mark(waiting, node, by[0] if len(set(by)) == 1 else "".join(by), order, True)
            continue
        done.append(node)
    return done


def _mark(waiting: Row, operator: Atom, by: str, order: Row | None, is_partial: bool) -> None:
    """Differentiate what comes next."""
    if waiting and waiting[-1].kind == "group" and not waiting[-1].above:
        inside = waiting[-1].parts[0]
        if (
            inside
            and inside[0].kind == "letter"
            and all(n.kind == "group" for n in inside[1:2])
            and len(inside) < 3
        ):
            waiting[-1:] = inside[::-1]  # the brackets of d[A]/dt
    if not waiting or waiting[-1].kind not in ("letter", "group") or waiting[-1].by or waiting[-1].above:
        is_sum = is_partial and waiting and waiting[-1].is_sign("+", "-")  # as in (∂t + ∂a) i
        message = AGE if is_sum else "This derivative is not read. Differentiate one state."
        waiting.append(Atom("bad", message, operator.at, by=by))
    else:
        waiting[-1] = replace(
            waiting[-1], by=by, order=order, is_partial=is_partial, at=operator.at, spaced=True
        )


def with_fractional_operator(left: Row) -> Row:
    r"""A left side that starts with D^q or {}^C_0 D_t^q, with that as a mark on the state."""
    start = next((index for index, node in enumerate(left) if node.kind != "empty"), 0)
    if len(left) < start + 2 or left[start].kind != "letter" or left[start].text != "D" or left[start].by:
        return left
    operator, rest = left[start], left[start + 1 :]
    if not (operator.above or spelt(operator.below or []) == "t") or any(
        node.by or "'" in node.marks for node in rest
    ):
        return left
    scripts = [spelt(s or []).replace(" ", "") for node in left[:start] for s in (node.above, node.below)]
    if other := [script for script in scripts if script not in ("", "C", "c", "0", "t0", "a", "0+")]:
        return [
            Atom("bad", f"The fractional derivative {other[0]} is not supported; Caputo's is.", operator.at)
        ]
    waiting = rest[::-1]
    _mark(waiting, operator, "t", operator.above, False)
    return waiting[::-1]
