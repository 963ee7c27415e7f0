"""What is found about a claim."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal

from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError
from contin.results.base import Result
from contin.results.console import printable
from contin.study.digits import like, rounds_to, truncates_to

AGREES, DIFFERS, UNDECIDED = "agrees", "differs", "undecided"
CONFLICT = "CONTIN'S OWN ROUTES DISAGREE."
# How a claim differs, with what matters most first.
IMPORTANCE = CONCLUSION, FORMULA, NUMBER, ROUNDED_INPUTS, LAST_DIGIT = (
    "changes a conclusion",
    "another formula",
    "another number",
    "within rounding of the inputs",
    "last digit only",
)

# Equilibria, R0 and thresholds come from Newton's method, and are good to this relative error.
ACCURACY = 1e-10
_STATES_SHOWN, _MOST_STAGES = 6, 4


@dataclass(frozen=True)
class Verdict:
    """One claim of a study, judged.

    `verdict` is "agrees", "differs" or "undecided". `printed` is what the study states, `computed` is what
    the equations give, and `reason` is the evidence. `conflict` marks a claim that is undecided because two
    of contin's own methods disagree.

    For a claim that differs, `importance` is one of `IMPORTANCE`, and `difference` is the largest relative
    difference between a printed number and the computed one, if numbers were compared. `proved` marks a
    verdict that follows from a computer-assisted proof, if proofs were asked for.
    """

    example: str
    source: str
    claim: str
    printed: str
    computed: str
    verdict: str
    reason: str
    note: str = ""
    conflict: bool = False
    importance: str = ""
    difference: float | None = None
    proved: bool = False

    def __str__(self) -> str:
        return printable(repr(self))


@dataclass(frozen=True)
class Finding:
    """Whether a claim holds (None if that is open), what was computed, and why."""

    holds: bool | None
    computed: str
    reason: str
    printed: str = ""  # if it can now be said better than from the file alone
    numbers: tuple[tuple[float, Decimal], ...] = ()  # each as computed and as printed
    error: float | None = None  # of a formula: the relative one at the given parameters, if it fails there
    basis: Result | None = None  # the equilibrium or branch, if the finding rests on nothing else
    stretch: tuple[float, float] | None = None  # the part of that branch which it needs
    is_sought: bool = False  # whether that equilibrium was sought from the printed one


class Undecided(ContinError):
    """The claim cannot be settled, for the reason given."""


class Conflict(Undecided):
    """Two of contin's methods give different answers."""


def word(holds: bool | None) -> str:
    return UNDECIDED if holds is None else AGREES if holds else DIFFERS


def all_hold(parts: Iterable[bool | None]) -> bool | None:
    """False if any part fails; else None if any is open."""
    found = set(parts)
    return False if False in found else None if None in found else True


def listed(items: Iterable[object]) -> str:
    """One item as it is, and several in brackets."""
    words = list(map(str, items))
    return words[0] if len(words) == 1 else f"({', '.join(words)})"


def complex_text(parts: Iterable[object]) -> str:
    """A number from its real part and, if there is one, its imaginary part."""
    real, *imaginary = map(str, parts)
    return real + "".join(f"{'' if part.startswith('-') else '+'}{part}i" for part in imaginary)


def compared(
    values: Iterable[float],
    printed: Iterable[Decimal],
    how: str = "",
    error: float = ACCURACY,
    joined: Callable[[Iterable[str]], str] = listed,
) -> Finding:
    """Judge values against their printed digits. `error` is relative, and `how` says how they were found."""
    numbers = list(zip(values, printed, strict=True))
    parts = [rounds_to(value, digits, error * abs(value)) for value, digits in numbers]
    holds = all_hold(parts)
    if holds is None:
        reason = f"More digits are printed than can be confirmed: the relative error may be {error:.0e}."
    elif holds:
        reason = "Equal to the digits printed."
    else:
        reason = f"The printed equations give {joined(like(*pair) for pair in numbers)}."
        if all(part or truncates_to(*pair) for part, pair in zip(parts, numbers, strict=True)):
            reason += " Only the rounding of the last digit differs."
    computed = joined(like(*pair, finer=True) for pair in numbers)
    return Finding(holds, computed, f"{reason} {how}".strip(), numbers=tuple(numbers))


def other_convention(infected: int, matches: Callable[[float], bool | None]) -> str:
    """A sentence if a stated R0 `matches` ours to some power, as when a generation has other stages."""
    for stages in range(2, min(infected, _MOST_STAGES) + 1):
        for power, written in ((stages, f"{stages}"), (1 / stages, f"(1/{stages})")):
            if matches(power):
                return (
                    f"What is stated equals R0^{written}. It has the same threshold at 1, and is R0 if other "
                    "terms count as new infections: say which with new_infections."
                )
    return ""


def point_text(equilibrium: Equilibrium) -> str:
    """(S, I) = (0.2057, 0.08171)"""
    more = ["..."] * (len(equilibrium.state) > _STATES_SHOWN)
    values = [f"{value:.4g}" for value in equilibrium.state[:_STATES_SHOWN]]
    return f"{listed([*equilibrium.model.states[:_STATES_SHOWN], *more])} = {listed(values + more)}"


def root_text(root: complex) -> str:
    if root != root:  # with Caputo derivatives
        return "none near the axis"
    return f"{root.real:.6g} ± {abs(root.imag):.7g}i" if root.imag else f"{root.real:.6g}"
