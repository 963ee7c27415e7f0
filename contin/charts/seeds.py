"""Seeds of curves: points with a root on the imaginary axis, each followed by its frequency or NaN."""

import numpy as np
from scipy.spatial import KDTree

from contin.arrays import Array, Complexes, Floats, Ints
from contin.curves.bordered import NEAR_EDGE, BorderedDeterminant, PinnedEquations, Vectors
from contin.curves.problem import OBLIQUE
from contin.curves.spectra import REPEATED, batches
from contin.equilibria.space import ParameterSpace
from contin.numerics.linalg import EPSILON, dot, inverted, times
from contin.numerics.newton import NewtonControl, newton

# Scaled lengths of the last move. Newton's method only halves the distance to a branch point or the tip of
# an island, so it gets many iterations, and a real root is not taken as far.
_ARRIVED, _ARRIVED_IF_REAL = 1e-9, 1e-7
_CONTROL = NewtonControl(tolerance=1.0, iterations=30, contraction=np.inf)
# A state that a straight line takes below this part of itself vanishes with the first, on a curved way.
_VANISHED = 0.2


def driven_to_axis(space: ParameterSpace, points: Floats, roots: Complexes, reaches: Floats) -> Floats:
    """The seeds of `roots` (M, R), each within about its reach in the unit square.

    Equilibrium and root move by the shortest Newton steps that bring the real part to zero, which climbs to
    an island that no sample has fallen in.
    """
    is_fractional, may_be_zero = bool(space.derivatives.system.declared.orders), not space.only_delays
    rows, columns = np.nonzero((roots.imag > 0) | ((roots.imag == 0) & may_be_zero & (not is_fractional)))
    tasks: list[tuple[Ints, Array]] = [(rows, roots[rows, columns])]
    if is_fractional and may_be_zero:  # on its stable side a real root is off the sheet, and so not listed
        everywhere = np.flatnonzero(np.isfinite(points).all(axis=1))
        tasks.append((everywhere, np.zeros(len(everywhere))))
    return np.vstack(
        [
            _driven(space, points[rows[part]], guesses[part], reaches[rows[part]])
            for rows, guesses in tasks
            for part in batches(space, len(rows))
        ]
    )


def zero_roots_at(space: ParameterSpace, ends: Floats, reach: float) -> Floats:
    """The seeds of the folds and branch points at which equilibria ceased to exist.

    With a Hill term, an equilibrium such as x = (R0 - 1)^(1/10) ends on x = 0 too steeply to be followed
    there. So each is also carried on in a straight line, until a state is zero.
    """
    if not len(ends):
        return np.empty((0, space.size + 3))
    states, landed = ends[:, :-2], ends.copy()
    slopes = space.velocities(ends, np.tile(OBLIQUE * space.width, (len(ends), 1)))[0][:, :-2]
    rates = np.nan_to_num(slopes / space.states(ends), posinf=0, neginf=0)
    landed[:, :-2] = states - slopes / rates[np.arange(len(ends)), np.abs(rates).argmax(axis=1), None]
    landed[:, :-2] *= np.abs(landed[:, :-2]) > _VANISHED * np.abs(states)
    zeros, reaches = np.zeros((len(ends), 1), dtype=complex), np.full(len(ends), reach)
    steep = driven_to_axis(space, landed, zeros, 10 * reaches)
    is_at_end = KDTree(space.place(ends)).query(space.place(steep))[0] < NEAR_EDGE
    return np.vstack([driven_to_axis(space, ends, zeros, reaches), steep[is_at_end]])


def _driven(space: ParameterSpace, starts: Floats, roots: Array, reaches: Floats) -> Floats:
    """Each iterate is a point followed by the root's real and imaginary parts.

    Given real zeros for `roots`, it is the bordered determinant of Δ(0) that is driven to zero.
    """
    is_steady = not np.iscomplexobj(roots)
    borders = np.array(BorderedDeterminant(PinnedEquations(space, starts), roots).vectors.borders())

    def correction(iterates: Floats, members: Ints) -> tuple[Floats, Floats]:
        points, guess, reach = iterates[:, :-2], iterates[:, -2:] @ [1, 1j], reaches[members]
        equations = PinnedEquations(space, points)
        guess = 0 * guess.real if is_steady else guess
        g = BorderedDeterminant(equations, guess, Vectors(*borders[:, members]))
        slope = np.ones(len(guess)) if is_steady else g.by_root
        gradient, root = -g.by_point / slope[:, None], guess - g.value / slope
        move, borders[:, members] = _shortest_move(equations, gradient.real, root.real), g.vectors.borders()
        length = np.linalg.norm(move / space.scale(points), axis=1)
        moved = points + move * np.minimum(1.0, reach / length)[:, None]
        moved[:, -2:] = moved[:, -2:].clip(space.low, space.high)
        # A root may change far more than the point that it belongs to.
        unrest = (np.abs(root - guess) + np.abs(root.real)) / (np.abs(root) + space.slow_rate) / 1e3
        distance = np.maximum(length, unrest) / np.where(root.imag == 0, _ARRIVED_IF_REAL, _ARRIVED)
        strayed = np.linalg.norm(space.place(moved) - space.place(starts[members]), axis=1)
        is_lost = (distance > 1) & ((strayed > 2 * reach) | (length > 5 * reach))
        root = root + dot(gradient, moved - points)
        return iterates - np.column_stack([moved, root.real, root.imag]), np.where(is_lost, np.inf, distance)

    solve = newton(correction, np.column_stack([starts, roots.real, roots.imag]), _CONTROL)
    found = solve.points[solve.converged]
    omega = np.abs(found[:, -1])
    return np.column_stack([found[:, :-2], np.where(omega > REPEATED * space.slow_rate, omega, np.nan)])


def _shortest_move(equations: PinnedEquations, gradient: Floats, real_part: Floats) -> Floats:
    """Gauss-Newton for f = 0 and Re λ = 0. A parameter that would leave the box from its edge is held."""
    space = equations.space
    jacobian = np.concatenate([equations.jacobian(), gradient[:, None]], axis=1)
    residual = np.concatenate([equations.residual(), real_part[:, None]], axis=1)

    def solved(scale: Floats) -> Floats:
        matrix = jacobian * scale[:, None]
        rows = np.abs(matrix).max(axis=2) + 1e-300
        matrix /= rows[..., None]
        gram = matrix @ matrix.mT + 4 * EPSILON * np.eye(space.size + 1)  # singular at a branch point
        return np.asarray(-scale * times(matrix.mT, times(inverted(gram), residual / rows)))

    scale, values = space.scale(equations.points), equations.points[:, -2:]
    move = solved(scale)
    leaves = ((values <= space.low) & (move[:, -2:] < 0)) | ((values >= space.high) & (move[:, -2:] > 0))
    leaves &= np.abs(move[:, -2:]) > _ARRIVED * space.width
    if not leaves.any():
        return move
    scale[:, -2:] *= ~leaves
    return np.where(leaves.all(axis=1)[:, None], np.nan, solved(scale))
