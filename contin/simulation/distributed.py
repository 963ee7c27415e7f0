"""Time integration with distributed delays: implicit steps, whose own polynomials are integrated as they are.

No state is added for an integral. One would keep every error that it had ever made, and outlive an epidemic.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.model.distributed.averages import Sampled, by_read
from contin.model.distributed.reads import KernelReads
from contin.model.model import Model, internals
from contin.model.reads import Quadrature
from contin.simulation.convolution import Convolution, panel_knots
from contin.simulation.implicit.equations import TimedEquations
from contin.simulation.implicit.radau import Radau, Stages
from contin.simulation.pieces import Pieces
from contin.simulation.stepper.integrator import Integrator

_TRIES_PER_CHUNK = 25
# An infinite kernel is cut where 1e-17 of it is left. A history this much larger there makes that count.
_LARGER_AT_CUT = 1e8


def tail_doubts(model: Model, history: Pieces) -> tuple[str, ...]:
    system, derivatives, parameters = internals(model)
    slots = {kernel.slot for kernel in system.kernels if kernel.profile.width == se.oo}
    if not slots:
        return ()
    reads = derivatives.reads(parameters)
    assert isinstance(reads, KernelReads)
    for slot, index in (read for read in system.variables.values() if read[0] in slots):
        sizes = np.abs(history(-np.linspace(reads.starts[slot], reads.ends[slot], 33))[:, index])
        if sizes[-1] > _LARGER_AT_CUT * sizes[:4].max() > 0:
            return (
                f"The history of {system.states[index]} grows so fast into the past that it still counts at "
                f"t = {-reads.ends[slot]:.3g}, where an infinite kernel is cut. Give it a finite limit.",
            )
    return ()


class KernelRadau(Radau):
    def __init__(
        self,
        equations: TimedEquations,
        past: Pieces,
        *start: Any,
        convolution: Convolution | None,
        **options: Any,
    ) -> None:
        super().__init__(equations, past, *start, **options)
        self._convolution, self._first_knots = convolution, panel_knots(past)[:-1]

    def forget(self, window: float) -> None:
        """Its steps are few and small to keep."""

    def _stages(self, length: float, times: Floats) -> Stages:
        if self._convolution is None:
            return super()._stages(length, times)
        equations, knots = self._equations, np.append(self._first_knots, self._knots[: self.steps + 1])
        nodes = self._convolution.nodes(times, knots)
        known, weights = self._sampled(length, times, nodes.lags)
        whole = self._of_reads(by_read(nodes, known), by_read(nodes, weights), times)
        if not equations.system.averages:
            return whole

        def rates(increments: Floats, at: slice) -> Floats:
            samples = equations.origin + known[at] + weights[at] @ increments
            own = Quadrature(nodes.reads, nodes.lags[at], nodes.weights[at])
            return Sampled(equations.system, equations.parameters, own, samples).rhs(times[at])

        return whole._replace(rates=rates)


class KernelIntegrator(Integrator):
    def __init__(self, *problem: Any, **options: Any) -> None:
        super().__init__(*problem, **options)
        self._next_trial = math.inf  # type: ignore[assignment]

    @cached_property
    def _convolution(self) -> Convolution | None:
        """None if the integrals hold only parameters."""
        return Convolution(self._reads) if isinstance(self._reads, KernelReads) else None

    def _new_core(self) -> KernelRadau:
        return KernelRadau(
            TimedEquations(self._system, self._parameters, self._origin),
            self.past,
            self.time,
            self.state,
            convolution=self._convolution,
            step=self._step,
            rtol=self._rtol,
            atol=self.atol,
            breaks=self._breaks,
            max_step=self.max_step,
        )

    def _next_chunk(self, end: float) -> tuple[Pieces, bool]:
        method, first = self._core, self._core.steps
        method.max_step = self.max_step
        goes_on = method.advance(end, _TRIES_PER_CHUNK)
        self._breaks = [time for time in self._breaks if time > method.time]
        if method.steps == first:
            return Pieces(np.array([self.time]), self.state[None]), not goes_on
        solution = method.solution(first)
        self._step = float(np.diff(solution.knots).max())
        return solution.as_pieces(self.atol, self._rtol), not goes_on
