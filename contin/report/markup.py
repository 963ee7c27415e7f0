"""Equations as MathML for the page, and tables as LaTeX. A user's text stays text in both."""

import html
import re
import unicodedata
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree

from contin.formats.latex.symbols import name_latex
from contin.model.names import GREEK

_SPECIAL = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",  # at the start of a row it would be an argument of \\, and so would *
    "*": "{*}",
}
_SYMBOLS = {
    "≤": "leq",
    "≥": "geq",
    "±": "pm",
    "∞": "infty",
    "·": "cdot",
    "×": "times",
    "≈": "approx",
    "→": "to",
}
_SIGNS = {"−": "$-$", "′": "$'$", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''"}
_SUBSCRIPTS = {letter: f"$_{digit}$" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_AS_LATEX = str.maketrans(
    _SPECIAL
    | _SIGNS
    | _SUBSCRIPTS
    | {letter: f"$\\{name}$" for letter, name in _SYMBOLS.items()}
    | {letter: f"${name_latex(letter)}$" for letter in GREEK}
)
_LETTERS = {name: letter for letter, name in GREEK.items()}
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# Cells longer than this wrap.
_WIDEST_CELL = 32


def latex_text(text: str) -> str:
    return "".join(
        letter if letter.isprintable() else " " for letter in unicodedata.normalize("NFC", text)
    ).translate(_AS_LATEX)


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A tabular that needs the booktabs package."""

    def line(cells: Iterable[str]) -> str:
        return " & ".join(re.sub(r"(?<![\w.-])-(?=\d)", "$-$", latex_text(cell)) for cell in cells) + r" \\"

    widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    columns = "".join("l" if width <= _WIDEST_CELL else r"p{0.25\linewidth}" for width in widths)
    body = [r"\toprule", line(header), r"\midrule", *map(line, rows), r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", ""])


def greek(text: str) -> str:
    """Our own sentences for the page: tau1 as τ₁, and no break beside an equals sign."""

    def symbol(name: re.Match[str]) -> str:
        return _LETTERS[name[1]] + name[2].translate(_LOWERED)

    text = re.sub(rf"\b({'|'.join(_LETTERS)})(\d*)\b", symbol, text)
    return re.sub(r"(?<![\w.])-(?=\d)", "−", text.replace(" = ", "\u00a0=\u00a0"))


def mathml(latex: str, display: str = "block") -> str:
    """Markup that is safe to put in a page: it is built as a tree, and holds no links."""
    from latex2mathml.converter import convert_to_element

    # An array takes the alignment of `aligned`, with no equation numbers.
    latex = latex.replace(r"\begin{aligned}", r"\begin{array}{rl}").replace(r"\end{aligned}", r"\end{array}")
    root = convert_to_element(latex, display=display)
    root.attrib.pop("xmlns", None)
    for element in root.iter():
        element.attrib.pop("href", None)
        element.text = element.text and html.unescape(element.text)  # it writes symbols as entities
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)
