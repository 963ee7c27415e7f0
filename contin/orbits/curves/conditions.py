"""Side conditions that hold a multiplier on the unit circle. They join whatever others single out the orbit.

Each says that a matrix M is singular, by g = w·M·v = 0 (a minimally extended system). The vectors come from
one step of inverse iteration, which sets out from the null vectors where the step began.
Second derivatives are symmetric, so the whole gradient of g is the change of w·M along v. That is taken as a
difference, which serves every kind of model: its error slows Newton's method, and moves no point.
"""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from contin.arrays import Array, Floats
from contin.continuation.problem import Node
from contin.numerics.linalg import Matrix, diagonal_like, factor, generic_vectors
from contin.orbits.collocation.cycle import Border, Condition, Cycle, Family
from contin.orbits.collocation.entries import SPARSE_PIVOTING, Entries
from contin.orbits.collocation.equations import EQUATIONS, Jacobian
from contin.orbits.collocation.residual import Collocation

# With two parameters and one angle, these are the places of the last unknowns.
ANGLE, LOG_PERIOD, VALUES = -4, -3, slice(-2, None)

# Steps of the differences, as parts of the amplitude, of which rounding is up to 1e-11. A fold's is
# centred, since its gradient all but vanishes beside a generalized Hopf point.
_NUDGE, _CENTRED = 1e-6, 5e-5
# A pivot of exactly zero is avoided by a shift that is lost in the discretisation's error.
_SHIFT = 3e-14
# A multiplier is more accurate than its mode, whose errors largely cancel over the period.
_MODE_WEIGHT = 0.1


class _Kernel(NamedTuple):
    """Null vectors, or nearly, with 1 as the largest entry of `right`; and left·M·right."""

    left: Array
    right: Array
    value: complex


_kernels: WeakKeyDictionary[Cycle, _Kernel] = WeakKeyDictionary()


def _kernel(matrix: Matrix, near: _Kernel | None = None) -> _Kernel:
    size = matrix.shape[0]
    shifted = matrix + diagonal_like(matrix, np.full(size, _SHIFT))
    factors = factor(shifted, diag_pivot_thresh=SPARSE_PIVOTING)
    left, right = near[:2] if near else generic_vectors(size, 2).T
    for _ in range(1 if near else 2):
        left, right = factors.solve(right.conj(), transposed=True), factors.solve(left.conj())
        left, right = left / np.abs(left).max(), right / right[np.abs(right).argmax()]
    return _Kernel(left, right, left @ (matrix @ right))


def _kernel_at(cycle: Cycle) -> _Kernel:
    """Of a cycle on the curve, in its own units."""
    if cycle not in _kernels:
        if kind_of(cycle.family) == "fold":
            base = _released(cycle.node(np.ones(len(cycle.point))))
            matrix = _unfolded(EQUATIONS.linearise(cycle.point, base)[1])[0]
        else:
            matrix = _twisted(cycle.collocation.variational(cycle.sizes), cycle)
        _kernels[cycle] = _kernel(matrix)
    return _kernels[cycle]


def _left_product(left: Array, core: Entries, size: int) -> Array:
    """left·core, for a periodic profile."""
    terms, columns = left[core.rows] * core.values, core.columns % size
    product = np.bincount(columns, terms.real, size)
    return product + 1j * np.bincount(columns, terms.imag, size) if np.iscomplexobj(terms) else product


def _released(base: Node[Cycle]) -> Node[Cycle]:
    return replace(base, data=replace(base.data, family=released(base.data.family)))


def _unfolded(jacobian: Jacobian) -> tuple[Matrix, Floats]:
    """The scaled Jacobian without the parameters' columns, and the weights of its side conditions."""
    core, columns, rows, units = jacobian
    weights = 1 / np.abs(rows * units).sum(axis=1, keepdims=True)
    return core.bordered((columns * units[len(columns) :])[:, :-2], (weights * rows * units)[:, :-2]), weights


def at_fold(cycle: Cycle, base: Node[Cycle]) -> Border:
    """The orbit's own equations are singular, with the parameters held."""
    near, base = _kernel_at(base.data.anchor or base.data), _released(base)
    here, top = EQUATIONS.linearise(cycle.point, base)[1], cycle.profile.size
    (matrix, weights), units = _unfolded(here), here.units
    kernel = _kernel(matrix, near)

    def product(jacobian: Jacobian) -> Floats:
        above, below = np.split(kernel.left, [top])
        row = np.append(_left_product(above, jacobian.core, top) / units[:top], above @ jacobian.columns)
        return np.asarray(row + below @ (weights * jacobian.rows))

    move = _CENTRED * units * np.append(kernel.right, [0, 0])
    ahead, behind = (product(EQUATIONS.linearise(cycle.point + side * move, base)[1]) for side in (1, -1))
    row = (ahead - behind) / (2 * _CENTRED)
    return Border(np.array([kernel.value]), row[None])


def at_doubling(cycle: Cycle, base: Node[Cycle]) -> Border:
    """A perturbation changes sign in each period."""
    value, row = _turning(cycle, base.data)
    return Border(np.array([value]), row[None])


def at_torus(cycle: Cycle, base: Node[Cycle]) -> Border:
    """A complex perturbation turns through the unknown angle in each period."""
    value, row = _turning(cycle, base.data)
    return Border(np.array([value.real, value.imag]), np.array([row.real, row.imag]))


CONDITIONS: dict[str, Condition] = {"fold": at_fold, "period_doubling": at_doubling, "torus": at_torus}


def held(family: Family, kind: str) -> Family:
    return replace(family, conditions=(*family.conditions, CONDITIONS[kind]), angles=int(kind == "torus"))


def released(family: Family) -> Family:
    """The reverse of `held`."""
    return replace(family, conditions=family.conditions[:-1], angles=0)


def kind_of(family: Family) -> str:
    return next(kind for kind, condition in CONDITIONS.items() if condition is family.conditions[-1])


def multiplier_of(cycle: Cycle) -> complex:
    """The one that is held."""
    if cycle.family.angles:
        return complex(np.exp(1j * cycle.point[ANGLE]))
    return 1.0 if kind_of(cycle.family) == "fold" else -1.0


def _twisted(core: Entries, cycle: Cycle) -> Matrix:
    """The variational equation, for perturbations that gain the held multiplier in each period."""
    size = cycle.profile.size
    values, columns = core.values * multiplier_of(cycle) ** (core.columns // size), core.columns % size
    matrix = Entries(core.rows, columns, values.real).matrix(size, size)
    if np.iscomplexobj(values):
        matrix = matrix + 1j * Entries(core.rows, columns, values.imag).matrix(size, size)
    return matrix


def _turning(cycle: Cycle, base: Cycle) -> tuple[complex, Array]:
    """g, and its derivatives by all the unknowns."""
    collocation, size, sizes = cycle.collocated(causal=False), cycle.profile.size, base.sizes
    core, multiplier = collocation.variational(sizes), multiplier_of(cycle)
    left, right, value = _kernel(_twisted(core, cycle), _kernel_at(base.anchor or base))
    turns = core.columns // size

    def product(collocation: Collocation, core: Entries) -> Array:
        by_profile = _left_product(left, core, size) / np.tile(sizes, cycle.mesh.size)
        by_others = left @ collocation.rates(sizes, cycle.family.active)
        return np.concatenate([by_profile, np.zeros(len(cycle.drifts) + cycle.family.angles), by_others])

    powers = multiplier ** np.array([0, 1, *range(turns.min() - 1, 0)])
    mode = powers[:, None, None] * cycle.profile_of(right) * sizes
    here, row = product(collocation, core), np.zeros(len(cycle.point), dtype=mode.dtype)
    for unit, part in [(1, mode.real), (1j, mode.imag)][: 1 + cycle.family.angles]:
        moved = cycle.collocated(False, (cycle.profile + _NUDGE * part).reshape(-1, len(sizes)))
        row += unit * (product(moved, moved.variational(sizes)) - here) / _NUDGE
    if cycle.family.angles:
        terms = left[core.rows] * core.values * multiplier**turns * right[core.columns % size]
        row[ANGLE] = 1j * terms @ turns
    return value, row


def errors_with_mode(cycle: Cycle) -> Floats:
    """The error in each interval of the orbit or of its critical mode, which may be the faster of the two."""
    # A fold's mode is a change of the orbit, and as smooth. A forced orbit's errors allow for its modes.
    if kind_of(cycle.family) == "fold" or cycle.family.is_forced:
        return cycle.errors
    multiplier, mesh = multiplier_of(cycle), cycle.mesh
    mode = cycle.profile_of(_kernel_at(cycle).right)
    periodic = mode * np.exp(-1j * np.angle(multiplier) * mesh.nodes)[:, None]
    return np.asarray(np.fmax(cycle.errors, _MODE_WEIGHT * mesh.errors(periodic).max(axis=1)))
