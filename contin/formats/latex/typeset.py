"""LaTeX for polynomials, expressions and models."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from contin.formats.latex.symbols import name_latex, number_latex, telling_apart
from contin.model.model import Model


def polynomial_text(
    coefficients: Iterable[float], variable: str, *, step: int = 1, latex: bool = False
) -> str:
    """A polynomial in variable^step, from its constant term up, written with the highest power first."""
    terms = []
    for index, coefficient in enumerate(coefficients):
        number, power = number_latex(abs(coefficient)) if latex else f"{abs(coefficient):.8g}", index * step
        raised = variable if power == 1 else f"{variable}^{{{power}}}" if latex else f"{variable}^{power}"
        term = number if not power else raised if number == "1" else f"{number} {raised}"
        terms += [f"{'-' if coefficient < 0 else '+'} {term}"] if coefficient else []
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(reversed(terms))) or "0"


def expression_latex(
    expr: Any, *, variables: Sequence[str] = (), names: Mapping[str, str] | None = None, digits: int = 15
) -> str:
    """A symengine or sympy expression as LaTeX, without dollar signs.

    Gains come before losses, and within a product the coefficients come before the `variables`, which keep
    the order given. `names` holds ready-made LaTeX for some symbols.
    """
    from contin.formats.latex.printer import PaperPrinter

    return PaperPrinter(variables, names or {}, digits).latex(expr)


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """Equations (left side, right side), one under the other."""
    lines = " \\\\\n".join(f"{left} &= {right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"


def rate_latex(symbol: str) -> str:
    """The time derivative of a symbol that is already LaTeX."""
    return rf"\frac{{\mathrm{{d}}{symbol}}}{{\mathrm{{d}}t}}"


def model_latex(model: Model) -> str:
    """The model's equations as an amsmath `aligned` block, to go inside an equation environment."""
    with telling_apart([*model.states, *model.parameters, *model.ties]):
        states = model.states
        names = {state: f"{name_latex(state)}(t)" for state in states} if model.delays else {}
        rows = [
            (rate_latex(name_latex(state)), expression_latex(rhs, variables=states, names=names))
            for state, rhs in model.equations.items()
        ]
        return aligned(
            [*rows, *((name_latex(name), expression_latex(tie)) for name, tie in model.ties.items())]
        )
