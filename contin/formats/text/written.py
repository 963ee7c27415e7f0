"""Formulas as people write them, where a product needs no '*' as long as it has one reading."""

import re
import unicodedata
from collections.abc import Container, Iterable, Iterator
from functools import cache, cached_property, partial
from itertools import accumulate, chain, pairwise

from contin.formats.latex.formula import Vocabulary, formula_tokens, is_latex
from contin.formats.text import misprints
from contin.formats.text.parser import CLOSING, Parser, Syntax
from contin.formats.text.patterns import Patterns
from contin.formats.text.scope import Scope
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import LAPLACIAN, Token, Tokenized, tokenize
from contin.formats.text.unsupported import NEUTRAL, NOISE, NOISE_NAME
from contin.model.names import GREEK, NAME, SUBSCRIPTS, plain_name
from contin.model.notation import Expr

_LETTER = re.compile(rf"[^\W\d_][\u0300-\u036f]*[0-9{SUBSCRIPTS}]*(?:_\w+)?\**'*")
# A longer run of letters is a word, not a product.
_LETTERS_IN_A_PRODUCT, _LONGEST_PRODUCT = 6, 40
_FEW_STATES = 20  # up to here, looking for patterns gains nothing
_GAP = re.compile(r"[^-+*/^,(\s]\s+[^-+*/^,)\s]")  # between two factors
_INVERSES = {"asin", "acos", "atan", "asinh", "acosh", "atanh", "acot", "asec", "acsc", "acoth", "asech"}
_OTHER_LAPLACIANS = re.compile(
    rf"∂(?:²|\^2) ?({NAME})(?:\(t\))? ?/ ?∂x(?:²|\^2)|(?<!\w)({NAME})_(?:xx|\{{xx\}})(?!\w)"
)


class WrittenScope(Scope):
    _times: set[str]  # the names of times in the formula being parsed

    def parse(self, source: Source, arguments: tuple[str, ...]) -> Syntax:
        local = set(map(plain_name, arguments))
        if isinstance(source, Tokenized) or is_latex(source.text):
            tokens = source.tokens if isinstance(source, Tokenized) else self._latex_tokens(source, local)
            return Parser(source, tokens, lambda index: True).parse()
        self._times = {"t", *_integration_variables(source)}
        local |= self._times - {"t"}
        tokens = self.tokens(source, local)
        if self._is_declared("e", local):
            misprints.check_exponential(source, tokens)
        tokens = self._powers_after_times(tokens, local)
        is_call = partial(self._is_call, source, local, tokens, _closings(tokens))
        tree = Parser(source, tokens, is_call).parse()
        if _GAP.search(source.text):
            notes = misprints.doubtful_spaces(source, tokens, is_call, partial(self._varies, local))
            self.notes |= dict.fromkeys(notes)
        return tree

    def tokens(self, source: Source, local: set[str]) -> list[Token]:
        tokens = tokenize(source) if source.text.isascii() else list(map(self._undotted, tokenize(source)))
        tokens = self._with_slopes(self._with_marks(source, tokens, local), local)
        self.notes |= dict.fromkeys(misprints.check_numbers(source, tokens, self._is_function))
        for token, following in pairwise(tokens):
            if token.kind == "name" and token.text[0] == "d" and NOISE_NAME.fullmatch(plain_name(token.text)):
                if not self._is_readable(token.text, local):
                    raise source.error(NOISE, token.at)
            elif token.kind == "/" and following.text == "dt" and not self._is_declared("dt", local):
                raise source.error(NEUTRAL, token.at)
            elif token.kind == "number" and self._is_declared(
                tail := token.text.lstrip("0123456789."), local
            ):
                message = f"This is ambiguous: one number, or a multiple of {shortened(tail)}?"
                raise source.error(f"{message} Add '*', or a sign to the exponent as in 2e+1.", token.at)
        return tokens

    def _latex_tokens(self, source: Source, local: set[str]) -> list[Token]:
        functions = {name for name, definition in self.definitions.items() if definition.arguments}
        varying = {name for name, definition in self.definitions.items() if not definition.is_parameter}
        words = Vocabulary(self._find_in_latex, self.states, varying, functions)
        tokens = formula_tokens(source, words, local)
        if "pi" in words.missing:
            words.notes["pi is read as 3.14159..., since no parameter has that name."] = None
        self.notes |= words.notes
        return tokens

    def _find_in_latex(self, written: str) -> str | None:
        """A formula about a model may write S^* for the state S, which is at its equilibrium there."""
        state = self.names.find(written.removesuffix("*"))
        return self.names.find(written) or (state if state in self.states else None)

    def _undotted(self, token: Token) -> Token:
        """x' for ẋ."""
        if token.text.isascii() or self.names.find(token.text):
            return token
        apart = unicodedata.normalize("NFD", token.text)
        dotted = re.fullmatch("(\\w+)\u0307([0-9]*|_\\w+)", apart)
        return token._replace(text=f"{dotted[1]}{dotted[2]}'") if dotted else token

    def _is_function(self, written: str) -> bool:
        name = self.names.find(written)
        if name is None:
            return written.endswith(tuple(self.functions))
        return name in self.definitions and bool(self.definitions[name].arguments)

    def _varies(self, local: set[str], written: str) -> bool:
        return plain_name(written) in local or self.names.find(written) in self.states

    def _is_readable(self, written: str, local: set[str]) -> bool:
        return self._is_declared(written, local) or bool(self.products(written, local))

    @cached_property
    def _has_stars(self) -> bool:
        return any("*" in name for name in self.names.declared)

    def _with_marks(self, source: Source, tokens: list[Token], local: set[str]) -> list[Token]:
        """Each prime joined to the name before it; and each star, where that makes a declared name."""
        if not self._has_stars and all(token.kind != "'" for token in tokens):
            return tokens
        joined, closings = tokens[:1], _closings(tokens)
        for index, token in enumerate(tokens[1:], 1):
            name = joined[-1]
            is_mark = name.kind == "name" and token.kind == "'"
            if name.kind == "name" and token.text[:1] == "*" and not token.spaced:
                is_mark = self._is_star(source, name, tokens, closings, index, local)
            if is_mark and token.text == "**" and not self._is_readable(name.text + "**", local):
                joined[-1:] = [name._replace(text=name.text + "*"), Token("*", "*", token.at + 1)]
            elif is_mark:
                joined[-1] = name._replace(text=name.text + token.text)
            else:
                joined.append(token)
        return joined

    def _is_star(
        self,
        source: Source,
        name: Token,
        tokens: list[Token],
        closings: dict[int, int],
        index: int,
        local: set[str],
    ) -> bool:
        """Whether the star at `index` belongs to the name before it."""
        star, after = tokens[index : index + 2]
        if source.text[star.at] not in "*∗" or not any(
            self._is_readable(name.text + stars, local) for stars in {"*", star.text}
        ):
            return False
        if not self._is_readable(name.text, local):
            return True
        if after.kind in CLOSING:
            is_clear = _is_time(tokens, closings, range(index + 2, closings[index + 1]), self._times)
        else:
            is_sign = after.kind in ("+", "-") and not (after.spaced or tokens[index + 2].spaced)
            is_clear = after.kind not in ("name", "number") and not is_sign
        if is_clear:
            return True
        raise source.error(
            f"This is ambiguous, since {name.text}* is a name. Write '{name.text} * ...' with a space before "
            f"the sign, or ({name.text}*) for the name.",
            star.at,
        )

    def _with_slopes(self, tokens: list[Token], local: set[str]) -> list[Token]:
        """dN(t - tau)/dt as a call of the one name N'. dx/dt is x' too, where that is a state."""
        if all(token.text != "dt" for token in tokens) or self._is_declared("dt", local):
            return tokens
        closings, dropped = _closings(tokens), set()
        for index, token in enumerate(tokens):
            if (
                token.kind == "name"
                and token.text[0] == "d"
                and self.names.find(token.text[1:]) in self.states
            ):
                end = closings.get(index + 1, index)
                if [after.text for after in tokens[end + 1 : end + 3]] == ["/", "dt"]:
                    tokens[index] = token._replace(text=token.text[1:] + "'")
                    dropped |= {end + 1, end + 2}
        return [token for index, token in enumerate(tokens) if index not in dropped]

    def _powers_after_times(self, tokens: list[Token], local: set[str]) -> list[Token]:
        """Papers write S²(t - τ) for S(t - τ)², so such a power is moved behind the time."""
        closings = _closings(tokens)
        moved: dict[int, list[Token]] = {}  # by the place of the bracket that each power now follows
        ordered, index = [], 0
        while index < len(tokens):
            token = tokens[index]
            ordered += [token, *moved.pop(index, [])]
            index += 1
            if token.kind != "name" or tokens[index].kind != "^" or not self._is_declared(token.text, local):
                continue
            first, opening = tokens[index + 1], closings.get(index + 1, index + 1) + 1
            if opening not in closings or not _is_time(
                tokens, closings, range(opening + 1, closings[opening]), self._times
            ):
                continue
            if first.kind in ("number", *CLOSING) or self._is_constant(first.text, local):
                left, right = (Token(sign, sign, first.at) for sign in "()")
                moved[closings[opening]] = [tokens[index], left, *tokens[index + 1 : opening], right]
                index = opening
        return ordered

    def _is_constant(self, written: str, local: set[str]) -> bool:
        """Whether a name is declared, and is neither a state nor a function."""
        name = self.names.find(written) or ""
        is_function = name in self.definitions and self.definitions[name].arguments
        return plain_name(written) in local or bool(name and name not in self.states and not is_function)

    def unknown(self, written: str, also: Iterable[str] = ()) -> str:
        if plain_name(written) == "e":
            return "Unknown name 'e'. Write an exponential as e^(-d*tau), or give e a value as a parameter."
        products = " or ".join(map("*".join, self.products(written, set())))
        return super().unknown(written, also) + (f" For a product, write {products}." if products else "")

    def products(self, written: str, local: set[str]) -> list[list[str]]:
        """The ways to read βS_hI as a product of declared letters, if the whole means nothing."""
        if len(written) > _LONGEST_PRODUCT or self._is_declared(written, local):
            return []
        if _is_word(written, self.functions):
            return []

        @cache
        def splits(rest: str, most: int) -> list[list[str]]:
            starts = (rest[:end] for end in range(1, len(rest) + 1) if most)
            letters = [
                start for start in starts if _LETTER.fullmatch(start) and self._is_declared(start, local)
            ]
            found = [[first, *others] for first in letters for others in splits(rest[len(first) :], most - 1)]
            return found[:2] if rest else [[]]

        return splits(written, _LETTERS_IN_A_PRODUCT)

    def _is_declared(self, written: str, local: set[str]) -> bool:
        return plain_name(written) in local or self.names.find(written) is not None

    def _is_call(
        self, source: Source, local: set[str], tokens: list[Token], closings: dict[int, int], index: int
    ) -> bool:
        """Whether the name at `index` takes the bracket after it as its argument, or multiplies it."""
        token, spaced = tokens[index], tokens[index + 1].spaced
        plain = plain_name(token.text)
        if not self._is_declared(token.text, local):
            return plain not in ("t", "pi")
        name = None if plain in local else self.names.find(token.text)
        if name and name in self.definitions and self.definitions[name].arguments:
            return True
        inside = range(index + 2, closings[index + 1])
        is_state, is_time = name in self.states, _is_time(tokens, closings, inside, self._times)
        if (
            name not in self.definitions
            and not is_state
            and _is_time(tokens, closings, inside, self._times - {"t"})
        ):
            is_time = False  # as in exp(-d(t - s))
        if is_time and (is_state or not spaced or len(inside) == 1):
            return True
        if is_time:
            other = f"{token.text}(t - ...), with no space, for its earlier value"
        elif plain in self.functions:
            other = f"another name for {token.text}, to use the function"
        elif spaced:
            return False
        elif is_state and not any(self.names.find(tokens[i].text) in self.states for i in inside):
            other = f"{token.text}(t - ...) for its earlier value"
        elif len(inside) == 1:
            other = f"a definition of the function {token.text}(x)"
        else:
            return False
        raise source.error(
            f"This is ambiguous. Write {token.text}*(...) for a product, or {other}.", token.at
        )


class PastedScope(WrittenScope):
    """For a whole model, which has notes in which to say how a formula was read."""

    def _find_in_latex(self, written: str) -> str | None:
        return self.names.find(written)

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self.states, self.values.keys() - self.definitions.keys(), self.functions)

    def read(self, source: Source) -> Expr:
        is_plain = len(self.states) > _FEW_STATES and not (self._has_stars or isinstance(source, Tokenized))
        pattern, names = self._patterns.pattern(source.text) if is_plain else ("", [])
        if (expr := self._patterns.recalled(pattern, names)) is not None:
            return expr
        notes = len(self.notes)
        expr = super().read(source)
        if pattern and len(self.notes) == notes:
            self._patterns.remember(pattern, names, expr)
        return expr

    def tokens(self, source: Source, local: set[str]) -> list[Token]:
        text, number = misprints.without_ending(source.text)
        if number:
            self.notes[f"{number} is taken for an equation's number, and left out."] = None
        if "∂" in text or "xx" in text:
            text = _OTHER_LAPLACIANS.sub(partial(self._as_laplacian, local), text)
        if text != source.text:
            source = Source(source.placed(text, 0), source.what)
        tokens = super().tokens(source, local)
        words = {plain_name(token.text) for token in tokens}
        # π often names a rate of recruitment.
        if "pi" in words and words.isdisjoint(("sin", "cos")) != self._is_declared("pi", local):
            is_own = self._is_declared("pi", local)
            reading = (
                "your own name, in sin and cos too"
                if is_own
                else "3.14159..., since no parameter has that name"
            )
            self.notes[f"pi is read as {reading}."] = None
        if self._is_declared("a", local) and all(token.kind != "*" for token in tokens):
            for word in sorted(words & _INVERSES):
                self.notes[f"{word} is read as the inverse function, not as a*{word[1:]}."] = None
        if all(
            t.kind != "name" or t.text == "t" or t.text in self.values or t.text in self.functions
            for t in tokens
        ):
            return tokens
        parts = (self._separated(source, tokens, index, local) for index in range(len(tokens)))
        return self._with_laplacians(list(chain.from_iterable(parts)))

    def _as_laplacian(self, local: set[str], found: re.Match[str]) -> str:
        state = found[1] or found[2]
        is_one = self.names.find(state) in self.states and not self._is_declared(f"{state}_xx", local)
        return f"∇²{state}".rjust(len(found[0])) if is_one else found[0]

    def _with_laplacians(self, tokens: list[Token]) -> list[Token]:
        """∇²u as a call."""
        for index in reversed([i for i, token in enumerate(tokens) if token.text == LAPLACIAN]):
            if (state := tokens[index + 1]).kind == "name":
                end = index + (
                    5 if [token.text for token in tokens[index + 2 : index + 5]] == list("(t)") else 2
                )
                tokens[index + 1 : end] = [Token("(", "(", state.at), state, Token(")", ")", state.at)]
        return tokens

    def _factors(self, written: str, following: Token, local: set[str]) -> list[list[str]]:
        """As `products`, but the last factor may be built in, as in βe^(-dτ), βexp(-dτ) and dΔu."""
        if self._is_declared(written, local) or _is_word(written, self.functions):
            return []
        if products := self.products(written, local):
            return products
        start, delta, state = written.rpartition("Δ")
        if delta and self.names.find(state) in self.states and (not start or self._is_declared(start, local)):
            return [[*filter(None, [start]), LAPLACIAN, state]]
        endings = ["e"] if following.kind == "^" else self.functions if following.kind in CLOSING else []
        for ending in sorted(filter(written.endswith, endings), key=len):
            start = written.removesuffix(ending)
            is_letter = bool(_LETTER.fullmatch(start)) and self._is_declared(start, local)
            if start and (products := [[start]] if is_letter else self.products(start, local)):
                return [[*letters, ending] for letters in products]
        return []

    def _separated(self, source: Source, tokens: list[Token], index: int, local: set[str]) -> list[Token]:
        token = tokens[index]
        products = self._factors(token.text, tokens[index + 1], local) if token.kind == "name" else []
        if not products:
            return [token]
        if len(products) > 1:
            choices = " or ".join(map("*".join, products))
            raise source.error(f"This is ambiguous. Write {choices}.", token.at)
        (letters,) = products
        if tokens[index + 1].kind == "*" and tokens[index + 2].text in letters:
            return [token]  # whoever writes dI*I means a parameter dI
        if LAPLACIAN not in letters:
            self.notes[f"{token.text} is read as the product {'*'.join(letters)}."] = None
        places = accumulate((len(letter) - (letter == LAPLACIAN) for letter in letters), initial=token.at)
        pairs = zip(letters, places, strict=False)
        return [Token("name", letter, at, token.spaced and at == token.at) for letter, at in pairs]


def _is_word(written: str, functions: Container[str]) -> bool:
    plain = plain_name(written)
    return plain in functions or plain.rstrip("0123456789") in GREEK.values()


def _integration_variables(source: Source) -> Iterator[str]:
    """The second argument of each integral."""
    if "integral" not in source.text:
        return
    tokens = tokenize(source)
    closings = _closings(tokens)
    for start in closings:
        if start and tokens[start - 1].text == "integral":
            index = start + 1
            while index < closings[start] and tokens[index].kind != ",":
                index = closings.get(index, index) + 1
            if index < closings[start] and tokens[index + 1].kind == "name":
                yield plain_name(tokens[index + 1].text)


def _closings(tokens: list[Token]) -> dict[int, int]:
    """Where each bracket closes; the end of the formula if it never does."""
    closings, unclosed = {}, []
    for index, token in enumerate(tokens):
        if token.kind in CLOSING:
            unclosed.append(index)
        elif unclosed and token.kind in CLOSING.values():
            closings[unclosed.pop()] = index
    return closings | dict.fromkeys(unclosed, len(tokens) - 1)


def _is_time(tokens: list[Token], closings: dict[int, int], inside: range, times: set[str]) -> bool:
    """Whether one of the `times` occurs other than in the argument of a state or function."""
    index = inside.start
    while index < inside.stop:
        if tokens[index].kind == "name":
            if plain_name(tokens[index].text) in times:
                return True
            index = closings.get(index + 1, index)
        index += 1
    return False
