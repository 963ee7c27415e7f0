"""Equilibria by Newton's method from many starts at once, deflating those already known.

Deflation follows Farrell, Birkisson and Funke, SIAM J. Sci. Comput. 37 (2015).
"""

import logging
from collections.abc import Iterable

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.equilibria.balance import balance
from contin.equilibria.natural import natural_sizes
from contin.equilibria.scales import state_sizes
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.numerics.linalg import Scaled, dot
from contin.numerics.newton import NewtonControl, newton

_log = logging.getLogger(__name__)

# Effort, set so that a small model takes a fraction of a second. The faces are those of eight strains.
_STARTS, _ITERATIONS, _ROUNDS, _FACES = 96, 40, 12, 256
# Deflation slows with each number known, and n patches can have 2^n equilibria. Past this many it stops.
_NUMBERS = 1800
# Starts span this many powers of ten either way of the natural sizes, which a tiny term can mislead.
_DECADES = 10
# A relative step that leaves rounding after one more; and an imbalance that is rounding.
_NEAR, _FLAT = 1e-7, 1e-14
# Points this close, relative to each state, are polished only once. Deflation finds a closer neighbour.
_SAME_START = 1e-4
# An equilibrium that amplifies relative errors in its equations by less than this is surely isolated.
_SINGULAR = 1e6


class MultiStart:
    """The equilibria found in a box. `families` has one point of each continuum that was noticed."""

    def __init__(self, equations: SteadyEquations, box: Floats, guess: Floats) -> None:
        self._equations, self._box, self._guess = equations, box, guess
        self._random = np.random.default_rng(0)
        self._known: list[Floats] = []  # inside the box or not
        self.isolated: list[Floats] = []
        self.families: list[Floats] = []
        self.undecided = False  # new equilibria were still turning up
        self._sizes: Floats = np.ones(equations.size)
        if equations.is_large:
            uniform = [np.full(equations.size, level) for level in (0.0, 1.0, 1e-4, 1e4, 1e8)]
            self._polish([guess, *(np.clip(start, *box.T) for start in uniform)])
            return
        self._sizes = natural_sizes(equations.derivatives, equations.parameters)
        faces = self._faces()
        for round_number in range(_ROUNDS):
            before = len(self.isolated)
            balanced = balance(equations, self._starts(faces), _ITERATIONS)
            self._polish(balanced.points[balanced.converged])
            self._polish(self._deflated_newton(self._signed(self._starts(faces))))
            self.undecided = len(self.isolated) > before
            _log.debug("Round %d of the search: %d equilibria so far", round_number + 1, len(self.isolated))
            is_full = len(self.isolated) * max(equations.size, 6) > _NUMBERS
            if is_full or (round_number and not self.undecided):
                break

    def _imbalance(self, states: Floats) -> Floats:
        return self._equations.imbalance(states, self._equations.parameters)

    def _faces(self) -> Bools:
        """Sets of states that can be nonzero while the rest stay zero, such as all but the infected."""
        size = self._equations.size
        sample = self._sizes * self._random.uniform(0.5, 1.5, size)

        def closed(face: Bools) -> Bools:
            for _ in range(size):
                fed = np.nan_to_num(self._imbalance(sample * face)) != 0
                fed[self._equations.replaced] = False
                if not (fed & ~face).any():
                    break
                face = face | fed
            return face

        faces = [np.ones(size, dtype=bool), closed(np.zeros(size, dtype=bool))]
        seen = {face.tobytes() for face in faces}
        for face in faces:  # grows as it is read
            for index in np.flatnonzero(~face):
                if (
                    len(faces) < _FACES
                    and (larger := closed(face | (np.arange(size) == index))).tobytes() not in seen
                ):
                    faces.append(larger)
                    seen.add(larger.tobytes())
        return np.array(faces)

    def _starts(self, faces: Bools) -> Floats:
        """Positive points of every size; half lie around the natural sizes, guess and equilibria so far."""
        count, size, random = max(_STARTS, 4 * len(faces)), self._equations.size, self._random
        known = np.abs([self._sizes, self._guess, *self.isolated])
        centres = known[random.integers(len(known), size=count)]
        anywhere = self._sizes * 10 ** random.uniform(-_DECADES, _DECADES, (count, 1))
        centres = np.where((centres > 0) & (random.random((count, 1)) < 0.5), centres, anywhere)
        spread = 10 ** random.uniform(-1, 1, (count, 1))
        starts = centres * np.exp(spread * random.normal(size=(count, size)))
        # Every other start is in the interior, where equilibria are hardest to find.
        return np.asarray(starts * faces[np.arange(count) // 2 % len(faces) * (np.arange(count) % 2)])

    def _signed(self, starts: Floats) -> Floats:
        """The starts with any sign that the box allows, and those outside it drawn again from inside."""
        low, high = self._box.T
        starts = np.where((low < 0) & (self._random.random(starts.shape) < 0.5), -starts, starts)
        inside = low + (high - low) * self._random.random(starts.shape)
        beyond = np.where(np.isfinite(low), low + np.abs(starts), high - np.abs(starts))
        return np.where(
            (low <= starts) & (starts <= high), starts, np.where(np.isfinite(inside), inside, beyond)
        )

    def _deflated_newton(self, starts: Floats) -> Floats:
        """Newton on f·Π(1 + 1/distance²), with the distances to known equilibria taken relative to them."""
        equations, parameters = self._equations, self._equations.parameters
        known = np.reshape(self._known, (-1, equations.size))
        scales = np.where(known != 0, np.abs(known), np.abs([self._sizes, *known]).max(axis=0))

        def correction(states: Floats, _: Ints) -> tuple[Floats, Floats]:
            residual, sizes = equations.residual(states, parameters), np.abs(states)
            step = equations.steps(equations.jacobian(states, parameters), residual, sizes)
            # Each state has settled, or is small beside the others and on its way to zero.
            is_small = sizes < _NEAR * self._sizes * (sizes / self._sizes).max(axis=1, keepdims=True)
            moves = np.minimum(np.abs(step), np.abs(states * is_small - step)) / np.where(sizes, sizes, 1.0)
            is_flat = (np.abs(residual) <= _FLAT * equations.term_sizes(states, parameters)).all(axis=1)
            distances = np.where(is_flat, 0.0, moves.max(axis=1))
            offsets = (states[:, None] - known) / scales
            squares = dot(offsets, offsets)
            pull = (2 * dot(offsets, step[:, None] / scales) / (squares * (1 + squares))).sum(axis=1)
            is_done = distances <= _NEAR
            return np.where(is_done[:, None], 0.0, step / (1 - pull[:, None])), distances

        solved = newton(correction, starts, NewtonControl(_NEAR, _ITERATIONS, np.inf))
        return solved.points[solved.converged]

    def _polish(self, candidates: Iterable[Floats]) -> None:
        tried: list[Floats] = []
        for candidate in candidates:
            if _is_among(candidate, tried, _SAME_START) or _is_among(candidate, self._known, 1e-9):
                continue
            tried.append(candidate)
            if any(((candidate == 0) == (point == 0)).all() for point in self.families):
                continue
            state = damped_newton(self._equations, candidate)
            if state is None or self._is_known(state) or self._is_on_a_tail(state):
                continue
            self._known.append(state)
            if ((self._box[:, 0] <= state) & (state <= self._box[:, 1])).all():
                (self.families if self._has_neighbours(state) else self.isolated).append(state)

    def _is_known(self, state: Floats) -> bool:
        """Copies of a repeated root can lie far apart, but no residual rises between them."""
        known = np.reshape(self._known, (-1, 1, len(state)))
        between = known + np.array([[0.382], [0.707]]) * (state - known)
        error = max(_FLAT, 2 * np.abs(self._imbalance(state)).max())
        joined = (np.abs(self._imbalance(between)) <= error).all(axis=(1, 2))
        return bool(joined.any()) or _is_among(state, self._known, 1e-9)

    def _is_on_a_tail(self, state: Floats) -> bool:
        """Whether an equation only tends to zero out here, as x·exp(-x) and 1 - x/(1 + x) do."""
        factors = self._random.uniform(0.8, 1.25, (3, len(state)))
        elsewhere = np.sign(state) * self._sizes * factors * np.array([[1e-8], [1.0], [1e8]])
        flat_here = (np.abs(self._imbalance(state * factors)) < 1e-10).all(axis=0)
        return bool((flat_here & (np.abs(self._imbalance(elsewhere)) > 1e-10).any(axis=0)).any())

    def _has_neighbours(self, state: Floats) -> bool:
        """Whether Newton's method, from nearby, ends at other equilibria however near it starts."""
        at = state, self._equations.parameters
        scale, jacobian = state_sizes(self._equations.derivatives, *at), self._equations.jacobian(*at)
        errors = (self._equations.term_sizes(*at) + abs(jacobian) @ scale) * self._random.uniform(
            0.5, 1, len(state)
        )
        if np.abs(Scaled(jacobian, scale).solve(errors) / scale).max() < _SINGULAR:
            return False

        def stays_apart(offset: Floats, distance: float) -> bool:
            other = damped_newton(
                self._equations, state + distance * offset * self._random.normal(size=len(state))
            )
            return other is not None and 0.01 < np.abs((other - state) / scale).max() / distance < 10

        # Zero states are held first, since a continuum often lies in a face.
        return any(stays_apart(offset, 3e-2) and stays_apart(offset, 3e-3) for offset in (state, scale))


def _is_among(state: Floats, others: list[Floats], tolerance: float) -> bool:
    return bool(others) and bool((np.abs(others - state) <= tolerance * np.abs(state)).all(axis=1).any())
