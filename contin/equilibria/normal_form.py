"""Normal form coefficients of Hopf points and folds, on raw arrays.

They solve the homological equations of the centre manifold order by order (Bosschaert, Janssens and
Kuznetsov, SIAM J. Appl. Dyn. Syst. 19, 2020), here with no factorials in the series.
"""

from dataclasses import dataclass, fields

import numpy as np

from contin import limits
from contin.arrays import Array, Complexes, Floats
from contin.equilibria.normal_form_matrix import Characteristic, dot, null_vectors, solver, times
from contin.equilibria.normal_form_series import Series
from contin.model.derivatives import Derivatives

# A sum this small beside its own terms has no trustworthy sign: points are located to about 1e-10.
_CANCELLED = 1e-8
# The sum is taken again with its inputs changed by this part, to show cancellation inside the derivatives.
_NUDGE = 1e-11
# Roots closer than this part of the frequency coincide. A double root splits by √eps under rounding.
_SAME_ROOT = 1e-6
# Slow real roots are ordinary (a lifetime beside an infection), so zero is judged more finely.
_ZERO_ROOT = 1e-8

DOUBLE_ROOT = "the critical root is not simple"
RESONANCE = "2iω is a root too (1:2 resonance)"
ZERO_ROOT = "0 is a root too (a zero-Hopf point, or equilibria that are not isolated)"
DRIFT = "oscillations drift along a family of equilibria, since the total is conserved only at rest"
NOT_SMOOTH = "the equations are not smooth enough here"
VANISHES = "the coefficient is zero to within rounding, so higher terms decide"
NO_ZERO_ROOT = "no root is zero here: the dynamics also conserve what is in transit through the delays"


@dataclass(frozen=True, eq=False)
class HopfCoefficients:
    """ż = iωz + c1·z|z|², with x = zq + conjugate, ‖q‖ = 1 and pΔ′(iω)q = 1, over the batch's axes.

    `degeneracy` is "" where the sign of `l1` can be trusted, and else the reason. Where no such normal
    form exists, `c1` is NaN.
    """

    omega: Floats
    c1: Complexes
    q: Complexes
    p: Complexes
    degeneracy: Array

    @property
    def l1(self) -> Floats:
        return np.asarray(self.c1.real / self.omega + 0.0)

    @property
    def criticality(self) -> Array:
        by_sign = np.where(self.c1.real < 0, "supercritical", "subcritical")
        return np.where(self.degeneracy == "", by_sign, "degenerate")


def hopf_coefficients(
    derivatives: Derivatives,
    state: Floats,
    parameters: Floats,
    omega: Floats | float,
    conserved: Floats | None = None,
) -> HopfCoefficients:
    """The normal form at Hopf points: `state` (..., n), `parameters` (..., P) and `omega` (...)."""
    omega = np.asarray(omega, dtype=float)
    if derivatives.size > limits.DENSE_STATES and omega.ndim:
        points = zip(state, parameters, omega, strict=True)
        each = [hopf_coefficients(derivatives, *point, conserved) for point in points]
        names = (field.name for field in fields(HopfCoefficients))
        return HopfCoefficients(*(np.array([getattr(one, name) for one in each]) for name in names))
    with np.errstate(all="ignore"):
        linear, root = Characteristic(derivatives, state, parameters, conserved), 1j * omega
        q, p = null_vectors(linear.matrix(root), linear.matrix(root, 1), omega)
        series, nudged = _first_order(linear, root, q)
        parts = _cubic_parts(linear, root, series)
        c1, again = dot(p, parts.sum(axis=0)), dot(p, _cubic_parts(linear, root, nudged).sum(axis=0))
        absent = {
            DOUBLE_ROOT: ~(np.abs(linear.roots_near(root, _SAME_ROOT * omega) - 1) < 0.5),
            RESONANCE: linear.roots_near(2 * root, _SAME_ROOT * omega) > 0.5,
            ZERO_ROOT: ~(linear.roots_near(0.0, _ZERO_ROOT * omega) < len(linear.laws) + 0.5),
            NOT_SMOOTH: ~np.isfinite(c1),
            DRIFT: _drifts(linear, series),
        }
        vanishes = _is_lost(c1.real, again.real, p, parts)
    degeneracy = np.select([*absent.values(), vanishes], [*absent, VANISHES], "")
    c1 = np.where(np.any([*absent.values()], axis=0), complex(np.nan, np.nan), c1)
    return HopfCoefficients(omega, c1, q, p, degeneracy)


def _first_order(linear: Characteristic, root: Array | float, q: Array) -> tuple[Series, Series]:
    """The series begun with u_10, and a copy whose every input is slightly changed."""
    nudges = 1 + _NUDGE * np.cos(np.arange(linear.derivatives.slots * linear.size) ** 2)
    nudges = nudges.reshape(-1, linear.size)
    series, nudged = Series(linear), Series(linear, linear.states * nudges)
    series.set((1, 0), root, q)
    nudged[1, 0] = series[1, 0] * nudges
    return series, nudged


def _cubic_parts(linear: Characteristic, root: Array, series: Series) -> Complexes:
    """Add the quadratic terms to the series, and give the parts of the forcing at z²z̄."""
    series.set((2, 0), 2 * root, solver(linear.matrix(2 * root))(series.forcing((2, 0))))
    series.set((1, 1), 0.0, solver(linear.on_level_set())(series.level_parts((1, 1)).sum(axis=0).real))
    return series.parts((2, 1))


def _is_lost(value: Array, again: Array, p: Array, parts: Array) -> Array:
    """Whether `value`, which is p·Σ parts, is lost in rounding. No unit enters the test."""
    size = dot(np.abs(p), np.abs(parts).sum(axis=0))
    return np.asarray(~(np.abs(value) > _CANCELLED * size + np.abs(again - value)))


def _drifts(linear: Characteristic, series: Series) -> Array:
    if not len(linear.laws):
        return np.zeros(linear.states.shape[:-2], dtype=bool)
    mean, double = series.forcing((1, 1)), series.forcing((2, 0))
    size = (np.abs(mean) + np.abs(double)) @ np.abs(linear.laws.T)
    return np.asarray((np.abs(mean @ linear.laws.T) > _CANCELLED * size).any(axis=-1))


def second_lyapunov(
    derivatives: Derivatives,
    state: Floats,
    parameters: Floats,
    omega: Floats | float,
    conserved: Floats | None = None,
) -> Floats:
    """Re c2/ω in ż = iωz + c1·z|z|² + c2·z|z|⁴, at generalised Hopf points; NaN at a resonance.

    Shapes are those of `hopf_coefficients`, but a large model takes one point at a time.
    """
    with np.errstate(all="ignore"):
        first = hopf_coefficients(derivatives, state, parameters, omega, conserved)
        linear = Characteristic(derivatives, state, parameters, conserved)
        root, q, p, c1 = 1j * first.omega, first.q, first.p, first.c1[..., None]
        series, _ = _first_order(linear, root, q)
        cubic = _cubic_parts(linear, root, series).sum(axis=0)
        h20, h11 = series[2, 0][..., 0, :], series[1, 1][..., 0, :].real
        slope = linear.matrix(root, 1)

        series.set((3, 0), 3 * root, solver(linear.matrix(3 * root))(series.forcing((3, 0))))
        h21 = _particular(linear, linear.matrix(root), slope, first.omega, cubic - c1 * times(slope, q))
        series.set((2, 1), root, h21, c1 * q)

        forcing = series.forcing((3, 1)) - times(linear.matrix(2 * root, 1), 2 * c1 * h20)
        series.set((3, 1), 2 * root, solver(linear.matrix(2 * root))(forcing), 2 * c1 * h20)
        forcing = series.level_parts((2, 2)).sum(axis=0) - times(linear.on_level_set(1), 2 * c1.real * h11)
        series.set((2, 2), 0.0, solver(linear.on_level_set())(forcing.real), 2 * c1.real * h11)

        secular = (2 * c1 + c1.conj()) * (times(slope, h21) + c1 / 2 * times(linear.matrix(root, 2), q))
        c2 = dot(p, series.forcing((3, 2)) - secular)
        resonant = linear.roots_near(3 * root, _SAME_ROOT * first.omega) > 0.5
        return np.where(resonant, np.nan, c2.real / first.omega)


def _particular(linear: Characteristic, matrix: Array, slope: Array, rate: Floats, right: Array) -> Array:
    """A solution of a singular system that has one. Its part along the null vector does not matter."""
    shift = _ZERO_ROOT * (rate[()] if linear.is_large else rate[..., None, None])
    inverse = solver(matrix + shift * slope)
    solution = inverse(right)
    return solution + inverse(right - times(matrix, solution))


@dataclass(frozen=True, eq=False)
class FoldCoefficients:
    """ż = a·z², with x = zq, ‖q‖ = 1 and pΔ′(0)q = 1, over the batch's axes. See `HopfCoefficients`."""

    a: Floats
    q: Floats
    p: Floats
    degeneracy: Array


def fold_coefficients(
    derivatives: Derivatives, state: Floats, parameters: Floats, conserved: Floats | None = None
) -> FoldCoefficients:
    """The normal form where a simple root is zero. `a` changes sign with q, and vanishes at a cusp."""
    with np.errstate(all="ignore"):
        linear = Characteristic(derivatives, state, parameters, conserved)
        matrix, slope, rate = linear.on_level_set(), linear.on_level_set(1), linear.rate()
        q, p = (vector.real for vector in null_vectors(matrix, slope, rate))
        parts, again = (series.level_parts((2, 0)).real for series in _first_order(linear, 0.0, q))
        a = dot(p, parts.sum(axis=0))
        is_defective = ~(dot(np.abs(p), np.abs(q) + times(abs(slope), np.abs(q))) < 1 / _SAME_ROOT)
        absent = {
            NO_ZERO_ROOT: (np.abs(dot(p, times(matrix, q))) > _SAME_ROOT * rate) & bool(len(linear.laws)),
            DOUBLE_ROOT: is_defective | (linear.roots_near(0.0, _ZERO_ROOT * rate) > len(linear.laws) + 1.5),
            NOT_SMOOTH: ~np.isfinite(a),
        }
        vanishes = _is_lost(a, dot(p, again.sum(axis=0)), p, parts)
    degeneracy = np.select([*absent.values(), vanishes], [*absent, VANISHES], "")
    return FoldCoefficients(np.where(np.any([*absent.values()], axis=0), np.nan, a), q, p, degeneracy)


def cusp_coefficient(
    derivatives: Derivatives, state: Floats, parameters: Floats, conserved: Floats | None = None
) -> Floats:
    """b in ż = b·z³ at cusps, where the fold coefficient is zero. Its sign does not depend on q's."""
    with np.errstate(all="ignore"):
        fold = fold_coefficients(derivatives, state, parameters, conserved)
        linear = Characteristic(derivatives, state, parameters, conserved)
        series, _ = _first_order(linear, 0.0, fold.q)
        slope = linear.on_level_set(1)
        forcing = series.level_parts((2, 0)).sum(axis=0).real - fold.a[..., None] * times(slope, fold.q)
        series.set((2, 0), 0.0, _particular(linear, linear.on_level_set(), slope, linear.rate(), forcing))
        return dot(fold.p, series.level_parts((3, 0)).sum(axis=0).real)
