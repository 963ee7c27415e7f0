"""The rightmost roots of many systems at once, each set confirmed by a count."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.errors import InputError
from contin.linear.blocks import blocks, reduced
from contin.linear.characteristic import Characteristic
from contin.model.caputo import CaputoReads
from contin.roots.clusters import simple_eigenvalues
from contin.roots.dense import DenseDeterminant
from contin.roots.distinct import distinct_roots
from contin.roots.find import ERROR_MARGIN, find_roots
from contin.roots.multistart import Attempt, checked_few, quick_determinant, rightmost_few
from contin.roots.polishing import pencil_iteration
from contin.roots.quasipolynomial import QuasiPolynomial
from contin.roots.sheet.search import search_sheet

# The density of starting points in each attempt; only the systems that failed go on to the next.
_EFFORTS = (1.0, 3.0, 9.0)
# Enough systems to hide the cost of each array operation, and of each further attempt.
_SYSTEMS_AT_ONCE = 2000
# A shorter row is searched throughout, since the next attempt would cost more than that.
_LONG_ROW = 300
# Roots passed on from one system to those after it, beyond the number wanted.
_SPARE_ROOTS = 10
# Further along a row of a grid than this, one system's roots are seldom of use.
_MOST_FOLLOWERS = 64


class Sweep(NamedTuple):
    """For B systems. Rows of `roots` and `errors` are padded with NaN."""

    roots: Complexes  # rightmost first, with conjugates and multiplicities, without structural zeros
    errors: Floats
    min_real: Floats  # every root right of it is listed
    complete: Bools


def rightmost_roots(
    delta: Characteristic,
    structural_zeros: int = 0,
    stable: int = 1,
    in_row: bool = False,
    hints: Complexes | None = None,
) -> Sweep:
    """For each of a batch: all roots on or right of the axis, and about `stable` more: at least one.

    One bad system is marked as not complete, and raises nothing. If systems are `in_row`, as on a grid, each
    is like the next, which saves time. So do `hints` (B, R): the roots of similar systems, padded with NaN.
    """
    finite = np.isfinite(delta.matrices).all(axis=(1, 2, 3)) & np.isfinite(delta.reads.values).all(axis=1)
    usable = np.flatnonzero(finite & delta.reads.is_causal & delta.can_be_followed)
    parts = blocks(delta[usable])
    tables = [_Table(len(finite)) for _ in parts]
    with np.errstate(all="ignore"):
        for block, table in zip(parts, tables, strict=True):
            for start in range(0, len(usable), _SYSTEMS_AT_ONCE):
                part = slice(start, start + _SYSTEMS_AT_ONCE)
                _solve(block[part], usable[part], stable + structural_zeros, table, in_row, hints)
    roots = np.hstack([table.roots for table in tables])
    errors = ERROR_MARGIN * np.hstack([table.errors for table in tables])
    lines: Floats = np.array([table.lines for table in tables]).max(axis=0)
    members = np.arange(len(roots))[:, None]
    nearest = members, np.abs(roots).argsort(axis=1)[:, :structural_zeros]
    # With Caputo derivatives, rounding can take a zero root off the sheet.
    has_zeros = (np.abs(roots[nearest]) <= errors[nearest]).all(axis=1) | (
        not isinstance(delta.reads, CaputoReads)
    )
    roots[nearest] = np.nan
    roots[~(roots.real > lines[:, None])] = complex(np.nan, np.nan)
    order = np.lexsort((-roots.imag, np.abs(roots.imag), -roots.real))
    order = order[:, : max(1, np.isfinite(roots).sum(axis=1).max())]
    roots, errors = roots[members, order], errors[members, order]
    complete = np.logical_and.reduce([has_zeros, *(table.complete for table in tables)])
    return Sweep(roots, np.where(np.isfinite(roots), errors, np.nan), lines, complete)


class _Table:
    """One block's roots in every system, filled in as they are found."""

    def __init__(self, systems: int) -> None:
        self.roots, self.errors = np.full((systems, 1), np.nan, dtype=complex), np.full((systems, 1), np.nan)
        self.lines, self.complete = np.zeros(systems), np.zeros(systems, dtype=bool)

    def enter(self, rows: Ints, roots: Complexes, errors: Floats, lines: Floats | float) -> None:
        width = roots.shape[1]
        if width > self.roots.shape[1]:
            padding = np.full((len(self.roots), width - self.roots.shape[1]), np.nan)
            self.roots, self.errors = np.hstack([self.roots, padding]), np.hstack([self.errors, padding])
        self.roots[rows, :width], self.errors[rows, :width] = roots, errors
        self.lines[rows], self.complete[rows] = lines, True

    def beside(self) -> Complexes:
        """For each system, the roots of the last complete one before it and of the first after it."""
        (done,), systems = self.complete.nonzero(), np.arange(len(self.roots))
        sides = np.append(done, 0)[np.add.outer(done.searchsorted(systems), [-1, 0])]
        return np.asarray(self.roots[sides].reshape(len(systems), -1))

    def enter_complete(self, rows: Ints, attempt: Attempt) -> None:
        good = attempt.complete
        width = np.isfinite(attempt.found.roots[good]).sum(axis=1).max(initial=0)
        roots, errors = attempt.found.roots[good, :width], attempt.found.errors[good, :width]
        both = np.hstack([roots, np.where(roots.imag > 0, roots.conj(), np.nan)])
        self.enter(rows[good], both, np.hstack([errors, errors]), attempt.lines[good])


def _solve(
    block: Characteristic,
    rows: Ints,
    few: int,
    table: _Table,
    in_row: bool = False,
    hints: Complexes | None = None,
) -> None:
    if isinstance(reads := block.reads, CaputoReads):
        if (is_whole := (reads.orders == 1).all(axis=1)).any():
            ordinary = Characteristic(block.matrices, reads.delays)[is_whole]
            _solve(reduced(ordinary), rows[is_whole], few, table)
        for members, attempt in search_sheet(block[~is_whole], few) if not is_whole.all() else []:
            table.enter_complete(rows[~is_whole][members], attempt)
        return
    undelayed = ~block.matrices[:, 1:].any(axis=(1, 2, 3))
    if undelayed.any():
        roots, errors = simple_eigenvalues(block.matrices[undelayed, 0])
        good = (errors < np.inf).all(axis=1)
        table.enter(rows[undelayed][good], roots[good], errors[good], -np.inf)
    pending, depths = np.flatnonzero(~undelayed), None
    if (
        in_row
        and len(pending) >= _LONG_ROW
        and isinstance(polynomial := quick_determinant(block[pending]), QuasiPolynomial)
    ):
        attempt = rightmost_few(polynomial, few, _EFFORTS[0], in_row=True)
        table.enter_complete(rows[pending], attempt)
        pending, hints = pending[~attempt.complete], table.beside()
    for effort in _EFFORTS:
        if not len(pending) or (polynomial := quick_determinant(block[pending])) is None:
            break
        attempt = rightmost_few(
            polynomial, few, effort, depths, hints=None if hints is None else hints[rows[pending]]
        )
        table.enter_complete(rows[pending], attempt)
        pending, depths = pending[~attempt.complete], attempt.lines[~attempt.complete]
        if effort > _EFFORTS[0] and not attempt.complete.any():  # repeated roots, which no effort mends
            break
    _solve_in_turn(block, rows, few, table)


def _solve_in_turn(block: Characteristic, rows: Ints, few: int, table: _Table) -> None:
    """Search one system that is left with care, and pass its roots on to those after it while they serve."""
    followers, last, guesses = _MOST_FOLLOWERS // 8, -1, np.empty(0, dtype=complex)
    while len(pending := last + 1 + np.flatnonzero(~table.complete[rows[last + 1 :]])):
        if not len(guesses := np.unique(guesses[guesses.imag >= 0])):
            last = pending[0]
            with suppress(InputError):
                found = find_roots(block[last], few=few + _SPARE_ROOTS)
                guesses = found.values
                table.enter(rows[[last]], guesses[None], found.errors[None] / ERROR_MARGIN, found.min_real)
                table.complete[rows[last]] = found.complete
            continue
        others = pending[:followers]
        determinant, owners = DenseDeterminant(block[others]), np.arange(len(others)).repeat(len(guesses))
        starts = np.tile(guesses * (1 + 1e-3j), len(others))  # real roots may meet and part
        roots = distinct_roots(
            pencil_iteration(determinant, starts, owners), owners, len(others), determinant
        )
        listed = np.where(np.isfinite(roots.roots), roots.roots, -1j)
        attempt = checked_few(determinant, roots, few, np.zeros(len(others)))
        table.enter_complete(rows[others], attempt)
        served = int(attempt.complete.cumprod().sum())
        guesses = listed[served - 1] if served else guesses[:0]
        followers = min(2 * int(attempt.complete.sum()) + 1, _MOST_FOLLOWERS)
