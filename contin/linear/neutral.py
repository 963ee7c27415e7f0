"""The neutral part of Δ(λ) = λ·N(λ) - Σ A_k exp(-λτ_k), where N(λ) = I - Σ B_k exp(-λτ_k).

Far up the plane the roots of Δ gather at those of N, on vertical lines. The rightmost line is the *essential
abscissa*. The *gain* on Re λ = r is the largest spectral radius of Σ B_k z_k with |z_k| = exp(-rτ_k). Where
it is below 1, N is regular from there to the right, and stays so if the delays change a little: at r = 0
that is *strong stability* (Hale and Verduyn Lunel, IMA J. Math. Control Inform. 19, 2002).
"""

import math
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from contin.arrays import Array, Complexes, Floats, Ints
from contin.numerics.linalg import inverted

# Phases of the z_k that are tried, and rounds of ascent from the best few.
_PHASES, _STARTS, _ASCENTS = 128, 4, 40
# N⁻¹ is sampled at its peaks and between them, so its true maximum is within this factor.
_BETWEEN_SAMPLES = 1.3
# Delays are multiples of one step if their ratios are such fractions, to rounding.
_LARGEST_DENOMINATOR, _SAME_RATIO, _LARGEST_COMPANION = 100, 1e-13, 600
_LARGEST_TIE = 6  # of the whole numbers that weigh three delays in a sum of zero
# A gain this near to 1 is 1.
_ROUNDING = 1e-12
# Roots near the axis lie up to 1/(1 - gain) times higher than without neutral terms, and endless Hopf points
# gather at a gain of 1. So nothing is followed along a parameter beyond this gain.
MOST_FOLLOWED_GAIN = 0.98


class _Steps(NamedTuple):
    """With every delay a whole multiple of `step`, det N is a constant times Π(1 - μ·exp(-λ·step))."""

    step: float
    multiples: Ints
    multipliers: Complexes  # the μ

    @property
    def abscissa(self) -> float:
        radius = np.abs(self.multipliers).max(initial=0.0)
        return _logarithm(radius) / self.step if radius else -math.inf


class NeutralPart:
    """Of a batch: `matrices` (B, S, n, n) are the B_k, and `delays` have shape (B, S)."""

    def __init__(self, matrices: Floats, delays: Floats) -> None:
        self._matrices, self._delays = np.nan_to_num(matrices), np.fmax(delays, 0.0)
        # A state adds to the eigenvalues only if its slope is read, and its equation reads a slope.
        used = np.asarray(self._matrices.any(axis=(0, 1)))
        core = np.flatnonzero(used.any(axis=0) & used.any(axis=1))
        self._core = self._matrices[:, :, core][..., core]
        self._longest = (self._delays * self._core.any(axis=(2, 3))).max(axis=1)

    @cached_property
    def gains(self) -> Floats:
        """On the imaginary axis."""
        gains = _peaks(self._core)[0]
        return np.where(np.abs(gains - 1) < _ROUNDING, 1.0, gains)

    @cached_property
    def edges(self) -> Floats:
        """Roots can be counted right of these. With one neutral delay they are the essential abscissas."""
        with np.errstate(all="ignore"):
            edges = np.log(self.gains) / self._longest
        for member in np.flatnonzero(self.gains >= 1).tolist():
            edges[member] = self.abscissa(member)
        return np.asarray(edges)

    def abscissa(self, member: int = 0) -> float:
        """The essential abscissa for the delays as they are."""
        steps = self._steps(member)
        return self.strong_abscissa(member) if steps is None else steps.abscissa

    def is_only_bounded(self, member: int = 0) -> bool:
        """Whether delays with no common step are yet tied, as 1, √2 and 1 + √2 are.

        Their phases then miss part of the torus, so `abscissa` may lie right of the true one.
        """
        delays = self._delays[member][self._core[member].any(axis=(1, 2))]
        if len(delays) < 3 or self._steps(member) is not None:
            return False
        weights = np.arange(-_LARGEST_TIE, _LARGEST_TIE + 1)
        ties = np.array([each for each in product(weights, repeat=3) if any(each)])
        return any(
            np.abs(ties @ three).min() <= _SAME_RATIO * delays.max() for three in combinations(delays, 3)
        )

    def strong_abscissa(self, member: int = 0) -> float:
        """The most that it can be after changes of the delays, however small: where the gain is 1."""
        from scipy.optimize import brentq

        core, delays, gain = self._core[member], self._delays[member], float(self.gains[member])
        if _peaks(core[None] * (delays == 0)[:, None, None])[0][0] >= 1:
            return math.inf
        if gain in (0, 1) or not self._longest[member]:
            return 0.0 if gain == 1 else -math.inf

        def excess(line: float) -> float:
            return math.log(_peaks(core[None] * np.exp(-line * delays)[:, None, None])[0][0])

        far = math.log(gain) / float(self._longest[member])
        while excess(far) * far > 0:
            if -far * delays.max() > 300:  # the long delays only couple, and close no loop
                return -math.inf
            far *= 2
        return float(brentq(excess, 0.0, far, xtol=1e-14 * abs(far)))

    def excess(self, lines: Floats) -> Floats:
        """Bounds (B, n, n) on the entries of |N⁻¹ - I| right of the lines; infinite if N may be singular."""
        radii = np.exp(-lines[:, None] * self._delays)[..., None, None]
        terms = np.where(self._matrices != 0, self._matrices * radii, 0.0)
        identity = np.eye(terms.shape[-1])
        # If the Neumann series of the absolute values converges, it is a bound.
        bounds = inverted(identity - np.nan_to_num(np.abs(terms).sum(axis=1))).real
        fails = ~((bounds.sum(axis=2) > 0.5).all(axis=1) & np.isfinite(terms).all(axis=(1, 2, 3)))
        bounds = np.abs(bounds - identity)
        for member in np.flatnonzero(fails).tolist():
            phases = self._telling_phases(member, float(lines[member]), terms[member])
            if phases is None:
                bounds[member] = np.inf
            else:  # by the maximum principle, the largest values are on the torus
                inverses = inverted(identity - np.tensordot(np.exp(1j * phases), terms[member], 1))
                bounds[member] = _BETWEEN_SAMPLES * np.abs(inverses - identity).max(axis=0)
        return np.asarray(bounds)

    def matrix(self, points: Complexes) -> Complexes:
        """N at one point for each member."""
        factors = np.exp(-points[:, None] * self._delays)[..., None, None]
        terms = np.where(self._matrices != 0, factors * self._matrices, 0.0)
        return np.asarray(np.eye(self._matrices.shape[-1]) - terms.sum(axis=1))

    def phase(self, points: Complexes) -> Floats:
        """arg det N where it can be counted, on the branch that vanishes far to the right."""
        factors = np.linalg.eigvals(np.nan_to_num(self.matrix(points), posinf=0, neginf=0))
        phases = np.angle(factors).sum(axis=1)
        for member in np.flatnonzero(self.gains >= 1).tolist():
            if (steps := self._steps(member)) is not None:
                phases[member] = np.angle(1 - steps.multipliers * np.exp(-points[member] * steps.step)).sum()
        return np.asarray(phases)

    def _telling_phases(self, member: int, line: float, terms: Floats) -> Floats | None:
        """Phases (P, S) of the z_k, with those at which N⁻¹ peaks; None if it has a pole."""
        turns = np.linspace(0, 2 * np.pi, _PHASES, endpoint=False)
        if not np.isfinite(terms).all():
            return None
        if self.gains[member] >= 1:  # only the delays as they are may keep N regular
            steps = self._steps(member)
            if steps is None or line <= steps.abscissa:
                return None
            turns = np.linspace(0, 2 * np.pi, _PHASES * int(steps.multiples.max() or 1), endpoint=False)
            return np.outer(np.append(turns, -np.angle(steps.multipliers)), steps.multiples)
        (gain,), (best,) = _peaks(terms[None])
        if gain >= 1:
            return None
        # Turning all phases together makes each eigenvalue positive in turn, which is where N⁻¹ peaks.
        phases = np.vstack([best, _spread(len(terms))])
        angles = np.angle(np.linalg.eigvals(np.tensordot(np.exp(1j * phases), terms, 1)))
        peaks = (phases[:, None] - angles[..., None]).reshape(-1, len(terms))
        return np.vstack([peaks, best + turns[:, None]])

    def _steps(self, member: int) -> _Steps | None:
        """None if the delays have no common step, or too fine a one."""
        core, longest = self._core[member], float(self._longest[member])
        ratios, size = self._delays[member] * core.any(axis=(1, 2)) / (longest or 1.0), core.shape[-1]
        fractions = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios.tolist()]
        count = math.lcm(*(fraction.denominator for fraction in fractions))
        if (
            np.abs(ratios - np.array(fractions, float)).max() > _SAME_RATIO
            or count * size > _LARGEST_COMPANION
        ):
            return None
        multiples = np.rint(ratios * count).astype(int)
        by_power = np.zeros((count + 1, size, size))
        np.add.at(by_power, multiples, core)
        companion = np.eye(count * size, k=-size)
        try:
            companion[:size] = np.linalg.solve(np.eye(size) - by_power[0], np.hstack(list(by_power[1:])))
        except np.linalg.LinAlgError:
            return None
        return _Steps((longest or 1.0) / count, multiples, np.linalg.eigvals(companion).astype(complex))


def _logarithm(radius: float) -> float:
    return 0.0 if abs(radius - 1) < _ROUNDING else math.log(radius)


def gains_of(matrices: Floats) -> Floats:
    """The gain on the imaginary axis for each of a batch of B_k, shape (B, S, n, n)."""
    return NeutralPart(matrices, np.zeros(matrices.shape[:2])).gains


def _peaks(terms: Floats) -> tuple[Floats, Floats]:
    """The largest spectral radius of Σ terms_k·exp(iθ_k) for each of a batch, and the phases (B, S) there."""
    members, count, size, _ = terms.shape
    if size <= 1:
        scalars = terms.sum(axis=(2, 3))
        return np.abs(scalars).sum(axis=1), np.angle(scalars)

    def summed(phases: Floats) -> Array:
        return np.asarray(np.einsum("bps,bsij->bpij", np.exp(1j * phases), terms))

    phases = np.broadcast_to(_spread(count), (members, *_spread(count).shape))
    radii, every = np.abs(np.linalg.eigvals(summed(phases))).max(axis=-1), np.arange(members)
    gains, best = radii.max(axis=1), phases[every, radii.argmax(axis=1)]
    phases = phases[every[:, None], radii.argsort(axis=1)[:, -_STARTS:]]
    # The dominant eigenvalue is Σ exp(iθ_k)·u·terms_k·v, so each round lines up those summands.
    for _ in range(_ASCENTS if count > 1 else 0):
        values, vectors = np.linalg.eig(summed(phases))
        radii, top = np.abs(values).max(axis=-1), np.abs(values).argmax(axis=-1)[..., None, None]
        better = radii.max(axis=1) > gains
        gains, best[better] = np.fmax(gains, radii.max(axis=1)), phases[every, radii.argmax(axis=1)][better]
        left = np.take_along_axis(np.nan_to_num(inverted(vectors), posinf=0, neginf=0), top, axis=-2)
        right = np.take_along_axis(vectors, top, axis=-1)
        angles = np.angle(np.einsum("bpi,bsij,bpj->bps", left[..., 0, :], terms, right[..., 0]))
        moves = np.angle(np.exp(1j * (angles[..., :1] - angles - phases)))
        if np.abs(moves).max() < 1e-7:  # the radius is off by the square of this
            break
        phases = phases + 0.7 * moves
    return gains, best


@lru_cache
def _spread(count: int) -> Floats:
    """Phases of `count` terms, spread over their torus. The first is 0: a common turn changes nothing."""
    if count == 1:
        return np.zeros((1, 1))
    strides = np.append([0, 1 / _PHASES], np.sqrt(np.arange(2, count) + np.pi))
    return np.asarray(2 * np.pi * (np.arange(_PHASES * (count - 1))[:, None] * strides % 1))
