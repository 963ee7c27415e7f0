"""The characteristic quasi-polynomial of an equilibrium, in numbers and in symbols."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import symengine as se
from numpy.polynomial import Polynomial

from contin.closed_forms.algebra import TooLargeError, as_sympy
from contin.closed_forms.equation.formula import (
    MOST_ENTRIES,
    CharacteristicFormula,
    factor_latex,
    transfer_formula,
)
from contin.closed_forms.equation.hurwitz import RouthHurwitz, routh_hurwitz, undelayed
from contin.closed_forms.equation.linearisation import LinearSystem, linear_factors, symbolic_system
from contin.closed_forms.equation.quasipolynomial import by_delay, numeric_terms, rounded
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.equilibria.structural import structural_zeros
from contin.errors import InputError, warn
from contin.formats.latex.typeset import polynomial_text
from contin.model.kinds import checks_kinds
from contin.model.model import internals
from contin.model.notation import Expr
from contin.results.base import Columns, Result
from contin.results.tables import Table

_T = TypeVar("_T")
# Exact elimination takes seconds at this size.
_MOST_STATES = 24
_NUMBERS_ONLY = (
    "The characteristic equation is given in numbers only: a factor has more than "
    f"{MOST_ENTRIES} distinct entries, or too many terms to write out."
)
_NEUTRAL = "With neutral terms, small delays may differ: see the essential abscissa in characteristic_roots."
_NO_CONDITIONS = "The stability conditions are too long to write out. routh_hurwitz has them in numbers only."


@dataclass(frozen=True, eq=False)
class Term:
    """polynomial(λ)·exp(-λ·delay). `name` is the delay in the model's parameters, such as "tau1 + tau2".

    With distributed delays a product of kernels' transforms stands for the exponential. Then `name` is its
    formula in λ, and `delay` its mean lag.
    """

    name: str
    delay: float
    polynomial: Polynomial
    _exponent: Expr
    _powers: tuple[int, ...] = ()  # of each delayed read, if one of them is a kernel


@dataclass(frozen=True, eq=False, repr=False)
class CharacteristicEquation(Result):
    """det(λ - Σ A_k exp(-λτ_k)) = 0. Call it with λ to evaluate the left side.

    Attributes
    ----------
    factors
        Each is a sum of terms, the one without delay first. Delay-free factors, with one term, come first.
    routh_hurwitz
        The test of the polynomial that is left when every exp(-λτ) is 1.
    """

    equilibrium: Equilibrium
    factors: tuple[tuple[Term, ...], ...]
    routh_hurwitz: RouthHurwitz
    _systems: tuple[LinearSystem, ...] = field(kw_only=True)

    def __call__(self, root: Any) -> Any:
        points = np.asarray(root)
        _, derivatives, parameters = internals(self.equilibrium.model)

        def transfer(term: Term) -> Any:
            if not term._powers:
                return np.exp(-points * term.delay)
            return np.prod(
                derivatives.reads(parameters).transfer(1.0 * points)[..., 1:] ** term._powers, axis=-1
            )

        sums = (sum(term.polynomial(points) * transfer(term) for term in f) for f in self.factors)
        return np.prod(list(sums), axis=0)

    @property
    def variable(self) -> Any:
        """The sympy symbol for λ in `expression`: lambda, unless the model uses that name."""
        return as_sympy(self._formula.variable)

    @property
    def expression(self) -> Any:
        """The left side in sympy, where a state's name means its equilibrium value. None if too large."""
        return self._symbolic(lambda: as_sympy(self._formula.expression()))

    @property
    def stability_conditions(self) -> list[Any] | None:
        """sympy expressions that are all positive exactly when `routh_hurwitz` holds. None if too large."""
        structural = structural_zeros(self.equilibrium)
        return self._symbolic(lambda: [*map(as_sympy, self._formula.conditions(structural))], _NO_CONDITIONS)

    def latex(self, *, numeric: bool = False) -> str:
        """The equation with its coefficients' definitions, or in numbers, without dollar signs."""
        return (None if numeric else self._symbolic(self._formula.equation_latex)) or self._in_numbers(True)

    def linearisation_latex(self) -> str:
        """The linearised equations and their coefficients, as an amsmath `aligned` block."""
        return self._formula.linearisation_latex()

    @cached_property
    def _formula(self) -> CharacteristicFormula:
        return CharacteristicFormula(self.equilibrium, self._systems)

    @staticmethod
    def _symbolic(work: Callable[[], _T], excuse: str = _NUMBERS_ONLY) -> _T | None:
        try:
            return work()
        except TooLargeError:
            warn(excuse)
            return None

    def _in_numbers(self, latex: bool) -> str:
        left, right = (r"\left(", r"\right)") if latex else "()"

        def written(term: Term) -> str:
            text = polynomial_text(term.polynomial.coef, r"\lambda" if latex else "λ", latex=latex)
            if term.name == "0":
                return text
            exponential = term._exponent if term._powers else se.exp(-se.Symbol("λ") * term._exponent)
            is_sum = term.polynomial.degree()
            factor = f"{left}{text}{right} " if is_sum else re.sub("^(-?)1 $", r"\1", f"{text} ")
            plain = f"({term.name})" if term._powers else exponential
            return f"{factor}{factor_latex(exponential) if latex else plain}"

        sums = [" + ".join(map(written, factor)).replace("+ -", "- ") for factor in self.factors]
        return (sums[0] if len(sums) == 1 else " ".join(f"{left}{text}{right}" for text in sums)) + " = 0"

    def _title(self) -> str:
        mode = getattr(self.equilibrium, "mode", None)
        return f"Characteristic equation{f' of mode {mode}' * (mode is not None)}: {self._in_numbers(False)}"

    def _columns(self) -> Columns:
        rows = [
            (number, term.name, term.delay, power, coefficient)
            for number, factor in enumerate(self.factors, start=1)
            for term in factor
            for power, coefficient in enumerate(term.polynomial.coef.tolist())
        ]
        names = "factor", "exponent", "delay", "power", "coefficient"
        return dict(zip(names, zip(*rows, strict=True), strict=True))

    def _shown(self) -> Table:
        return Table({})

    def _notes(self) -> list[str]:
        minors = ", ".join(f"{minor:.6g}" for minor in self.routh_hurwitz.determinants)
        notes = [f"{self.routh_hurwitz._title()} (determinants {minors})."]
        return notes + [_NEUTRAL] * bool(internals(self.equilibrium.model)[0].slope_slots)

    def _details(self) -> dict[str, Any]:
        return {"routh_hurwitz": self.routh_hurwitz}

    def _repr_html_(self) -> str:
        return f"<p>$${self.latex(numeric=True)}$$</p>{self.routh_hurwitz._repr_html_()}"


@checks_kinds
def characteristic_equation(equilibrium: Equilibrium, *, mode: int = 0) -> CharacteristicEquation:
    """The characteristic quasi-polynomial, in factors, and the Routh–Hurwitz test at zero delay.

    Coefficients such as exp(-d·τ) keep their values in that test. For the model without delays, pass an
    equilibrium of `model.with_parameters(tau=0)`. With diffusion, it is the equation of the mode
    cos(kπx/length) with k = `mode`.
    """
    if mode != 0:
        raise InputError("Only a model with diffusion has modes other than 0.")
    system, derivatives, parameters = internals(require_equilibrium(equilibrium).model)
    delays = np.maximum(derivatives.delays(parameters, equilibrium.state), 0.0)
    names = [system.readable(system.at_rest(delay)) for delay in system.delays[1:]]

    def terms(factor: LinearSystem) -> tuple[Term, ...]:
        rows: dict[Any, tuple[float, Any]] = {}
        powers: dict[Any, tuple[int, ...]] = {}
        numbers = sorted(
            numeric_terms(factor.matrices, None, system.slope_slots).items(),
            key=lambda item: by_delay(item[0][1:]),
        )
        for (power, *multiples), number in numbers:
            exponent = sum(m * name for m, name in zip(multiples, names, strict=True))
            if any(multiples[kernel.slot - 1] for kernel in system.kernels):
                exponent = transfer_formula(system, multiples, se.Symbol("λ"))
                powers[exponent] = tuple(multiples)
            empty = (float(np.dot(multiples, delays[1:])), np.zeros(len(factor.matrices[0]) + 1))
            rows.setdefault(exponent, empty)[1][power] += rounded(number)
        return tuple(
            Term(str(key), delay, Polynomial(row, symbol="λ").trim(), key, powers.get(key, ()))
            for key, (delay, row) in rows.items()
        )

    try:
        if len(system.states) > _MOST_STATES:
            raise TooLargeError
        with np.errstate(all="ignore"):
            whole = symbolic_system(equilibrium)
            found = sorted(((terms(f), f) for f in linear_factors(whole)), key=lambda pair: len(pair[0]))
            test = routh_hurwitz(undelayed(whole.matrices, derivatives.slopes), structural_zeros(equilibrium))
    except TooLargeError:
        raise InputError(
            f"The characteristic equation is too large to write out: it has over {_MOST_STATES} states, or "
            "too many products of exponentials. characteristic_roots and critical_delays do not need it."
        ) from None
    factors, systems = zip(*found, strict=True)
    return CharacteristicEquation(equilibrium, factors, test, _systems=systems)
