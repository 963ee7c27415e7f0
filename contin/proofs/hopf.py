"""One Hopf point: its enclosure, its crossing speed and its first Lyapunov coefficient."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import flint

from contin.proofs.axis import Axis, Rectangle
from contin.proofs.balls import Ball, Balls, TooWideError, UnprovedError, acb, arb, between, bounds, solve
from contin.proofs.determinant import matrix_at
from contin.proofs.equations import ExactEquations
from contin.proofs.tube import Piece, enclose


class EnclosedCrossing(NamedTuple):
    """D(iω, p) has one zero in `alone`, which is simple, and is at the balls `piece.p` and `omega`."""

    piece: Piece
    omega: Ball
    speed: Ball  # Re dλ/dp
    l1: Ball
    alone: Rectangle


def crossing_near(axis: Axis, value: float, omega: float) -> EnclosedCrossing:
    low, high = axis.tube.span

    def system(box: Balls) -> tuple[Balls, Sequence[Balls]]:
        if not arb(low) < box[0] < arb(high):
            raise TooWideError("It is at an end of the range, or beyond it.")
        residual, by_root, by_parameter = axis.determinant(box[0]).slopes(box[1])
        jacobian = [[by_parameter.real, -by_root.imag], [by_parameter.imag, by_root.real]]
        return [residual.real, residual.imag], jacobian

    def step(box: Balls, residual: Balls) -> Balls:
        return [-change for change in solve(system(box)[1], [residual])[0]]

    p, frequency = enclose(lambda box: system(box)[0], step, [arb(value), arb(omega)])
    _, by_root, by_parameter = axis.determinant(p).slopes(frequency)
    speed = -by_parameter / by_root
    piece = axis.tube.at(p)
    l1 = _first_lyapunov(axis.tube.equations, piece, frequency)

    radius = min(float(p) - low, high - float(p), float(frequency / abs(speed)) / 4)
    for _ in range(60):
        radius /= 2
        alone = Rectangle(
            bounds(p + arb(0, radius)), bounds(frequency + arb(0, (radius * speed).abs_upper()))
        )
        with suppress(TooWideError):
            # A map whose Jacobians on a rectangle are all regular takes no value twice there.
            solve(system([between(*alone.p), between(*alone.omega)])[1])
            if alone.omega[0] > 0:
                return EnclosedCrossing(piece, frequency, speed.real, l1, alone)
    raise TooWideError("The crossing could not be told from others.")


def _first_lyapunov(equations: ExactEquations, piece: Piece, omega: Ball) -> Ball:
    """Re c1/ω with ‖q‖₂ = 1 (Bosschaert, Janssens and Kuznetsov, SIAM J. Appl. Dyn. Syst. 19, 2020)."""
    root, at = acb(0, omega), (piece.states, piece.p)
    delays = equations.delays_at(piece.p)[0]

    def past(vector: Balls, exponent: Ball) -> list[Ball]:
        return [vector[i] * (-exponent * delays[k]).exp() for k, i in equations.variables.values()]

    matrix, slope = matrix_at(equations, piece, root)
    q, p = _null_vectors(matrix)
    phi = past(q, root)
    conjugate = [entry.conjugate() for entry in phi]
    try:
        h20 = solve(matrix_at(equations, piece, 2 * root)[0], [equations.second(*at, phi, phi)[0]])[0]
    except TooWideError:
        raise UnprovedError("2iω is a root too, or too near one, so l1 is not defined.") from None
    # The mean shift keeps every total, in place of the equation that the total makes redundant.
    # Its forcing is real, since the form is symmetric.
    forcing, in_transit = map(list, equations.second(*at, phi, conjugate))
    for law, moved in zip(equations.laws, in_transit, strict=True):
        forcing[law.pivot] = moved
    h11 = equations.steady.divided(*at, [entry.real for entry in forcing])[1]
    cubic = zip(
        equations.third(*at, phi, phi, conjugate),
        equations.second(*at, conjugate, past(h20, 2 * root))[0],
        equations.second(*at, phi, past(h11, acb(0)))[0],
        strict=True,
    )
    c1 = _dot(p, [a + b + 2 * c for a, b, c in cubic]) / _dot(p, [_dot(row, q) for row in slope]) / 2
    return (c1 / _dot(q, [entry.conjugate() for entry in q])).real / omega


def _null_vectors(matrix: Sequence[Balls]) -> tuple[Balls, Balls]:
    """Right and left, of the singular matrix within `matrix`. A regular minor determines them."""
    make: Any = flint.acb_mat

    def minor(rows: Sequence[Balls], index: int) -> list[Balls]:
        return [[*row[:index], *row[index + 1 :]] for row in (*rows[:index], *rows[index + 1 :])]

    def null_vector(rows: Sequence[Balls], index: int) -> Balls:
        column = [-row[index] for row in (*rows[:index], *rows[index + 1 :])]
        rest = solve(minor(rows, index), [column])[0]
        return [*rest[:index], acb(1), *rest[index:]]

    best = max(range(len(matrix)), key=lambda index: abs(make(minor(matrix, index)).mid().det()).mid())
    return null_vector(matrix, best), null_vector(list(zip(*matrix, strict=True)), best)


def _dot(first: Balls, second: Balls) -> Ball:
    return sum(map(operator.mul, first, second), acb(0))
