"""Which statements are differential equations, and of which state."""

import re
from dataclasses import replace
from typing import NamedTuple

from contin.formats.latex.conditions import sides
from contin.formats.latex.nodes import Atom, spelt, walk
from contin.formats.latex.structure import Row, arguments, with_fractional_operator
from contin.formats.text.source import Source
from contin.formats.text.unsupported import AGE, NOISE


class Equation(NamedTuple):
    state: Atom  # as it stands on the left side, with its derivative
    left: Row
    right: Row

    @property
    def stem(self) -> Atom:
        return replace(self.state, marks=self.state.marks.replace("'", ""))


def differential_equation(source: Source, statement: Row) -> Equation | None:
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
    is_named = len(others) == 2 and re.fullmatch(r"[^\W\d]\S*(?: \( .* \))?", spelt(others[1]))
    if len(others) > 1 and not (
        is_named and len(others[1]) < 3 and statement[-len(others[1]) - 1].font == "defining"
    ):
        message = (
            "A second relation is not read here. Give one right-hand side, with a comma before any condition."
        )
        raise source.error(message, statement[len(left) + len(others[0]) + 1].at)
    return Equation(max(rates, key=lambda rate: whole_order(rate) or 1), left, others[0])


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
        if any(n.kind == "letter" and n.name in (stem.name, f"{stem.name}_xx") for n in walk(right)):
            return replace(stem, order=[Atom("number", str(count), node.at)] if count > 1 else None)
    return node if node.by == "t" or ("'" in node.marks and not node.by) else None


def whole_order(rate: Atom) -> int | None:
    """None for a fractional order."""
    order = spelt(rate.order or []) or "1"
    return rate.marks.count("'") + int(order) * bool(rate.by) if order in list("123456789") else None


def position_of(equations: list[Equation]) -> str:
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
