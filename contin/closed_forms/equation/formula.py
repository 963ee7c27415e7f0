"""The characteristic equation in symbols, and its LaTeX in the layout that papers use."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from string import ascii_lowercase, ascii_uppercase

import numpy as np
import symengine as se

from contin.arrays import Array
from contin.closed_forms.algebra import TooLargeError, ring, tidied
from contin.closed_forms.equation.hurwitz import hurwitz_conditions, undelayed, zero_root_count
from contin.closed_forms.equation.linearisation import LinearSystem, symbolic_system
from contin.closed_forms.equation.quasipolynomial import by_delay, determinant, numeric_terms, terms_of
from contin.equilibria.equilibrium import Equilibrium
from contin.formats.latex.symbols import name_latex, telling_apart
from contin.formats.latex.typeset import aligned, expression_latex, rate_latex
from contin.model.model import internals
from contin.model.notation import Expr, t
from contin.model.system import System, state_symbol

# A factor with more distinct entries than this has far too many terms to write out.
MOST_ENTRIES = 36

# For each product of exponentials, by the power of each delay, the coefficients by the power of λ.
Expansion = dict[tuple[int, ...], dict[int, Expr]]


class CharacteristicFormula:
    """Matrix entries are named a_ij, b_ij, ... for each delay in turn; one that recurs keeps its name."""

    def __init__(self, equilibrium: Equilibrium, factors: Sequence[LinearSystem]) -> None:
        self._system, derivatives, _ = internals(equilibrium.model)
        self._slopes = derivatives.slopes
        self._delays = [self._system.readable(self._system.at_rest(delay)) for delay in self._system.delays]
        self._factors, whole = factors, symbolic_system(equilibrium).entries
        self._as_written = set(whole.flat)
        names = [*self._system.states, *self._system.parameters, *equilibrium.model.ties]
        typeset = {name_latex(name) for name in names}
        unused = (name for name in ("lambda", "xi", "s") if name_latex(name) not in typeset)
        self.variable = se.Symbol(next(unused, "root_"))
        self._stems = {match[1] for name in typeset if (match := re.match(r"(\w)_", name))}
        with telling_apart(names):
            self._symbols = {name: name_latex(name) for name in names}
        self._stars = self._symbols | {
            state: f"{self._symbols[state]}^{{*}}" for state in self._system.states
        }
        self._named: dict[Expr, Expr] = {}
        self._matrices = self._abbreviated(whole)

    def expression(self) -> Expr:
        return se.Mul(*(self._quasipolynomial(table) for table in self._tables)).xreplace(self._definitions())

    def conditions(self, structural: int) -> list[Expr]:
        """What must be positive for stability with the delays at zero, factor by factor."""
        found, definitions = [], self._definitions()
        for factor, table in zip(self._factors, self._tables, strict=True):
            left_out = min(structural, zero_root_count(undelayed(factor.matrices, self._slopes)))
            structural -= left_out
            powers = range(factor.matrices.shape[-1], left_out - 1, -1)
            sums = [se.Add(*(row.get(p, 0) for row in table.values())).xreplace(definitions) for p in powers]
            found += hurwitz_conditions([each / sums[0] for each in sums] if self._slopes.any() else sums)
        return found

    def equation_latex(self) -> str:
        letters, rows, parts = self._letters(ascii_uppercase), [], []
        for table in self._tables:
            short: Expansion = {}
            for powers, row in table.items():
                long = sorted((power for power, c in row.items() if not _is_simple(c)), reverse=True)
                letter = next(letters) if long else ""
                short[powers] = row | {power: se.Symbol(f"{letter}_{power}") for power in long}
                rows += [(self._latex(short[powers][power]), self._latex(row[power])) for power in long]
            parts.append(self._factor_latex(short, may_break=len(self._tables) == 1))
        product = parts[0] if len(parts) == 1 else " ".join(rf"\left({part}\right)" for part in parts)
        coefficients = (c for table in self._tables for row in table.values() for c in row.values())
        return aligned([("0", product), *rows, *self._definition_rows(coefficients)])

    def linearisation_latex(self) -> str:
        """For the deviations from the equilibrium, which keep the names of the states."""
        states, rows = self._system.states, []
        times = [se.expand(t - delay) for delay in self._delays]
        marks = ["'" * int(is_slope) for is_slope in self._slopes]
        means = {kernel.slot for kernel in self._system.kernels}

        def read(k: int, j: int) -> Expr:
            return (
                self._system.readable(state_symbol(j, k))
                if k in means
                else se.Function(states[j] + marks[k])(times[k])
            )

        for row, state in enumerate(states):
            places = np.argwhere(self._matrices[:, row] != 0)
            terms = [self._matrices[k, row, j] * read(k, j) for k, j in places]
            text = " + ".join(expression_latex(term, variables=states, names=self._stars) for term in terms)
            rows.append((rate_latex(self._symbols[state]), text.replace("+ -", "- ") or "0"))
        return aligned([*rows, *self._definition_rows(self._matrices.flat)])

    def _definition_rows(self, expressions: Iterable[Expr]) -> list[tuple[str, str]]:
        used = set().union(*(expr.free_symbols for expr in expressions))
        return [(self._latex(name), self._latex(expr)) for expr, name in self._named.items() if name in used]

    @cached_property
    def _tables(self) -> list[Expansion]:
        return [self._table(factor) for factor in self._factors]

    def _table(self, factor: LinearSystem) -> Expansion:
        entries = self._abbreviated(np.where(factor.generic != 0, factor.entries, se.Integer(0)))
        atoms = sorted({_unsigned(entry)[1] for entry in entries.flat if entry != 0}, key=str)
        if len(atoms) > MOST_ENTRIES:
            raise TooLargeError
        slots, size = entries.shape[:2]
        variables = ring(slots + len(atoms)).gens()  # λ, an exponential for each delay, the entries
        rows = [[variables[0] * int(i == j) for j in range(size)] for i in range(size)]
        for slot, i, j in np.argwhere(entries != 0).tolist():
            sign, atom = _unsigned(entries[slot, i, j])
            sign = sign * variables[0] if self._slopes[slot] else sign
            rows[i][j] -= sign * variables[slots + atoms.index(atom)] * (variables[slot] if slot else 1)
        slopes = self._system.slope_slots
        present = numeric_terms(factor.generic, None, slopes) | numeric_terms(factor.matrices, None, slopes)
        table: Expansion = {}
        for key, number in terms_of(determinant(rows)).items():
            if key[:slots] in present:
                row = table.setdefault(key[1:slots], {})
                term = se.Mul(*(atom**power for atom, power in zip(atoms, key[slots:], strict=True)))
                row[key[0]] = row.get(key[0], 0) + int(number) * term
        return dict(sorted(table.items(), key=lambda item: by_delay(item[0])))

    def _abbreviated(self, entries: Array) -> Array:
        short = entries.copy()
        letters = [letter for letter, _ in zip(self._letters(ascii_lowercase), entries, strict=False)]
        for slot, i, j in np.argwhere(entries != 0).tolist():
            entry = self._system.readable(entries[slot, i, j])
            if entries[slot, i, j] not in self._as_written:
                entry = tidied(entry)  # splitting off a total leaves terms that cancel
            opposite = se.Add(*(-term for term in entry.args)) if entry.is_Add else -entry
            if _is_simple(entry):
                short[slot, i, j] = entry
            elif opposite in self._named:
                short[slot, i, j] = -self._named[opposite]
            else:
                name = f"{letters[slot]}_{i + 1}{'_' * (entries.shape[-1] > 9)}{j + 1}"
                while entry not in self._named and se.Symbol(name) in self._named.values():
                    name += "_r"  # of the reduced system that is left when a total is split off
                short[slot, i, j] = self._named.setdefault(entry, se.Symbol(name))
        return short

    def _definitions(self) -> dict[Expr, Expr]:
        return {name: entry for entry, name in self._named.items()}

    def _letters(self, alphabet: str) -> Iterator[str]:
        """Letters that the model does not use with a subscript, doubled once they run out."""
        free = [letter for letter in alphabet if letter not in self._stems and letter != "e"] or ["w"]
        return (letter * repeat for repeat in range(1, 99) for letter in free)

    def _exponential(self, powers: tuple[int, ...]) -> Expr:
        return transfer_formula(self._system, powers, self.variable)

    def _quasipolynomial(self, table: Expansion) -> Expr:
        sums = {key: se.Add(*(c * self.variable**p for p, c in row.items())) for key, row in table.items()}
        return se.Add(*(polynomial * self._exponential(key) for key, polynomial in sums.items()))

    def _factor_latex(self, table: Expansion, may_break: bool) -> str:
        parts = []
        for powers, row in table.items():
            text = " + ".join(self._latex(row[p] * self.variable**p) for p in sorted(row, reverse=True))
            if any(powers):
                alone = len(row) == 1 and not row.get(0, self.variable).is_Add
                factor = {"1": "", "-1": "-"}.get(text, text) if alone else rf"\left({text}\right)"
                text = f"{factor} {factor_latex(self._exponential(powers))}"
            parts.append(text)
        if may_break:  # two exponentials fill a line of a paper
            parts = [" + ".join(parts[start : start + 2]) for start in range(0, len(parts), 2)]
        return (" \\\\\n&\\quad + " if may_break else " + ").join(parts).replace("+ -", "- ")

    def _latex(self, expr: Expr) -> str:
        return expression_latex(expr, variables=[*self._system.states, self.variable.name], names=self._stars)


def transfer_formula(system: System, powers: Sequence[int], root: Expr) -> Expr:
    """The product of these powers of the delayed reads' transfer functions, in the user's names."""
    starts, transforms, own = dict(enumerate(map(system.at_rest, system.delays))), [], se.Symbol("root")
    for slot, start, profile, _ in system.kernels:
        starts[slot] = start
        transforms.append(profile.transform(own) ** powers[slot - 1])
    delay = se.Add(*(power * starts[slot] for slot, power in enumerate(powers, start=1)))
    return se.exp(-root * system.readable(delay)) * system.readable(se.Mul(*transforms)).xreplace({own: root})


def factor_latex(transfer: Expr) -> str:
    """To stand after a coefficient."""
    text = expression_latex(transfer)
    is_exponential = transfer.is_Pow and transfer.args[0] == se.E
    return text if is_exponential else rf"\cdot \left({text}\right)" if text[0] == "-" else rf"\, {text}"


def _is_simple(entry: Expr) -> bool:
    """Whether it is like -mu, and so is written where it stands instead of being named."""
    return not _unsigned(entry)[1].args


def _unsigned(entry: Expr) -> tuple[int, Expr]:
    return (-1, -entry) if entry.is_Mul and entry.args[0] == -1 else (1, entry)
