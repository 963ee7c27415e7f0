"""What has been proved, as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from contin.model.model import Model
from contin.proofs.balls import Bounds
from contin.proofs.statements import ProvedArc, ProvedCrossing, ProvedEquilibrium
from contin.proofs.theorem import Theorem
from contin.results.base import Columns, Result
from contin.results.tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class Proof(Result):
    """The outcome of `prove`. It is true in an `if` when `proved` is. Every interval is a (low, high).

    Attributes
    ----------
    proved, reason
        Whether the `theorem` holds and the result agrees with it; and if not, why. The rest is then empty.
    contradicted
        Whether the proof failed on a number or count that is wrong, or on a root that the result lacks.
    crossings
        For each Hopf point, in order, intervals that hold its `value`, `omega`, `speed` (Re dλ/dp) and `l1`.
    arcs
        For a branch, each stretch between its folds, branch points and ends, less their margins.
    equilibrium
        For an equilibrium, intervals that hold its `state`, the `box` in which it is the only one, and its
        `unstable_count`.
    """

    proved: bool
    reason: str
    model: Model | None
    parameter: str = ""
    crossings: list[ProvedCrossing] = field(default_factory=list)
    arcs: list[ProvedArc] = field(default_factory=list)
    equilibrium: ProvedEquilibrium | None = None
    contradicted: bool = False
    _totals: Sequence[tuple[Any, Any]] = ()  # each total and its value, as expressions

    def __bool__(self) -> bool:
        return self.proved

    @property
    def enclosures(self) -> list[Bounds]:
        """For each Hopf point, in order, an interval that holds the parameter's value."""
        return [crossing.value for crossing in self.crossings]

    @property
    def stable_intervals(self) -> list[Bounds]:
        """Where a branch is certainly stable: up to the enclosures, and up to any margins."""
        return [
            span
            for arc in self.arcs
            for span, count in zip(arc.stretches, arc.unstable_counts, strict=True)
            if not count
        ]

    @property
    def theorem(self) -> str:
        """The statement in words, with its enclosures. It is empty if nothing is proved."""
        return self._stated(is_latex=False)

    def latex(self) -> str:
        """The same statement as a paragraph of LaTeX."""
        return self._stated(is_latex=True)

    def _stated(self, is_latex: bool) -> str:
        if self.model is None:
            return ""
        theorem = Theorem(self.model, self.parameter, self._totals, is_latex)
        if self.equilibrium is not None:
            return theorem.of_equilibrium(self.equilibrium)
        if self.arcs:
            return theorem.of_branch(self.arcs, self.crossings)
        return theorem.of_crossing(self.crossings[0]) if self.crossings else ""

    def _title(self) -> str:
        return "Proved" if self.proved else "Not proved"

    def _columns(self) -> Columns:
        names: dict[str, Sequence[Any]] = {}
        if self.equilibrium is None or self.model is None:
            named = {n: [getattr(c, n) for c in self.crossings] for n in ("value", "omega", "speed", "l1")}
        else:
            named = {"value": self.equilibrium.state, "box": self.equilibrium.box}
            names = {"state": self.model.states}
        return names | {
            f"{name}_{end}": [span[side] for span in spans]
            for name, spans in named.items()
            for side, end in enumerate(("low", "high"))
        }

    def _shown(self) -> Table:
        return Table({})

    def _notes(self) -> list[str]:
        return [self.theorem or self.reason]

    def _details(self) -> dict[str, Any]:
        names = ("proved", "reason", "contradicted", "parameter", "enclosures", "stable_intervals", "theorem")
        values = self.model.parameters if self.model else {}
        return {name: getattr(self, name) for name in names} | {"parameters": values}
