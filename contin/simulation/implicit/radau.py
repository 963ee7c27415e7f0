"""Radau IIA collocation with five stages, for stiff delay equations.

It has order 9 at the ends of its steps and 6 between them (Hairer and Wanner, Solving Ordinary Differential
Equations II, 1996). A step may be longer than a delay: it then reads its own polynomial, and Newton's matrix
says so (Guglielmi and Hairer, Computing 67, 2001). scipy's stiff solvers cannot do that.

The past is read between the ends of steps, so the error is judged there, by the polynomial's defect.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from contin.arrays import Floats, Ints
from contin.numerics.linalg import EPSILON, Matrix, Scaled, is_sparse
from contin.numerics.newton import NewtonControl, newton
from contin.numerics.steps import next_length
from contin.simulation.implicit.equations import TimedEquations
from contin.simulation.implicit.polynomials import Polynomials

_STAGES = 5
_NODES = np.append((1 + legendre.legroots([0] * (_STAGES - 1) + [-1, 1])[:-1]) / 2, 1.0)
_CHECKS = np.array([0.03, 0.43, 0.94])  # between the nodes, where the defect peaks
_SHARES, _POWERS = np.append(_NODES, _CHECKS), np.arange(1, _STAGES + 1)
# From the increments at the nodes: the coefficients of θ, θ², ..., and the slopes at the nodes and checks.
_TO_COEFFICIENTS = np.linalg.inv(_NODES[:, None] ** _POWERS)
_SLOPES = _POWERS * _SHARES[:, None] ** (_POWERS - 1) @ _TO_COEFFICIENTS
_RATES, _BASIS = np.linalg.eig(_SLOPES[:_STAGES])
_FROM_BASIS, _REAL = np.linalg.inv(_BASIS), int(np.abs(_RATES.imag).argmin())
_UPPER = np.flatnonzero(_RATES.imag > 0)

# In units of the tolerance. Newton's matrix is kept from step to step while a few iterations suffice.
_NEWTON, _FEW_ITERATIONS = NewtonControl(tolerance=0.05, iterations=8, noise=0.5), 3
# A step is lengthened only by more than this factor, which repays factoring the matrix again.
_WORTH_GROWING = 1.3
# Up to so many unknowns the stages are solved as one system. Past it they are uncoupled, where no delay is
# shorter than the step; a step is cut to the delay unless it is the last factor longer.
_SOLVED_WHOLE, _WORTH_OVERLAP = 20, 4.0
_ROUNDING = 30 * EPSILON  # of the terms in a rate
_SHORTEST_STEP = 100  # in units of the last place of the time, so that the nodes stay apart


class Stages(NamedTuple):
    """At each node and check of a step, the reads are known + weights @ increments."""

    known: Floats
    weights: Floats
    rates: Callable[[Floats, slice], Floats]  # of the increments, at some of them


class Radau:
    """Carries `state` forward from `time`. `past` gives the states (..., n) at any earlier times."""

    def __init__(
        self,
        equations: TimedEquations,
        past: Callable[[Floats], Floats],
        time: float,
        state: Floats,
        *,
        step: float,
        rtol: float,
        atol: Floats,
        breaks: Sequence[float] = (),
        max_step: float = math.inf,
    ) -> None:
        self._equations, self._past, self.time, self.state = equations, past, time, state
        self._step, self._rtol, self._atol, self.max_step = step, rtol, atol, max_step
        self._breaks = sorted(breaks, reverse=True)
        delays = equations.delays
        self._shortest_delay = float(delays[delays > 0].min(initial=math.inf))
        self.steps, self._knots = 0, np.full(2, time)
        self._coefficients = np.zeros((1, _STAGES + 1, len(state)))
        self._matrix: _NewtonMatrix | None = None
        self._linearise(np.where(delays[:, None] > 0, past(time - delays), state))

    def solution(self, first_step: int = 0) -> Polynomials:
        knots, coefficients = self._knots[first_step : self.steps + 1], self._coefficients
        return Polynomials(knots, coefficients[first_step : self.steps])

    def advance(self, end: float, tries: int) -> bool:
        """Try so many steps towards `end`. Says whether further steps can be taken."""
        may_grow = True
        for _ in range(tries):
            shortest = _SHORTEST_STEP * math.ulp(self.time)
            while self._breaks and self._breaks[-1] <= self.time + shortest:
                self._breaks.pop()
            if self.time >= end:
                break
            wanted, stop = min(self._step, self.max_step), min([end, *self._breaks[-1:]])
            if len(self.state) > _SOLVED_WHOLE and wanted < _WORTH_OVERLAP * self._shortest_delay:
                wanted = min(wanted, self._shortest_delay)
            arrives = self.time + wanted >= stop - shortest
            length = stop - self.time if arrives else wanted
            with np.errstate(all="ignore"):
                error = self._try(length, stop if arrives else self.time + length)
            following = next_length(length, error ** (1 / (_STAGES + 1)), may_grow)
            if not (may_grow := error <= 1):
                self._step = following
                if following < shortest:
                    return False
            elif not arrives and following > _WORTH_GROWING * length:
                self._step = max(following, self._step * (length == self._shortest_delay))
        return True

    def _try(self, length: float, end: float) -> float:
        """Returns the error as a share of the tolerance, and takes the step if that is at most 1."""
        equations, state = self._equations, self.state
        # The last node lies just before any jump on which the step ends.
        times = np.minimum(self.time + length * _SHARES, end - 2 * math.ulp(end + equations.delays.max()))
        known, weights, rates = self._stages(length, times)
        nodes, checks = slice(_STAGES), slice(_STAGES, None)

        def defects(increments: Floats, at: slice) -> Floats:
            return np.asarray(_SLOPES[at] @ increments / length - rates(increments, at))

        def allowed(increments: Floats) -> Floats:
            sizes = np.maximum(equations.magnitudes(state), equations.magnitudes(state + increments[-1]))
            return np.asarray(floor + self._rtol * sizes)

        def correction(iterates: Floats, _: Ints) -> tuple[Floats, Floats]:
            change = matrix.solve(defects(iterates[0], nodes))
            return change[None], np.abs(change / allowed(iterates[0] - change)).max()[None]

        floor = self._atol + _ROUNDING * (self._moduli @ np.abs(state)) / (1 / length + self._damping)
        if self._matrix is None or self._matrix.length != length:
            sizes = self._atol + equations.magnitudes(state)
            self._matrix = _NewtonMatrix(self._jacobians, equations.delays, weights[nodes], length, sizes)
        matrix: _NewtonMatrix = self._matrix
        guess = np.zeros((_STAGES, len(state)))
        if self.steps and length < 3 * (self.time - self._knots[self.steps - 1]):
            guess = self.solution(self.steps - 1)(times[nodes]) - state
        solved = newton(correction, guess[None], _NEWTON)
        increments, error = solved.points[0], math.inf
        if solved.converged[0]:
            errors = matrix.damped.solve_columns(defects(increments, checks).T).T
            error = float(np.nan_to_num(np.abs(errors / allowed(increments)).max(), nan=math.inf))
        if error <= 1:
            self._accept(end, increments)
            if solved.iterations > _FEW_ITERATIONS:
                self._linearise(known[_STAGES - 1] + weights[_STAGES - 1] @ increments)
        elif self._linearised_at != self.time:
            self._linearise(known[0])
        return error

    def _stages(self, length: float, times: Floats) -> Stages:
        return self._of_reads(*self._sampled(length, times, self._equations.delays), times)

    def _of_reads(self, known: Floats, weights: Floats, times: Floats) -> Stages:
        rhs = self._equations.rhs
        return Stages(known, weights, lambda steps, at: rhs(known[at] + weights[at] @ steps, times[at]))

    def _sampled(self, length: float, times: Floats, lags: Floats) -> tuple[Floats, Floats]:
        """`known` and `weights` of the states so long before each time."""
        shares = _SHARES[:, None] - lags / length
        known, weights = self._earlier(times[:, None] - lags), np.zeros((*shares.shape, _STAGES))
        inside = shares > 0
        known[inside], weights[inside] = self.state, shares[inside][:, None] ** _POWERS @ _TO_COEFFICIENTS
        return known, weights

    def _earlier(self, times: Floats) -> Floats:
        """Times that lie inside the step are given any value."""
        times, start = np.minimum(times, self.time), self._knots[0]
        if not self.steps:
            return self._past(times)
        values = self.solution()(np.maximum(times, start))
        if (is_before := times < start).any():
            values[is_before] = self._past(times[is_before])
        return values

    def _accept(self, end: float, increments: Floats) -> None:
        if self.steps == len(self._coefficients):
            self._knots = np.append(self._knots, np.empty(self.steps))
            self._coefficients = np.concatenate([self._coefficients, np.empty_like(self._coefficients)])
        self._coefficients[self.steps, 0] = self.state
        self._coefficients[self.steps, 1:] = _TO_COEFFICIENTS @ increments
        self.steps += 1
        self._knots[self.steps] = self.time = end
        self.state = self.state + increments[-1]

    def _linearise(self, reads: Floats) -> None:
        self._jacobians, self._linearised_at = self._equations.jacobians(reads, self.time), self.time
        self._moduli: Matrix = sum(map(abs, self._jacobians))
        self._damping = np.abs(np.sum([each.diagonal() for each in self._jacobians], axis=0))
        self._matrix = None


class _NewtonMatrix:
    """For a step of one length. `weights` (stages, K, stages) say what each stage reads of the increments.

    `damped` is Δ(λ) at a λ of some times 1/length. It turns a defect into the error that it causes.
    """

    def __init__(
        self, jacobians: list[Matrix], delays: Floats, weights: Floats, length: float, sizes: Floats
    ) -> None:
        from scipy import sparse

        self.length, size = length, len(sizes)
        kron, identity = np.kron, np.eye(size)
        if is_sparse(jacobians[0]):
            kron, identity = sparse.kron, sparse.eye_array(size)

        def delta(root: complex) -> Scaled:
            terms = (each for each, delay in zip(jacobians, delays, strict=True) if not delay)
            return Scaled(root * identity - sum(terms), sizes)

        rate, self._whole = _RATES[_REAL].real / length, None
        if size > _SOLVED_WHOLE and not weights[:, delays > 0].any():
            self.damped, self._pairs = delta(rate), [delta(root / length) for root in _RATES[_UPPER]]
            return
        reads = list(zip(weights.swapaxes(0, 1), np.exp(-rate * delays), jacobians, strict=True))
        self.damped = Scaled(rate * identity - sum(float(factor) * each for _, factor, each in reads), sizes)
        coupled = sum(kron(read, each) for read, _, each in reads if read.any())
        self._whole = Scaled(kron(_SLOPES[:_STAGES] / length, identity) - coupled, np.tile(sizes, _STAGES))

    def solve(self, defects: Floats) -> Floats:
        if self._whole is not None:
            return self._whole.solve(defects.ravel()).reshape(defects.shape)
        parts = _FROM_BASIS @ defects
        pairs = [each.solve(part) for each, part in zip(self._pairs, parts[_UPPER], strict=True)]
        real = np.outer(_BASIS[:, _REAL].real, self.damped.solve(parts[_REAL].real))
        return np.asarray(real + 2 * (_BASIS[:, _UPPER] @ pairs).real)
