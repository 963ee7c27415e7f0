"""Adaptive collocation for x(t) = x(0) + ∫ (t - s)^(α-1)/Γ(α) · f(s) ds.

The solution goes as t^α after the start, and is rough again after each delay. The step control finds those
places by itself, and lengthens the steps through the slow, algebraic approach to rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from contin.arrays import Floats, Ints
from contin.numerics.linalg import inverted
from contin.numerics.newton import NewtonControl, newton
from contin.numerics.steps import next_length
from contin.progress import advance
from contin.simulation.caputo.kernel import NODES, TO_POWERS, PowerKernel, Weights
from contin.simulation.pieces import Pieces
from contin.simulation.stepper.integrator import StepFailure
from contin.simulation.stepper.steps import DEPTH

# From the reads (..., K, n) and the times (...) to the right-hand sides (..., n).
Rates = Callable[[Floats, Floats], Floats]

# On each step the states are the cubic through its start and its nodes.
_TO_CUBIC = np.linalg.inv(np.vander(np.append(0.0, NODES), increasing=True))
_POWERS = np.arange(4)
# A step is kept as two parabolas. They miss its cubic by this share of the leading coefficient.
_QUARTERS, _MISS = np.vander(np.arange(1, 5) / 4, 4, increasing=True), 0.006
# The parabola of f misses its value at the step's start by far more than it does on average.
_DEFECT_SHARE = 0.05
# Lengths are powers of this, so that weights can be kept.
_RUNG = 2**0.25
# The shortest step: a share of the time, which can still be told from it, or at first of the whole run.
_SHORTEST, _SHORTEST_AT_FIRST = 1e-12, 1e-40
# A state near zero is held to the tolerance times this share of its greatest size so far.
_SHARE_AT_ZERO = 1e-2
# In units of the tolerance. The last correction is still made, so far less is left.
_NEWTON = NewtonControl(tolerance=0.3, iterations=6, contraction=0.9)
_DIFFERENCE = 1e-7
# A state that sinks is held no closer than this share of the terms in its rate, which may cancel. They are
# measured anew after so many steps, in which it falls by a few decades at most.
_ROUNDING, _STEPS_BETWEEN_LOOKS = 1e-13, 32
# So many of the shortest steps in a row are no mere jump.
_MOST_FORCED = 200


class _Stage(NamedTuple):
    """A step that has been solved, and may yet be rejected."""

    values: Floats
    rates: Floats
    cubic: Floats
    error_ratio: float


class CaputoStepper:
    """`past` gives the states before t = 0, and `sizes` their usual ones. It can run up to `horizon`.

    `is_coarse` says that the equations are linear, and known to only half their digits.
    """

    def __init__(
        self,
        rates: Rates,
        orders: Floats,
        delays: Floats,
        past: Callable[[Floats], Floats],
        initial: Floats,
        sizes: Floats,
        tolerance: float,
        horizon: float,
        atol: Floats | None = None,
        is_coarse: bool = False,
    ) -> None:
        self._rates, self._delays, self._past, self._tolerance = rates, delays, past, tolerance
        self.time, self.steps, self.state = 0.0, 0, initial
        self.peaks, self._initial, self._atol = np.maximum(sizes, np.abs(initial)), initial, atol
        self._difference = 1.0 if is_coarse else _DIFFERENCE
        # With no algebraic tail, a positive state of order 1 can sink by many decades and rise again.
        self._is_whole = orders == 1
        self._may_sink = self._is_whole & (initial > 0) & (not is_coarse)
        self._terms = np.zeros(len(orders))
        self._least = _SHORTEST_AT_FIRST * horizon
        self._kernel = PowerKernel(orders, self._least / 2, horizon)
        self._memory = np.zeros_like(self._kernel.amplitudes)
        self._weights: dict[float, Weights] = {}
        self._knots, self._cubics = np.zeros(1024), np.zeros((1024, 4, len(orders)))
        self._cubics[0, 0], self._knots[1] = initial, horizon
        self._length, self._forced = np.inf, 0
        self._slope = self._at(np.zeros(1), initial[None])[0]
        self._jacobians: Floats | None = None
        self._inverses: dict[float, tuple[Floats, Floats]] = {}

    def __call__(self, times: Floats) -> Floats:
        """The states at times up to the present one; shape (*times.shape, n)."""
        steps = self._knots[1 : max(self.steps, 1)].searchsorted(times, side="right")
        starts = self._knots[steps]
        shares = np.maximum(times - starts, 0) / (self._knots[steps + 1] - starts)
        values: Floats = (shares[..., None, None] ** _POWERS @ self._cubics[steps])[..., 0, :]
        if (is_past := times < 0).any():
            values[is_past] = self._past(times[is_past])
        return values

    def pieces(self) -> Pieces:
        knots, cubics = self._knots[: self.steps + 1], self._cubics[: self.steps]
        samples = np.vstack([self._initial, (_QUARTERS @ cubics).reshape(-1, len(self.state))])
        return Pieces(np.interp(np.arange(2 * self.steps + 1) / 2, np.arange(len(knots)), knots), samples)

    @np.errstate(all="ignore")
    def run(
        self, end: float, longest: float, most_steps: int, goes_on: Callable[[], bool] = lambda: True
    ) -> None:
        may_grow = True
        while self.time < end and goes_on():
            if self.steps >= most_steps:
                raise StepFailure(f"It needs more than {most_steps:,} steps. Shorten the run, or raise rtol.")
            shortest = max(_SHORTEST * self.time, self._least)
            wanted = max(min(self._length, longest), shortest)
            length = float(_RUNG ** np.floor(np.log(wanted) / np.log(_RUNG)))
            is_last = self.time + 1.01 * length >= end
            length = end - self.time if is_last else length
            stage = self._solved(length)
            ratio = np.inf if stage is None else stage.error_ratio
            self._length = next_length(length, ratio, may_grow) * _RUNG**0.5
            may_grow = ratio <= 1
            if stage is not None and (may_grow or wanted == shortest):
                self._accept(stage, length, end if is_last else self.time + length)
            self._forced = (self._forced + 1) * (wanted == shortest)
            if self._forced > _MOST_FORCED or (stage is None and wanted == shortest):
                raise StepFailure(
                    "The solution blows up, leaves the domain of the equations, or slides on a jump."
                )

    def _accept(self, stage: _Stage, length: float, time: float) -> None:
        weights = self._weights[length]
        self._memory *= weights.decay
        self._memory += self._kernel.amplitudes * (weights.record @ stage.rates)
        if self.steps + 2 > len(self._knots):
            self._knots, self._cubics = (np.concatenate([part, part]) for part in (self._knots, self._cubics))
        self._cubics[self.steps], self._knots[self.steps + 1] = stage.cubic, time
        self.time, self.steps, self.state, self._slope = (
            time,
            self.steps + 1,
            stage.values[-1],
            stage.rates[-1],
        )
        self.peaks = np.maximum(self.peaks, np.abs(self.state))
        self._may_sink &= self.state > 0
        if not self.steps % _STEPS_BETWEEN_LOOKS and self._may_sink.any():
            self._terms = np.abs(self._differences()).sum(axis=0) @ np.abs(self.state)
        if not self.steps % 256:
            advance(f"t = {time:.4g}")

    def _at(self, times: Floats, values: Floats) -> Floats:
        """The right-hand sides, where no delay reaches past the present time."""
        return self._rates(self._reads(times, values), times)

    def _reads(self, times: Floats, values: Floats) -> Floats:
        reads = self(np.minimum(times[:, None] - self._delays, self.time))
        reads[:, self._delays == 0] = values[:, None]
        return reads

    def _solved(self, length: float) -> _Stage | None:
        if length not in self._weights:
            self._weights[length] = self._kernel.weights(length)
        weights, times = self._weights[length], self.time + length * NODES
        base = np.where(self._is_whole, self.state, self._initial + weights.recall @ self._memory)
        # A read that falls within the step is a share of each node's values.
        shares = NODES[:, None] - self._delays / length
        within = (shares > 0)[..., None] * (shares.clip(0)[..., None] ** _POWERS @ _TO_CUBIC)
        known = within[..., :1] * self.state
        if (is_earlier := shares <= 0).any():
            known[is_earlier] = self((self.time + length * shares)[is_earlier])
        within = within[..., 1:]
        allowed = self._tolerance * np.abs(self.state)
        allowed += self._tolerance * self._floors(length) if self._atol is None else self._atol
        guess = self._guess(times)
        for is_fresh in [False, True][self._jacobians is None :]:
            if is_fresh:
                self._jacobians, self._inverses = self._differences(), {}
            inverse, solution = self._inverse(length, within)

            def correction(points: Floats, _: Ints, inverse: Floats = inverse) -> tuple[Floats, Floats]:
                rates = self._rates(known + within @ points[0], times)
                residual = points[0] - base - (weights.own @ rates.T[..., None])[..., 0].T
                step = (inverse @ residual.ravel()).reshape(points.shape)
                return step, np.abs(step / allowed).max(axis=(1, 2))

            solved = newton(correction, guess[None], _NEWTON)
            if solved.converged[0]:
                break
        else:
            return None
        values = solved.points[0]
        self._jacobians = None if solved.iterations > 3 else self._jacobians
        # From the values, not the equations, which would magnify the error of a stiff state.
        rates = (solution @ (values - base).T[..., None])[..., 0].T
        cubic = _TO_CUBIC[:, :1] * self.state + _TO_CUBIC[:, 1:] @ values
        defect = weights.own.sum(axis=2).T * (TO_POWERS[0] @ rates - self._slope)
        error = _DEFECT_SHARE * np.abs(inverse @ defect.ravel()).reshape(3, -1).max(axis=0)
        return _Stage(
            values,
            rates,
            cubic,
            float((np.maximum(error, _MISS * np.abs(cubic[3])) / allowed).max() ** (1 / 3)),
        )

    def _floors(self, length: float) -> Floats:
        """The size that a state near zero is taken to have. Its change in the step lets it cross zero."""
        usual = _SHARE_AT_ZERO * self.peaks
        speed = np.abs(self._slope) + _ROUNDING / self._tolerance * self._terms
        return np.where(self._may_sink, np.minimum(length * speed + DEPTH * self.peaks, usual), usual)

    def _guess(self, times: Floats) -> Floats:
        """The last cubic carried on, unless that is far."""
        if not self.steps or times[-1] - self.time > 3 * (self.time - self._knots[self.steps - 1]):
            return np.tile(self.state, (3, 1))
        start = self._knots[self.steps - 1]
        return np.asarray(
            ((times - start) / (self.time - start))[:, None] ** _POWERS @ self._cubics[self.steps - 1]
        )

    def _differences(self) -> Floats:
        """The Jacobians (K, n, n) at present. Differences serve where the equations hold t, or jumps."""
        reads = self._reads(np.array([self.time]), self.state[None])[0]
        steps = (self._difference * (np.abs(reads) + _SHARE_AT_ZERO * self.peaks)).ravel()
        moved = reads + np.vstack([np.diag(steps), 0 * steps]).reshape(-1, *reads.shape)
        rates = self._rates(moved, np.full(len(moved), self.time))
        slopes = np.nan_to_num((rates[:-1] - rates[-1]) / steps[:, None], posinf=0, neginf=0)
        return np.asarray(slopes.reshape(*reads.shape, -1).mT)

    def _inverse(self, length: float, within: Floats) -> tuple[Floats, Floats]:
        """Of Newton's matrix, and of the step's own weights."""
        if length not in self._inverses:
            own, size = self._weights[length].own, 3 * len(self.state)
            coupling = np.einsum("aij,jkl,kab->ialb", own, within, np.asarray(self._jacobians))
            self._inverses[length] = inverted(np.eye(size) - coupling.reshape(size, size)), inverted(own)
        return self._inverses[length]
