"""Any text as LaTeX that pdflatex can set in its default fonts, and about how wide it will be."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby

from contin.formats.latex.symbols import CYRILLIC, name_latex
from contin.model.names import GREEK

PAGE_WIDTH = 345.0  # points: the text of an article at 10 pt
# A document with the fonts for other scripts defines this itself, to give the first argument.
STAND_IN = r"\providecommand{\astyped}[2]{#2}"

_SYMBOLS = """≤ leq ≥ geq ≠ neq ± pm ∓ mp ∞ infty · cdot ⋅ cdot × times ÷ div ≈ approx ≡ equiv ∼ sim ≃ simeq
    ≪ ll ≫ gg ⩽ leq ⩾ geq ∝ propto → to ← leftarrow ↔ leftrightarrow ⇒ Rightarrow ⇔ Leftrightarrow ↑ uparrow
    ↓ downarrow ∈ in ∉ notin ⊂ subset ⊆ subseteq ∪ cup ∩ cap ∅ emptyset ∀ forall ∃ exists ∂ partial ∇ nabla
    ∑ sum ∏ prod ∫ int √ surd ∗ ast • bullet ∘ circ ℓ ell ℜ Re ℑ Im ⟨ langle ⟩ rangle ∆ Delta † dagger
    ϕ phi ϵ epsilon ϑ vartheta ϱ varrho ς varsigma"""
_LETTERS = "ß ss æ ae Æ AE œ oe Œ OE ø o Ø O ł l Ł L ı i § S ¶ P … dots"
_AS_LATEX = (
    {letter: f"${name_latex(letter)}$" for letter in GREEK}
    | {letter: f"\\{letter}" for letter in "#$%&_{}"}
    | {letter: f"${letter}$" for letter in "<>|"}
    | {letter: f"$\\{name}$" for letter, name in re.findall(r"(\S+)\s+(\S+)", _SYMBOLS)}
    | {letter: f"\\{name}{{}}" for letter, name in re.findall(r"(\S+)\s+(\S+)", _LETTERS)}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r'\texttt{"}'}
    | {"[": "{[}", "*": "{*}"}  # at the start of a row they would be arguments of the last row's end
    | {"−": "$-$", "′": "$'$", "″": "$''$", "°": r"$^\circ$", "–": "--", "—": "---", "‐": "-", "⁄": "/"}
    | {"‘": "`", "’": "'", "“": "``", "”": "''", "«": "``", "»": "''", "„": ",,"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
# In ems of Computer Modern at 8 pt, rounded up.
_WIDTHS = {" ": 0.36} | dict.fromkeys(".,:;!'ijl|[]", 0.32) | dict.fromkeys("()-frst", 0.43)
_WIDTHS |= dict.fromkeys("0123456789aceg/*ovxyz?", 0.57) | dict.fromkeys("bdhknpqu_", 0.6)
_WIDTHS |= dict.fromkeys("0123456789", 0.54) | {"m": 0.9, "w": 0.78, "M": 1.0, "W": 1.1, "%": 0.9}
_WIDEST_USUAL = 0.85


def latex_text(text: str) -> str:
    return "".join(latex for latex, _ in pieces(text))


def pieces(text: str) -> Iterator[tuple[str, float]]:
    """The LaTeX and the width in ems of each letter. A word that pdflatex lacks comes in short runs."""
    text = "".join(letter if letter.isprintable() else " " for letter in unicodedata.normalize("NFC", text))
    text = re.sub(r"(?<![\w.-])-(?=\d)", "−", text)
    letters = re.findall(r".[\u0300-\u036f]*", text)
    for is_known, group in groupby(letters, lambda letter: _known(letter) is not None):
        run = list(group)
        if is_known:
            for letter, following in zip(run, [*run[1:], ""], strict=True):
                is_ligature = letter + following in ("--", "''", "``", "?`", "!`")
                width = sum(_WIDTHS.get(part, _WIDEST_USUAL) for part in _bases(letter))
                yield f"{_known(letter)}{'{}' * is_ligature}", width * (1.7 if letter in "…—" else 1)
            continue
        for typed in re.findall(f"[{''.join(CYRILLIC)}]{{1,8}}|.", "".join(run)):
            latin = "".join(CYRILLIC.get(letter) or f"[U+{ord(letter):04X}]" for letter in typed)
            shown = typed if not typed.isascii() else latex_text(typed)
            yield rf"\astyped{{{shown}}}{{{latin}}}", sum(_WIDTHS.get(each, _WIDEST_USUAL) for each in latin)


def _bases(letter: str) -> list[str]:
    return [part for part in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(part)]


def _known(letter: str) -> str | None:
    """One letter with its accents, or None if the default fonts lack it."""
    if letter in _AS_LATEX or letter.isascii():
        return _AS_LATEX.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if accents:
        if (latex := _known(base)) is None or not all(accent in _ACCENTS for accent in accents):
            return None
        for accent in accents:
            latex = rf"\{_ACCENTS[accent]}{{{latex}}}"
        return latex
    if (plain := unicodedata.normalize("NFKC", letter)) == letter:
        return None
    parts = [_known(part) for part in plain]
    if None in parts:
        return None
    latex, form = "".join(map(str, parts)), unicodedata.decomposition(letter).split()[0]
    command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(form)
    return f"{command}{{{latex}}}" if command else latex
