"""The normal forms of codimension-two points. Right null vectors have length 1, and time is not rescaled."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from contin.arrays import Array
from contin.linear.eigenpairs import eigenpair, roots_near
from contin.normal_forms.coefficients import SAME_ROOT
from contin.normal_forms.homological import CentreCoordinate, CentreManifold, Monomial
from contin.normal_forms.level_set import LevelSet
from contin.numerics.linalg import factor, generic_vectors, is_sparse, solve

Coefficients: TypeAlias = dict[str, complex]


def generalized_hopf(linear: LevelSet, frequencies: Sequence[float]) -> Coefficients:
    """ż = iωz + c1·z|z|² + c2·z|z|⁴, and l2 = Re c2/ω."""
    manifold = CentreManifold(linear, frequencies, _pair(linear, frequencies, 0))
    c2 = manifold.coefficients([Monomial(0, (2, 1)), Monomial(1, (1, 2)), Monomial(0, (3, 2))])[-1]
    return {"l2": c2.real / frequencies[0]}


def cusp(linear: LevelSet, frequencies: Sequence[float] = ()) -> Coefficients:
    """ż = cubic·z³, where the quadratic term is zero."""
    manifold = CentreManifold(linear, (), [_zero(linear, ())])
    return {"cubic": manifold.coefficients([Monomial(0, (2,)), Monomial(0, (3,))])[-1].real}


def bogdanov_takens(linear: LevelSet, frequencies: Sequence[float] = ()) -> Coefficients:
    """u0′ = u1, u1′ = a2·u0² + b2·u0·u1, with q0·q1 = 0 and the largest component of q0 positive."""
    chain = [CentreCoordinate((), vector) for vector in jordan_chain(linear)]
    manifold = CentreManifold(linear, (), chain, [Monomial(0, (0, 1))])
    a2, b2 = manifold.coefficients([Monomial(1, (2, 0)), Monomial(1, (1, 1))])
    return {"a2": a2.real, "b2": b2.real}


def zero_hopf(linear: LevelSet, frequencies: Sequence[float]) -> Coefficients:
    """u′ = g200·u² + g011·|z|², z′ = iωz + g110·u·z."""
    manifold = CentreManifold(
        linear, frequencies, [_zero(linear, frequencies), *_pair(linear, frequencies, 0)]
    )
    kept = [Monomial(0, (2, 0, 0)), Monomial(0, (0, 1, 1)), Monomial(1, (1, 1, 0))]
    g200, g011, g110 = manifold.coefficients(kept)
    return {"g200": g200.real, "g011": g011.real, "g110": g110}


def double_hopf(linear: LevelSet, frequencies: Sequence[float]) -> Coefficients:
    """z1′ = iω1·z1 + g2100·z1|z1|² + g1011·z1|z2|², z2′ = iω2·z2 + g1110·z2|z1|² + g0021·z2|z2|²."""
    pairs = [*_pair(linear, frequencies, 0), *_pair(linear, frequencies, 1)]
    equations = {"g2100": 0, "g1011": 0, "g1110": 2, "g0021": 2}
    kept = [Monomial(equation, tuple(map(int, name[1:]))) for name, equation in equations.items()]
    return dict(zip(equations, CentreManifold(linear, frequencies, pairs).coefficients(kept), strict=True))


NORMAL_FORMS: dict[str, Callable[[LevelSet, Sequence[float]], Coefficients]] = {
    "generalized_hopf": generalized_hopf,
    "cusp": cusp,
    "branch_point": cusp,
    "bogdanov_takens": bogdanov_takens,
    "zero_hopf": zero_hopf,
    "double_hopf": double_hopf,
}


def _pair(linear: LevelSet, frequencies: Sequence[float], which: int) -> list[CentreCoordinate]:
    root, turns = 1j * frequencies[which], tuple(int(place == which) for place in range(len(frequencies)))
    q = eigenpair(linear.delta.matrix(root), linear.delta.matrix(root, 1)).q
    if not roots_near(linear.delta, root, SAME_ROOT * abs(root)) < 1.5:
        q = q * np.nan
    return [CentreCoordinate(turns, q), CentreCoordinate(tuple(-turn for turn in turns), q.conj())]


def _zero(linear: LevelSet, frequencies: Sequence[float]) -> CentreCoordinate:
    return CentreCoordinate((0,) * len(frequencies), eigenpair(linear.at_zero(), linear.at_zero(1)).q)


def jordan_chain(linear: LevelSet) -> tuple[Array, Array]:
    """Δq0 = 0 and Δq1 + Δ′q0 = 0. One pass of inverse iteration gives borders: a second would undo it."""
    matrix, slope = linear.at_zero(), linear.at_zero(1)
    factors, start = factor(matrix, at_root=True), 2 + generic_vectors(matrix.shape[0], 1)[:, 0]
    left, right = (
        vector / np.abs(vector).max() for vector in (factors.solve(start, t) for t in (True, False))
    )
    dense = matrix.toarray() if is_sparse(matrix) else matrix
    bordered = np.block([[dense, left[:, None]], [right, 0.0]])
    q0 = solve(bordered, np.append(0 * start, 1.0))[:-1]
    q0 /= np.linalg.norm(q0) * np.sign(q0[np.abs(q0).round(9).argmax()])
    q1 = solve(bordered, np.append(-(slope @ q0), 0.0))[:-1]
    return q0, q1 - (q0 @ q1) * q0
