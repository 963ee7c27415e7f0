"""The mathematics in a LaTeX text, which may be one display or a whole paper."""

import re
from itertools import islice
from typing import NamedTuple

from contin.formats.latex.lexer import Stream, Tex, tex_tokens
from contin.formats.text.source import Source

_DISPLAY = re.compile(
    r"\\begin\{(?:equation|align|alignat|flalign|eqnarray|gather|multline|displaymath|dmath|IEEEeqnarray"
    r"|empheq|numcases|subnumcases)\*?\}"
)
_LONGEST_INLINE = 2000  # tokens
_CLOSING = {r"\[": r"\]", r"\(": r"\)", "$": "$"}


class Display(NamedTuple):
    tokens: list[Tex]
    labels: list[str]
    words: str  # the prose since the last display
    is_inline: bool = False


def displays(source: Source) -> list[Display]:
    tokens = tex_tokens(source)
    texts = [token.text for token in tokens]
    if is_paper := r"\begin{document}" in texts:
        end = texts.index(r"\end{document}") if r"\end{document}" in texts else len(texts)
        tokens = tokens[texts.index(r"\begin{document}") + 1 : end]
    elif not _has_delimiters(texts):
        return [Display(tokens, [], "")]
    stream, found, words = Stream(source, tokens), [], ""
    shared: list[str] = []  # the label of a subequations environment
    while stream.waiting:
        token = stream.take()
        is_double = token.text == "$" and stream.next == "$" and not stream.waiting[-1].spaced
        if is_double:
            stream.take()
            inside = stream.until("$", token)
            stream.accept("$")
        elif token.text == "$" and is_paper and _is_stray(stream):
            continue
        elif token.text in _CLOSING:
            inside = stream.until(_CLOSING[token.text], token)
        elif _DISPLAY.fullmatch(token.text):
            closing = token._replace(text=token.text.replace("begin", "end", 1))
            inside = [token, *stream.until(closing.text, token), closing]
        else:
            if token.text == r"\label":
                stream.argument()
            elif token.text == r"\begin{subequations}" and stream.accept(r"\label"):
                shared = ["".join(part.text for part in stream.argument())]
            elif token.text == r"\end{subequations}":
                shared = []
            elif token.text.isalnum():
                words += token.text
            elif token.text in (r"\frac", r"\dot", r"\begin{cases}", r"\begin{aligned}") and not is_paper:
                raise source.error(
                    r"This mathematics stands outside $...$ and \[...\]. Put it inside.", token.at
                )
            continue
        is_inline = token.text in ("$", r"\(") and not is_double
        found.append(Display(inside, shared + _labels(source, inside), words, is_inline))
        words = ""
    return found


def _is_stray(stream: Stream) -> bool:
    """Whether the $ just taken opens nothing, as in a listing. It must not swallow a display."""
    depth = 0
    for token in islice(reversed(stream.waiting), _LONGEST_INLINE):
        depth += (token.text == "{") - (token.text == "}")
        if depth < 0 or token.text == r"\[" or _DISPLAY.fullmatch(token.text):
            break
        if token.text == "$" and not depth:
            return False
    return True


def _has_delimiters(texts: list[str]) -> bool:
    depth = 0
    for text in texts:
        depth += (text == "{") - (text == "}")
        if not depth and (text in _CLOSING or _DISPLAY.fullmatch(text)):
            return True
    return False


def _labels(source: Source, tokens: list[Tex]) -> list[str]:
    stream, labels = Stream(source, tokens), []
    while stream.waiting:
        if stream.take().text in (r"\label", r"\tag"):
            labels.append("".join(part.text for part in stream.argument()))
    return labels
