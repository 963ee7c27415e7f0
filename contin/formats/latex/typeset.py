"""LaTeX for polynomials, expressions and models."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from contin.formats.latex.symbols import name_latex, number_latex, telling_apart
from contin.model.declarations import Declarations
from contin.model.model import Model, internals

_DIGITS = 15  # those that every float keeps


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
    expr: Any, *, variables: Sequence[str] = (), names: Mapping[str, str] | None = None, digits: int = _DIGITS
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
    """The model as an amsmath `aligned` block, to go inside an equation environment. It can be read back."""
    from contin.formats.latex.printer import PaperPrinter

    system, names = internals(model)[0], [*model.states, *model.parameters, *model.ties]
    declared = system.declared.mapped(lambda expr, _: system.readable(expr))
    with telling_apart(names):
        timed = [*(model.states if model.delays or declared.pulses else ())]
        timed += [system.parameters[lag.parameter] for lag in system.lagged_parameters]
        printer = PaperPrinter(model.states, {name: f"{name_latex(name)}(t)" for name in timed}, _DIGITS)
        printer.taken = set(names)
        x, n = (
            next((name for name in letters if name not in names), letters[-1])
            for letters in ("xyzr", "nkjmi")
        )
        rows = [
            _equation(state, printer.latex(rhs), declared, printer.latex, x, printer.taken)
            for state, rhs in model.equations.items()
            if not (rhs.is_Symbol and rhs.name == f"{state}'" and rhs.name in system.states)  # x'' says it
        ]
        rows += _conditions(declared, printer.latex, x, n)
        ties = [(name_latex(name), printer.latex(tie)) for name, tie in model.ties.items()]
        # k' = 2k would be a differential equation.
        return aligned([*rows, *ties]).replace("' &=", "' &:=")


def _equation(
    state: str, right: str, declared: Declarations, latex: Callable[[Any], str], x: str, names: set[str]
) -> tuple[str, str]:
    stem = state.rstrip("'")
    symbol, d = (
        name_latex(stem if stem in names else state),
        r"\partial " if declared.diffusion else r"\mathrm{d}",
    )
    order = f"^{{{len(state) - len(stem) + 1}}}" if stem != state and stem in names else ""
    left = rf"\frac{{{d}{order}{symbol}}}{{{d}t{order}}}"
    if state in declared.orders:
        left = rf"{{}}^{{C}}D_{{t}}^{{{latex(declared.orders[state])}}} {symbol}"
    if (diffusivity := declared.diffusion.get(state)) is not None:
        factor = rf"\left({latex(diffusivity)}\right)" if diffusivity.is_Add else latex(diffusivity)
        rest = f"- {right[1:].lstrip()}" if right[0] == "-" else f"+ {right}"
        right = rf"{factor} \frac{{\partial^{{2}} {symbol}}}{{\partial {x}^{{2}}}} {rest}"
    return left, right


def _conditions(
    declared: Declarations, latex: Callable[[Any], str], x: str, n: str
) -> Iterator[tuple[str, str]]:
    """The ends of the domain, the pulses and the period; x is the position and n counts the pulses."""
    for state in declared.diffusion:
        end = rf"\partial_{{{x}}} " * (declared.boundary == "neumann") + name_latex(state)
        yield f"{end}(0, t)", f"{end}({latex(declared.length)}, t) = 0"
    for state, value in declared.pulses.items():
        yield f"{name_latex(state)}(t^{{+}})", latex(value)
    if declared.period is not None and declared.pulses:
        period = latex(declared.period)
        factor = period if declared.period.is_Symbol else rf"\left({period}\right)"
        yield "t", f"{period} {n}" if re.fullmatch("[0-9.]+", period) else f"{n} {factor}"
    elif declared.period is not None:
        yield r"\mathrm{period}", latex(declared.period)
