"""From polished guesses, of which several may have reached one root, to a table of roots."""

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.roots.counting import runs
from contin.roots.determinant import MatrixDeterminant
from contin.roots.polishing import APART, Polished

# Only a root this accurate, relatively, can be repeated without being defective.
_WELL_CONDITIONED = 1e-13


def distinct_roots(
    polished: Polished, owners: Ints, systems: int, determinant: MatrixDeterminant | None = None
) -> Polished:
    """A row of roots for each system: Im λ ≥ 0, rightmost first, and at least two NaN at the end.

    Each root appears once; with a `determinant`, as often as symmetry repeats it. In doubt a root is left
    out, which the count then shows, since one that is doubled could hide one that is missing.
    """
    roots, errors = polished
    heights = np.abs(roots.imag)
    roots.imag = heights * (heights > APART * errors)
    (order,) = (errors < np.inf).nonzero()
    order = order[np.lexsort((-roots.real[order], owners[order]))]
    roots, errors, owners = roots[order], errors[order], owners[order]
    # Only neighbours are compared, so roots that share a real part must not pass: they could alternate.
    gaps, doubts = roots[:-1] - roots[1:], errors[:-1] + errors[1:]
    new = np.ones(len(roots), dtype=bool)
    new[1:] = ((np.abs(gaps) > APART * doubts) & (gaps.real > doubts)) | (owners[1:] != owners[:-1])
    (kept,) = new.nonzero()
    if determinant is not None:
        kept = kept.repeat(_multiplicities(determinant, roots[kept], errors[kept], owners[kept]))
    numbers = np.bincount(owners[kept], minlength=systems)
    places, shape = runs(numbers), (systems, numbers.max() + 2)
    table = Polished(np.full(shape, np.nan, dtype=complex), np.full(shape, np.nan))
    table.roots[places], table.errors[places] = roots[kept], errors[kept]
    return table


def with_conjugates(roots: Complexes, errors: Floats, line: float = -np.inf) -> Polished:
    """The roots with Im λ ≥ 0 that are right of a line, and their conjugates."""
    kept = (roots.real > line) & (roots.imag >= 0)
    upper = kept & (roots.imag > 0)
    return Polished(
        np.concatenate([roots[kept], roots[upper].conj()]), np.concatenate([errors[kept], errors[upper]])
    )


def _multiplicities(determinant: MatrixDeterminant, roots: Complexes, errors: Floats, owners: Ints) -> Ints:
    """Just off a root of multiplicity m, f'/f is m over the distance."""
    offsets = APART * errors * (0.6 + 0.8j)
    estimates = offsets * determinant.sample(roots + offsets, owners).log_slope
    whole = np.rint(estimates.real)
    sure = (np.abs(estimates - whole) < 0.05 * whole) & (errors < _WELL_CONDITIONED * np.abs(roots))
    return np.where(sure, whole, 1).astype(int)
