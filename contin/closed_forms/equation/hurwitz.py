"""The Routh–Hurwitz conditions (Gantmacher, The Theory of Matrices, vol. 2, chapter 15)."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import numpy as np
import symengine as se

from contin.arrays import Bools, Floats
from contin.closed_forms.algebra import TooLargeError
from contin.closed_forms.equation.quasipolynomial import (
    Terms,
    characteristic_polynomial,
    numeric_terms,
    rounded,
    significant_terms,
    terms_of,
)
from contin.errors import InputError
from contin.formats.latex.symbols import number_latex
from contin.formats.latex.typeset import aligned
from contin.model.notation import Expr
from contin.results.base import Columns, Result

# Beyond this the conditions run to many pages.
_LARGEST_SYMBOLIC_DEGREE = 6


@dataclass(frozen=True, eq=False, repr=False)
class RouthHurwitz(Result):
    """λⁿ + m₁λⁿ⁻¹ + ... + mₙ is `stable` exactly when all its Hurwitz `determinants` are positive.

    `coefficients` holds 1, m₁, ..., mₙ. The zero roots of conserved totals are divided out first.
    """

    coefficients: Floats
    determinants: Floats
    stable: bool

    def latex(self) -> str:
        """Each coefficient and determinant, as an amsmath `aligned` block."""
        pairs = enumerate(zip(self.coefficients[1:], self.determinants, strict=True), start=1)
        return aligned(
            (f"m_{{{k}}}", rf"{number_latex(m)}, & \Delta_{{{k}}} &= {number_latex(d)}")
            for k, (m, d) in pairs
        )

    def _title(self) -> str:
        return f"Routh–Hurwitz at zero delay, with exp(-λτ) = 1: {'stable' if self.stable else 'not stable'}"

    def _columns(self) -> Columns:
        orders = np.arange(1, len(self.coefficients))
        return {"k": orders, "coefficient": self.coefficients[1:], "determinant": self.determinants}

    def _details(self) -> dict[str, Any]:
        return {"stable": self.stable}


def _hurwitz_matrix(coefficients: Sequence[Any], order: int) -> list[list[Any]]:
    """Its leading block of the given order, from 1, m₁, ..., mₙ."""
    padded = dict(enumerate(coefficients))
    return [[padded.get(2 * column - row + 1, 0) for column in range(order)] for row in range(order)]


def hurwitz_conditions(coefficients: Sequence[Expr]) -> list[Expr]:
    """Expressions in 1, m₁, ..., mₙ that are all positive exactly when the polynomial is stable."""
    import sympy

    degree = len(coefficients) - 1
    if degree > _LARGEST_SYMBOLIC_DEGREE:
        raise TooLargeError
    names = [1, *sympy.symbols(f"m1:{degree + 1}")]
    minors = [sympy.Matrix(_hurwitz_matrix(names, k)).det("berkowitz").expand() for k in range(1, degree)]
    values = {se.Symbol(f"m{k}"): value for k, value in enumerate(coefficients)}
    # The last determinant is the one before it times the constant term.
    return [*(se.sympify(minor).xreplace(values) for minor in minors), *coefficients[1:][-1:]]


def undelayed(matrices: Floats, slopes: Bools) -> Floats:
    """The matrices of the system with no delays, solved for the derivatives that its `slopes` then hold."""
    if not slopes.any():
        return matrices
    try:
        return np.linalg.solve(np.eye(matrices.shape[-1]) - matrices[slopes].sum(axis=0), matrices[~slopes])
    except np.linalg.LinAlgError:
        raise InputError(
            "At zero delay the delayed derivatives cancel the others, so the equation loses a degree. "
            "characteristic_roots gives the essential abscissa."
        ) from None


def zero_root_count(matrices: Floats) -> int:
    return min(numeric_terms(matrices, np.empty((len(matrices), 0), dtype=int)))[0]


def routh_hurwitz(matrices: Floats, structural: int) -> RouthHurwitz:
    """For det(λ - Σ A_k)/λ^structural. A determinant that is zero but for rounding counts as zero."""
    degree = matrices.shape[-1] - structural

    def compute(data: Floats) -> Terms:
        terms = terms_of(characteristic_polynomial(data, np.empty((len(data), 0), dtype=int)))
        exact = [terms.get((degree + structural - k,), Fraction(0)) for k in range(degree + 1)]
        entries = [flint.fmpq(*coefficient.as_integer_ratio()) for coefficient in exact]
        minors = [flint.fmpq_mat(_hurwitz_matrix(entries, order)).det() for order in range(1, degree + 1)]
        determinants: Terms = {(1, k): Fraction(int(minor.p), int(minor.q)) for k, minor in enumerate(minors)}
        return determinants | {(0, k): coefficient for k, coefficient in enumerate(exact)}

    found = significant_terms(compute, matrices)
    coefficients = [found.get((0, k), Fraction(0)) for k in range(degree + 1)]
    minors = [found.get((1, k), Fraction(0)) for k in range(degree)]
    as_floats = (np.array([*map(rounded, numbers)]) for numbers in (coefficients, minors))
    return RouthHurwitz(next(as_floats), next(as_floats), all(minor > 0 for minor in minors))
