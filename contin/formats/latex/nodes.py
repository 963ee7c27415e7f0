"""TeX's tokens as what they print: a row of letters, numbers and signs, with their scripts.

Braces, sizes and thin spaces print nothing, and are gone. What cannot be read becomes a "bad" node, which is
refused only if the model needs it.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from contin.formats.latex.lexer import Stream, Tex
from contin.formats.text.source import Source
from contin.formats.text.tokens import PLAIN_SIGNS
from contin.formats.text.unsupported import INDEXED, MAP
from contin.model import formula_limits as limits
from contin.model.arithmetic import FUNCTIONS
from contin.model.names import GREEK, plain_name


def _commands(names: str) -> set[str]:
    return {"\\" + name for name in names.split()}


def _by_command(table: dict[str, str]) -> dict[str, str]:
    return {command: meaning for meaning, names in table.items() for command in _commands(names)}


RELATIONS = {"=", "<", ">", "≤", "≥", "≠", "∈"}
BRACKETS = {"(": ")", "[": "]", "{": "}", "⟦": "⟧", "⌊": "⌋", "⌈": "⌉"}  # ⟦ ⟧ are the bars of \lvert, \rvert
SEPARATORS = {"row", "gap", "words"}
FUNCTION_NAMES = {name: name for name in FUNCTIONS} | {"sgn": "sign", "tg": "tan", "Exp": "exp"}
VECTORS = "Vectors and matrices are not read. Write an equation for each component."

_SIGNS = {sign: sign for sign in "+-*/,;:.|()[]=<>≤≥≠∈∞∂∇"} | _by_command(
    {
        "*": "cdot times ast star cdotp bullet",
        "/": "div slash",
        "=": "equiv",
        "<": "lt",
        ">": "gt",
        "≤": "le leq leqslant leqq",
        "≥": "ge geq geqslant geqq",
        "≠": "ne neq",
        "∈": "in",
        "∞": "infty",
        "∧": "wedge land",
        "∂": "partial",
        "∇": "nabla",
        "'": "prime",
        "{": "{ lbrace",
        "}": "} rbrace",
        "[": "lbrack",
        "]": "rbrack",
        "(": "lparen",
        ")": "rparen",
        "|": "vert mid",
        "⟦": "lvert",
        "⟧": "rvert",
        "⌊": "lfloor",
        "⌋": "rfloor",
        "⌈": "lceil",
        "⌉": "rceil",
        "…": "dots ldots cdots vdots dotsc",
    }
)
_SIZE = re.compile(r"\\(?:m?left|m?right|middle|[bB]igg?[lrm]?)")
_SILENT = _commands(
    ", ! / - displaystyle textstyle scriptstyle limits nolimits nonumber notag allowbreak displaybreak relax "
    "ensuremath lefteqn boxed mathop mathord mathbin mathrel smash it mit protect hline small footnotesize "
    "medskip smallskip bigskip forall thinspace negthinspace strut mathstrut xspace "
    "IEEEnonumber IEEEyesnumber shoveleft shoveright hfill"
)
_SPACES = {"\\", "~", *_commands("; : > enspace enskip space medspace thickspace")}
_DROPPED = _commands("label tag phantom hphantom vphantom vspace noalign color textcolor footnote mspace")
_GAPS = {"&", *_commands("quad qquad hspace eqno leqno")}
_ROWS = _commands("\\ cr newline intertext shortintertext")
_UPRIGHT = _commands("mathrm mathit mathsf mathtt operatorname mathup")
_TEXT = _commands("text textrm textit textup textnormal textsf mbox hbox")
_CONNECTIVES = {"for", "all", "if", "and", "where", "with", "when", "in", "on", "at", "otherwise", "else"}
_ACCENTS = _by_command({"\u0304": "bar overline", "\u0303": "tilde widetilde", "\u0302": "hat widehat"})
_DOTS = {r"\dot": 1, r"\Dot": 1, r"\ddot": 2, r"\dddot": 3}
_DERIVATIVES = _by_command({"d": "dv odv diff derivative", r"\partial": "pdv diffp"})
_LETTER_OF = {name: letter for letter, name in GREEK.items()}
_REFUSED = _by_command(
    {
        INDEXED: "sum prod",
        VECTORS: "mathbf boldsymbol bm vec bf pmb",
        "This has two signs. Choose one.": "pm mp",
        "Other files are not read. Paste their text here.": "input include",
    }
)
# Environments whose first argument is no mathematics.
_WITH_COLUMNS = {
    "array",
    "subarray",
    "alignat",
    "alignedat",
    "IEEEeqnarray",
    "empheq",
    "numcases",
    "subnumcases",
}


@dataclass
class Atom:
    # A separator, or: letter, number, sign, function, fraction, root, integral, block, cases, group,
    # empty, bad.
    kind: str
    text: str  # of a bad node, the refusal
    at: int
    spaced: bool = False
    parts: list[list["Atom"]] = field(default_factory=list)
    below: list["Atom"] | None = None
    above: list["Atom"] | None = None
    marks: str = ""  # stars and primes
    font: str = ""  # "upright", "typed", "text", or the "var" and "cal" of \varphi and \mathcal{R}
    by: str = ""  # the variable that this is differentiated by
    order: list["Atom"] | None = None  # of that derivative, if it is not the first
    is_partial: bool = False
    is_listed: bool = False  # whether it starts an item that a comma ends

    def is_sign(self, *signs: str) -> bool:
        return self.kind == "sign" and self.text in signs

    def is_bare(self, letter: str) -> bool:
        return self.kind == "letter" and self.text == letter and not (self.below or self.marks or self.by)

    @property
    def name(self) -> str:
        r"""tau1 for \tau_1, beta_h for \beta_h, and T* for T^*."""
        index = _index(self.below or [])
        joint = (
            "_" if index and not (re.match(r"[0-9]+(?:_|$)", index) and not self.text[-1].isdigit()) else ""
        )
        return self.text + joint + index + "".join(sorted(self.marks, reverse=True))


def _index(nodes: list[Atom]) -> str:
    return "".join("_" if node.is_sign(",") else node.text + _index(node.below or []) for node in nodes)


def walk(nodes: list[Atom]) -> Iterator[Atom]:
    """Every node, but for subscripts that are part of a name."""
    for node in nodes:
        yield node
        for inner in (*node.parts, node.above, node.order, node.below if node.kind != "letter" else None):
            yield from walk(inner) if inner else ()


def spelt(nodes: list[Atom]) -> str:
    """A short row in plain words, to be told by its looks: 't ≠ n T', 'S ( t ^ + )'."""
    words = []
    for node in nodes:
        word = node.name if node.kind == "letter" else "?" if node.kind == "bad" else node.text
        if node.kind == "group":
            word = f"( {spelt(node.parts[0])} )"
        words.append(f"{word} ^ {spelt(node.above)}" if node.above else word)
    return " ".join(words)


def printed(source: Source, tokens: list[Tex]) -> list[Atom]:
    with source.within_stack():
        return _RowReader(source, tokens, 0, "").row()


class _RowReader:
    def __init__(self, source: Source, tokens: list[Tex], level: int, font: str) -> None:
        self.source, self.stream, self.level, self.font = source, Stream(source, tokens), level, font
        self.nodes: list[Atom] = []
        if level > limits.NESTING and tokens:
            message = f"Braces are nested past the limit of {limits.NESTING} levels. Simplify."
            raise source.error(message, tokens[0].at)

    def row(self) -> list[Atom]:
        while self.stream.waiting:
            token = self.stream.take()
            if token.text == r"\over":
                parts = [self.nodes, self.inner(self.stream.waiting[::-1])]
                return [Atom("fraction", "frac", token.at, parts=parts)]
            self.read(token._replace(text=token.text.rstrip()))
        return self.nodes

    def inner(self, tokens: list[Tex], font: str | None = None) -> list[Atom]:
        return _RowReader(self.source, tokens, self.level + 1, self.font if font is None else font).row()

    def argument(self, font: str | None = None) -> list[Atom]:
        if self.stream.next in (*_UPRIGHT, *_TEXT, *_ACCENTS):  # as in x_\mathrm{max}
            command = self.stream.take()
            opening, closing = (command._replace(text=brace) for brace in "{}")
            return self.inner([command, opening, *self.stream.argument(), closing], font)
        return self.inner(self.stream.argument(), font)

    def add(self, kind: str, text: str, token: Tex, *parts: list[Atom], font: str = "") -> None:
        self.nodes.append(Atom(kind, text, token.at, token.spaced, list(parts), font=font))

    def read(self, token: Tex) -> None:
        text = token.text if token.text.isascii() else token.text.translate(PLAIN_SIGNS).strip() or r"\,"
        if text.isalpha() and unicodedata.category(text[0]) != "Lm":
            self.letter(token._replace(text=plain_name(text)))
        elif text in "0123456789" or (
            text == "." and self.stream.next in list("0123456789") and not self.stream.waiting[-1].spaced
        ):
            self.number(token)
        elif text in ("^", "_", "'"):
            self.script(text, token)
        elif text == "{":
            self.braced(self.inner(self.stream.until("}", token)), token)
        elif (text in (":", "=") and self.stream.accept(":" if text == "=" else "=")) or text in (
            r"\coloneqq",
            r"\eqqcolon",
            r"\triangleq",
        ):
            self.add("sign", "=", token, font="defining")
        elif text == r"\not" and self.stream.accept("="):
            self.add("sign", "≠", token)
        elif text in _SIGNS:
            self.add("sign", _SIGNS[text], token)
        elif text.startswith((r"\begin{", r"\end{")):
            self.environment(token)
        elif not (self.layout(text, token) or self.construct(text, token) or self.styled(text, token)):
            advice = (
                "Write it out, or paste its \\newcommand too."
                if text[0] == "\\"
                else "Write it as LaTeX does."
            )
            self.add("bad", _REFUSED.get(text, f"{text} is not read. {advice}"), token)

    def letter(self, token: Tex) -> None:
        word = token.text
        if self.font:
            more = r"[A-Za-z0-9]|\\_" if self.font == "typed" else "[A-Za-z]"
            while re.fullmatch(more, self.stream.next) and not self.stream.waiting[-1].spaced:
                word += self.stream.take().text[-1]
        is_function = self.font and word in FUNCTION_NAMES
        kind = "function" if is_function else "words" if self.font and word in _CONNECTIVES else "letter"
        self.add(kind, word, token, font=self.font)

    def number(self, token: Tex) -> None:
        ahead = token.text
        for following in self.stream.waiting[:-400:-1]:
            if following.spaced or following.text not in set("0123456789.eE+-"):
                break
            ahead += following.text
        found = re.match(r"(?:[0-9]*\.[0-9]+|[0-9]+)(?:[eE][-+]?[0-9]+(?![0-9.]))?", ahead)
        digits = found[0] if found else token.text
        del self.stream.waiting[len(self.stream.waiting) + 1 - len(digits) :]
        self.add("number", digits, token)

    def braced(self, inside: list[Atom], token: Tex) -> None:
        is_argument = bool(self.nodes) and self.nodes[-1].kind == "function"
        has_script = self.stream.next in ("^", "_")
        if (is_argument and _has_outside(inside, "+-", 1)) or (has_script and _has_outside(inside, "+-/", 0)):
            message = (
                "This is ambiguous: braces print nothing, so readers do not see this group. Add brackets."
            )
            self.add("bad", message, token)
        elif is_argument and inside and inside[0].is_sign("-"):  # as in \exp{-d\tau}
            inside = [Atom("sign", "(", token.at), *inside, Atom("sign", ")", token.at)]
        elif has_script and not inside:
            self.add("empty", "", token)
        if inside:
            inside[0].spaced = True
        self.nodes += inside

    def script(self, sign: str, token: Tex) -> None:
        is_dot = sign == "^" and re.match(r"\{?(?:\.|\\cdot|\\bullet)(?!s|[0-9])", self.ahead(3))
        script = [Atom("sign", "'", token.at)] if sign == "'" else self.script_argument()
        if not self.nodes or self.nodes[-1].kind in SEPARATORS or self.nodes[-1].is_sign("{", ","):
            self.add("empty", "", token)
        base = self.nodes[-1]
        if is_dot and len(script) == 1 and base.kind == "letter" and not base.by:  # as MathType sets a dot
            base.by = "t"
            return
        while sign != "_" and script and (script[0].is_sign("*", "'") or script[0].kind == "empty"):
            mark = script.pop(0)
            base.marks += mark.text + mark.marks
            script = (mark.above or []) + script
        if sign != "_" and len(script) > 1 and script[-1].is_sign("*"):  # x^{2*}
            self.add("bad", "Put the star before the power.", token)
        if script and (base.below if sign == "_" else base.above):
            self.add("bad", "This has two scripts in one place. Add brackets.", token)
        elif script and sign != "_":
            base.above = script
        elif script:
            base.below = script
            if base.kind == "letter" and base.text != "D":
                self.check_index(script, token)

    def script_argument(self) -> list[Atom]:
        if self.stream.next in (r"\frac", r"\tfrac"):  # x^\frac{1}{2}
            return [Atom("fraction", "frac", self.stream.take().at, parts=[self.argument(), self.argument()])]
        return self.argument()

    def check_index(self, index: list[Atom], token: Tex) -> None:
        for node in index:
            if node.is_sign("∞"):
                node.kind, node.text = "letter", "inf"
            is_word = node.kind in ("letter", "number", "function", "words") or node.is_sign(",")
            if not is_word or node.above or node.marks or not re.fullmatch(r"\w+|,", node.text):
                words = spelt(index)
                cause = (
                    MAP
                    if re.match("[ntk] [-+] [0-9]", words)
                    else INDEXED
                    if re.match("[ij] [-+]", words)
                    else ""
                )
                self.nodes[-1] = Atom(
                    "bad", cause or "A subscript may hold letters and digits only.", token.at
                )
                return

    def layout(self, text: str, token: Tex) -> bool:
        """Take a command that only arranges the page."""
        if _SIZE.fullmatch(text):
            side = "⟦" if text.endswith(("left", "l")) else "⟧" if text.endswith(("right", "r")) else ""
            if side and _SIGNS.get(self.stream.next) == "|":
                self.add("sign", side, self.stream.take())
            else:
                self.stream.accept(".")
        elif text in _DROPPED:
            self.stream.accept("*")
            self.stream.argument()
        elif text in _GAPS or (text in _SPACES and self.stream.next in _SPACES):
            if text == r"\hspace":
                self.stream.accept("*")
                self.stream.argument()
            self.add("gap", "", token)
        elif text in _ROWS:
            self.stream.accept("*")
            if text.endswith("text"):
                self.stream.argument()
            elif re.match(r"\[-?[0-9.]*(?:pt|mm|cm|ex|em|in|\\jot|\\\w+skip\w*)\]", self.ahead(12)):
                self.stream.optional()
            self.add("row", "", token)
        else:
            return text in _SILENT or text in _SPACES
        return True

    def ahead(self, count: int) -> str:
        return "".join(token.text for token in self.stream.waiting[: -count - 1 : -1])

    def styled(self, text: str, token: Tex) -> bool:
        """Take a letter, a word or a change of font."""
        name = text[1:] if text[0] == "\\" else ""
        if (greek := name.removeprefix("var").removeprefix("up")) in _LETTER_OF or name == "upsilon":
            self.add(
                "letter",
                name if name == "upsilon" else greek,
                token,
                font="var" if name.startswith("var") else "upright" * bool(self.font and greek == "pi"),
            )
        elif name in FUNCTION_NAMES:
            self.add("function", name, token)
        elif name in ("ell", "triangle", "bigtriangleup"):
            self.add("letter", "l" if name == "ell" else "Delta", token, font="var" * (name == "ell"))
        elif name in ("d", "dd", "dif", "ud", "rmd", "e", "rme"):  # of journals' own styles
            self.add("letter", "e" if name[-1] == "e" else "d", token, font="upright")
        elif (
            _REFUSED.get(text) == VECTORS
            and re.match(r"\{?(?:n|\\nu)\}", self.ahead(3) + "}")
            and self.nodes
            and self.nodes[-1].is_sign("∂")
        ):
            self.nodes += self.argument()  # the outward normal
        elif name == "rm":
            self.font = "upright"
        elif text in _UPRIGHT:
            self.stream.accept("*")
            self.braced(self.argument("typed" if name == "mathtt" else "upright"), token)
        elif text in _TEXT:
            self.prose(self.stream.argument(), token)
        elif name in ("mathcal", "mathscr", "mathfrak", "mathbb", "cal"):
            inside = self.argument("")
            for node in inside:
                node.font = "cal"
            self.nodes += inside
        else:
            return False
        return True

    def prose(self, tokens: list[Tex], token: Tex) -> None:
        words = "".join(" " * part.spaced + part.text for part in tokens).strip()
        if re.fullmatch(r"[^\W\d]\w*|[-+=,.;0-9 ]*", words):
            self.nodes += self.inner(tokens, "text")
            return
        stream = Stream(self.source, tokens)
        if re.match(r"[,.;]|\\q?quad", words) or (tokens[0].spaced and words[0] == "("):
            self.add("gap", "", token)
        self.add("words", words, token)
        while stream.waiting:  # conditions are often set within the words
            if (opening := stream.take()).text in ("$", r"\("):
                self.nodes += self.inner(stream.until("$" if opening.text == "$" else r"\)", opening), "")
                self.add("words", "and", opening)

    def construct(self, text: str, token: Tex) -> bool:
        """Take a command with arguments that are mathematics."""
        if text in (r"\frac", r"\dfrac", r"\tfrac", r"\cfrac", r"\nicefrac", r"\sfrac"):
            self.add("fraction", "frac", token, self.argument(), self.argument())
        elif text == r"\sqrt":
            degree = self.inner(self.stream.optional() or [])
            self.add("root", "sqrt", token, self.argument(), degree)
        elif text in (r"\int", "∫"):
            self.add("integral", "int", token)
        elif text in (r"\underbrace", r"\overbrace"):
            self.nodes += self.argument()
            if self.stream.accept("_") or self.stream.accept("^"):
                self.script_argument()
        elif text == r"\abs":
            self.nodes += [Atom("sign", "⟦", token.at), *self.argument(), Atom("sign", "⟧", token.at)]
        elif text == r"\prescript":
            self.nodes.append(Atom("empty", "", token.at, above=self.argument(), below=self.argument()))
        elif text in _ACCENTS:
            inside = self.argument()
            if (
                len(inside) != 1
                or inside[0].kind != "letter"
                or len(_LETTER_OF.get(inside[0].text, inside[0].text)) > 1
            ):
                inside = [Atom("bad", "An accent is read on one letter only.", token.at)]
            else:
                letter = _LETTER_OF.get(inside[0].text, inside[0].text)
                inside[0].text = unicodedata.normalize("NFC", letter + _ACCENTS[text])
            self.nodes += inside
        elif text in _DOTS:
            self.dotted(_DOTS[text], token)
        elif text in (r"\overset", r"\stackrel"):
            is_dot = spelt(self.argument()) in (".", "*")
            self.dotted(1, token) if is_dot else self.add("bad", f"{text} is read with a dot only.", token)
        elif text in _DERIVATIVES:
            self.quotient(token._replace(text=_DERIVATIVES[text]))
        else:
            return False
        return True

    def dotted(self, order: int, token: Tex) -> None:
        inside = joined(self.argument())
        if (
            inside
            and inside[0].kind == "letter"
            and (len(inside) == 1 or inside[1].is_sign("("))
            and not inside[0].by
        ):
            inside[0].by, inside[0].order = "t", [Atom("number", str(order), token.at)] if order > 1 else None
            self.nodes += inside
        else:
            self.add("bad", "A dot is read on one name only.", token)

    def quotient(self, d: Tex) -> None:
        r"""\dv[2]{x}{t}, as the fraction that it prints."""
        order = self.inner(self.stream.optional() or []) or None
        first = self.argument()
        top, bottom = (first, self.argument()) if self.stream.next == "{" else ([], first)
        upper, lower = self.inner([d]), self.inner([d])
        if bottom:
            upper[0].above = bottom[-1].above = order
        self.add("fraction", "frac", d, upper + top, lower + bottom)

    def environment(self, token: Tex) -> None:
        name = token.text.partition("{")[2].rstrip("*}")
        if token.text.startswith(r"\end"):
            self.add("row", "", token)
            return
        if name in _WITH_COLUMNS or re.match(r"\[[tbc]\]", self.ahead(3)):
            self.stream.optional()
        if name in _WITH_COLUMNS:
            self.stream.argument()
        inside = self.inner(self.body(token))
        if re.fullmatch("[pbvV]matrix", name):
            self.add("bad", VECTORS, token)
        else:
            self.add("block", name, token, inside)

    def body(self, opening: Tex) -> list[Tex]:
        inside: list[Tex] = []
        depth = 1
        while self.stream.waiting:
            token = self.stream.take()
            depth += token.text.startswith(r"\begin{") - token.text.startswith(r"\end{")
            if not depth:
                return inside
            inside.append(token)
        raise self.source.error(f"{opening.text} is not closed. Add its \\end.", opening.at)


def joined(nodes: list[Atom]) -> list[Atom]:
    r"""With the letters at the start as one name, as in \dot{Ca} and \frac{dIL}{dt}."""
    while (
        len(nodes) > 1
        and nodes[0].is_bare(nodes[0].text)
        and not nodes[0].above
        and nodes[1].kind == "letter"
    ):
        nodes[1].text, nodes[1].at = nodes[0].text + nodes[1].text, nodes[0].at
        nodes = nodes[1:]
    return nodes


def _has_outside(nodes: list[Atom], signs: str, start: int) -> bool:
    """Whether one of the signs stands outside all brackets, from the node `start` on."""
    depths = accumulate(node.is_sign(*BRACKETS) - node.is_sign(*BRACKETS.values()) for node in nodes)
    return any(
        not depth and node.is_sign(*signs) for node, depth in list(zip(nodes, depths, strict=True))[start:]
    )
