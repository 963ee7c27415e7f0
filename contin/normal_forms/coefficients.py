"""Normal form coefficients of Hopf points and folds, on raw arrays.

They solve the homological equations of the centre manifold order by order (Bosschaert, Janssens and
Kuznetsov, SIAM J. Appl. Dyn. Syst. 19, 2020), here with no factorials in the series.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from contin import limits
from contin.arrays import Array, Complexes, Floats
from contin.linear.eigenpairs import eigenpair, roots_near
from contin.linear.linearisation import Linearisation
from contin.model.caputo import NO_ORBITS
from contin.model.derivatives import Derivatives
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.series import Series
from contin.numerics.linalg import dot, factor, times

# A sum this small beside its own terms has no trustworthy sign: points are located to about 1e-10.
_CANCELLED = 1e-8
# The sum is taken again with its inputs changed by this part, to show cancellation at any earlier step.
_NUDGE = 1e-11
# Roots closer than this part of the frequency coincide. A double root splits by √eps under rounding.
SAME_ROOT = 1e-6
# Slow real roots are ordinary (a lifetime beside an infection), so zero is judged more finely.
_ZERO_ROOT = 1e-8

UNDEFINED = "undefined"  # the criticality where there are no orbits
DOUBLE_ROOT = "the critical root is not simple"
RESONANCE = "2iω is a root too (1:2 resonance)"
ZERO_ROOT = "0 is a root too (a zero-Hopf point, or equilibria that are not isolated)"
DRIFT = "oscillations drift along a family of equilibria, since the total is conserved only at rest"
NOT_SMOOTH = "the equations are not smooth enough here"
VANISHES = "the coefficient is zero to within rounding, so higher terms decide"
NO_ZERO_ROOT = "no root is zero here, since a total is conserved only at rest"


@dataclass(frozen=True, eq=False)
class NormalForm:
    """ż = iωz + c1·z|z|², with x = x* + zq + conjugate, ‖q‖₂ = 1, pΔ(iω) = 0 and pΔ′(iω)q = 1."""

    c1: complex
    q: Complexes
    p: Complexes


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
        return np.select(
            [self.degeneracy == "", self.degeneracy == NO_ORBITS], [by_sign, UNDEFINED], "degenerate"
        )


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
    root = 1j * omega
    if derivatives.system.declared.orders:
        delta = Linearisation(derivatives, state, parameters).delta
        with np.errstate(all="ignore"):
            p, q = eigenpair(delta.matrix(root), delta.matrix(root, 1))
        return HopfCoefficients(omega, root * np.nan, q, p, np.full(omega.shape, NO_ORBITS))

    def cubic(linear: LevelSet) -> tuple[Array, ...]:
        p, q = eigenpair(linear.delta.matrix(root), linear.delta.matrix(root, 1))
        series = _first_order(linear, root, q)
        return *_projected(p, _cubic_parts(linear, root, series)), q, p, _drifts(linear, series)

    with np.errstate(all="ignore"):
        linear = LevelSet(derivatives, state, parameters, conserved)
        c1, vanishes, q, p, drifts = _checked(cubic, linear)
        absent = {
            DOUBLE_ROOT: ~(np.abs(roots_near(linear.delta, root, SAME_ROOT * omega) - 1) < 0.5),
            RESONANCE: roots_near(linear.delta, 2 * root, SAME_ROOT * omega) > 0.5,
            ZERO_ROOT: ~(roots_near(linear.delta, 0.0, _ZERO_ROOT * omega) < len(linear.laws) + 0.5),
            NOT_SMOOTH: ~np.isfinite(c1),
            DRIFT: drifts,
        }
    degeneracy = np.select([*absent.values(), vanishes], [*absent, VANISHES], "")
    c1 = np.where(np.any([*absent.values()], axis=0), complex(np.nan, np.nan), c1)
    return HopfCoefficients(omega, c1, q, p, degeneracy)


def _checked(compute: Callable[[LevelSet], tuple[Array, ...]], linear: LevelSet) -> tuple[Array, ...]:
    """Run `compute`, which gives (coefficient, size of its terms, ...), and judge the real part's sign.

    The size is replaced by whether that sign is lost: among the terms, or in the difference from a second
    run with nudged inputs. No unit enters either test.
    """
    state, nudges = linear.state, np.array([0, _NUDGE])

    def run(nudge: Array) -> tuple[Array, ...]:
        return compute(LevelSet(linear.derivatives, state, linear.parameters, linear.laws, nudge))

    if linear.is_sparse:
        both = tuple(map(np.array, zip(*map(run, nudges), strict=True)))
    else:
        both = run(nudges.reshape(2, *[1] * (state.ndim - 1)))
    (value, again), (size, _), *rest = both
    is_lost = ~(np.abs(value.real) > _CANCELLED * size + np.abs((again - value).real))
    return value, is_lost, *(pair[0] for pair in rest)


def _projected(p: Array, parts: Array) -> tuple[Array, Array]:
    """p·Σ parts, and the same with every term counted as positive."""
    return dot(p, parts.sum(axis=0)), dot(np.abs(p), np.abs(parts).sum(axis=0))


def _first_order(linear: LevelSet, root: Array | float, q: Array) -> Series:
    series = Series(linear)
    series.set((1, 0), root, q)
    return series


def _cubic_parts(linear: LevelSet, root: Array, series: Series) -> Complexes:
    """Add the quadratic terms to the series, and give the parts of the forcing at z²z̄."""
    series.set((2, 0), 2 * root, factor(linear.delta.matrix(2 * root)).solve(series.forcing((2, 0))))
    series.set((1, 1), 0.0, factor(linear.at_zero()).solve(series.level_parts((1, 1)).sum(axis=0).real))
    return series.parts((2, 1))


def _drifts(linear: LevelSet, series: Series) -> Array:
    if not len(linear.laws):
        return np.zeros(linear.state.shape[:-1], dtype=bool)
    mean, double = series.forcing((1, 1)), series.forcing((2, 0))
    size = (np.abs(mean) + np.abs(double)) @ np.abs(linear.laws.T)
    return np.asarray((np.abs(mean @ linear.laws.T) > _CANCELLED * size).any(axis=-1))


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

    def quadratic(linear: LevelSet) -> tuple[Array, ...]:
        p, q = eigenpair(linear.at_zero(), linear.at_zero(1))
        return *_projected(p, _first_order(linear, 0.0, q).level_parts((2, 0)).real), q, p

    with np.errstate(all="ignore"):
        linear = LevelSet(derivatives, state, parameters, conserved)
        matrix, slope, rate = linear.at_zero(), linear.at_zero(1), linear.typical_rate()
        a, vanishes, q, p = _checked(quadratic, linear)
        is_defective = ~(dot(np.abs(p), np.abs(q) + times(abs(slope), np.abs(q))) < 1 / SAME_ROOT)
        absent = {
            NO_ZERO_ROOT: (np.abs(dot(p, times(matrix, q))) > SAME_ROOT * rate) & bool(len(linear.laws)),
            DOUBLE_ROOT: is_defective
            | (roots_near(linear.delta, 0.0, _ZERO_ROOT * rate) > len(linear.laws) + 1.5),
            NOT_SMOOTH: ~np.isfinite(a),
        }
    degeneracy = np.select([*absent.values(), vanishes], [*absent, VANISHES], "")
    return FoldCoefficients(np.where(np.any([*absent.values()], axis=0), np.nan, a), q, p, degeneracy)
