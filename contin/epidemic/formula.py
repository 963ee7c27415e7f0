"""R0 as a formula in the parameters."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import symengine as se

from contin.closed_forms.algebra import (
    LONGEST_FORMULA,
    TooLargeError,
    factored,
    irreducible_parts,
    length,
    on_its_piece,
    point_of,
    tidied,
    unrelated,
    value_of,
)
from contin.epidemic.next_generation import NextGeneration
from contin.model.model import internals
from contin.model.notation import Expr, with_exact_numbers
from contin.model.system import state_symbol

_MOST_INFECTED, _MOST_STATES = 20, 60  # past these, symbolic elimination is slow and its formula unreadable
_HALF_DIGITS = 1e-7  # all that is left of a double root, whether an eigenvalue or of a quadratic


@dataclass(frozen=True)
class Formula:
    """In the user's names. Without an `expression`, `remark` says why."""

    expression: Expr | None
    remark: str = ""


def reproduction_formula(generation: NextGeneration, value: float) -> Formula:
    """The spectral radius of F V⁻¹ at the disease-free equilibrium, checked against its `value`."""
    system, _, parameters = internals(generation.model)
    point = point_of(generation.disease_free.state, parameters)
    try:
        if len(generation.infected) > _MOST_INFECTED or len(system.states) > _MOST_STATES:
            raise TooLargeError
        solved = _disease_free_formulas(generation, point)
        entries = [
            tidied(with_exact_numbers(on_its_piece(entry, point)).subs(solved))
            for entry in generation.entries
        ]
        radius = _spectral_radius(_generation_matrix(entries, len(generation.infected)), point)
    except TooLargeError:
        limits = f"{_MOST_INFECTED} infected states, {_MOST_STATES} states or {LONGEST_FORMULA} symbols"
        return Formula(None, f"R0 is given as a number only: its formula goes past {limits}.")
    if radius is None:
        return Formula(None, "R0 is given as a number only: it is a root of a cubic or higher polynomial.")
    if not math.isclose(value_of(radius, point), value, rel_tol=_HALF_DIGITS):
        return Formula(None, "R0 is given as a number only: the general formula fails at these parameters.")
    names = {}
    for index, state in enumerate(system.states):
        if state_symbol(index) in radius.free_symbols:
            name = f"{state}_0"
            while name in system.parameters:
                name += "_0"
            names[state_symbol(index)] = se.Symbol(name)
    values = ", ".join(f"{name} = {point[symbol]:.10g}" for symbol, name in names.items())
    remark = f"The disease-free equilibrium has no closed form: {values}." if names else ""
    return Formula(system.readable(radius.xreplace(names)), remark)


def _disease_free_formulas(generation: NextGeneration, point: dict[Expr, float]) -> dict[Expr, Expr]:
    """Eliminate the states one at a time. Those that no equation gives in closed form are left out."""
    system, _, _ = internals(generation.disease_free.defining)
    equations = {
        state_symbol(index): with_exact_numbers(on_its_piece(expr, point))
        for index, expr in enumerate(system.rhs)
    }
    # A state that is zero only because some rate is, such as the vaccinated, must be solved for.
    solved = {symbol: se.Integer(0) for symbol in equations if point[symbol] == 0}
    while fed := [symbol for symbol in solved if equations[symbol].subs(solved) != 0]:
        solved = {symbol: zero for symbol, zero in solved.items() if symbol not in fed}
    left = [expr.subs(solved) for symbol, expr in equations.items() if symbol not in solved]
    with suppress(TooLargeError):
        while step := next(_eliminations(left, [s for s in equations if s not in solved], point), None):
            used, symbol, formula = step
            solved = {s: tidied(expr.subs({symbol: formula})) for s, expr in solved.items()}
            solved[symbol] = formula
            left = [expr.subs({symbol: formula}) for index, expr in enumerate(left) if index != used]
    return {s: expr for s, expr in solved.items() if not expr.free_symbols & equations.keys()}


def _eliminations(
    equations: list[Expr], unknowns: list[Expr], point: dict[Expr, float]
) -> Iterator[tuple[int, Expr, Expr]]:
    """(equation, unknown, its formula), simplest first. Of several roots, the one that fits `point`."""
    order = sorted(enumerate(equations), key=lambda item: len(item[1].free_symbols & set(unknowns)))
    for index, equation in order:
        for symbol in (symbol for symbol in unknowns if symbol in equation.free_symbols):
            for root in _roots(equation, symbol):
                if math.isclose(value_of(root, point), point[symbol], rel_tol=_HALF_DIGITS):
                    yield index, symbol, tidied(root)


def _roots(equation: Expr, symbol: Expr) -> Iterator[Expr]:
    """Candidate solutions, from each factor that is linear or quadratic in `symbol`, or holds it once."""
    product = factored(equation)
    for factor in product.args if product.is_Mul else [product]:
        if (root := _isolated(factor, symbol)) is not None:
            yield root
        slope = factor.diff(symbol)
        if symbol in factor.free_symbols and symbol not in slope.diff(symbol).free_symbols:
            c, b, a = (part.subs({symbol: 0}) for part in (factor, slope, slope.diff(symbol) / 2))
            root = se.sqrt(b**2 - 4 * a * c)
            yield from [-c / b] if a == 0 else [(root - b) / (2 * a), (-root - b) / (2 * a)]


def _isolated(side: Expr, symbol: Expr) -> Expr | None:
    """Solve side = 0 by undoing one operation after another, as for Ricker and Hill birth rates."""
    other = se.Integer(0)
    while side != symbol:
        holders = [part for part in side.args if symbol in part.free_symbols]
        if len(holders) != 1:
            return None
        rest = [part for part in side.args if symbol not in part.free_symbols]
        if side.is_Add:
            other -= se.Add(*rest)
        elif side.is_Mul:
            other /= se.Mul(*rest)
        elif side.is_Pow:
            other = other ** (1 / rest[0]) if holders[0] == side.args[0] else se.log(other) / se.log(rest[0])
        elif isinstance(side, se.log):
            other = se.exp(other)
        else:
            return None
        side = holders[0]
    return other


def _generation_matrix(entries: list[Expr], size: int) -> list[list[Expr]]:
    """F V⁻¹ on the states that receive new infections. V is an M-matrix, so elimination needs no pivots."""
    table = np.array(entries, dtype=object).reshape(2 * size, size)
    receiving = [row for row in range(size) if any(entry != 0 for entry in table[row])]
    # Column operations that turn V into the identity turn F into F V⁻¹.
    for column in range(size):
        if (pivot := table[size + column, column]) == 0:
            continue
        table[:, column] = [entry / pivot for entry in table[:, column]]
        for other in range(size):
            if other != column and (weight := table[size + column, other]) != 0:
                pairs = zip(table[:, other], table[:, column], strict=True)
                table[:, other] = [entry - weight * part for entry, part in pairs]
                max(map(length, table[:, other]))
    return [[tidied(table[row, column]) for column in receiving] for row in receiving]


def _spectral_radius(matrix: list[list[Expr]], point: dict[Expr, float]) -> Expr | None:
    """The largest over the irreducible blocks, each of which must have rank 1 or 2, or be one cycle."""
    if not matrix:
        return se.Integer(0)
    table, radii = np.array(matrix, dtype=object), []
    generic = unrelated(point)
    for members in irreducible_parts(table != 0):
        block = table[np.ix_(members, members)]
        numbers = np.nan_to_num([[value_of(entry, generic) for entry in row] for row in block])
        roots = np.abs(np.linalg.eigvals(numbers))
        rank, trace = (roots > _HALF_DIGITS * roots.max()).sum(), se.Add(*block.diagonal())
        pairs = list(combinations(range(len(block)), 2))
        loops = se.Add(*(block[i, j] * block[j, i] for i, j in pairs))
        if rank <= 1:
            radii.append(tidied(trace))
        elif (block != 0).sum() == len(block):
            radii.append(tidied(se.Mul(*block[block != 0])) ** se.Rational(1, len(block)))
        elif rank > 2:
            return None
        elif trace == 0:
            radii.append(se.sqrt(tidied(loops)))
        else:
            stays = se.Add(*(block[i, i] * block[j, j] for i, j in pairs))
            gap = (block[0, 0] - block[1, 1]) ** 2 if len(block) == 2 else trace**2 - 4 * stays
            radii.append((trace + se.sqrt(gap + 4 * loops)) / 2)
    radius = se.Max(*([radius for radius in radii if radius != 0] or [0]))
    length(radius)
    return radius
