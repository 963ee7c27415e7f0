"""The highest mode that can have a root right of a line. The bound does not depend on the states' units.

Right of Re λ = r, the diagonal of Δ + k²·diag(decays) is at least r - a_ii + k²·decay_i in modulus, and the
other terms are at most N = |A_0| + Σ|A_j|·exp(-rτ_j). Once that comparison matrix is an M-matrix, Δ is
regular (Varga, Geršgorin and His Circles, 2004), and it stays so in every higher mode.

States that do not diffuse are damped in no mode. They are eliminated first, through a bound on the inverse of
their own block of Δ. The roots of high modes gather at the roots of that block, so these must lie left of r.
"""

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.linear.characteristic import Characteristic
from contin.linear.linearisation import Linearisation
from contin.model.derivatives import Derivatives
from contin.numerics.linalg import inverted
from contin.roots.counting import root_heights
from contin.roots.sweep import rightmost_roots

# Each mode costs as much as a model without diffusion, so these take a minute along a branch.
MOST_MODES = 400
# Where no bound exists, so many modes are examined to show what is unstable.
UNBOUNDED_MODES = 24
# Up to this many modes, a sharper bound or a shallower line would save less than it costs.
_FEW_MODES = 40
# Lines tried in turn, as shares of the one that is wanted. The last is the imaginary axis.
_SHALLOWER = (*(1 - 0.5 ** np.arange(7, 0, -2)), *np.geomspace(0.25, 1e-3, 9), 0.0)
# The inverse of the block is sampled at its roots' frequencies, where it peaks, and at these shares of their
# greatest height. The margin covers what lies between.
_FREQUENCIES, _SAMPLING_MARGIN = np.append(np.linspace(0, 2, 200), np.geomspace(1e-4, 64, 60)), 1.5


class Tail:
    """For equilibria `states` (B, n) at `parameters` (B, P). `margin` is a factor on the bound."""

    def __init__(
        self, reactions: Derivatives, states: Floats, parameters: Floats, margin: float = 1.0
    ) -> None:
        self._delta = Linearisation(reactions, states, parameters).delta
        self._decays = ModeDerivatives(reactions, 1 / margin).decays(parameters)
        is_finite = np.isfinite(self._delta.matrices.sum(axis=(1, 2, 3)) + self._decays.sum(axis=1))
        self._rows = np.flatnonzero(is_finite & (self._decays >= 0).all(axis=1))

    def highest_modes(self, lines: Floats | float = 0.0, may_sample: bool = True) -> Floats:
        """No higher mode has a root on or right of the line. Infinite where there is no such bound.

        Unless it `may_sample`, the bound on the imaginary axis holds at any delays.
        """
        highest, lines = np.full(len(self._decays), np.inf), np.zeros(len(self._decays)) + lines
        for rows, moves in self._groups():
            at = self._delta[rows], self._decays[rows], lines[rows]
            highest[rows] = _highest(*at, moves, is_sampled=False)
            if may_sample and not moves.all() and (loose := highest[rows] > _FEW_MODES).any():
                sampled = _highest(at[0][loose], at[1][loose], at[2][loose], moves, is_sampled=True)
                highest[rows[loose]] = np.minimum(highest[rows[loose]], sampled)
        return highest

    def affordable(self, lines: Floats) -> tuple[Floats, Floats]:
        """Lines as near to these as a few modes more than the axis needs allow, and their highest modes."""
        chosen, highest = lines.copy(), self.highest_modes(lines)
        if (highest > _FEW_MODES).any():
            most = np.maximum(np.minimum(2 * self.highest_modes(), MOST_MODES), _FEW_MODES)
            for share in _SHALLOWER:
                if (is_dear := (highest > most) & (chosen < 0)).any():
                    chosen[is_dear] = share * lines[is_dear]
                    highest = self.highest_modes(chosen)
        return chosen, highest

    def limits(self) -> Floats:
        """The greatest real part at which roots of high modes gather; -inf if every state diffuses."""
        limits = np.full(len(self._decays), -np.inf)
        for rows, moves in self._groups():
            if not moves.all():
                limits[rows] = rightmost_roots(_block(self._delta[rows], ~moves)).roots[:, 0].real
        return limits

    def _groups(self) -> list[tuple[Ints, Bools]]:
        """The members in which the same states diffuse, and which those are."""
        moves = self._decays[self._rows] > 0
        if moves.all():
            return [(self._rows, moves[0])] if len(moves) else []
        return [(self._rows[(moves == each).all(axis=1)], each) for each in np.unique(moves, axis=0)]


def examined(highest: Floats) -> Ints:
    """The highest mode to examine, given the bound."""
    return np.where(highest < np.inf, np.minimum(highest, MOST_MODES), UNBOUNDED_MODES).astype(int)


def unbounded_text(highest: float) -> str:
    """Why a bound that is above `MOST_MODES` leaves the answer open."""
    if highest < np.inf:
        return (
            f"Modes above {MOST_MODES} may be unstable too, and were not examined: the domain is very long "
            "for so little diffusion."
        )
    return (
        "The states that do not diffuse are not stable by themselves, so every high mode has roots on, near "
        f"or right of the imaginary axis. Only modes up to {UNBOUNDED_MODES} are sure to be counted."
    )


def _block(delta: Characteristic, states: Bools) -> Characteristic:
    return Characteristic(delta.matrices[..., states, :][..., states], delta.reads)


def _highest(delta: Characteristic, decays: Floats, lines: Floats, moves: Bools, is_sampled: bool) -> Floats:
    matrices, identity = delta.matrices, np.eye(delta.size)
    terms = np.where(matrices != 0, np.abs(matrices) * delta.reads.bound(lines)[..., None, None], 0.0)
    terms[:, 0] = np.where(identity > 0, matrices[:, 0], terms[:, 0])
    growth = terms.sum(axis=1) - lines[:, None, None] * identity  # minus the comparison matrix
    reduced, exists = growth[:, moves][..., moves], np.isfinite(growth).all(axis=(1, 2))
    if not moves.all():
        if is_sampled:
            inverse = _sampled_inverse(_block(delta, ~moves), lines)
        else:
            inverse = inverted(-np.nan_to_num(growth[:, ~moves][..., ~moves], posinf=0.0))
        exists &= (inverse.sum(axis=2) > 0).all(axis=1)
        reduced = reduced + growth[:, moves][..., ~moves] @ inverse @ growth[:, ~moves][..., moves]
    scaled = reduced / decays[:, moves, None]
    exists &= np.isfinite(scaled).all(axis=(1, 2))
    squares = np.linalg.eigvals(np.where(exists[:, None, None], scaled, 0.0)).real.max(axis=1, initial=0.0)
    # At a Turing point of one state the bound is attained, so rounding must not put that mode beyond it.
    return np.asarray(np.where(exists, np.floor(np.sqrt(squares) * (1 + 1e-6)), np.inf))


def _sampled_inverse(block: Characteristic, lines: Floats) -> Floats:
    """The most that each entry of |Δ⁻¹| is right of the line, which is on it; NaN if a root lies there."""
    found = rightmost_roots(block, stable=5)
    heights = np.fmax(root_heights(block, lines), np.abs(found.roots[:, 0] - lines))
    frequencies = np.hstack([np.nan_to_num(np.abs(found.roots.imag)), heights[:, None] * _FREQUENCIES])
    is_clear = found.complete & (found.roots[:, 0].real + found.errors[:, 0] < lines) & (heights < np.inf)
    inverse = np.full((len(lines), block.size, block.size), np.nan)
    for row in np.flatnonzero(is_clear):
        inverse[row] = np.abs(inverted(block[row].matrix(lines[row] + 1j * frequencies[row]))).max(axis=0)
    return np.asarray(_SAMPLING_MARGIN * inverse)
