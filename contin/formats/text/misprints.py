"""What copying from print does to a formula, where the result would pass for other arithmetic."""

import re
from collections.abc import Callable, Iterator

from contin.formats.text.parser import CLOSING
from contin.formats.text.source import Source
from contin.formats.text.tokens import Token
from contin.model.names import SUPERSCRIPTS

_NUMBERS = {
    # 2.5×10⁻³ arrives from a PDF file as 2.5×10−3, and 2.5×10⁶ as 2.5×106.
    re.compile(
        r"(?:[0-9]\s*+[×·⋅]\s*+10(?:\s*+[-−–]\s*+)?|[0-9]\s*+\*\s*+10[-−–]|(?<![\w.])10−)"
        r"[1-9][0-9]?(?![0-9.])|^\s*+10[-–][1-9][0-9]?\s*+$"
    ): "a power of ten may have lost its superscript. Write it as in 2.5e-3, or else write the 10 as 10.0.",
    # Medical journals print 0.5 as 0·5.
    re.compile(
        rf"(?<![\w.^])[0-9]++[·⋅∙](?!10\s*+[\^*{SUPERSCRIPTS}])[0-9]"
    ): "a raised point between digits is a decimal point or a product. Write '.' or '*'.",
}
EQUATION_NUMBER = r"(?:[A-Z]\.?)?[1-9][0-9]{0,2}(?:[-–.][0-9]{1,3}){0,2}\.?[a-z]?"
_LABEL = re.compile(rf"[(\[] ?({EQUATION_NUMBER}) ?[)\]]")
_AFTER_PUNCTUATION = re.compile(rf"[,.;]\s*+(\({EQUATION_NUMBER}\))$")
_LINE_END = re.compile(r"[^\S\n]*+(?:\n|$)")
_ENDS_FACTOR = {"name", "number", *CLOSING.values()}
OWN_E = (
    "This is ambiguous, since e is a name in this model. Write exp(...) for the exponential, "
    "or (e)^{...} for a power of your e."
)
_LOST_BAR = "Write '*' for a product, or '/' and brackets for a fraction whose bar was lost in copying."


def without_ending(text: str) -> tuple[str, str]:
    """A displayed equation without the punctuation of its sentence, and any number that came after that."""
    text = text.rstrip()
    if found := _AFTER_PUNCTUATION.search(text):
        return text[: found.start()], found[1]
    return text[:-1] if text.endswith((",", ".", ";")) else text, ""


def check_numbers(source: Source, tokens: list[Token], is_function: Callable[[str], bool]) -> Iterator[str]:
    """Refuse, or give a note on, each number that may not be what it seems."""
    for pattern, doubt in _NUMBERS.items():
        if found := pattern.search(source.text):
            raise source.error(f"This is ambiguous: {doubt}", found.start())
    for index, token in enumerate(tokens):
        if token.kind not in CLOSING or not (label := _LABEL.match(source.text, token.at)):
            continue
        before = tokens[index - 1]
        if index and (before.kind not in _ENDS_FACTOR or is_function(before.text)):
            continue
        is_numeric = label[1].replace(".", "").isdigit()
        if index:
            is_label = is_numeric or (token.spaced and _LINE_END.match(source.text, label.end()))
        else:
            is_label = is_numeric and re.match(r"\s+[\w(]", source.text[label.end() :])
        among_brackets = (
            _is_lone_bracket(tokens, index - 1) if index else tokens[3:4] and tokens[3].kind == "("
        )
        if is_label and among_brackets:
            yield f"{label[0]} is read as a factor. If it is an equation's number, remove it."
        elif is_label:
            raise source.error(
                f"This is ambiguous: {label[0]} is an equation's number, or a factor. Remove it, or add '*'.",
                token.at,
            )


def _is_lone_bracket(tokens: list[Token], closing: int) -> bool:
    """Whether nothing comes before this bracket, as in (x)(2), where every factor is written so."""
    depth = 0
    for index in range(closing, -1, -1) if tokens[closing].kind == ")" else ():
        depth += (tokens[index].kind in CLOSING.values()) - (tokens[index].kind in CLOSING)
        if not depth:
            return not index or tokens[index - 1].kind in (*CLOSING, ",")
    return False


def check_exponential(source: Source, tokens: list[Token]) -> None:
    """For a model that has an e of its own."""
    for index, token in enumerate(tokens[:-2]):
        if token.kind != "name" or token.text != "e":
            continue
        sign, first = tokens[index + 1 : index + 3]
        exponent = tokens[index + 3] if first.kind in CLOSING else first
        is_whole = exponent.text.isdigit() and (exponent is first or tokens[index + 4].kind in ")]}")
        if sign.kind == "^" and not is_whole:
            raise source.error(OWN_E, token.at)
        # Print puts spaces round a difference, and none in an exponent.
        if source.text.startswith("e−", token.at) and not first.spaced and " − " in source.text:
            raise source.error(
                "This is ambiguous: an exponent may have lost its superscript. "
                "Write exp(-...), or put spaces round the minus.",
                token.at,
            )


def doubtful_spaces(
    source: Source, tokens: list[Token], is_call: Callable[[int], bool], varies: Callable[[str], bool]
) -> Iterator[str]:
    """Refuse, or give a note on, each gap between factors that may once have been a fraction bar.

    Copying turns the bar into a line break or a space. A space stands out if other products have none,
    and the more so before a constant, since papers put coefficients first.
    """
    gaps, is_mixed = [], False
    terms: list[set[str]] = [set()]  # what varies in the product so far, at each level of brackets
    is_exponent = [False]
    for index, token in enumerate(tokens):
        before = tokens[index - 1]
        if token.kind in ("name", *CLOSING) and before.kind in _ENDS_FACTOR:
            if token.kind == "name" or before.kind != "name" or not is_call(index - 1):
                if not token.spaced:
                    is_mixed |= token.kind == "name" and before.kind != "number"
                elif "\n" in source.text[before.at : token.at]:
                    raise source.error(f"This is ambiguous, after a line break. {_LOST_BAR}", token.at)
                elif terms[-1] and not is_exponent[-1]:
                    is_function = tokens[index + 1].kind in CLOSING and not varies(token.text)
                    is_plain = token.kind == "name" and not is_function and token.text not in ("t", "e")
                    gaps.append((token, is_plain and (not varies(token.text) or token.text in terms[-1])))
            is_exponent[-1] = False
        is_mixed |= token.kind == "*"
        if token.kind in CLOSING:
            terms.append(set())
            is_exponent.append(False)
        elif token.kind in CLOSING.values() and len(terms) > 1:
            terms.pop()
            is_exponent.pop()
        elif token.kind in ("+", "-", ","):
            terms[-1], is_exponent[-1] = set(), False
        elif token.kind == "^":
            is_exponent[-1] = True
        elif token.kind == "name" and varies(token.text):
            terms[-1].add(token.text)
    for token, is_out_of_order in gaps:
        if is_mixed and is_out_of_order:
            raise source.error(f"The space before {token.text} is ambiguous. {_LOST_BAR}", token.at)
        if is_mixed or is_out_of_order:
            yield (
                f"In {source.what}, the space before '{token.text}' is read as a product. "
                "If a fraction bar was lost in copying, write '/'."
            )
