"""LaTeX source as TeX's tokens, with comments dropped and the author's macros written out.

Macros are only substituted, under a limit. No file is read and nothing is run.
"""

import re
from typing import NamedTuple

from contin.formats.text.source import Source
from contin.model import formula_limits as limits

_TOKEN = re.compile(
    r"(?P<skipped>%.*|\s+|\\iffalse\b(?s:.*?)(?:\\fi\b|\Z)"
    r"|\\begin\{(?P<mute>comment|[vV]erbatim|lstlisting|minted|alltt)\}(?s:.*?)(?:\\end\{(?P=mute)\}|\Z))"
    r"|\\verb(?P<bar>[^\sA-Za-z]).*?(?P=bar)|\\(?:begin|end)\s*+\{[A-Za-z]++\*?\}|\\[A-Za-z]+|\\[\s\S]|#[1-9]|."
)
# What Python makes of \alpha, \beta, \frac, \varphi, \tau and \rho outside a raw string.
_ESCAPED = re.compile(r"[\a\b\f\v](?=[a-z])|\t(?:au|heta|imes|ext|ilde|anh)(?![a-z])|\r(?:ho|ight)")
_NEW = {r"\newcommand", r"\renewcommand", r"\providecommand", r"\DeclareRobustCommand"}
_DEFINING = {*_NEW, r"\def", r"\gdef", r"\let", r"\DeclareMathOperator"}


class Tex(NamedTuple):
    text: str
    at: int
    spaced: bool = False  # whether white space comes before it


class _Macro(NamedTuple):
    body: list[Tex]
    arguments: int = 0
    default: list[Tex] | None = None  # of an optional first argument


class Stream:
    """Tokens to be taken one by one, or as the arguments of a command."""

    def __init__(self, source: Source, tokens: list[Tex]) -> None:
        self.source, self.waiting = source, tokens[::-1]

    @property
    def next(self) -> str:
        return self.waiting[-1].text if self.waiting else ""

    def take(self) -> Tex:
        if not self.waiting:
            raise self.source.error("The LaTeX ends too soon. Complete it.", len(self.source.text))
        return self.waiting.pop()

    def accept(self, text: str) -> bool:
        return self.next == text and bool(self.take())

    def push(self, tokens: list[Tex]) -> None:
        self.waiting += tokens[::-1]

    def argument(self) -> list[Tex]:
        first = self.take()
        return self.until("}", first) if first.text == "{" else [first]

    def optional(self) -> list[Tex] | None:
        return self.until("]", self.take()) if self.next == "[" else None

    def until(self, closing: str, opening: Tex) -> list[Tex]:
        """The tokens before the next `closing` that is outside all braces."""
        inside: list[Tex] = []
        depth = 0
        while self.waiting and depth >= 0:
            token = self.waiting.pop()
            if token.text == closing and not depth:
                return inside
            depth += (token.text == "{") - (token.text == "}")
            inside.append(token)
        raise self.source.error(f"'{opening.text}' is not closed. Add '{closing}'.", opening.at)


def tex_tokens(source: Source) -> list[Tex]:
    if len(source.text) > limits.FILE_BYTES:
        raise source.error(f"The LaTeX is longer than the limit of {limits.FILE_BYTES:,} characters.")
    if lost := _ESCAPED.search(source.text):
        raise source.error('A backslash was lost here. In Python, write LaTeX as r"...".', lost.start())
    tokens, spaced = [], False
    for match in _TOKEN.finditer(source.text):
        if not match["skipped"]:
            tokens.append(Tex("".join(match[0].split()), match.start(), spaced))
        spaced = bool(match["skipped"])
    return _expanded(Stream(source, tokens))


def _expanded(stream: Stream) -> list[Tex]:
    macros: dict[str, _Macro] = {}
    tokens, written = [], 0
    while stream.waiting:
        token = stream.take()
        if token.text in _DEFINING:
            _define(stream, token, macros)
        elif (macro := macros.get(token.text)) is None:
            tokens.append(token)
        else:
            given = (
                [] if macro.default is None else [macro.default if stream.next != "[" else stream.optional()]
            )
            given += [stream.argument() for _ in range(macro.arguments - len(given))]
            values = {f"#{number}": value or [] for number, value in enumerate(given, 1)}
            parts = [values.get(part.text, [Tex(part.text, token.at, True)]) for part in macro.body]
            written += 1 + sum(map(len, parts))
            if written > limits.MACRO_TOKENS:
                message = f"Writing out the macros passes the limit of {limits.MACRO_TOKENS:,} tokens"
                raise stream.source.error(f"{message}. Does {token.text} use itself?", token.at)
            for part, own in zip(parts[::-1], macro.body[::-1], strict=True):
                is_own = own.text not in values and own is not macro.body[0]
                stream.push([part[0]._replace(spaced=own.spaced)] if is_own else part)
    return tokens


def _define(stream: Stream, command: Tex, macros: dict[str, _Macro]) -> None:
    stream.accept("*")
    name = "".join(token.text for token in stream.argument())
    if command.text in _NEW:
        count = "".join(token.text for token in stream.optional() or [])
        default = stream.optional()
        macro = _Macro(stream.argument(), int(count) if count in list("123456789") else 0, default)
    elif command.text == r"\let":
        stream.accept("=")
        meant = stream.take()
        # The old meaning of a command that is about to be redefined must not follow it.
        macro = macros.get(
            meant.text, _Macro([meant._replace(text=meant.text + " " * (len(meant.text) > 1))])
        )
    elif command.text == r"\DeclareMathOperator":
        before, after = (
            [command._replace(text=text) for text in texts] for texts in ([r"\mathrm", "{"], "}")
        )
        macro = _Macro([*before, *stream.argument(), *after])
    else:
        pattern = []
        while stream.next != "{":
            pattern.append(stream.take().text)
        macro = _Macro(stream.argument(), len(pattern))
        if pattern != [f"#{number}" for number in range(1, len(pattern) + 1)]:
            macro = _Macro([command._replace(text=rf"\def{name}")])  # refused if it is used in a formula
    if command.text != r"\providecommand" or name not in macros:
        macros[name] = macro
