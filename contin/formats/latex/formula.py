"""A printed formula as tokens for the one parser, with every product and every call made explicit."""

import re
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from itertools import pairwise

from contin.errors import InputError
from contin.formats.latex.lexer import tex_tokens
from contin.formats.latex.nodes import FUNCTION_NAMES, RELATIONS, Atom, printed, spelt, walk
from contin.formats.latex.structure import BROKEN, Row, arguments, split, statements, structured
from contin.formats.text.misprints import EQUATION_NUMBER, OWN_E
from contin.formats.text.source import Source
from contin.formats.text.tokens import CASES, LAPLACIAN, RATE, Token
from contin.formats.text.unsupported import AGE, GRADIENT, INDEXED, NEUTRAL, NOISE, NOISE_NAME
from contin.model import formula_limits as limits
from contin.model.names import GREEK, plain_name

_BY_BRACKET = {"⟦": "abs", "⌊": "floor", "⌈": "ceil"}
_CIRCULAR = ("sin", "cos")
# Names that papers give to functions more often than to constants.
_FUNCTION_LIKE = re.compile(r"(?:[fgFGH]|(?:var)?[pP][hs]i|Theta)(?:_\w+|[0-9]*)")
_LONGEST_NAME = 24


def is_latex(text: str) -> bool:
    return "\\" in text or text.lstrip().startswith("$")


@dataclass
class Vocabulary:
    """What a formula's names mean, and what reading it has found."""

    find: Callable[[str], str | None]  # the declared spelling
    states: Container[str]
    definitions: Container[str]
    functions: Container[str]  # the definitions that take arguments
    plain: Container[str] = ()  # names that the text has in the plain font, beside any \varphi or \mathcal{R}
    timed: Container[str] = ()  # names that the text has as u(t)
    position: str = ""  # the variable of space, if there is one
    missing: dict[str, str] = field(default_factory=dict)  # each with a hint
    used: set[str] = field(default_factory=set)
    notes: dict[str, None] = field(default_factory=dict)

    def name(self, node: Atom) -> str:
        names = [node.name]
        if node.font in ("var", "cal"):
            own = "ell" + node.name[1:] if node.text == "l" else node.font + node.name
            names = [own] if node.name in self.plain else [own, node.name]
        names += [name.replace("_", "", 1) for name in names if re.match(r"[^\W\d]+_[^\W\d]", name)]
        unknown = node.name if node.font == "cal" and node.name not in self.plain else names[0]
        if node.below and node.below[0].kind == "number":  # of k1 and k_1, the printer sets k_1 so
            names = [re.sub("^([^0-9_]+)(?=[0-9])", r"\1_", name) for name in names] + names
        return next(filter(None, map(self.find, names)), unknown)


def formula_tokens(source: Source, vocabulary: Vocabulary, local: set[str]) -> list[Token]:
    """One formula, perhaps between dollar signs."""
    tokens = [token for token in tex_tokens(source) if token.text not in ("$", r"\(", r"\)", r"\[", r"\]")]
    first, *others = statements(structured(source, printed(source, tokens))) or [[]]
    if others:
        raise source.error(BROKEN, others[0][0].at)
    return Writer(source, vocabulary, local).formula(first)


def names_in(formula: str) -> list[str]:
    """The names in a formula in LaTeX, letter by letter."""
    source = Source(formula, "the formula")
    nodes = walk(printed(source, tex_tokens(source)))
    return ["var" * (node.font == "var") + node.name for node in nodes if node.kind == "letter"]


def plain_key(key: object) -> str:
    r"""A name or a heading as plain text, though it may be in LaTeX: tau1 for \tau_1."""
    if not is_latex(str(key)):
        return str(key)
    source = Source(str(key), "a name")
    tokens = [token for token in tex_tokens(source) if token.text != "$"]
    nodes = structured(source, printed(source, tokens))
    for node in nodes:
        order = spelt(node.order or []) or "1"
        if node.kind == "bad" or node.by not in ("", "t") or not order.isdigit():
            raise source.error("This cannot be a key. Give the whole system as one text.", node.at)
        node.marks += "'" * int(order[:1]) * bool(node.by)
        node.text = "var" * (node.font == "var" and node.text != "l") + node.text
    return spelt(nodes)


class Writer:
    def __init__(self, source: Source, vocabulary: Vocabulary, local: set[str], now: str = "t") -> None:
        """`local` holds a function's arguments, and `now` is how the formula writes the present time."""
        self.source, self.words, self.local, self.now = source, vocabulary, local, now
        self.times = {"t"}
        self.tokens: list[Token] = []
        self.is_phase = False
        self.has_pi = source.what == "the length"  # whether π is surely the constant

    def formula(self, nodes: Row) -> list[Token]:
        self.has_pi |= any(node.kind == "function" and node.text in _CIRCULAR for node in walk(nodes))
        with self.source.within_stack():
            self.sum(nodes)
        end = self.tokens[-1].at if self.tokens else 0
        if len(self.tokens) > limits.FORMULA_CHARACTERS:
            raise self.source.error(
                f"The formula passes the limit of {limits.FORMULA_CHARACTERS:,} tokens.", end
            )
        return [*self.tokens, Token("end", "", end)]

    def put(self, signs: str, node: Atom) -> None:
        self.tokens += [Token(sign, sign, node.at) for sign in signs]

    def put_name(self, name: str, node: Atom) -> None:
        self.tokens.append(Token("name", name, node.at))

    def call(self, name: str, node: Atom, *rows: Row) -> None:
        """With no name, plain brackets."""
        if name:
            self.put_name(name, node)
        self.put("(", node)
        for index, row in enumerate(rows):
            self.put("," * bool(index), node)
            self.sum(row)
        self.put(")", node)

    def refusal(self, message: str, node: Atom) -> InputError:
        return self.source.error(message, node.at)

    def sum(self, nodes: Row) -> None:
        nodes = self.with_words(nodes)
        index, last, is_divisor = 0, None, False
        while index < len(nodes):
            node = nodes[index]
            if node.is_sign("+", "-", "*", "/") and not (node.above or node.below or node.marks):
                self.put(node.text, node)
                index, last, is_divisor = index + 1, None, node.text == "/" or (is_divisor and not last)
                continue
            if last:
                self.check_product(last, node, is_divisor)
                self.put("*", node)
            last, index = node, self.factor(nodes, index)

    def check_product(self, last: Atom, node: Atom, is_divisor: bool) -> None:
        if node.kind in ("bad", "sign"):
            return
        if is_divisor:
            message = r"after '/', a product such as a/bc is (a/b)c or a/(bc). Add brackets, or use \frac."
        elif node.kind == "number" and (last.kind not in ("group", "fraction") or last.above):
            message = rf"{node.text} is a factor, or belongs to what comes before it. Add \cdot, or braces."
        elif (
            last.kind == "number"
            and not last.above
            and node.kind == "fraction"
            and all(spelt(p).isdigit() for p in node.parts)
        ):
            message = r"a mixed number, or a product? Add + or \cdot."
        elif (
            node.kind == "group"
            and not node.above
            and re.fullmatch(rf"\( (?=[0-9. ]+\)){EQUATION_NUMBER} \)", spelt([node]))
        ):
            message = r"an equation's number, or a factor? Remove it, or add \cdot."
        else:
            return
        raise self.refusal(f"This is ambiguous: {message}", node)

    def with_words(self, nodes: Row) -> Row:
        """Letters that spell a declared name, or a function without its backslash, as one node."""
        kept, index = [], 0
        while index < len(nodes):
            run = nodes[index : index + 1]
            for node in nodes[index + 1 : index + _LONGEST_NAME] if run[0].kind == "letter" else ():
                last = run[-1]
                if node.spaced or node.kind not in ("letter", "number") or node.by or last.by:
                    break
                if (
                    last.below
                    or last.above
                    or last.marks
                    or len(last.text) > 1
                    or (node.kind == "letter" and len(node.text) > 1)
                ):
                    break
                run.append(node)
            word = next(
                filter(
                    None,
                    (
                        self.word(run[:end], nodes[index + end : index + end + 1])
                        for end in range(len(run), 1, -1)
                    ),
                ),
                None,
            )
            kept.append(word[0] if word else nodes[index])
            index += word[1] if word else 1
        return kept

    def word(self, run: Row, following: Row) -> tuple[Atom, int] | None:
        text = "".join(node.text for node in run)
        whole = replace(run[-1], kind="letter", text=text, at=run[0].at)
        is_name = self.words.find(whole.name) is not None
        is_function = text in FUNCTION_NAMES and len(text) > 2 - (text == "ln") and not is_name
        is_function &= (
            bool(following) and following[0].kind != "sign" and not text.startswith("a")
        ) or text == "abs"
        is_greek = text in GREEK.values() and len(text) > 2
        if not (is_name or is_function or is_greek):
            return None
        if all(self.words.find(node.name) or node.name in self.local | self.times for node in run):
            upright, apart = rf"\mathrm{{{text}}}", " ".join(node.text for node in run)
            raise self.refusal(
                f"This is ambiguous. Write {upright} for one word, or {apart} for a product.", whole
            )
        return replace(whole, kind="function" if is_function else "letter"), len(run)

    def factor(self, nodes: Row, index: int) -> int:
        """Write the factor that starts at `index`, and say where the next starts."""
        node = nodes[index]
        is_memory = node.is_bare("memory") and not self.words.find("memory")
        if node.kind == "letter" and not is_memory:
            return self.letter(nodes, index)
        if node.kind == "function" or is_memory:
            return self.function(nodes, index)
        if node.kind == "integral":
            return self.integral(nodes, index)
        if node.is_sign("∇") and spelt(node.above or []) == "2":
            return self.laplacian(nodes, index + 1, node)
        if node.kind in ("bad", "sign", "empty") or node.below or node.marks:
            raise self.refusal(_why_not(node), node)
        if node.kind == "number":
            if (letter := re.search("[eE]", node.text)) and self.words.find(letter[0]):
                raise self.refusal(
                    rf"This is ambiguous: one number, or a multiple of {letter[0]}? Use \times.", node
                )
            self.tokens.append(Token("number", node.text, node.at))
        elif node.kind == "fraction":
            self.put("(", node)
            self.call("", node, node.parts[0])
            self.put("/", node)
            self.call("", node, node.parts[1])
            self.put(")", node)
        elif node.kind == "root" and node.parts[1]:
            inverse = [Atom("fraction", "", node.at, parts=[[Atom("number", "1", node.at)], node.parts[1]])]
            self.call("", node, [Atom("group", "(", node.at, parts=node.parts[:1], above=inverse)])
        elif node.kind == "root":
            self.call("sqrt", node, node.parts[0])
        elif node.kind == "cases":
            self.cases(node)
        elif node.kind != "group":
            raise self.refusal(BROKEN, node)
        elif node.by and (node.by != "t" or node.order):
            raise self.refusal(AGE if node.by != "t" else "Write this derivative out, term by term.", node)
        else:
            self.call(RATE if node.by else _BY_BRACKET.get(node.text, ""), node, node.parts[0])
        self.power(node)
        return index + 1

    def power(self, *nodes: Atom) -> None:
        raised = [node for node in nodes if node.above]
        if len(raised) > 1:
            raise self.refusal("This has two powers. Add brackets.", raised[1])
        for node in raised:
            if self.may_be_label(node):
                message = r"This is ambiguous: a label, or an operation? Use a subscript, a power or \max."
                raise self.refusal(message, node)
            self.put("^", node)
            self.call("", node, node.above or [])

    def may_be_label(self, node: Atom) -> bool:
        r"""S^0, x^{(1)}, x^+, \beta^{\mathrm{h}}, and \beta^H beside a state H."""
        (first, *others), up = node.above or [node], spelt(node.above or [])
        is_word = first.kind == "letter" and first.font in ("upright", "text") and up != "pi"
        is_class = up[:1].isupper() and up in self.words.states
        on_name = node.kind == "letter" and not others and (up == "0" or is_word or is_class)
        return bool(on_name or re.fullmatch(r"\( (?!cases|frac)\w+ \)|[-+]", up))

    def letter(self, nodes: Row, index: int) -> int:
        node, words = nodes[index], self.words
        after = nodes[index + 1] if index + 1 < len(nodes) else Atom("end", "", node.at)
        group = after if after.kind == "group" and after.text in "([{" and not after.by else None
        if node.is_bare("e") and node.above and self.is_exponential(node):
            self.phase("exp", node, node.above)
            return index + 1
        if node.is_bare("Delta") and words.position and after.kind != "sign" and after.kind != "end":
            if words.find("Delta") or node.above:
                raise self.refusal(
                    r"This is ambiguous. Write \nabla^2 for the Laplacian, or add \cdot.", node
                )
            return self.laplacian(nodes, index + 1, node)
        node = self.as_derivative(node)
        if node.by and node.by != "t":
            if node.by != words.position or spelt(node.order or []) != "2":
                raise self.refusal(AGE, node)
            return self.laplacian([replace(node, by=""), *nodes[index + 1 : index + 2]], 0, node) + index
        name = self.name_of(node)
        if node.is_bare("d") and after.kind == "letter" and not words.find(after.name) and group is None:
            timed = spelt(nodes[index + 2 : index + 3]) == "( t )" or "t" in after.name or node.font
            if NOISE_NAME.fullmatch("d" + after.name) and (timed or after.text == "W"):
                raise self.refusal(NOISE, node)
        is_local = plain_name(name) in self.local | self.times
        varies = is_local or name.rstrip("'") in words.states or name in words.definitions
        if name in words.functions and not is_local:
            if group is None:
                raise self.refusal(f"{name} is a function. Give its arguments.", node)
            self.check_not_inverse(node)
            self.call(name, node, *self.without_position(group))
        elif group and plain_name(name) not in self.times and self.is_call(name, node, group, varies):
            (time,) = self.without_position(group)
            self.put_name(name, node) if self.is_now(time) and varies and name[-1] != "'" else self.call(
                name, node, [Atom("letter", "t", group.at)] if self.is_now(time) else time
            )
        else:
            self.put_name(name, node)
            group = None
        if not is_local:
            self.note_use(name, nodes, index)
        if group and (group.below or group.marks):
            raise self.refusal(_why_not(group), group)
        self.power(node, *filter(None, [group]))
        return index + 1 + bool(group)

    def as_derivative(self, node: Atom) -> Atom:
        """u_t and u_{xx}, where u is a state."""
        by = spelt(node.below or []).split()
        if len(set(by)) != 1 or by[0] not in ("t", self.words.position) or node.by:
            return node
        stem = replace(node, below=None)
        if self.words.name(stem) not in self.words.states or self.words.find(node.name):
            return node
        return replace(stem, by=by[0], order=[Atom("number", str(len(by)), node.at)] if len(by) > 1 else None)

    def name_of(self, node: Atom) -> str:
        """With a prime for each derivative."""
        if plain_name(node.name) in self.local | self.times and not node.by:
            return node.name
        state = self.words.name(replace(node, marks=node.marks.replace("'", "")))
        if not node.by and not (state in self.words.states and "'" in node.marks):
            return self.words.name(node)
        order = spelt(node.order or []) or "1"
        if state not in self.words.states or order not in list("123456789"):
            raise self.refusal(NOISE if NOISE_NAME.fullmatch(state + "'") else NEUTRAL, node)
        return state + "'" * (node.marks.count("'") + int(order) * bool(node.by))

    def note_use(self, name: str, nodes: Row, index: int) -> None:
        node, words = nodes[index], self.words
        words.used.add(name)
        if name == words.position:
            raise self.refusal(f"Coefficients that depend on the position {name} are not supported.", node)
        if words.find(name) or name.rstrip("'") in words.states:
            return
        if name == "pi" and node.font == "upright":
            return
        # π is a rate of recruitment as often as it is 3.14.
        beside = nodes[max(index - 1, 0) : index + 3]
        if name == "pi" and (
            self.has_pi or len(nodes) == 1 or re.search(r"[0-9] pi|pi / [0-9]", spelt(beside))
        ):
            if not self.has_pi:
                words.notes["pi is read as 3.14159..., since no parameter has that name."] = None
            return
        after = spelt(nodes[index + 1 : index + 2])
        hint = ""
        if name == "pi":
            hint = r"For the constant, write \mathrm{\pi}."
        elif after == "( t )":
            hint = f"If {name}(t) varies, add its equation; noise is not supported."
        elif node.text in words.states and spelt(node.below or []).startswith("tau"):
            message = (
                f"This is ambiguous. Write {node.text}(t - ...) for an earlier value, or give {name} a value."
            )
            raise self.refusal(message, node)
        elif (
            node.text in words.states
            and words.position
            and re.fullmatch(r"[xyzr](?: [xyzr])?", spelt(node.below or []))
        ):
            raise self.refusal(f"Only diffusion along one axis is supported. {GRADIENT}", node)
        elif name == "i":
            hint = "Complex equations are not supported: write their real and imaginary parts."
        elif after.startswith("(") and _FUNCTION_LIKE.fullmatch(name):
            hint = f"If {name} is a function, add a line such as {name}(u) = ..."
        words.missing[name] = words.missing.get(name) or hint

    def is_exponential(self, node: Atom) -> bool:
        if node.font or not (self.words.find("e") or "e" in self.local):
            return True
        if not spelt(node.above or []).isdigit():
            raise self.refusal(OWN_E.replace("exp(...)", r"\exp(...) or \mathrm{e}^{...}"), node)
        return False

    def phase(self, function: str, node: Atom, *rows: Row) -> None:
        """In exp, sin and cos, d(t - s) is a product."""
        before, self.is_phase = self.is_phase, function in ("exp", *_CIRCULAR)
        self.call(function, node, *rows)
        self.is_phase = before

    def is_now(self, time: Row) -> bool:
        return spelt(time).removesuffix(" ^ -") in ("t", self.now)

    def is_time(self, row: Row) -> bool:
        """Whether a time stands in the row, other than in the argument of a state or function."""
        in_argument = False
        for before, node in pairwise([Atom("empty", "", 0), *row]):
            in_argument = node.kind == "function" or (in_argument and not node.is_sign("+", "-"))
            is_open = node.kind == "fraction" or (node.kind == "group" and before.kind != "letter")
            is_one = node.kind == "letter" and plain_name(node.name) in self.times
            if not in_argument and (is_one or (is_open and any(map(self.is_time, node.parts)))):
                return True
        return self.is_now(row)

    def without_position(self, group: Atom) -> list[Row]:
        rows = arguments(group)
        return [row for row in rows if spelt(row) != self.words.position] if len(rows) > 1 else rows

    def is_call(self, name: str, node: Atom, group: Atom, varies: bool) -> bool:
        """Whether a bracket holds the time of the name before it, or multiplies it."""
        inside, *others = self.without_position(group) or [[]]
        if others:
            raise self.refusal(AGE if varies else _undefined(name, "u, v"), node)
        product = rf"This is ambiguous. Write {name} \cdot (...) for a product"
        if self.is_time(inside):
            if varies:
                return True
            if name.endswith("'"):
                raise self.refusal(f"{name.rstrip(chr(39))} has no equation. {NEUTRAL}", node)
            if spelt(inside) == "t":
                self.words.notes[f"{name}(t) is read as the constant {name}."] = None
                return True
            if name in self.words.timed and not self.times - {"t"}:
                return True
            if name == "pi" or node.above or (self.is_phase and len(inside) > 1):
                return False
            raise self.refusal(f"{product}. If {name} is a state or a function, add its equation.", node)
        # Brackets round a single term, with no power, serve no purpose in a product.
        is_term = not (group.above or any(part.is_sign("+", "-") for part in inside[1:]))
        is_quotient = any(part.kind in ("fraction", "cases") or part.is_sign("/") for part in inside)
        # Whoever writes x(t) within the bracket would write it before the bracket too.
        is_nested = f" {node.name} ( t ) " in f" {spelt(inside)} "
        if varies and (is_nested or (is_term and not (is_quotient and self.varies(inside)))):
            raise self.refusal(f"{product}, or {name}(t - ...) for an earlier value.", node)
        if is_term and not varies and not node.above and (not is_quotient or _FUNCTION_LIKE.fullmatch(name)):
            raise self.refusal(f"{product}. {_undefined(name, 'u')}", node)
        if _FUNCTION_LIKE.fullmatch(name) and not varies:
            self.words.notes[
                f"{name}(...) is read as a product, since no line defines a function {name}."
            ] = None
        return False

    def laplacian(self, nodes: Row, index: int, operator: Atom) -> int:
        if index == len(nodes) or nodes[index].kind != "letter" or nodes[index].above:
            raise self.refusal(
                "A Laplacian is read on one state only. Cross-diffusion is not supported.", operator
            )
        self.words.used.add(LAPLACIAN)
        self.put_name(LAPLACIAN, operator)
        self.put("(", operator)
        end = self.letter(nodes, index)
        self.put(")", operator)
        return end

    def check_not_inverse(self, node: Atom) -> None:
        if spelt(node.above or []).startswith("-"):
            raise self.refusal(
                r"This is ambiguous: the inverse, or a reciprocal? Write \arcsin and the like, or \frac.",
                node,
            )

    def function(self, nodes: Row, index: int) -> int:
        node = nodes[index]
        name, base = FUNCTION_NAMES.get(node.text, node.text), spelt(node.below or [])
        self.check_not_inverse(node)
        if node.marks or (base and (name != "log" or base not in ("2", "10", "e"))):
            raise self.refusal(f"This script on {node.text} is not read.", node)
        name += base.strip("e")
        following = nodes[index + 1 : index + 2]
        if following and following[0].kind == "group" and following[0].text in "([{":
            self.phase(name, node, *arguments(following[0]))
            if following[0].below or following[0].marks:
                raise self.refusal(_why_not(following[0]), following[0])
            self.power(node, following[0])
            return index + 2
        end = index + 1
        while end < len(nodes) and nodes[end].kind not in ("sign", "function", "integral"):
            end += 1
        run = nodes[index + 1 : end]
        self.check_bare_argument(node, run, nodes[end : end + 1])
        self.phase(name, node, run)
        self.power(node)
        return end

    def check_bare_argument(self, function: Atom, run: Row, following: Row) -> None:
        r"""\sin \omega t and \ln x(t) have one reading; \sin x y and \ln x / K have two."""
        leading = run[:-2] if run and run[-1].kind == "group" and self.is_time(run[-1].parts[0]) else run[:-1]
        is_wave = spelt(run[-1:]) == "t" and not self.varies(leading)
        is_clear = is_wave or all(node.kind == "number" for node in leading)
        if not run or not is_clear or spelt(following) in ("/", "*"):
            raise self.refusal(
                f"It is ambiguous where the argument of {function.text} ends. Add brackets.", function
            )

    def varies(self, nodes: Row) -> bool:
        names = [self.words.name(node) for node in walk(nodes) if node.kind == "letter"]
        return any(
            n in self.words.states or n in self.words.definitions or plain_name(n) in self.local | self.times
            for n in names
        )

    def integral(self, nodes: Row, index: int) -> int:
        node = nodes[index]
        if not (node.below and node.above):
            raise self.refusal("An integral needs both limits. Integrals over space are not supported.", node)
        end, waiting = index + 1, 1
        while end < len(nodes):
            waiting += nodes[end].kind == "integral"
            variable, length = self.differential(nodes, end, index)
            waiting -= bool(variable)
            if variable and not waiting:
                break
            end += 1
        else:
            raise self.refusal(r"End the integral with its variable, as in \,\mathrm{d}s.", node)
        if variable == self.words.position or variable == "t":
            raise self.refusal(
                "Only integrals over past times are supported. Give such a time its own name.", node
            )
        outer, self.times = self.times, self.times | {plain_name(variable)}
        self.put_name("integral", node)
        self.put("(", node)
        self.sum(nodes[index + 1 : end] or [Atom("number", "1", node.at)])
        self.times = outer
        self.put(",", node)
        self.put_name(variable, nodes[end])
        for limit in (node.below, node.above):
            self.put(",", node)
            if re.fullmatch("[-+]? ?∞", spelt(limit)):
                self.put("-" * limit[0].is_sign("-"), node)
                self.put_name("inf", node)
            else:
                self.sum(limit)
        self.put(")", node)
        return end + length

    def differential(self, nodes: Row, index: int, start: int) -> tuple[str, int]:
        """The variable, if ds stands at `index` and is no product of a rate d; and how many nodes that is."""
        d, *rest = nodes[index : index + 2]
        if d.kind == "letter" and d.font in ("upright", "text") and re.fullmatch("d.", d.text):
            return d.name[1:], 1
        if not d.is_bare("d") or d.above or not rest or rest[0].kind != "letter" or rest[0].above:
            return "", 0
        name = rest[0].name
        is_used = any(node.kind == "letter" and node.name == name for node in walk(nodes[start + 1 : index]))
        is_variable = d.font or (is_used and self.words.name(rest[0]) not in self.words.states)
        if is_variable and spelt(nodes[index + 2 : index + 3]).startswith("(") and not is_used:
            raise self.refusal("An integral against a measure is not read. Write its density.", d)
        return (name, 2) if is_variable else ("", 0)

    def cases(self, node: Atom) -> None:
        """A piecewise formula, as CASES(value, condition, ..., last value)."""
        rows = [statements(row) for row in split(node.parts[0], lambda part: part.kind == "row")]
        rows = [row for row in rows if row]
        self.put_name(CASES, node)
        self.put("(", node)
        for row in rows:
            if len(row) > 2 or (len(row) == 1 and row is not rows[-1]) or len(rows) < 2:
                raise self.refusal(
                    "Give two cases or more, each with a value, & and one inequality.", row[0][0]
                )
            self.sum(row[0])
            if row is not rows[-1]:
                self.put(",", node)
                self.condition(row[1])
                self.put(",", node)
            elif len(row) == 2:
                self.words.notes["The last of the cases is taken wherever no other holds."] = None
        self.put(")", node)

    def condition(self, nodes: Row) -> None:
        self.put_name("∧", nodes[0])
        self.put("(", nodes[0])
        for chain in split(nodes, lambda node: node.is_sign("∧")):
            signs = [node for node in chain if node.is_sign(*RELATIONS)]
            if not signs or not all(sign.is_sign("<", ">", "≤", "≥") for sign in signs):
                raise self.refusal("The condition of a case must be an inequality.", nodes[0])
            sides = pairwise(split(chain, lambda node: node.is_sign(*RELATIONS)))
            for sign, pair in zip(signs, sides, strict=True):
                self.call(sign.text, sign, *pair)
                self.put(",", sign)
        self.tokens[-1] = Token(")", ")", nodes[-1].at)


def _undefined(name: str, arguments: str) -> str:
    return f"If {name} is a function, add a line that defines it: {name}({arguments}) = ..."


def _why_not(node: Atom) -> str:
    if node.kind == "bad":
        return node.text
    if node.kind != "sign" or node.is_sign("+", "-", "*", "/"):
        return "This script is not read. Only a name may have a subscript, a star or a prime."
    if node.is_sign(*RELATIONS):
        return f"'{node.text}' is out of place. Give one formula here, with a comma before any condition."
    if node.is_sign(",", "."):
        return f"'{node.text}' is out of place. Write a decimal as 0.5, and a product with \\cdot."
    return {"∂": AGE, "∇": GRADIENT, "…": INDEXED}.get(node.text, f"'{node.text}' is out of place.")
