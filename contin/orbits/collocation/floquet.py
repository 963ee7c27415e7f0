"""Floquet multipliers: eigenvalues of the collocated map that advances a history by one period.

The method is that of Luzyanina and Engelborghs, Int. J. Bifurcation and Chaos 12 (2002), 2977-2989.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.errors import ConvergenceError
from contin.numerics.linalg import Factors, Matrix, factor
from contin.orbits.collocation.entries import SPARSE_PIVOTING, Entries
from contin.orbits.collocation.mesh import DEGREE

# At least this many multipliers are kept, and all whose modes lose less than half over the longest delay.
_KEPT, _SLOW_DECAY = 10, 0.5
# Multipliers below this part of the largest, fifty times ε, are rounding noise.
_NOISE = 1e-14
# Past this many history values, Arnoldi's method for the dominant multipliers is faster than finding all.
_DENSE_HISTORY = 110
# Up to this many products, forming the whole map is faster than a sparse solve for each of Arnoldi's steps.
_FORMED_WHOLE = 6e7
# At a fold a multiplier shares a Jordan block with the trivial one. An error of 1e-4 parts them by its root.
_ENTANGLED = 1e-2
# A multiplier's side of the unit circle is trusted beyond ten times the trivial one's error, plus about √ε.
_SAFETY, _LEAST_MARGIN = 10.0, 2e-8
# If the trivial multiplier is this far from 1, even a huge one may be made of rounding.
_MEANINGLESS = 0.1


@dataclass(frozen=True, eq=False)
class Floquet:
    """`trivial` are the computed multipliers that are 1 in theory. `others` fall in modulus.

    `computed` has them all as they came, before any were set apart.
    """

    trivial: Floats
    others: Complexes
    computed: Complexes
    least_error: float = 0.0

    @cached_property
    def error(self) -> float:
        return float(np.abs(self.trivial - 1).max(initial=self.least_error))

    @cached_property
    def margin(self) -> float:
        return _SAFETY * self.error + _LEAST_MARGIN if self.error < _MEANINGLESS else np.inf

    @cached_property
    def outside(self) -> int:
        """How many were computed outside the unit circle, however narrowly."""
        return int((np.abs(self.others) > 1).sum())

    @cached_property
    def unstable_count(self) -> int:
        return int((np.abs(self.others) > 1 + self.margin).sum())

    @cached_property
    def stability(self) -> str:
        if self.unstable_count:
            return "unstable"
        return "stable" if self.excess(0) < -self.margin else "undecided"

    def excess(self, index: int) -> float:
        """Of the multiplier at this place, |μ| - 1 near the unit circle, and bounded far outside it."""
        modulus = abs(self.others[index]) if index < len(self.others) else 0.0
        return float(min(modulus - 1, 1 - 1 / max(modulus, 1)))


def floquet(variational: Entries, nodes: int, states: int, trivial: int) -> Floquet:
    """Multipliers from the collocated variational equation on a mesh of `nodes`.

    Its columns are node*states + state. Nodes up to 0 are the history, and 1 to `nodes` the period after it.
    """
    if not np.isfinite(variational.values).all():
        raise ConvergenceError("The equations have no finite derivative on the orbit.")
    try:
        with np.errstate(all="ignore"):
            values = _dominant(_Monodromy(variational, nodes, states), trivial)
    except (np.linalg.LinAlgError, RuntimeError) as error:
        raise ConvergenceError(f"The Floquet multipliers could not be computed: {error}") from error
    above_noise = int((np.abs(values) > _NOISE * max(abs(values[0]), 1)).sum())
    return _split(values[: max(above_noise, trivial + 1)], trivial)


class _Monodromy:
    """Each state keeps only as much history as the equations read."""

    def __init__(self, variational: Entries, nodes: int, states: int) -> None:
        self._unknowns = nodes * states
        read = variational.columns[variational.columns < states]
        start = int(read.min()) // states * states
        used = np.zeros(states - start, dtype=bool)
        used[read - start] = True
        kept = np.logical_or.accumulate(used.reshape(-1, states)).ravel()
        self.size, self.periods = int(kept.sum()), max(1.0, -start / self._unknowns)
        # Columns are renumbered: the kept history first, then the new period.
        number = np.concatenate([np.cumsum(kept) - 1, self.size + np.arange(self._unknowns)])
        self._shifted: Ints = number[np.flatnonzero(kept) + self._unknowns]
        self._entries = Entries(variational.rows, number[variational.columns - start], variational.values)
        self._block = DEGREE * states
        self.is_small = self._unknowns * self.size**2 < _FORMED_WHOLE

    @cached_property
    def _parts(self) -> tuple[Matrix, Factors]:
        matrix = self._entries.matrix(self._unknowns, self.size + self._unknowns)
        return matrix[:, : self.size], factor(matrix[:, self.size :], diag_pivot_thresh=SPARSE_PIVOTING)

    def __call__(self, history: Floats) -> Floats:
        past, factors = self._parts
        solve = factors.solve if history.ndim == 1 else factors.solve_columns
        return self._advanced(np.concatenate([history, -solve(past @ history)]))

    @cached_property
    def whole(self) -> Floats:
        """As a matrix. No equation reads a later interval, so the intervals are solved one after another."""
        (rows, columns, entries), block, size = self._entries, self._block, self.size
        # Each interval's rows form a band, from `reach` columns before its own unknowns to their end.
        places = columns - size - rows // block * block
        reach = max(size, -int(places.min()))
        bands = np.bincount(
            (rows + 1) * (reach + block) + places - block, entries, self._unknowns * (reach + block)
        )
        bands = bands.reshape(-1, block, reach + block)
        values = np.eye(reach + self._unknowns, size, size - reach)
        for index, inverse in enumerate(-np.linalg.inv(bands[..., reach:])):
            own = reach + index * block
            values[own : own + block] = inverse @ (bands[index, :, :reach] @ values[own - reach : own])
        return self._advanced(values[reach - size :])

    def _advanced(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise np.linalg.LinAlgError("the collocation matrix is singular.")
        return values[self._shifted]


def _dominant(monodromy: _Monodromy, trivial: int) -> Complexes:
    """The multipliers worth keeping, by falling modulus and with no conjugate pair cut in two."""
    cutoff = _SLOW_DECAY ** (1 / monodromy.periods)
    wanted = _KEPT + trivial + int(2 * monodromy.periods)
    while monodromy.size > max(_DENSE_HISTORY, 5 * wanted):
        values = _arnoldi(monodromy, wanted)
        if len(values) >= wanted and np.abs(values).min() < cutoff:
            break
        wanted *= 2
    else:
        values = np.linalg.eigvals(monodromy.whole).astype(complex)
    upper = values[values.imag >= 0]
    values = by_modulus(np.concatenate([upper, upper[upper.imag > 0].conj()]))
    count = min(len(values), max(_KEPT + trivial - 1, int((np.abs(values) > cutoff).sum()) + 1))
    return values[: count + int(values[count - 1].imag > 0)]


def _arnoldi(monodromy: _Monodromy, wanted: int) -> Complexes:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    step = monodromy.whole.dot if monodromy.is_small else monodromy
    operator = LinearOperator((monodromy.size, monodromy.size), matvec=step, dtype=float)
    start = np.random.default_rng(0).normal(size=monodromy.size)
    try:
        return np.asarray(eigs(operator, wanted, v0=start, ncv=3 * wanted, tol=1e-12, maxiter=100)[0])
    except ArpackNoConvergence:
        return np.empty(0, dtype=complex)


def by_modulus(values: Complexes) -> Complexes:
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def _split(values: Complexes, trivial: int) -> Floquet:
    """Set the trivial multipliers apart. In a Jordan block only sums and products are accurate."""
    if not trivial:
        return Floquet(np.empty(0), values, values)
    values = values[np.argsort(np.abs(values - 1), kind="stable")]
    others, product = values[trivial:].copy(), values[: trivial + 1].prod()
    is_pair_cut = values[:trivial].imag.sum() != 0
    if len(others) and (is_pair_cut or abs(others[0] - 1) < _ENTANGLED) and abs(product.imag) < 1e-14:
        others[0] = product.real
    return Floquet(np.full(trivial, values[:trivial].real.mean()), by_modulus(others), values)
