"""sympy's LaTeX printer, taught to order terms and factors as a paper does."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from contin.formats.latex.symbols import name_latex, number_latex
from contin.model.notation import Expr


class PaperPrinter(LatexPrinter):  # type: ignore[misc]
    def __init__(self, variables: Sequence[str], names: Mapping[str, str], digits: int) -> None:
        super().__init__({"ln_notation": True})
        self._places = {name: place for place, name in enumerate(variables)}
        self._names, self._digits = names, digits

    def latex(self, expr: Any) -> str:
        return str(self.doprint(sympy.sympify(expr, strict=True)))

    def _print_Symbol(self, expr: Expr, style: str = "plain") -> str:
        return self._names.get(expr.name) or name_latex(expr.name)

    def _print_Float(self, expr: Expr) -> str:
        return number_latex(float(expr), self._digits)

    def _print_AppliedUndef(self, expr: Expr, exp: str | None = None) -> str:
        call = f"{name_latex(expr.name)}({', '.join(map(self._print, expr.args))})"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _print_Function(self, expr: Expr, exp: str | None = None) -> str:
        if isinstance(expr, AppliedUndef):
            return self._print_AppliedUndef(expr, exp)
        return str(super()._print_Function(expr, exp))

    def _print_Add(self, expr: Expr, order: None = None) -> str:
        terms = [(self._print(term), self._variables_in(term)) for term in expr.args]
        terms.sort(key=lambda term: (term[0].startswith("-"), len(term[1]), term[1], term[0].lstrip("\\")))
        return " + ".join(text for text, _ in terms).replace("+ -", "- ")

    def _print_Mul(self, expr: Expr) -> str:
        number, factors = expr.as_coeff_mul(rational=False)
        above: list[Expr] = []
        below: list[Expr] = []
        for factor in factors:
            base, power = factor.as_base_exp() if factor.is_Pow else (factor, sympy.S.One)
            if base.is_Add and power.is_Integer and all(t.could_extract_minus_sign() for t in base.args):
                number, base = number * (-1) ** power, -base
            (below if power.is_negative else above).append(base ** (-power if power.is_negative else power))
        top, bottom = abs(number).as_numer_denom()
        sign = "-" if number.is_negative else ""
        if not below and bottom == 1:
            return sign + self._product(top, above, enclosed=bool(sign))
        return rf"{sign}\frac{{{self._product(top, above)}}}{{{self._product(bottom, below)}}}"

    def _product(self, number: Expr, factors: list[Expr], enclosed: bool = False) -> str:
        lead = [] if float(number) == 1 and factors else [self._print(number)]
        enclosed = enclosed or len(lead) + len(factors) > 1
        printed = sorted(((factor, self._print(factor)) for factor in factors), key=lambda p: self._rank(*p))
        texts = [rf"\left({text}\right)" if enclosed and factor.is_Add else text for factor, text in printed]
        return " ".join(lead + texts)

    def _rank(self, factor: Expr, text: str) -> tuple[Any, ...]:
        """Greek, Latin, delays, sums, survival factors; then the same for factors that hold variables."""
        base = factor.base if factor.is_Pow else factor
        kind = 0 if base.is_Symbol or isinstance(base, AppliedUndef) else 1 if base.is_Add else 2
        places = self._variables_in(factor)
        return bool(places), kind, places, text.startswith(r"\tau"), not text.startswith("\\"), text

    def _variables_in(self, expr: Expr) -> list[int]:
        if not self._places:
            return []
        names = {atom.name for atom in expr.atoms(sympy.Symbol, AppliedUndef)}
        return sorted(self._places[name] for name in names & self._places.keys())
