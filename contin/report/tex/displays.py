"""Equations that fit the page. One that is too wide or too tall is set so that TeX can break it."""

import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from contin.report.tex.text import PAGE_WIDTH

# A token; or a list for a group in braces, an environment, or a pair of \left and \right with their content.
Atom: TypeAlias = "str | list[Atom]"

_TOKEN = re.compile(
    r"\\(?:begin|end)\{\w+\*?\}|\\(?:left|right)(?![A-Za-z])\s*(?:\\[A-Za-z]+|\\?.)|\\[A-Za-z]+|\\.|.",
    re.DOTALL,
)
# Points at 10 pt, rounded up. A script is smaller, and has no spaces around its signs.
_LETTER, _CAPITAL, _SIGN, _BRACKET, _SCRIPT = 5.8, 8.5, 13.5, 8.0, 0.8
_UNSEEN = {" ", "\n", "{", "}", "&", r"\mathrm", r"\mathsf", r"\mathtt", r"\text", r"\operatorname"}
_WORDS = re.compile(r"\\(arc)?(sin|cos|tan|cot|sec|csc|exp|log|max|min|ln)h?")
_ROWS = 16  # of fractions; a page holds about 21
_WIDEST_UNBROKEN = 0.6 * PAGE_WIDTH


def displays(latex: str) -> str:
    """An equation or an `aligned` block, with its delimiters."""
    atoms = _parsed(iter(_TOKEN.findall(latex.strip())))
    if len(atoms) == 1 and atoms[0][0] == r"\begin{aligned}":
        atoms = list(atoms[0][1:-1])
    rows = _split(atoms, r"\\")
    if len(rows) <= _ROWS and _table_width(rows) <= PAGE_WIDTH:
        return f"\\[\n{latex}\n\\]\n"
    equations: list[list[Atom]] = []
    for row in rows:
        if equations and not _text(_split(row, "&")[0]).strip():  # it continues the last
            equations[-1] += row
        else:
            equations.append(row)
    lines = [rf"\hangindent=2em $\displaystyle {_breakable(each).strip()}$\par\medskip" for each in equations]
    return "\n".join([r"\begin{flushleft}\lineskiplimit=3pt \lineskip=3pt", *lines, r"\end{flushleft}", ""])


def _parsed(tokens: Iterator[str]) -> list[Atom]:
    atoms: list[Atom] = []
    for token in tokens:
        opens = token == "{" or re.match(r"\\begin\{|\\left(?![A-Za-z])", token)
        atoms.append([token, *_parsed(tokens)] if opens else token)
        if token == "}" or re.match(r"\\end\{|\\right(?![A-Za-z])", token):
            break
    return atoms


def _text(atom: Atom) -> str:
    return atom if isinstance(atom, str) else "".join(map(_text, atom))


def _split(atoms: Sequence[Atom], mark: str) -> list[list[Atom]]:
    parts: list[list[Atom]] = [[]]
    for atom in atoms:
        if atom == mark:
            parts.append([])
        else:
            parts[-1].append(atom)
    return parts


def _table_width(rows: Sequence[Sequence[Atom]]) -> float:
    widths = [[_width(cell) for cell in _split(row, "&")] for row in rows]
    columns = range(max(map(len, widths)))
    return sum(max(row[column] for row in widths if column < len(row)) + _BRACKET for column in columns)


def _width(atom: Atom) -> float:
    if isinstance(atom, str):
        if atom in _UNSEEN or atom in ("^", "_"):
            return 0.0
        if atom.startswith((r"\left", r"\right")) or _WORDS.fullmatch(atom):
            return _LETTER * len(atom) if _WORDS.fullmatch(atom) else _BRACKET
        if atom in ("+", "-", "=", "<", ">", r"\times", r"\cdot", r"\int", r"\sum", r"\sqrt", r"\quad"):
            return _SIGN
        return _CAPITAL if atom.lstrip("\\")[:1].isupper() or atom in "mw" else _LETTER
    if atom and str(atom[0]).startswith(r"\begin"):
        return _table_width(_split(atom[1:-1], r"\\")) + 2 * _SIGN
    total, place = 0.0, 0
    while place < len(atom):
        if atom[place] == r"\frac":
            total, place = total + max(map(_width, atom[place + 1 : place + 3])) + _LETTER / 2, place + 3
        else:
            is_script = place > 0 and atom[place - 1] in ("^", "_")
            total, place = total + _width(atom[place]) * (_SCRIPT if is_script else 1), place + 1
    return total


def _breakable(atoms: Sequence[Atom]) -> str:
    """TeX breaks a formula in a paragraph after a sign, but never within a fraction or sized brackets."""
    text, place = "", 0
    while place < len(atoms):
        atom, following = atoms[place], atoms[place + 1 : place + 3]
        wide = [each for each in following if _width(each) > _WIDEST_UNBROKEN]
        place += 1
        if atom == r"\frac" and wide:
            text += r"\big/\allowbreak ".join(_bracketed(each[1:-1]) for each in following)
            place += 2
        elif atom == r"\sqrt" and following[0] in wide:
            text, place = text + _bracketed(following[0][1:-1]) + "^{1/2}", place + 1
        elif atom == "e" and following[:1] == ["^"] and following[1] in wide:
            text, place = text + r"\exp" + _bracketed(following[1][1:-1]), place + 2
        elif isinstance(atom, list) and _width(atom) > _WIDEST_UNBROKEN / 2 and _may_open(atoms, place - 1):
            opening, closing = (
                str(atom[0]).replace(r"\left", r"\Bigl"),
                str(atom[-1]).replace(r"\right", r"\Bigr"),
            )
            inner = _breakable(atom[1:-1])
            text += inner if opening == "{" else opening + inner + closing
        elif atom == " " and re.search(r"[\w)}]$", text) and following and _starts_factor(following[0]):
            text += r"\penalty900 "  # within a product only if no sign will do
        elif atom != "&":
            text += _text(atom)
    return text


def _starts_factor(atom: Atom) -> bool:
    return atom[0] != "{" and atom not in ("+", "-", "=", "&", "^", "_", " ", r"\\")


def _may_open(atoms: Sequence[Atom], place: int) -> bool:
    """Sized brackets; or braces around them alone, as after a function's name."""
    first, second = atoms[place][0], atoms[place][1]
    is_argument = place > 0 and (
        atoms[place - 1] in ("^", "_") or r"\frac" in atoms[max(0, place - 2) : place]
    )
    is_call = first == "{" and len(atoms[place]) == 3 and str(second[0]).startswith(r"\left")
    return str(first).startswith(r"\left") or (is_call and not is_argument and atoms[place - 1] != r"\sqrt")


def _bracketed(atoms: Sequence[Atom]) -> str:
    return rf"\Bigl[{_breakable(atoms)}\Bigr]"
