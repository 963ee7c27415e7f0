"""Formulas that differ only in their numbered names are read once. Large models are made of few such."""

import re
from collections.abc import Callable, Container, Mapping

import symengine as se

from contin.formats.text.tokens import NUMBER
from contin.model.notation import CURRENT, PAST, Expr, calls, y

_WORD = re.compile(rf"{NUMBER}|([A-Za-z_]\w*)")
_PLAIN = re.compile(r"[-+*/^(),.\w ]*", re.ASCII)


class Patterns:
    def __init__(
        self, states: Mapping[str, int], parameters: Container[str], built_in: Container[str]
    ) -> None:
        self.states, self.parameters, self.built_in = states, parameters, built_in
        self._read: dict[str, Callable[[list[str]], Expr]] = {}

    def pattern(self, text: str) -> tuple[str, list[str]]:
        """The text with a placeholder for each numbered name, and those names. Empty unless all is plain."""
        names: dict[str, int] = {}
        unknown = []

        def placeholder(found: re.Match[str]) -> str:
            word = found[1]
            if word is None or word == "t" or word in self.built_in:
                return found[0]
            if word not in self.states and word not in self.parameters:
                unknown.append(word)
            if not word[-1].isdigit():
                return word
            return f"{'#' if word in self.states else '@'}{names.setdefault(word, len(names))}"

        pattern = _WORD.sub(placeholder, text) if _PLAIN.fullmatch(text) else ""
        return "" if unknown or not names else pattern, list(names)

    def recalled(self, pattern: str, names: list[str]) -> Expr | None:
        return self._read[pattern](names) if pattern in self._read else None

    def remember(self, pattern: str, names: list[str], expr: Expr) -> None:
        found = [call for call in calls(expr) if call.get_name() != "anchors"]
        if any(call.get_name() not in (CURRENT, PAST) or calls(call.args[0]) for call in found):
            return
        places = {self.states[name]: place for place, name in enumerate(names) if name in self.states}
        symbols = [(se.Symbol(name), place) for place, name in enumerate(names) if name not in self.states]
        reads = [(call, int(call.args[call.get_name() == PAST])) for call in found]
        times = [call.args[0] if call.get_name() == PAST else None for call in found]

        def renamed(others: list[str]) -> Expr:
            swaps = {symbol: se.Symbol(others[place]) for symbol, place in symbols}
            moved = {}
            for (call, index), time in zip(reads, times, strict=True):
                index = self.states[others[places[index]]] if index in places else index
                moved[call] = y(index) if time is None else y(index, time.xreplace(swaps) if swaps else time)
            return expr.xreplace(swaps | moved)

        self._read[pattern] = renamed
