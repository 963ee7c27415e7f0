"""sympy's LaTeX printer, taught to order terms and factors as a paper does."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain, count, pairwise
from typing import Any

import symengine as se
import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from contin.formats.latex.symbols import name_latex, number_latex
from contin.model.notation import INTEGRAL, MEMORY, Expr


def _unevaluated(expr: Any) -> Any:
    """As a sympy expression. Evaluating tanh within tanh would take sympy exponential time."""
    if not isinstance(expr, se.Basic) or not expr.args or expr.is_Number:
        return sympy.sympify(expr, strict=True)
    if isinstance(expr, se.FunctionSymbol):
        return sympy.Function(expr.get_name())(*map(_unevaluated, expr.args))
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        operation = sympy.Add if expr.is_Add else sympy.Mul if expr.is_Mul else sympy.Pow
        return operation(*map(_unevaluated, expr.args))
    name = type(expr).__name__
    if re.fullmatch("a?(?:sin|cos|tan|cot|sec|csc)h?|log|Abs|erfc?|floor|ceiling|sign", name):
        return _Opaque.of(name)(_unevaluated(expr.args[0]))
    return sympy.sympify(expr, strict=True)


def _looks_like_a_call(before: str, text: str) -> bool:
    is_time = re.match(r"\\left\((?:[^()]* )?t(?: |\\right)", text) and not before.endswith(")")
    return bool(is_time) or text.lstrip("{")[0].isdigit()


class _Opaque(sympy.Function):  # type: ignore[misc]
    """A function of which sympy knows nothing, and so asks nothing."""

    @staticmethod
    @cache
    def of(name: str) -> Any:
        return type(name, (_Opaque,), {})


_BRACKETS = {"Abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor "), "ceiling": (r"\lceil ", r"\rceil ")}
_COMMANDS = {"log": "ln", "asin": "arcsin", "acos": "arccos", "atan": "arctan"} | {
    name: name for name in ("sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "coth")
}


class PaperPrinter(LatexPrinter):  # type: ignore[misc]
    def __init__(self, variables: Sequence[str], names: Mapping[str, str], digits: int) -> None:
        super().__init__({"ln_notation": True})
        self._places = {name: place for place, name in enumerate(variables)}
        self._names, self._digits = dict(names), digits
        self.taken: set[str] = set()  # names that an integral's variable and the exponential must avoid

    def latex(self, expr: Any) -> str:
        return str(self.doprint(_unevaluated(expr)))

    def _print_Symbol(self, expr: Expr, style: str = "plain") -> str:
        return self._names.get(expr.name) or name_latex(expr.name)

    def _print_Float(self, expr: Expr) -> str:
        return number_latex(float(expr), self._digits)

    def _print_AppliedUndef(self, expr: Expr, exp: str | None = None) -> str:
        if expr.name in (INTEGRAL, "integral"):
            return self._integral(expr, exp)
        name = r"\operatorname{memory}" if expr.name in (MEMORY, "memory") else name_latex(expr.name)
        call = f"{name}({', '.join(map(self._print, expr.args))})"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _print_Function(self, expr: Expr, exp: str | None = None) -> str:
        if isinstance(expr, AppliedUndef):
            return self._print_AppliedUndef(expr, exp)
        if not isinstance(expr, _Opaque):
            return str(super()._print_Function(expr, exp))
        name, inside = type(expr).__name__, self._print(expr.args[0])
        raised = "" if exp is None else f"^{{{exp}}}"
        if name in _BRACKETS:
            return rf"\left{_BRACKETS[name][0]}{inside}\right{_BRACKETS[name][1]}{raised}"
        command = f"\\{_COMMANDS[name]}" if name in _COMMANDS else rf"\operatorname{{{name}}}"
        return rf"{command}{raised}{{\left({inside} \right)}}"

    def _integral(self, call: Expr, exp: str | None) -> str:
        term, variable, lower, upper = call.args
        used = self.taken | {symbol.name for symbol in term.free_symbols - {variable}}
        letter = next(name for name in chain("suvrw", (f"s{n}" for n in count(1))) if name not in used)
        outer, self.taken = self.taken, self.taken | {letter}
        inside = self._product(sympy.S.One, [term.xreplace({variable: sympy.Symbol(letter)})], enclosed=True)
        self.taken = outer
        ends = f"_{{{self._print(lower)}}}^{{{self._print(upper)}}}"
        whole = rf"\int{ends} {inside} \, \mathrm{{d}}{name_latex(letter)}"
        return whole if exp is None else rf"\left({whole}\right)^{{{exp}}}"

    def _print_ExpBase(self, expr: Expr, exp: str | None = None) -> str:
        if "e" not in self.taken:
            return str(super()._print_ExpBase(expr, exp))
        return rf"\exp\left({self._print(expr.args[0])}\right)" + ("" if exp is None else f"^{{{exp}}}")

    def _print(self, expr: Any, **options: Any) -> str:
        if self.taken and (expr is sympy.pi or expr is sympy.E):  # upright, they are read back as constants
            return r"\mathrm{\pi}" if expr is sympy.pi else r"\exp\left(1\right)"
        return str(super()._print(expr, **options))

    def _print_Piecewise(self, expr: Expr) -> str:
        return rf"\left({super()._print_Piecewise(expr)}\right)"

    def _print_Add(self, expr: Expr, order: None = None) -> str:
        terms = [(self._print(term), self._variables_in(term)) for term in expr.args]
        terms.sort(key=lambda term: (term[0].startswith("-"), len(term[1]), term[1], term[0].lstrip("\\")))
        terms.sort(key=lambda term: term[0] != "t")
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
        # Without a dot, a(x) would look like a function of x.
        joints = [r" \cdot " if _looks_like_a_call(*pair) else " " for pair in pairwise(lead + texts)]
        return "".join(chain.from_iterable(zip(["", *joints], lead + texts, strict=True)))

    def _rank(self, factor: Expr, text: str) -> tuple[Any, ...]:
        """Greek, Latin, delays, sums, survival factors; then the same for factors that hold variables."""
        base = factor.base if factor.is_Pow else factor
        kind = (
            0
            if base.is_Symbol or base is sympy.pi or isinstance(base, AppliedUndef)
            else 1
            if base.is_Add
            else 2
        )
        if isinstance(base, AppliedUndef) and base.name in (INTEGRAL, "integral"):
            kind = 3  # last, so that no factor trails its ds
        places = self._variables_in(factor)
        return bool(places), kind, places, text.startswith(r"\tau"), not text.startswith("\\"), text

    def _variables_in(self, expr: Expr) -> list[int]:
        if not self._places:
            return []
        names = {atom.name for atom in expr.atoms(sympy.Symbol, AppliedUndef)}
        return sorted(self._places[name] for name in names if name in self._places)
