"""LaTeX for names, numbers, expressions and models. Names are also valid in matplotlib's mathtext."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from contin.model.model import Model

_GREEK = re.findall(
    r"\w+",
    """alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho
    varrho sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
    Omega""",
)
# Python reserves "lambda", so people spell it in other ways.
_COMMANDS = {name: name for name in _GREEK} | {"lam": "lambda", "lamda": "lambda", "Lam": "Lambda"}
_ESCAPED = {char: "\\" + char for char in "#$%_{}"} | {" ": r"\ ", "\\": r"\backslash "}
_LITERAL = "+-*/=().,:;!?'[]|<>"


def name_latex(name: str) -> str:
    r"""A name as mathematics, without dollar signs: tau1 and τ₁ give \tau_{1}, beta_h gives \beta_{h}.

    Any text is safe: no part of it can become a command. A character that LaTeX lacks is shown as "?".
    """
    text = unicodedata.normalize("NFKC", str(name))
    stem, *subscripts = [part for part in text.split("_") if part] or [text]
    if match := re.fullmatch(r"([^\W\d]+)(\d+)|([α-ωΑ-Ω])([A-Za-z]+)", stem):
        stem, first = filter(None, match.groups())
        subscripts.insert(0, first)
    return _word(stem) + (f"_{{{','.join(map(_word, subscripts))}}}" if subscripts else "")


def _word(text: str) -> str:
    if text in _COMMANDS:
        return "\\" + _COMMANDS[text]
    letters = "".join(map(_character, text)).removesuffix(" " * (not text.endswith(" ")))
    return letters if text.isdigit() or (len(text) == 1 and text.isalpha()) else rf"\mathrm{{{letters}}}"


def _character(char: str) -> str:
    base = unicodedata.normalize("NFD", char)[0]  # without its accent
    if (base.isascii() and base.isalnum()) or base in _LITERAL:
        return base
    words = unicodedata.name(base, "").split()
    if words[:1] == ["GREEK"]:
        greek = words[-1].lower() if "SMALL" in words else words[-1].capitalize()
        greek = greek.replace("amda", "ambda")
        return f"\\{greek} " if greek in _GREEK else greek[0]
    return _ESCAPED.get(base, "?")


def number_latex(value: float, digits: int = 6) -> str:
    r"""A number to `digits` significant digits, with 1e-09 as 10^{-9}."""
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    if not exponent:
        return mantissa.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    factor = mantissa[:-1] if mantissa in ("1", "-1") else mantissa + r" \times "
    return f"{factor}10^{{{int(exponent)}}}"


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


def model_latex(model: "Model") -> str:
    """The model's equations as an amsmath `aligned` block, to go inside an equation environment."""
    states = model.states
    names = {state: f"{name_latex(state)}(t)" for state in states} if model.delays else {}
    rows = [
        (rate_latex(name_latex(state)), expression_latex(rhs, variables=states, names=names))
        for state, rhs in model.equations.items()
    ]
    return aligned([*rows, *((name_latex(name), expression_latex(tie)) for name, tie in model.ties.items())])
