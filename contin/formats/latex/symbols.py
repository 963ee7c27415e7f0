"""LaTeX for names and numbers. Names are also valid in matplotlib's mathtext."""

import re
import unicodedata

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
