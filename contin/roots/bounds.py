"""How high the roots right of a line can lie. The bounds do not depend on the units of the states.

Right of the line Re λ = r, each read's transfer lies in a disc, of radius exp(-rτ) for a point delay.
A height is *clear* if λI - Σ A_k z_k is regular for all z_k in those discs, and every λ right of the line and
above that height.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from contin.arrays import Bools, Complexes, Floats
from contin.linear.characteristic import Characteristic
from contin.model.reads import NeutralDelays
from contin.numerics.linalg import EPSILON, inverted

# Heights tried at once, where a round costs more than its heights do, and elsewhere.
_MANY_RUNGS, _FEW_RUNGS = np.linspace(0, 1, 65), np.linspace(0, 1, 6)
# A count costs in proportion to the height, so a further round would save less than a fifth of it.
_TIGHT_ENOUGH = 1.2
# Where a bound is attained, this keeps the height away from the root.
_CLEARANCE = 1.02
# Even if all roots are real, a height is positive, and on the scale of the system and its line.
_LEAST_SHARE, _LEAST_HEIGHT = 1e-6, 1e-30
# A height is not lowered by more than this factor, nor below this many radians of the longest delay.
_DEEPEST, _LOWEST_PHASE = 1e-12, 0.5
# Below this many radians of the longest delay, a better bound saves less than it costs.
_CHEAP_PHASE = 8.0
# A basis with a larger inverse would cost the bound more digits than its clearance spares.
_WORST_BASIS = 1e6
# With fewer states, sums of absolute values are seldom much above the field of values.
_MANY_STATES, _ANGLES = 10, np.pi / 8 * (np.arange(4) + 0.5)


def lowest_clear(
    is_clear: Callable[[Floats], Bools], clear: Floats, lines: Floats, span: Floats, costly: bool = False
) -> Floats:
    """Lower the `clear` heights (B,) as far as pays. `is_clear` judges heights of shape (B, rungs)."""
    rungs = _FEW_RUNGS if costly or len(clear) > 1 else _MANY_RUNGS
    clear = np.fmin(clear + _LEAST_SHARE * np.abs(lines) + _LEAST_HEIGHT, np.inf)
    low = np.minimum(np.maximum(_LOWEST_PHASE / span, _DEEPEST * clear), clear)
    members = np.arange(len(clear))
    while ((ratios := clear / low) > _TIGHT_ENOUGH).any():
        heights = low[:, None] * ratios[:, None] ** rungs
        heights[:, -1] = clear
        verdicts = is_clear(heights)
        verdicts[:, -1] = True
        first = verdicts.argmax(axis=1)
        low, clear = heights[members, np.maximum(first - 1, 0)], heights[members, first]
    return np.asarray(_CLEARANCE * clear)


def quadrant_distances(centres: Complexes, lines: Floats, heights: Floats) -> Floats:
    """From centres (B, n) to the quadrants right of lines and above heights (B, rungs); (n, B, rungs)."""
    across = np.maximum(lines - centres.real.T, 0.0)[..., None]
    up = np.maximum(heights - centres.imag.T[..., None], 0.0)
    return np.asarray(np.sqrt(across * across + up * up))


def matrix_height(delta: Characteristic, lines: Floats) -> Floats:
    """A clear height for each of a batch of reduced systems: the best that one of three bases gives, or
    the field of values.

    The states' own basis sees the feedback loops. The eigenvectors of A_0 set its stiff part aside. Those of
    a mixture of all the A_k uncouple copies of one system.
    """
    matrices, radii, span = delta.matrices, delta.reads.bound(lines)[..., None, None], delta.reads.longest
    terms = np.where(matrices != 0, matrices * radii, 0.0)
    if delta.neutral is not None:
        # Δ = N·(λ - A - (N⁻¹ - I)·A), with A the terms that are not neutral: the last is one more such term.
        terms, excess = terms[:, ~cast(NeutralDelays, delta.reads).slopes], delta.neutral.excess(lines)
        is_bounded = np.isfinite(excess).all(axis=(1, 2))
        extra = np.nan_to_num(excess, posinf=0) @ np.abs(terms).sum(axis=1)
        return np.where(is_bounded, _dominant_height(np.hstack([terms, extra[:, None]]), lines, span), np.inf)
    best = _dominant_height(terms, lines, span)
    mixture = 0.7 ** np.arange(matrices.shape[1])[:, None, None]
    for source in (terms[:, 0], (mixture * terms).sum(axis=1)):
        costly = np.flatnonzero((best * span > _CHEAP_PHASE) & (best < np.inf))
        if len(costly):
            basis = np.linalg.eig(source[costly]).eigenvectors.astype(complex)
            inverse = inverted(basis)
            turned = inverse[:, None] @ terms[costly] @ basis[:, None]
            heights = _dominant_height(turned, lines[costly], span[costly])
            usable = np.abs(inverse).max(axis=(1, 2)) < _WORST_BASIS
            best[costly] = np.where(usable, np.minimum(best[costly], heights), best[costly])
    if delta.size >= _MANY_STATES and len(finite := np.flatnonzero(best < np.inf)):
        best[finite] = np.minimum(best[finite], _field_height(delta[finite], lines[finite]))
    return best


def _field_height(delta: Characteristic, lines: Floats) -> Floats:
    """By fields of values, in which a network's links of both signs cancel, and do not add up.

    For a unit null vector x, λ = x*A_0x + Σ z_k·x*A_kx. The first term lies left of and below a corner
    (Bendixson), and each other within its matrix's numerical radius.
    """
    is_new = np.append(True, (delta.matrices[1:] != delta.matrices[:-1]).any(axis=(1, 2, 3)))
    matrices, shared = delta.matrices[is_new], is_new.cumsum() - 1
    even, odd = (matrices + matrices.mT) / 2, 0.5j * (matrices - matrices.mT)
    corners = np.linalg.eigvalsh(even[:, 0])[:, -1] + 1j * np.linalg.eigvalsh(odd[:, 0])[:, -1]
    corners += (1 + 1j) * 16 * EPSILON * np.abs(matrices[:, 0]).sum(axis=(1, 2))
    # By symmetry these directions stand for 16, evenly spread, and a polygon round the field.
    turned = (np.cos(angle) * even[:, 1:] + np.sin(angle) * odd[:, 1:] for angle in _ANGLES)
    radii = np.max([np.abs(np.linalg.eigvalsh(each)).max(axis=-1) for each in turned], axis=0)[shared]
    reach = np.where(radii > 0, radii * delta.reads.bound(lines)[:, 1:], 0.0).sum(axis=1) / np.cos(_ANGLES[0])
    corners = corners[shared]

    def is_clear(heights: Floats) -> Bools:
        return np.asarray(quadrant_distances(corners[:, None], lines, heights)[0] > reach[:, None])

    return lowest_clear(
        is_clear, corners.imag + reach + _LEAST_SHARE * np.abs(corners), lines, delta.reads.longest
    )


def _dominant_height(terms: Floats | Complexes, lines: Floats, span: Floats) -> Floats:
    """The height above which Δ is an H-matrix: diagonally dominant in some units of the states.

    That holds when D - N is an M-matrix, where D bounds |λ - diagonal of A_0| from below and N bounds the
    rest from above (Varga, Geršgorin and His Circles, 2004). Then (D - N)x = 1 has a solution x > 0.
    """
    identity = np.eye(terms.shape[-1])
    centres = np.diagonal(terms[:, 0], axis1=1, axis2=2).astype(complex)
    rest = np.abs(terms[:, 0]) * (1 - identity) + np.abs(terms[:, 1:]).sum(axis=1)
    rest *= 1 + 16 * EPSILON

    def is_clear(heights: Floats) -> Bools:
        distances = np.moveaxis(quadrant_distances(centres, lines, heights), 0, -1)
        comparison = np.nan_to_num(distances[..., None] * identity - rest[:, None], posinf=0, neginf=0)
        return np.asarray((inverted(comparison).real.sum(axis=-1) > 0).all(axis=-1))

    discs = (np.abs(centres.imag) + rest.sum(axis=2)).max(axis=1)
    return lowest_clear(
        is_clear, discs + _LEAST_SHARE * np.abs(centres).max(axis=1), lines, span, costly=len(identity) > 6
    )
