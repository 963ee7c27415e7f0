"""Equations and sentences for the page. A user's text stays text, and stays as it was typed."""

import html
import re
from collections.abc import Callable, Iterable
from xml.etree import ElementTree

from contin.formats.latex.symbols import name_latex, with_own_letters
from contin.model.names import GREEK

# Not Alpha, Eta and the like, which would look like Latin letters.
_LETTERS = {name: letter for letter, name in GREEK.items() if name_latex(name) == f"\\{name}"}
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def lettering(typed: Iterable[str]) -> Callable[[str], str]:
    """For our own sentences: tau1 as τ₁, and no break beside an equals sign. What is `typed` is spared."""
    spared = [rf"(?<!\w){re.escape(text)}(?!\w)" for text in sorted({*typed} - {""}, key=len, reverse=True)]
    names = rf"\b(?P<name>{'|'.join(_LETTERS)})(?P<number>\d*)\b"
    pattern = re.compile("|".join([*spared, names, r"(?P<equals> = )", r"(?P<minus>(?<![\w.])-(?=\d))"]))

    def lettered(found: re.Match[str]) -> str:
        if found["name"]:
            return _LETTERS[found["name"]] + found["number"].translate(_LOWERED)
        return "\u00a0=\u00a0" if found["equals"] else "−" if found["minus"] else found[0]

    return lambda text: pattern.sub(lettered, text)


def breaking_at_signs(text: str) -> str:
    """Safe markup, in which a complex number too wide for its column breaks between its parts."""
    imaginary = r"(?<=\d)([+-])(?=[\d.]+(e[+-]?\d+)?i\b)"
    return re.sub(imaginary, lambda found: "<wbr>" + found[1].replace("-", "−"), html.escape(text))


def mathml(latex: str, display: str = "block") -> str:
    """Markup that is safe to put in a page: it is built as a tree, and holds no links."""
    from latex2mathml.converter import convert_to_element

    # An array takes the alignment of `aligned`, with no equation numbers.
    latex = latex.replace(r"\begin{aligned}", r"\begin{array}{rl}").replace(r"\end{aligned}", r"\end{array}")
    root = convert_to_element(with_own_letters(latex, r"\text{{{}}}"), display=display)
    root.attrib.pop("xmlns", None)
    for element in root.iter():
        element.attrib.pop("href", None)
        element.text = element.text and html.unescape(element.text)  # it writes symbols as entities
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)
