"""An equilibrium of a model, and its linearisation."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.equilibria.totals import HeldTotals, Totals
from contin.errors import InputError
from contin.model.derivatives import Derivatives
from contin.model.model import Model, internals
from contin.model.notation import as_text
from contin.results.base import Columns, Result

# Closer than this to a corner, relative to the terms that define it, the side is decided by rounding.
ON_SWITCH = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Result):
    """A constant solution. `eq["I"]` is one state's value.

    Each row c of `conserved` is a total that the equations leave free, such as S + I + R: c·x, with those in
    transit through a delay. Each gives the characteristic equation one structural root at zero.
    """

    model: Model
    state: Floats
    conserved: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def __getitem__(self, name: str) -> float:
        return float(self.state[self.model.state_index(name)])

    @property
    def positive(self) -> bool:
        """Whether every state is above zero."""
        return bool((self.state > 0).all())

    @property
    def _is_constant(self) -> bool:
        """In space, as a steady state with diffusion need not be."""
        return True

    def _linearised(self) -> Derivatives:
        """Those that give its characteristic matrix. With diffusion they depend on the mode."""
        return internals(self.model)[1]

    @property
    def _keeps_totals(self) -> bool:
        """Whether that matrix has the zero roots of conserved totals, and of lines of equilibria."""
        return True

    def _title(self) -> str:
        return "Equilibrium" + (f" of {self.model.name}" if self.model.name else "")

    def _columns(self) -> Columns:
        return {"state": self.model.states, "value": self.state}

    def _notes(self) -> list[str]:
        if not len(self.conserved):
            return []
        with np.errstate(all="ignore"):
            totals = Totals(self.model, self.conserved, self.state)
            return totals_notes(self.model, totals.held_at(totals.at_rest(self.state)))

    def _details(self) -> dict[str, Any]:
        state = dict(zip(self.model.states, self.state, strict=True))
        return {"state": state, "parameters": self.model.parameters, "conserved": self.conserved}


def totals_notes(model: Model, held: HeldTotals) -> list[str]:
    """Each total with its value. The part in transit is written as it is at rest."""
    system, totals, notes = internals(model)[0], held.totals, []
    for law, in_transit, value in zip(totals.laws, totals.in_transit, held.values, strict=True):
        terms = [(weight, name) for weight, name in zip(law, model.states, strict=True) if weight]
        text = " + ".join(name if np.isclose(weight, 1) else f"{weight:.6g}*{name}" for weight, name in terms)
        if in_transit != 0:
            text = f"{text} + {system.readable(system.at_rest(in_transit))}".replace("+ -", "- ")
        notes.append(f"Conserved: {text} = {value:.10g}" + ", with those in transit" * (in_transit != 0))
    if held.follow_history:
        notes.append("The model's history gives these totals their values.")
    return notes + drift_notes(totals)


def drift_notes(totals: Totals) -> list[str]:
    if not totals.only_at_rest.any():
        return []
    return [
        "A total is conserved only at rest: any motion changes it, so a disturbance may lead to another "
        "equilibrium with other thresholds."
    ]


def require_equilibrium(equilibrium: object) -> Equilibrium:
    if not isinstance(equilibrium, Equilibrium):
        raise InputError(
            f"Expected an Equilibrium, not {type(equilibrium).__name__}. Get one from find_equilibrium."
        )
    return equilibrium


def jacobian_entries(equilibrium: Equilibrium) -> Floats:
    """The linearisation's entries (see `Derivatives.entries`), or an error if there is no linearisation."""
    derivatives, parameters = require_equilibrium(equilibrium)._linearised(), internals(equilibrium.model)[2]
    states = derivatives.at_rest(equilibrium.state)
    entries = derivatives.entries(states, parameters)
    if not np.isfinite(entries).all() or (derivatives.switch_distances(states, parameters) < ON_SWITCH).any():
        raise InputError(
            "The equations are not differentiable at this equilibrium (a corner, a jump, a root of zero or "
            "0/0), so characteristic roots do not decide its stability. Smooth the term, or simulate."
        )
    system = derivatives.system
    if system.varying_slots and not (reads := derivatives.reads(parameters, equilibrium.state)).is_causal:
        slot = int(np.nan_to_num(reads.lags, nan=-np.inf).argmin())
        raise InputError(
            f"The delay {as_text(system.readable(system.delays[slot]))} is {reads.lags[slot]:g} at this "
            "equilibrium. It must be zero or positive there. Choose another equilibrium."
        )
    return entries


def linearise(equilibrium: Equilibrium) -> tuple[Floats, Floats]:
    """The matrices (K, n, n) and delays (K,) of x' = Σ A_k x(t - τ_k). Delays may be zero or equal."""
    entries = jacobian_entries(equilibrium)
    derivatives, parameters = equilibrium._linearised(), internals(equilibrium.model)[2]
    return derivatives.dense(entries), np.maximum(derivatives.delays(parameters, equilibrium.state), 0.0)
