"""The characteristic roots of a constant state in every mode that matters."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.diffusion.modes.tail import MOST_MODES, Tail, examined, unbounded_text
from contin.errors import InputError
from contin.linear.characteristic import ENTRIES_AT_ONCE
from contin.linear.linearisation import Linearisation
from contin.model.derivatives import Derivatives
from contin.model.model import internals
from contin.numerics.linalg import EPSILON
from contin.results.base import Columns
from contin.roots.counting import runs
from contin.roots.find import ERROR_MARGIN, Roots, after_few, find_roots
from contin.roots.sweep import rightmost_roots
from contin.stability.spectrum import Spectrum

_STABLE_SHOWN = 8  # a few modes' worth


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalSpectrum(Spectrum):
    """The `Spectrum` of a constant state with diffusion.

    Attributes
    ----------
    modes
        For each root, the k of its mode cos(kπx/length).
    highest_mode
        The highest that was examined. If `complete`, a bound shows that none above it has a root to list.
    """

    modes: Ints
    highest_mode: int
    _unbounded: str  # why higher modes are in doubt, if they are

    @property
    def mode(self) -> int | None:
        """That of the `rightmost` root."""
        modes = self.modes[~self.structural]
        return int(modes[0]) if len(modes) else None

    @property
    def unstable_modes(self) -> list[int]:
        """Those of the listed roots that are right of the imaginary axis."""
        return np.unique(self.modes[self.roots.real > self.errors]).tolist()  # type: ignore[no-any-return]

    def _columns(self) -> Columns:
        return {**super()._columns(), "mode": self.modes}

    def _doubts(self) -> list[str]:
        doubts = super()._doubts()
        return [self._unbounded, *doubts[1:]] if self._unbounded else doubts

    def _notes(self) -> list[str]:
        bound = f"A bound shows that no mode above {self.highest_mode} has such a root."
        return [bound] * self.complete + super()._notes()

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "highest_mode": self.highest_mode}


def with_higher_modes(uniform: Spectrum, is_line_given: bool) -> ModalSpectrum:
    """From the spectrum of mode 0."""
    state, (_, reactions, parameters) = uniform.equilibrium.state, internals(uniform.equilibrium.model)
    tail = Tail(reactions, state[None], parameters[None])
    line = min(uniform.min_real, 0.0)
    if not is_line_given:
        if line == -np.inf:  # without a delay, mode 0 has all its roots listed
            slowest = ModeDerivatives(reactions, 2).decays(parameters).max()
            line = -1.5 * float(np.abs(uniform.roots).max() + slowest)
        line = float(tail.affordable(np.array([line]))[0][0])
    elif line < 0 and tail.highest_modes(line)[0] > MOST_MODES >= tail.highest_modes()[0]:
        raise _too_many_modes(line, float(tail.limits()[0]))
    parts = [Roots(uniform.roots, uniform.errors, uniform.structural, line, uniform.complete)]
    while len(parts) <= examined(highest := tail.highest_modes(line))[0]:
        linear = Linearisation(ModeDerivatives(reactions, len(parts)), state, parameters)
        found = find_roots(linear.delta, line)
        errors: Floats = found.errors + _cancellation(linear)
        parts.append(Roots(found.values, errors, found.structural, line, found.complete))
        if not is_line_given:
            line = after_few(*_ordered(parts)[:2], line, _STABLE_SHOWN + int(uniform.structural.sum()))
    roots, errors, structural, modes = _ordered(parts)
    line = uniform.min_real if is_line_given else line
    shown, is_bounded, higher = roots.real + errors >= line, bool(highest[0] <= MOST_MODES), parts[1:]
    changed: dict[str, Any] = {
        "roots": roots[shown],
        "errors": errors[shown],
        "structural": structural[shown],
        "min_real": line,
        "unstable_count": uniform.unstable_count + sum(part.unstable_count for part in higher),
        "marginal_count": uniform.marginal_count + sum(int(part.marginal.sum()) for part in higher),
        "complete": is_bounded and all(part.complete for part in parts),
    }
    return ModalSpectrum(
        **fields_of(uniform, **changed),
        modes=modes[shown],
        highest_mode=len(higher),
        _unbounded="" if is_bounded else unbounded_text(highest[0]),
    )


def fields_of(result: Any, **changed: Any) -> dict[str, Any]:
    """To make an instance of a subclass from."""
    return {field.name: getattr(result, field.name) for field in fields(result)} | changed


def _ordered(parts: list[Roots]) -> tuple[Complexes, Floats, Bools, Ints]:
    values, errors = np.concatenate([p.values for p in parts]), np.concatenate([p.errors for p in parts])
    structural = np.concatenate([part.structural for part in parts])
    modes = np.arange(len(parts)).repeat([len(part.values) for part in parts])
    order = np.lexsort((-values.imag, modes, np.abs(values.imag), -values.real))
    return values[order], errors[order], structural[order], modes[order]


def _too_many_modes(line: float, limit: float) -> InputError:
    if limit >= line:
        return InputError(
            f"Infinitely many roots lie right of {line:g}: some states do not diffuse, so the roots of high "
            f"modes gather at a real part of {limit:.6g}. Raise min_real above that."
        )
    return InputError(f"More than {MOST_MODES} modes may have roots right of {line:g}. Raise min_real.")


def _cancellation(linear: Linearisation) -> Floats:
    """Near a Turing point, diffusion cancels the growth on the diagonal but leaves the rounding of both."""
    assert isinstance(linear.derivatives, ModeDerivatives)
    decays = linear.derivatives.decays(linear.parameters)
    growth = np.diagonal(linear.delta.matrices[..., 0, :, :], axis1=-2, axis2=-1) + decays
    return np.asarray(ERROR_MARGIN * EPSILON * np.minimum(decays, np.abs(growth)).max(axis=-1))


class HigherModes(NamedTuple):
    """What modes 1 and up add at each of a batch of equilibria."""

    rightmost: Complexes  # -inf where no mode comes right of mode 0
    modes: Ints  # of the rightmost root; -1 if that is only a limit of ever higher modes
    unstable_counts: Ints
    stable: Bools
    complete: Bools


def higher_modes(reactions: Derivatives, states: Floats, parameters: Floats, abscissa: Floats) -> HigherModes:
    """`abscissa` is that of mode 0. Modes left of both it and the imaginary axis are passed over."""
    tail, count = Tail(reactions, states, parameters), len(states)
    wanted = np.where(np.isfinite(abscissa), np.minimum(abscissa, 0.0), 0.0)
    lines, highest = tail.affordable(wanted)
    rightmost, modes = np.full(count, complex(-np.inf)), np.full(count, -1)
    if (lines > wanted).any():
        rightmost.real = tail.limits()
    counts, complete = np.zeros(count, dtype=int), highest <= MOST_MODES
    stable = complete.copy()
    owners, ranks = runs(examined(highest))
    order = ranks.argsort(kind="stable")  # neighbours that are alike are solved faster
    at_once = 1 + ENTRIES_AT_ONCE // (reactions.slots * reactions.size**2)
    for part in (order[start : start + at_once] for start in range(0, len(order), at_once)):
        rows, numbers = owners[part], ranks[part] + 1
        linear = Linearisation(ModeDerivatives(reactions, numbers), states[rows], parameters[rows])
        found = rightmost_roots(linear.delta)
        errors, firsts = found.errors + _cancellation(linear)[:, None], found.roots[:, 0]
        np.add.at(counts, rows, (found.roots.real > errors).sum(axis=1))
        complete[rows[~found.complete]] = False
        stable[rows[~found.complete | (found.roots.real >= -errors).any(axis=1)]] = False
        best = rightmost.real.copy()
        np.fmax.at(best, rows, firsts.real)
        wins = firsts.real == best[rows]
        rightmost[rows[wins]], modes[rows[wins]] = firsts[wins], numbers[wins]
    return HigherModes(rightmost, modes, counts, stable, complete)
